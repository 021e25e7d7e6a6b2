"""The one error that bad input raises, and the phrases that messages share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass(frozen=True)
class Place:
    """Where something stands in a file. Lines count from 1."""

    path: str
    line: int | None = None

    def __str__(self) -> str:
        return self.path if self.line is None else f"{self.path}, line {self.line}"


class InputError(ValueError):
    """Input that cannot be used: where it is, why, and what to do about it.

    `excerpt` is the faulty text, and `column` the offset in it under which a caret is drawn.
    """

    def __init__(
        self, cause: str, remedy: str = "", place: Place | None = None, excerpt: str = "", column: int | None = None
    ) -> None:
        super().__init__(cause, remedy, place, excerpt, column)
        self.cause, self.remedy, self.place, self.excerpt, self.column = cause, remedy, place, excerpt, column

    def __str__(self) -> str:
        lines = [f"{self.place}: {self.cause}" if self.place else self.cause, *self._pointer()]
        return "\n".join([*lines, self.remedy] if self.remedy else lines)

    def _pointer(self) -> list[str]:
        if not self.excerpt:
            return []
        start = max(0, (self.column or 0) - 60)
        shown = printable(self.excerpt[start : start + 100])
        caret = [] if self.column is None else ["    " + " " * (self.column - start) + "^"]
        return ["    " + shown, *caret]


@contextmanager
def faults_in(place: Place | None) -> Iterator[None]:
    """Give this place to an InputError that has none."""
    try:
        yield
    except InputError as error:
        error.place = error.place or place
        raise


class InputWarning(UserWarning):
    """Input that is valid, but may not mean what its writer thinks."""


def nearest(word: str, valid: Sequence[str]) -> str | None:
    """The valid name that a mistyped one most likely meant."""
    from difflib import get_close_matches

    by_folded = {name.lower(): name for name in valid}
    matches = get_close_matches(word.lower(), list(by_folded), n=1, cutoff=0.5)
    return by_folded[matches[0]] if matches else None


def did_you_mean(meant: str | None) -> str:
    """The question that opens a remedy, with its trailing space, or nothing."""
    return f"Did you mean `{meant}`? " if meant else ""


def printable(text: str) -> str:
    """The text with a space for each control character, so that it cannot move a cursor or begin a new line."""
    return text if text.isprintable() else "".join(letter if letter.isprintable() else " " for letter in text)


def gist(error: BaseException) -> str:
    """The start of a library's message, on one line."""
    return " ".join(str(error).split())[:200]


def is_lack_of_memory(error: BaseException) -> bool:
    """Under a limit on memory, the first thing to fail may be the import of a library."""
    return isinstance(error, MemoryError) or (isinstance(error, ImportError) and "failed to map segment" in str(error))
