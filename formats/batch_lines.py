"""Batch files: one result on each line, as JSON. They are read a line at a time, whatever their size."""

import codecs
import gzip
import io
import json
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from dcsolve.formats.errors import InputError, Place
from dcsolve.formats.source import GZIP_MAGIC, STDIN, display_name, unreadable

_REQUEST = (("problem", "path"), ("problem", "set"), ("task", "options"))
"""What tells one task from another, apart from the content of its files."""


@dataclass
class Line:
    """A result, and the offsets of its line in the file."""

    result: dict[str, Any]
    start: int
    end: int


def parse_lines(raw_lines: Iterable[bytes], path: str, torn: Callable[[Place], None]) -> Iterator[Line]:
    """The results on the lines. A last line that was cut short goes to `torn`; any other damage is an error."""
    end, found, broken = 0, False, None
    for number, raw in enumerate(raw_lines, 1):
        start, end = end, end + len(raw)
        text = raw.removeprefix(codecs.BOM_UTF8).strip()
        if not text:
            continue
        if not found and text.startswith(b"["):
            remedy = "Give each result a line of its own, as `jq -c '.[]'` does."
            raise InputError("this is a JSON array, not a result on each line", remedy, Place(path, number))
        if broken:
            raise _damaged(broken) if found or _parsed(text) else _foreign(broken)
        result = _parsed(text)
        # A power cut can leave zeros where the last write should be.
        if result is None and (found or text.startswith((b"{", b"\0"))):
            broken = Place(path, number)
            if _runs_on(text):
                remedy = "End lines with LF or CRLF, not CR." if b"\r" in text else "Give each result its own line."
                raise InputError("more follows the result on this line", remedy, broken)
        elif isinstance(result, dict) and isinstance(result.get("status"), str):
            found = True
            yield Line(result, start, end)
        else:
            raise _foreign(Place(path, number))
    if broken:
        torn(broken)


def read_results(path: str, warn: Callable[[str], None]) -> Iterator[dict[str, Any]]:
    """Each result in a batch file or on stdin, gzipped or not. The JSON that `solve` writes counts as one."""

    def torn(place: Place) -> None:
        warn(f"{place} is cut short, and was left out.")

    name = display_name(path)
    try:
        with sys.stdin.buffer if path == STDIN else open(path, "rb") as stream:
            for line in parse_lines(_rejoined(_utf8_lines(stream)), name, torn):
                yield line.result
    except (OSError, EOFError, zlib.error, UnicodeError) as error:
        raise unreadable(error, Place(name)) from None


def part(result: Mapping[str, Any], *keys: str) -> Any:
    """The value under nested keys, or None."""
    value: Any = result
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def section(result: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    """The map under nested keys, or an empty one."""
    value = part(result, *keys)
    return value if isinstance(value, dict) else {}


class Latest:
    """Keeps one value for each task: the one that was added with its last result.

    Correcting an input changes the task's id, so an error is also replaced by a later line with its path and settings.
    """

    def __init__(self) -> None:
        self.kept: dict[Any, Any] = {}
        self.dropped = 0
        self._errors: dict[str, Any] = {}

    def add(self, result: dict[str, Any], value: Any) -> None:
        key = str(result["id"]) if "id" in result else object()
        replaced = [key]
        failed = result["status"] == "error"
        if "task" in result and (failed or self._errors):
            request = json.dumps([part(result, *keys) for keys in _REQUEST], sort_keys=True)
            replaced.append(self._errors.pop(request, None))
            if failed:
                self._errors[request] = key
        self.dropped += sum(self.kept.pop(old, None) is not None for old in replaced)
        self.kept[key] = value


def _parsed(text: bytes) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def _runs_on(text: bytes) -> bool:
    """Whether more text follows a complete value. A line that was only cut short never looks like that."""
    try:
        json.loads(text.rstrip(b"\0"))
    except (ValueError, RecursionError) as error:
        return getattr(error, "msg", "") == "Extra data"
    return False


def _utf8_lines(stream: Any) -> Iterator[bytes]:
    """The lines, unzipped and in UTF-8. PowerShell's `>` writes UTF-16."""
    if stream.peek(2).startswith(GZIP_MAGIC):
        stream = gzip.GzipFile(fileobj=stream)
    # Only a byte order mark counts: zeros at the start of a file may be what a power cut left.
    is_utf16 = stream.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    with io.TextIOWrapper(stream, "utf-16" if is_utf16 else "utf-8-sig", "surrogateescape") as text:
        yield from (line.encode(errors="surrogateescape") for line in text)


def _rejoined(raw_lines: Iterable[bytes]) -> Iterator[bytes]:
    """Join the lines of an indented result into one. Blank lines follow it, to keep the line numbers."""
    held: list[bytes] = []
    for raw in raw_lines:
        if not held and raw.rstrip() != b"{":
            yield raw
            continue
        held.append(raw)
        if raw.rstrip() == b"}":
            yield from [b"".join(held), *[b""] * (len(held) - 1)]
            held = []
    yield from held


def _damaged(place: Place) -> InputError:
    return InputError("this line is damaged", "Delete it; `dcsolve batch --resume` then solves its task again.", place)


def _foreign(place: Place) -> InputError:
    return InputError("this is not a result of dcsolve", "Give a file that `dcsolve batch` wrote.", place)
