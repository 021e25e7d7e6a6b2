"""The syntax tree. Chains of operators are flat lists, so that a long sum is not a deep tree."""

from dataclasses import dataclass

from dcsolve.formats.errors import InputError, Place


@dataclass(frozen=True)
class Source:
    """The text of one expression, and where it stands."""

    text: str
    place: Place | None = None

    def error(self, at: int, cause: str, remedy: str = "") -> InputError:
        return InputError(cause, remedy, self.place, self.text, at)


@dataclass(slots=True, eq=False)
class Syntax:
    """What stands at `text[start:end]`."""

    start: int
    end: int


@dataclass(slots=True, eq=False)
class Number(Syntax):
    value: float


@dataclass(slots=True, eq=False)
class Imaginary(Syntax):
    value: float


@dataclass(slots=True, eq=False)
class Name(Syntax):
    name: str


@dataclass(slots=True, eq=False)
class Sum(Syntax):
    """Also a negation, which is a sum of one term."""

    terms: list[Syntax]
    signs: list[int]


@dataclass(slots=True, eq=False)
class Chain(Syntax):
    """Operands with an operator between each two, at the given offsets."""

    operands: list[Syntax]
    operators: list[str]
    offsets: list[int]


class Product(Chain):
    """`* / @ // %`, from left to right."""

    __slots__ = ()


class Comparison(Chain):
    __slots__ = ()


@dataclass(slots=True, eq=False)
class Logic(Syntax):
    """`and` or `or` of several operands, or `not` of one."""

    operator: str
    operands: list[Syntax]


@dataclass(slots=True, eq=False)
class Power(Syntax):
    base: Syntax
    exponent: Syntax
    offset: int


@dataclass(slots=True, eq=False)
class Transpose(Syntax):
    operand: Syntax


@dataclass(slots=True, eq=False)
class Slice(Syntax):
    bounds: list[Syntax | None]
    """Start, stop and step."""


@dataclass(slots=True, eq=False)
class Subscript(Syntax):
    operand: Syntax
    keys: list[Syntax]


@dataclass(slots=True, eq=False)
class Call(Syntax):
    name: str
    arguments: list[Syntax]
    keywords: dict[str, Syntax]


@dataclass(slots=True, eq=False)
class Listing(Syntax):
    """`[a, b]` or `(a, b)`."""

    items: list[Syntax]


@dataclass(slots=True, eq=False)
class Loop:
    """`for targets in iterable if condition ...`."""

    targets: list[str]
    iterable: Syntax
    conditions: list[Syntax]


@dataclass(slots=True, eq=False)
class Generator(Syntax):
    body: Syntax
    loops: list[Loop]
    names: frozenset[str]
    """Every word of its text."""
    listed: bool = False
    """Written in square brackets, which makes it an array."""
