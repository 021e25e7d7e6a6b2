"""Opening files: stdin, gzip, and the errors of the file system."""

import os
import sys
import zlib
from contextlib import suppress
from pathlib import Path

from dcsolve.formats.copies import located
from dcsolve.formats.errors import InputError, Place
from dcsolve.formats.limits import Limits

STDIN = "-"
GZIP_MAGIC = b"\x1f\x8b"
HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_KEPT_UNCOUNTED = 1 << 27
"""Longer content is unzipped twice, first only to count it, so that a zip bomb is refused before it fills memory."""


def display_name(path: str) -> str:
    return "<stdin>" if path == STDIN else path


def extension(path: str) -> str:
    """The extension that names the format: lower case, with no dot and no `.gz`."""
    return Path(path.lower().removesuffix(".gz")).suffix.lstrip(".")


def read_bytes(path: str, limits: Limits) -> bytes:
    """The content of a file or of stdin, unzipped if it is gzipped."""
    place = Place(display_name(path))
    try:
        raw = sys.stdin.buffer.read() if path == STDIN else Path(located(path)).read_bytes()
    except (OSError, ValueError) as error:
        raise unreadable(error, place) from None
    return _unzip(raw, limits, place) if raw.startswith(GZIP_MAGIC) else raw


def binary_source(path: str, limits: Limits) -> Path | bytes:
    """The path of a file that can be read in place, else its unzipped content."""
    if path != STDIN and os.path.isfile(located(path)):
        with suppress(OSError), open(located(path), "rb") as stream:  # `read_bytes` words the error
            if stream.read(2) != GZIP_MAGIC:
                return Path(located(path))
    return read_bytes(path, limits)


def unreadable(error: Exception, place: Place) -> InputError:
    reason = getattr(error, "strerror", None) or str(error)
    return InputError(f"cannot read the file: {reason.lower()}", "Check the path and its permissions.", place)


def _unzip(raw: bytes, limits: Limits, place: Place) -> bytes:
    import gzip
    import io

    chunks, total = [], 0
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(raw)) as stream:
            while chunk := stream.read(1 << 24):
                total += len(chunk)
                limits.check("unzipped", total, "the unzipped file", place)
                if total <= _KEPT_UNCOUNTED:
                    chunks.append(chunk)
            if total > _KEPT_UNCOUNTED:
                chunks.clear()
                stream.seek(0)
                return stream.read(total)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"the gzip data is damaged: {error}", "Compress or copy the file again.", place) from None
    return b"".join(chunks)
