"""How a command ends: each kind of failure has one message and one exit code."""

import errno
import os
import signal
import sys
import warnings
from collections.abc import Callable

import click

from dcsolve.cli.signals import Terminated, raising_on_sigterm
from dcsolve.cli.streams import show_text
from dcsolve.formats.errors import InputError, gist, is_lack_of_memory
from dcsolve.formats.extras import EXTRAS, missing_extra, require_extra
from dcsolve.version import __version__

BUG, BAD_INPUT, NOT_SOLVED, NO_ROOM, CLOSED_PIPE = 1, 2, 3, 6, 141
EXIT_CODES = {
    0: "Solved, or done.",
    BUG: "A bug in dcsolve. Set DCSOLVE_DEBUG=1 to see the traceback.",
    BAD_INPUT: "Bad input, or a bad command line.",
    NOT_SOLVED: "The status is `feasible` or `unknown`, `verify` rejects the result, or a batch is not all solved.",
    4: "The problem is proved infeasible.",
    5: "The problem is proved unbounded.",
    NO_ROOM: "Out of memory or disk space.",
    130: "Interrupted by SIGINT. A solve writes its best point first.",
    CLOSED_PIPE: "The reader of stdout went away.",
    143: "Ended by SIGTERM. A solve writes its best point first.",
}

_LACK_OF_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.ENOMEM)


def guarded(run: Callable[[], object]) -> int:
    """Run a command and return its exit code. No exception leaves, unless DCSOLVE_DEBUG is set and it is a bug."""
    try:
        with raising_on_sigterm(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: complain(f"warning: {message}")
            code = run()
            sys.stdout.flush()
        return code if isinstance(code, int) else 0
    except click.exceptions.Exit as stop:
        return stop.exit_code
    except click.ClickException as error:
        error.show()
        return BAD_INPUT
    except KeyboardInterrupt as stop:
        return 128 + (signal.SIGTERM if isinstance(stop, Terminated) else signal.SIGINT)
    except BrokenPipeError:
        _drop_unwritten_output()
        return CLOSED_PIPE
    except Exception as error:
        code, message = _diagnosis(error)
        if code == BUG and os.environ.get("DCSOLVE_DEBUG"):
            raise
        _drop_unwritten_output()
        complain(message)
        return code


def complain(message: str) -> None:
    show_text(f"dcsolve: {message}")


def prepare_for_dask() -> None:
    """Require Dask, and silence its logs: they would repeat, with tracebacks, what dcsolve reports in one line."""
    import logging

    require_extra("distributed")
    logging.disable()


def _diagnosis(error: Exception) -> tuple[int, str]:
    if isinstance(error, InputError):
        return BAD_INPUT, str(error)
    if isinstance(error, ModuleNotFoundError) and (module := (error.name or "").partition(".")[0]) in EXTRAS:
        return BAD_INPUT, str(missing_extra(module))
    if is_lack_of_memory(error):
        return NO_ROOM, "out of memory\nAllow more, use fewer --jobs, or store large matrices as sparse ones."
    if isinstance(error, OSError) and error.errno in _LACK_OF_ROOM:
        return NO_ROOM, f"{_failure(error)}\nMake room, and run it again."
    if isinstance(error, OSError) and error.filename is not None:
        return BAD_INPUT, f"{_failure(error)}\nCheck the path and its permissions."
    cause = f"{type(error).__name__}: {gist(error)}"
    return BUG, (
        f"this is a bug in dcsolve {__version__} ({cause})\n"
        "Please report it to the project, with the problem and what the command prints under DCSOLVE_DEBUG=1."
    )


def _failure(error: OSError) -> str:
    reason = (error.strerror or str(error)).lower()
    return reason if error.filename is None else f"{error.filename}: {reason}"


def _drop_unwritten_output() -> None:
    """Python flushes stdout once more as it exits, and would report the same failure again."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
