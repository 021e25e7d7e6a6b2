"""Newton's equations on an active set, whose rows may be dependent and whose Hessian may be singular."""

import numpy as np

from dcsolve.algebra.arrays import Floats, largest
from dcsolve.algebra.factorisation import saddle_solver
from dcsolve.algebra.matrix import (
    Matrix,
    absolute_times,
    assemble,
    assemble_dense,
    assemble_sparse,
    diagonal,
    row_maxima,
    sparse,
    stored,
)

REGULARISATION = 1e-9
DENSE_ORDER = 150


class Equations:
    """`[[H, J.T], [J, 0]]`, equilibrated and regularised. Iterative refinement gives nearly the least-norm solution."""

    def __init__(self, hessian: Matrix, jacobian: Matrix) -> None:
        self.hessian, (rows, self.size) = hessian, jacobian.shape
        order = self.size + rows
        blocks = [(0, 0, hessian), (self.size, 0, jacobian), (0, self.size, jacobian.T)]
        is_dense = order <= DENSE_ORDER or sum(np.count_nonzero(stored(b)) for _, _, b in blocks) > 0.1 * order**2
        matrix: Matrix
        if is_dense:
            matrix = assemble_dense((order, order), blocks)
        else:
            matrix = assemble_sparse((order, order), [(row, column, sparse(block)) for row, column, block in blocks])
        self.weights = np.ones(order)
        for _ in range(3):
            maxima = row_maxima(matrix)
            factors = 1 / np.sqrt(np.where(maxima > 0, np.maximum(maxima, 1e-40), 1.0))
            if isinstance(matrix, np.ndarray):
                matrix *= factors
                matrix *= factors[:, None]
            else:
                matrix = matrix.with_values(matrix.values * factors[matrix.rows] * factors[matrix.columns])
            self.weights *= factors
            if order > DENSE_ORDER and is_dense:
                break
        self.matrix = matrix
        shifts = diagonal(np.where(np.arange(order) < self.size, REGULARISATION, -REGULARISATION))
        self._solve = saddle_solver(assemble(matrix.shape, [(0, 0, matrix), (0, 0, shifts)]), self.size)

    def terms(self, sizes: Floats) -> Floats:
        """`abs(H) @ sizes`."""
        return absolute_times(self.hessian, sizes)

    def solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        side = self.weights * np.concatenate([top, bottom])
        solution, residual, error = np.zeros(len(side)), side, largest(side)
        for _ in range(12):
            solution = solution + self._solve(residual)
            residual = side - self.matrix @ solution
            last, error = error, largest(residual)
            if not 1e-15 * largest(side) < error < 0.7 * last:
                break
        solution *= self.weights
        return solution[: self.size], solution[self.size :]
