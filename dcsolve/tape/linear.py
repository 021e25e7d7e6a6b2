"""The operation that a kink becomes once its pieces are chosen."""

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.matrix import Matrix
from dcsolve.components.base import Operation


class Linear(Operation):
    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self.size, self.arity = matrix.shape

    def value(self, a: Floats) -> Floats:
        return self.matrix @ a

    def jacobian(self, a: Floats) -> Matrix:
        return self.matrix
