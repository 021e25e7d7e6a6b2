"""The operation that a kink becomes once its pieces are chosen."""

from collections.abc import Hashable, Sequence
from typing import Self

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.matrix import Matrix
from dcsolve.components.base import Operation


class Derived(Operation):
    """An operation that solvers put on a finished tape. No graph holds one, so none is ever joined."""

    @property
    def kind(self) -> Hashable:
        return self

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        (only,) = parts
        return only


class Linear(Derived):
    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self.size, self.arity = matrix.shape

    def value(self, a: Floats) -> Floats:
        return self.matrix @ a

    def jacobian(self, a: Floats) -> Matrix:
        return self.matrix
