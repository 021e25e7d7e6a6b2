"""The solver's graph. An expression is an affine map of nodes. A node is a variable or an atom."""

from dataclasses import dataclass

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.matrix import Matrix
from dcsolve.checker.graph import Site, Variable
from dcsolve.components.base import Operation

__all__ = ["Atom", "Expression", "Node", "Site", "Variable"]


@dataclass(eq=False)
class Atom:
    """An operation applied to the entries of an expression, in row-major order. Equal atoms are one object."""

    operation: Operation
    argument: "Expression"
    site: Site

    @property
    def size(self) -> int:
        return self.operation.size


Node = Variable | Atom


@dataclass(eq=False)
class Expression:
    """The array whose entries, in row-major order, are `offset + sum(matrix @ node for node, matrix in terms)`."""

    shape: tuple[int, ...]
    terms: dict[Node, Matrix]
    offset: Floats

    @property
    def size(self) -> int:
        return len(self.offset)
