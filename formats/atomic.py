"""Writing a file so that a reader, or a crash, sees either all of the old content or all of the new."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_STREAMS = {"/dev/stdout": 1, "/dev/fd/1": 1, "/proc/self/fd/1": 1, "/dev/stderr": 2, "/dev/fd/2": 2}


def write_atomically(path: str | Path, content: bytes) -> None:
    """Replace the file at `path`, gzipped if its name ends in `.gz`. A device or a pipe is written directly."""
    path = os.fspath(path)
    if path.lower().endswith(".gz"):
        import gzip

        content = gzip.compress(content, compresslevel=6, mtime=0)
    if path in _STREAMS:
        # Opening it anew would truncate a file that the shell appends to.
        with open(_STREAMS[path], "wb", closefd=False) as stream:
            stream.write(content)
    elif path.startswith("/dev/fd/") or (os.path.exists(path) and not os.path.isfile(path)):
        Path(path).write_bytes(content)
    else:
        try:
            with replacing(path) as replacement:
                replacement.write(content)
        except OSError as error:
            raise OSError(error.errno, error.strerror, path) from None


@contextmanager
def replacing(path: str) -> Iterator[BinaryIO]:
    """A new file that takes the place and the permissions of `path` when the block ends without an error."""
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.tmp")
    try:
        with temporary.open("xb") as stream:
            with suppress(FileNotFoundError):
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        temporary.replace(target)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise
