"""A model as it was written: variables, affine steps and calls of functions, each a flat array in row-major order."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from math import prod
from typing import Any, ClassVar

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.checker.functions.base import Function
from dcsolve.checker.maps import LinearMap
from dcsolve.formats.errors import Place


@dataclass(frozen=True)
class Site:
    """Where a node was written. Witnesses name calls by `row`, `at` and `part`, so these must never change."""

    row: str
    """`objective`, or the name of a row or of a defined expression."""
    at: int
    """The offset of the call in that expression's text."""
    part: int = 0
    """Tells apart the calls that one function makes, and those of the items of a generator that is not vectorised."""
    text: str = field(default="", compare=False)
    """The call as the user wrote it."""
    place: Place | None = field(default=None, compare=False)
    expression: str = field(default="", compare=False, repr=False)
    """The whole text, for an error to quote."""


@dataclass(eq=False)
class Variable:
    """An array of unknowns. Each array below is flat, in row-major order."""

    name: str
    shape: tuple[int, ...]
    lower: Floats
    upper: Floats
    scale: Floats
    integer: Mask
    start: Floats | None = None
    start_range: tuple[Floats, Floats] | None = None
    labels: list[str] | None = None
    names: list[str] | None = None
    """For the columns of a standard file: the name under which each entry is reported."""
    threshold: Floats | None = None
    """For a semicontinuous entry, the end of its interval that is nearer to 0. For other entries, 0."""
    values: Floats | None = None
    """The values that the entries may take, in rising order."""
    is_symmetric: bool = False
    """If so, only the entries on and above the diagonal are stored."""
    is_complex: bool = False
    """If so, the shape has a last axis for the real and the imaginary part."""

    arguments: ClassVar[Sequence["Node"]] = ()
    depth: ClassVar[int] = 0
    is_affine: ClassVar[bool] = True

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def binary(self) -> Mask:
        return self.integer & (self.lower >= 0) & (self.upper <= 1)

    @property
    def entries(self) -> Indices:
        """The entry that stands at each place of its shape."""
        if not self.is_symmetric:
            return np.arange(self.size).reshape(self.shape)
        upper = np.zeros(self.shape, np.intp)
        upper[np.triu_indices(self.shape[0])] = np.arange(self.size)
        return np.maximum(upper, upper.T)

    def place_of(self, entry: int) -> tuple[int, ...]:
        return tuple(np.argwhere(self.entries == entry)[0].tolist())


Edge = tuple["Node", LinearMap]


class Linear:
    """`offset`, if there is one, plus each edge's map applied to its node."""

    def __init__(
        self, size: int, edges: list[Edge], offset: Floats | None, site: Site, offset_terms: Floats | None = None
    ) -> None:
        self.size, self.edges, self.offset, self.site = size, edges, offset, site
        self.offset_terms = offset_terms
        """The sum of the magnitudes of the numbers that were added up to the offset, if there were several."""
        self.arguments: list[Node] = [node for node, _ in edges]
        self.depth: int = 1 + max((node.depth for node in self.arguments), default=0)
        self.is_affine: bool = all(node.is_affine for node in self.arguments)


class Call:
    """A nonlinear function of other nodes."""

    is_affine = False

    def __init__(self, function: Function, arguments: list["Node"], site: Site) -> None:
        self.size, self.function, self.arguments, self.site = function.size, function, arguments, site
        self.depth: int = 1 + max(node.depth for node in arguments)


Node = Variable | Linear | Call


@dataclass(eq=False)
class Formula:
    """The entries of a node, in a shape."""

    shape: tuple[int, ...]
    node: Node
    is_complex: bool = False
    """If so, the shape has a last axis for the real and the imaginary part."""

    @property
    def size(self) -> int:
        return prod(self.shape)


def in_order(roots: Iterable[Node]) -> list[Node]:
    """The nodes that the roots read, each after its arguments."""
    found: dict[Node, None] = {}
    pending = list(roots)
    while pending:  # not recursive, as a chain of definitions may be long
        if (node := pending.pop()) not in found:
            found[node] = None
            pending += node.arguments
    return sorted(found, key=lambda node: node.depth)


def reported(values: Floats, is_complex: bool) -> Any:
    """An array as a result holds it."""
    return {"real": values[..., 0].tolist(), "imag": values[..., 1].tolist()} if is_complex else values.tolist()
