"""What the readers of standard files share: lines, numbers, and errors that are given their line later."""

import math
from collections.abc import Iterator

from dcsolve.formats.errors import InputError, Place
from dcsolve.formats.limits import Limits
from dcsolve.formats.text import decode

INFINITY = 1e20
"""A bound or a side of this size or more is no limit at all."""

_PLAIN_NUMBER = str.maketrans({"d": "e", "D": "e", "−": "-"})
_CHUNK = 1 << 20


class Fault(Exception):
    """A cause and a remedy, raised where the line is not known. The reader turns it into an InputError."""

    def at(self, path: str, line: int | None, excerpt: str = "", column: int | None = None) -> InputError:
        cause, remedy = self.args
        return InputError(cause, remedy, Place(path, line), excerpt.rstrip(), column)


def unsupported(feature: str) -> Fault:
    return Fault(f"{feature} are not supported", "Remove them, or model them with binary variables and quadratic rows.")


def quoted(word: str) -> str:
    shown = "".join(letter if letter.isprintable() else "?" for letter in word[:40])
    return f"`{shown}...`" if len(word) > 40 else f"`{shown}`"


def text_of(raw: bytes, path: str) -> str:
    """The text of a file, which must not be empty."""
    text = decode(raw, Place(path))
    if not text or text.isspace():
        raise InputError("the file is empty", "Check that it was written in full.", Place(path, 1))
    return text


def lines(text: str) -> Iterator[str]:
    """The lines of a text, split a chunk at a time so that they are never all in memory."""
    start = 0
    while (end := text.find("\n", start + _CHUNK)) >= 0:
        yield from text[start:end].split("\n")
        start = end + 1
    yield from text[start:].removesuffix("\n").split("\n")


def number(word: str) -> float:
    """A number, which may be infinite or have Fortran's exponent."""
    try:
        value = float(word)
    except ValueError:
        try:
            value = float(word.translate(_PLAIN_NUMBER))
        except ValueError:
            value = math.nan
    if value != value or "_" in word:
        raise Fault(f"expected a number, found {quoted(word)}", "Write numbers like 3, -0.5 or 1.2e-3.")
    return value


def finite(word: str) -> float:
    value = number(word)
    if math.isinf(value):
        raise Fault(f"{quoted(word)} is not a finite number", "Only bounds and the sides of rows may be infinite.")
    return value


def side(word: str) -> float:
    """A bound, or the side of a row. From `INFINITY` on, it is infinite."""
    value = number(word)
    return value if abs(value) < INFINITY else math.copysign(math.inf, value)


def whole(word: str, what: str) -> int:
    value = number(word) if word[0] in "+0123456789" else -1.0
    if not (value >= 0 and value.is_integer()):
        raise Fault(f"expected {what}, found {quoted(word)}", "Write a whole number that is not negative.")
    return int(value)


def index(word: str, size: int, what: str) -> int:
    """An index that the file counts from 1, counted from 0."""
    value = whole(word, f"the index of a {what}")
    if not 1 <= value <= size:
        raise Fault(f"there is no {what} {quoted(word)}", f"Indices run from 1 to {size}.")
    return value - 1


def check_interval(lower: float, upper: float) -> None:
    if lower == math.inf or upper == -math.inf:
        raise Fault("no value can meet this infinite limit", f"Check its sign. Sizes from {INFINITY:g} are infinite.")


def check_size(size: int, what: str, text: str, limits: Limits, place: Place) -> None:
    """Refuse a declared number of variables or rows before any array has that length."""
    limits.check("numbers", size, f"the number of {what}, {size:g},", place)
    if size > len(text):  # a tiny file could otherwise ask for huge arrays
        limits.check("items", size, f"the number of {what}, {size:g},", place)


class Records:
    """The lines that hold something, one at a time, for formats that list values in a fixed order."""

    def __init__(self, text: str, path: str, cuts_comments: bool = True, unread_lines: int = 0) -> None:
        """`unread_lines` is the most lines that can follow, where `text` is only the opening of a file."""
        self.path, self.line_number, self.line = path, 1, ""
        self._cuts_comments = cuts_comments
        self._line_count = text.count("\n") + 1 + unread_lines
        self._lines = enumerate(lines(text), 1)

    @property
    def place(self) -> Place:
        return Place(self.path, self.line_number)

    def __iter__(self) -> Iterator[list[str]]:
        while words := self._advance():
            yield words

    def take(self, what: str) -> list[str]:
        words = self._advance()
        if not words:
            self.line = ""
            raise Fault(f"the file ends before {what}", "Check that it was written in full, and check its counts.")
        return words

    def expect_lines(self, count: int, what: str) -> None:
        if count > self._line_count - self.line_number:
            raise Fault(f"the file ends before its {count:g} {what}", "Check that it was written in full.")

    def expect_end(self) -> None:
        if self._advance():
            raise Fault("the file goes on after its last entry", "Check the counts above this line.")

    def locate(self, fault: Fault) -> InputError:
        return fault.at(self.path, self.line_number, self.line)

    def _advance(self) -> list[str]:
        for line_number, line in self._lines:
            self.line_number, self.line = line_number, line
            words = line.partition("#")[0].split() if self._cuts_comments else line.split()
            if words and words[0][0] not in "#%!":
                return words
        return []
