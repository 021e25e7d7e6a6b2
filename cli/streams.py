"""Stdout carries the result alone, and stderr is decorated only for a person."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress

import click

from dcsolve.formats.errors import printable

SECONDS_BETWEEN_UPDATES = 0.1
_STDOUT = 1
_ERASE_LINE = "\r\x1b[K"


@contextmanager
def silenced() -> Iterator[None]:
    """Discard what libraries and child processes print, from Python or from C."""
    sys.stdout.flush()
    with ExitStack() as stack:
        void = stack.enter_context(open(os.devnull, "w"))
        saved = stack.enter_context(open(os.dup(_STDOUT), "w", encoding="utf-8"))
        os.dup2(void.fileno(), _STDOUT)
        try:
            with redirect_stdout(void):
                yield
        finally:
            _flush_c_streams()
            os.dup2(saved.fileno(), _STDOUT)


def emit(content: str | bytes) -> None:
    """Write to stdout. Text is UTF-8 whatever the locale, and ends with a newline."""
    if isinstance(content, str):
        content = content.removesuffix("\n").encode(errors="backslashreplace") + b"\n"
    sys.stdout.flush()
    unwritten = memoryview(content)
    while unwritten:  # Under PYTHONUNBUFFERED, one write may take only a part.
        unwritten = unwritten[sys.stdout.buffer.write(unwritten) or 0 :]
    sys.stdout.buffer.flush()


def show(text: str) -> None:
    """Write to stderr. If its reader has gone, the run goes on."""
    with suppress(OSError):
        click.echo(text, err=True, nl=False)


def show_text(text: str) -> None:
    """Write lines to stderr that may quote a file, and so must not control the terminal."""
    show("".join(printable(line) + "\n" for line in text.split("\n")))


def show_in_place(line: str) -> None:
    """Replace the terminal's last line. An empty one erases it."""
    import shutil

    show(_ERASE_LINE + line[: shutil.get_terminal_size().columns - 1])


def on_terminal() -> bool:
    """Whether a person reads stderr."""
    return sys.stderr.isatty()


def decorated() -> bool:
    """Whether stderr may have colours and a line of progress."""
    return on_terminal() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"


def replace_closed_streams() -> None:
    """Open the null device for each closed standard stream, or else the next file opened would get its descriptor."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, os.fdopen(os.open(os.devnull, os.O_RDWR), mode))


def _flush_c_streams() -> None:
    """What C has buffered would otherwise reach stdout at exit."""
    import ctypes

    with suppress(OSError, AttributeError, TypeError):
        (ctypes.CDLL("ucrtbase") if os.name == "nt" else ctypes.CDLL(None)).fflush(None)
