"""The tree that a problem's keys are checked on."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from dcsolve.formats.errors import InputError, Place


@dataclass(slots=True)
class Node:
    """A scalar, an array, a pandas object, a list of nodes or Pairs, and where it stands."""

    value: Any
    path: str
    line: int | None = None
    written: str | None = None
    """A YAML scalar as typed: `007` for the number 7, and with its line breaks where it has several lines."""

    @property
    def place(self) -> Place:
        return Place(self.path, self.line)

    def error(self, cause: str, remedy: str = "") -> InputError:
        return InputError(cause, remedy, self.place)

    def text(self, what: str) -> str:
        """The scalar as a name, even if it looks like a number."""
        if isinstance(self.value, str):
            return self.value
        if self.written:
            return self.written
        if isinstance(self.value, int | float):
            return str(self.value)
        raise self.error(f"{what} must be text, not {self.kind()}", "If it is meant as text, put it in quotes.")

    def elements(self) -> "list[Node]":
        """The items of a list. Anything else is a list of one."""
        if hasattr(self.value, "tolist") and self.value.ndim == 1:
            return [Node(item, self.path, self.line) for item in self.value.tolist()]
        return self.value if isinstance(self.value, list) else [self]

    def kind(self) -> str:
        match self.value:
            case None:
                return "an empty value"
            case Pairs():
                return "a map"
            case bool():
                return f"`{str(self.value).lower()}`"
            case int() | float():
                return "a number"
            case str():
                return f"the text `{' '.join(self.value[:40].split())}`"
        return "a list"


@dataclass(slots=True)
class Pairs:
    """A map as written, repeated keys included."""

    items: list[tuple[Node, Node]]


@contextmanager
def refusing_deep_nesting(path: str) -> Iterator[None]:
    """The tree is walked by recursion, so Python's stack may end before a raised limit `nesting` does."""
    try:
        yield
    except RecursionError:
        cause = "the nesting of lists and maps is too deep to read"
        raise InputError(cause, "Remove the extra brackets.", Place(path)) from None
