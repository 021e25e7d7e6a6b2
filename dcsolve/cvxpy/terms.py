"""Text in the language of problem files, with the shape of its value."""

from dataclasses import dataclass
from math import prod

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Term:
    text: str
    shape: Shape
    is_primary: bool = True
    """Whether the text can be an operand without parentheses."""

    def __str__(self) -> str:
        """The text as an operand."""
        return self.text if self.is_primary else f"({self.text})"

    @property
    def size(self) -> int:
        return prod(self.shape)

    def reshaped(self, shape: Shape) -> "Term":
        if shape == self.shape:
            return self
        if not shape:
            return Term(f"sum({self.text})", ())
        return Term(f"reshape({self.text}, {shape[0] if len(shape) == 1 else shape})", shape)

    def flat(self) -> "Term":
        return self.reshaped((self.size,))

    def padded(self, axes: int) -> "Term":
        """With leading axes of length 1, since the language does not broadcast a vector against a column."""
        return self.reshaped((1,) * (axes - len(self.shape)) + self.shape) if self.shape else self


def number(value: float) -> Term:
    return Term(repr(float(value)).removesuffix(".0"), (), is_primary=value > 0)


def call(function: str, shape: Shape, *arguments: Term | str) -> Term:
    texts = (argument.text if isinstance(argument, Term) else argument for argument in arguments)
    return Term(f"{function}({', '.join(texts)})", shape)


def reduced(function: str, term: Term, axis: int | tuple[int, ...] | None, *others: str) -> Term:
    """A reduction along `axis`, whose axes it drops."""
    if axis is None or not term.shape:
        return call(function, (), term, *others)
    axes = [int(one) % len(term.shape) for one in (axis if isinstance(axis, tuple) else (axis,))]
    shape = tuple(length for one, length in enumerate(term.shape) if one not in axes)
    return call(function, shape, term, *others, f"axis={axes[0] if len(axes) == 1 else tuple(axes)}")
