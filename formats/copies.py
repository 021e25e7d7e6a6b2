"""A worker on a cluster reads local copies of a problem's files. This maps the original paths to the copies."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_copies: ContextVar[Mapping[str, str] | None] = ContextVar("copies", default=None)
_NOWHERE = os.path.join(os.devnull, "absent")


@contextmanager
def reading_copies(copies: Mapping[str, str] | None) -> Iterator[None]:
    """Within the block, only the paths in `copies` exist, and each is read from its copy. None changes nothing."""
    token = _copies.set(copies)
    try:
        yield
    finally:
        _copies.reset(token)


def located(path: str | os.PathLike[str]) -> str:
    """Where to open `path`."""
    copies = _copies.get()
    if copies is None or os.fspath(path) in copies.values():
        return os.fspath(path)
    return next((copies[name] for name in spellings(path) if name in copies), _NOWHERE)


def spellings(path: str | os.PathLike[str]) -> list[str]:
    """The keys under which a copy is listed. One begins with `~`, since the home folder may differ by machine."""
    normal, home = os.path.normpath(path), os.path.join(os.path.expanduser("~"), "")
    return [normal, os.path.join("~", normal.removeprefix(home))] if normal.startswith(home) else [normal]
