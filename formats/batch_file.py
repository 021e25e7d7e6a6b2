"""Writing a batch file so that a kill at any moment, or a full disk, costs no finished line."""

import errno
import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from typing import Any

from dcsolve.formats.atomic import replacing
from dcsolve.formats.batch_lines import Latest, Line, parse_lines
from dcsolve.formats.errors import InputError, Place

_SYNC_SECONDS = 1.0
_STDOUT = ("-", "/dev/stdout", "/dev/fd/1")


class LineStream:
    """Lines to stdout, a pipe or a device, which can be neither locked nor resumed."""

    def __init__(self, file: FileIO, path: str) -> None:
        self._file, self.path = file, path

    def earlier(self) -> Iterator[Line]:
        """The lines of earlier runs."""
        return iter(())

    def result_at(self, start: int) -> dict[str, Any]:
        """The result of an earlier line."""
        raise LookupError(start)

    def append(self, line: bytes) -> None:
        with self._named():
            rest = memoryview(line)
            while rest:
                rest = rest[os.write(self._file.fileno(), rest) :]

    def sync(self) -> None:
        """Flush recent lines to the disk. It is cheap to call often."""

    def tidy(self) -> None:
        """Drop the lines that later ones replace."""

    def close(self) -> None:
        self._file.close()

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OSError(error.errno, error.strerror, self.path) from None


class BatchFile(LineStream):
    """A file that this process alone appends to. The system releases the lock when the process ends."""

    def __init__(self, path: str, *, resume: bool, force: bool, warn: Callable[[str], None]) -> None:
        file, created = _open_locked(path, warn)
        super().__init__(file, path)
        self._size, self._synced, self._unsynced, self._resumed = 0, time.monotonic(), False, False
        if not (created or resume or force):
            file.close()
            remedy = "Add --resume to continue it, or --force to start it again."
            raise InputError("the output file exists", remedy, Place(path))
        if force:
            file.truncate(0)

    def earlier(self) -> Iterator[Line]:
        """Once all are read, a last line that was cut short is removed from the file."""
        for line in self._lines():
            self._size, self._resumed = line.end, True
            yield line
        with self._named():
            if os.fstat(self._file.fileno()).st_size > self._size:
                self._file.truncate(self._size)
            if self._size:
                self._file.seek(self._size - 1)
                if self._file.read(1) != b"\n":
                    self.append(b"\n")

    def result_at(self, start: int) -> dict[str, Any]:
        with self._reader(start) as reader:
            return json.loads(reader.readline())

    def append(self, line: bytes) -> None:
        try:
            super().append(line)
        except OSError:
            with suppress(OSError):
                self._file.truncate(self._size)
            raise
        self._size += len(line)
        self._unsynced = True

    def sync(self) -> None:
        if self._unsynced and time.monotonic() > self._synced + _SYNC_SECONDS:
            self._sync_now()

    def tidy(self) -> None:
        if not self._resumed:
            return
        latest = Latest()
        for line in self._lines():
            latest.add(line.result, (line.start, line.end))
        if not latest.dropped:
            return
        # With no room for the copy, the file stays as it is, and readers take each task's last line.
        with suppress(OSError), replacing(self.path) as copy, self._reader(0) as reader:
            for start, end in sorted(latest.kept.values()):
                reader.seek(start)
                copy.write(reader.read(end - start))

    def close(self) -> None:
        with self._file:
            if self._unsynced:
                self._sync_now()

    def _sync_now(self) -> None:
        self._synced, self._unsynced = time.monotonic(), False
        with self._named():
            os.fsync(self._file.fileno())

    def _lines(self) -> Iterator[Line]:
        with self._reader(0) as reader:
            yield from parse_lines(reader, self.path, lambda place: None)

    def _reader(self, start: int) -> Any:
        # On NFS, closing a second descriptor of the file could release the lock.
        self._file.seek(start)
        return open(self._file.fileno(), "rb", closefd=False)


def open_output(path: str, *, resume: bool, force: bool, warn: Callable[[str], None]) -> LineStream:
    """Where the lines go. `-` is stdout."""
    if resume and force:
        raise InputError("--resume keeps the earlier lines, and --force deletes them", "Give only one.")
    if path.lower().endswith(".gz"):
        raise InputError("a gzipped file cannot be resumed", "Write plain lines, and zip them later.", Place(path))
    if os.path.isdir(path):
        raise InputError("the output is a folder", "Name a file, such as results.jsonl.", Place(path))
    try:
        if path not in _STDOUT and (os.path.isfile(path) or not os.path.exists(path)):
            return BatchFile(path, resume=resume, force=force, warn=warn)
        if resume:
            raise InputError("--resume needs a regular file to continue", "Name it with -o FILE.")
        if path in _STDOUT:
            return LineStream(FileIO(os.dup(1), "w"), "<stdout>")
        return LineStream(FileIO(path, "w"), path)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        cause = f"cannot write the file: {str(error.strerror).lower()}"
        raise InputError(cause, "Check its folder and its permissions.", Place(path)) from None


def _open_locked(path: str, warn: Callable[[str], None]) -> tuple[FileIO, bool]:
    """The file, and whether it is new."""
    while True:
        created = not os.path.exists(path)
        file = FileIO(path, "a+")
        try:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            file.close()
            remedy = "Wait for it, or write to another file. Shards need {shard} in the file's name."
            raise InputError("another batch is writing this file", remedy, Place(path)) from None
        except (ImportError, OSError):
            warn(f"{path} cannot be locked on this file system: see that no other batch writes it.")
        # The last writer may have replaced the file between our opening and locking it.
        status = os.fstat(file.fileno())
        with suppress(FileNotFoundError):
            if os.path.samestat(status, os.stat(path)):
                return file, created and not status.st_size
        file.close()
