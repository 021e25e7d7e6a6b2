"""Newton's equations on an active set, whose rows may be dependent and whose Hessian may be singular."""

from collections.abc import Callable

import numpy as np

from dcsolve.algebra.arrays import Floats, largest
from dcsolve.algebra.matrix import (
    Matrix,
    absolute_times,
    assemble_dense,
    assemble_sparse,
    diagonal,
    row_maxima,
    sparse,
    stored,
)
from dcsolve.algebra.sparse import Sparse

REGULARISATION = 1e-9
NUMPY_ORDER, DENSE_ORDER = 40, 150
LATE = 2.0**-33
"""A row that is scaled by this is the last to be a pivot, so it fills no other."""
SHORT_ROWS = 30
"""With no longer row, an ordering that allows for any pivots costs little. They may ruin a symmetric one."""
FULL_ROWS = 4
"""That ordering also suits a matrix with so many very long rows among its short ones."""


class Equations:
    """`[[H, J.T], [J, 0]]`, equilibrated and regularised. Refinement then gives nearly the shortest solution."""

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
        self._solve = _factor(matrix, np.where(np.arange(order) < self.size, REGULARISATION, -REGULARISATION))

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


def _factor(matrix: Matrix, shifts: Floats) -> Callable[[Floats], Floats]:
    """A solver for the matrix plus a diagonal. It gives NaN if that is singular."""
    order = len(shifts)
    if not np.isfinite(stored(matrix).sum()):
        return lambda side: side * np.nan
    try:
        if not isinstance(matrix, np.ndarray):
            return _factor_sparse(assemble_sparse(matrix.shape, [(0, 0, matrix), (0, 0, diagonal(shifts))]))
        shifted = matrix.copy()
        shifted.ravel()[:: order + 1] += shifts
        if order <= NUMPY_ORDER:
            return np.linalg.inv(shifted).__matmul__
    except (RuntimeError, np.linalg.LinAlgError):
        return lambda side: side * np.nan
    from scipy.linalg import lapack

    factor, pivots, _ = lapack.dgetrf(shifted.T, overwrite_a=1)
    return lambda side: lapack.dgetrs(factor, pivots, side)[0]


def _factor_sparse(matrix: Sparse) -> Callable[[Floats], Floats]:
    from scipy.sparse.linalg import splu

    counts = matrix.pattern.counts
    is_full = counts > max(SHORT_ROWS, 10 * len(counts) ** 0.5)  # COLAMD leaves such rows out of its ordering
    if np.count_nonzero(is_full) <= FULL_ROWS and counts[~is_full].max(initial=0) <= SHORT_ROWS:
        weights = np.where(is_full, LATE, 1.0)
        solve = splu(
            matrix.with_values(matrix.values * weights[matrix.columns]).to_scipy().T, relax=1, panel_size=1
        ).solve
        return lambda side: solve(weights * side)
    options = {"SymmetricMode": True}
    return splu(matrix.to_scipy().T, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=1e-4, options=options).solve
