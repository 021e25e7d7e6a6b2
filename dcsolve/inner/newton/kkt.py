"""Symmetric factorisations of `[[H + diag(primal), J.T], [J, -diag(dual)]]` that also tell its inertia."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask, largest, scatter
from dcsolve.algebra.factorisation import ldl_for
from dcsolve.algebra.fill import BLAS_RATE, dense_seconds
from dcsolve.algebra.interruption import SHORT
from dcsolve.algebra.matrix import Matrix, dense, dense_gram, patterned, scale_rows, squared, take_columns, take_rows
from dcsolve.algebra.panels import WIDTH, PanelFactor
from dcsolve.algebra.sparse import Pattern, Sparse

TINY = 24
"""Up to this order NumPy is enough, and SciPy is not imported."""
STIFF = 1e-8
"""Eliminating a row with gradient a and diagonal entry d adds aa'/d to the Hessian. If d / |a|^2 is below this, that
term would swamp the Hessian. Such a row is called stiff, and is not eliminated."""
DENSE_ROWS = 200_000
"""A Jacobian of more cells stays sparse while its rows are eliminated."""
PRIMAL_FLOOR, DUAL_FLOOR = 1e-9, 1e-11
"""The sparse factorisation does not pivot. It keeps pivots above these shares of their units, and refines."""
DUAL_RAISE, PRIMAL_RAISE = 1e3, 30.0
"""If rounding decides the signs of pivots, the floors are raised by these factors. Refinement is then slower."""
SLOW = 1e-6
"""After a solve with a larger relative residual, raised floors are lowered again."""
REFINED = 1e-9
"""The relative residual at which refinement ends."""


def system_for(hessian: Matrix, jacobian: Matrix, free: Mask) -> "DenseSystem | SparseSystem":
    """The cheaper kind of factorisation for matrices like these."""
    rows, size = jacobian.shape[0], int(free.sum())
    entries = sum(len(m.values) if isinstance(m, Sparse) else m.size for m in (hessian, jacobian))
    dense_cost = size**2 * (size / 3 + rows) / 1e4 + (size + rows) * len(free) / 300
    is_dense = dense_cost < 150 + entries / 15 or entries > 0.15 * len(free) * (len(free) + rows)
    is_filled = rows > 5 * size and entries > 0.5 * size**2  # by eliminating its many rows
    return DenseSystem(free) if is_dense or is_filled else SparseSystem(free)


class DenseSystem:
    """LAPACK on the free unknowns, with all rows but the stiff ones eliminated."""

    is_iterative = False

    def __init__(self, free: Mask) -> None:
        self._size, self._free = len(free), None if free.all() else np.flatnonzero(free)
        self._solve: Callable[[Floats], Any]

    @property
    def is_long(self) -> bool:
        return dense_seconds(self._size if self._free is None else len(self._free)) > SHORT

    def load(self, hessian: Matrix, jacobian: Matrix, dual: Floats, sizes: Floats) -> None:
        """`sizes` are the units of the unknowns."""
        upper = dense(hessian)
        if jacobian.shape[0] * jacobian.shape[1] <= DENSE_ROWS:
            jacobian = dense(jacobian)
        if self._free is not None:
            upper, sizes = upper[self._free][:, self._free], sizes[self._free]
            jacobian = take_columns(jacobian, self._free)
        relative_dual = dual / (_squared_norms(jacobian, sizes) + 1)
        self._jacobian, self._stiff, self._inverse_dual = jacobian, (relative_dual < STIFF).nonzero()[0], 1 / dual
        if len(self._stiff) > (most := 3 * len(upper) + 100):  # so many rows must be mostly dependent
            self._stiff = np.argpartition(relative_dual, most)[:most]
        self._inverse_dual[self._stiff] = 0.0
        if len(self._stiff) < len(dual):
            upper = upper + _gram(jacobian, self._inverse_dual)
        self._order = n = len(upper)
        if len(self._stiff):
            self._matrix = np.zeros((n + len(self._stiff),) * 2)
            self._matrix[:n, :n], self._matrix[n:, :n] = upper, dense(take_rows(jacobian, self._stiff))
            self._matrix[:n, n:] = self._matrix[n:, :n].T
            self._matrix.ravel()[n * (len(self._matrix) + 1) :: len(self._matrix) + 1] = -dual[self._stiff]
        else:
            self._matrix = upper

    def factor(self, primal: Floats) -> bool:
        """Whether the matrix has a positive eigenvalue for each unknown and a negative one for each row."""
        matrix, n = self._matrix.copy(), self._order
        matrix.ravel()[: n * (len(matrix) + 1) : len(matrix) + 1] += (
            primal if self._free is None else primal[self._free]
        )
        if len(matrix) <= TINY:
            return self._factor_tiny(matrix)
        if dense_seconds(len(matrix)) > SHORT:
            if panels := PanelFactor.of_dense(matrix, len(self._stiff)):
                self._solve = panels.solve
            return panels is not None and panels.negatives == len(self._stiff)
        from scipy.linalg import lapack

        if not len(self._stiff):
            factor, failed = lapack.dpotrf(matrix.T, lower=1, clean=0, overwrite_a=1)
            self._solve = lambda side: lapack.dpotrs(factor, side, lower=1)[0]
            return not failed
        factor, pivots, failed = lapack.dsytrf(matrix.T, lower=1, lwork=64 * len(matrix), overwrite_a=1)
        self._solve = lambda side: lapack.dsytrs(factor, pivots, side, lower=1)[0]
        # Each 2 by 2 pivot has one eigenvalue of either sign.
        negative = np.count_nonzero(pivots < 0) // 2 + np.count_nonzero(factor.diagonal()[pivots > 0] < 0)
        return not failed and negative == len(self._stiff)

    def _factor_tiny(self, matrix: Floats) -> bool:
        self._solve = lambda side: np.linalg.solve(matrix, side)
        try:
            if not len(self._stiff):
                np.linalg.cholesky(matrix)
                return bool(np.linalg.slogdet(matrix)[0] > 0)
            weights = 1 / np.sqrt(np.abs(matrix).max(axis=1))
            values = np.linalg.eigvalsh(weights[:, None] * matrix * weights)
        except np.linalg.LinAlgError:
            return False
        count = len(self._stiff)
        return bool(values[count:].min(initial=1.0) > -1e-15 and np.linalg.slogdet(matrix)[0] == (-1) ** count)

    def solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats] | None:
        side = top if self._free is None else top[self._free]
        if len(bottom):
            side = np.concatenate([side + (bottom * self._inverse_dual) @ self._jacobian, bottom[self._stiff]])
        solution = self._solve(side) if len(side) else side
        step = solution[: self._order]
        duals = (self._jacobian @ step - bottom) * self._inverse_dual
        duals[self._stiff] = solution[self._order :]
        if not np.isfinite(solution.sum()):
            return None
        return (step if self._free is None else scatter(self._free, step, self._size)), duals


class SparseSystem:
    """LDL' without pivoting. Its ordering and symbolic analysis are kept for as long as the patterns stay the same."""

    def __init__(self, free: Mask) -> None:
        self._free, self._all_free = free, bool(free.all())
        self._patterns: tuple[Pattern, Pattern] | None = None
        self._has_high_floors = False
        self.error = 0.0
        """The relative residual of the last solution."""

    @property
    def is_long(self) -> bool:
        return self._patterns is not None and self._ldl.is_long

    @property
    def is_iterative(self) -> bool:
        """Whether solves are by conjugate gradients, so that a second one costs as much as the first."""
        return self._ldl.accuracy > 0

    def fits(self, hessian: Sparse, jacobian: Sparse, free: Mask) -> bool:
        """Whether the symbolic analysis holds for these matrices, with these unknowns free."""
        if self._patterns is None or len(free) != len(self._free) or (free & ~self._free).any():
            return False
        return all(map(Pattern.is_same_as, self._patterns, (hessian.pattern, jacobian.pattern)))

    def _analyse(self, hessian: Pattern, jacobian: Pattern) -> None:
        n, order = len(self._free), len(self._free) + jacobian.shape[0]
        self._from_hessian: Indices = np.flatnonzero(
            (hessian.rows >= hessian.columns) & self._free[hessian.rows] & self._free[hessian.columns]
        )
        self._from_jacobian: Indices = np.flatnonzero(self._free[jacobian.columns])
        rows = [np.arange(order), hessian.rows[self._from_hessian], jacobian.rows[self._from_jacobian] + n]
        columns = [np.arange(order), hessian.columns[self._from_hessian], jacobian.columns[self._from_jacobian]]
        lower, slots = Pattern.gather(np.concatenate(rows), np.concatenate(columns), (order, order))
        self._diagonal, self._slots = slots[:order], slots[order:]
        self._lower, self._values = lower, np.zeros(lower.size)
        self._matrix = Sparse(lower, np.zeros(lower.size)).to_scipy()
        self._transposed = self._matrix.T
        self._patterns, self._ldl = (hessian, jacobian), ldl_for(lower, np.arange(order) >= n)

    def load(self, hessian: Matrix, jacobian: Matrix, dual: Floats, sizes: Floats) -> None:
        hessian, jacobian = patterned(hessian), patterned(jacobian)
        squared_norms = _squared_norms(jacobian, sizes * self._free) + 1
        self._primal_floors, self._dual_floors = PRIMAL_FLOOR / sizes**2, DUAL_FLOOR * squared_norms
        self._may_raise_floors = True
        if not self.fits(hessian, jacobian, self._free):
            self._analyse(hessian.pattern, jacobian.pattern)
        data = self._values
        data[self._diagonal] = 0.0
        data[self._slots] = np.concatenate([hessian.values[self._from_hessian], jacobian.values[self._from_jacobian]])
        self._own_diagonal, self._dual = data[self._diagonal[: len(self._free)]], dual

    def factor(self, primal: Floats) -> bool:
        upper = self._own_diagonal + primal
        if not self._all_free:
            upper = np.where(self._free, upper, 1.0)
        diagonal = np.concatenate([upper, -self._dual])
        self._values[self._diagonal] = diagonal / 2  # the two triangles then add up to the matrix
        self._matrix.data = self._transposed.data = self._values
        if self._factor_above_floors(diagonal):
            return True
        # Raised floors hide no negative curvature that matters. If they mend the inertia, rounding was the cause.
        if (
            self._has_high_floors
            or not self._may_raise_floors
            or not (self._dual < DUAL_RAISE * self._dual_floors).any()
        ):
            return False
        self._has_high_floors, self._may_raise_floors = True, False
        self._has_high_floors = self._factor_above_floors(diagonal)
        return self._has_high_floors

    def _factor_above_floors(self, diagonal: Floats) -> bool:
        lowest, values = self._dual_floors * (DUAL_RAISE if self._has_high_floors else 1.0), self._values.copy()
        primal = self._primal_floors * (PRIMAL_RAISE if self._has_high_floors else 1.0)
        self._floors = np.concatenate([primal, np.minimum(self._dual - lowest, 0.0)])
        values[self._diagonal] = diagonal + self._floors
        return self._ldl.factor(Sparse(self._lower, values))

    def solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats] | None:
        side = np.concatenate([top if self._all_free else np.where(self._free, top, 0.0), bottom])
        solution, error, size = np.zeros(len(side)), np.inf, largest(side)
        residual = side
        for _ in range(8):
            refined = solution + self._ldl.solve(residual)
            residual = side - self._matrix @ refined - self._transposed @ refined
            last, error = error, largest(residual)
            if not error < last:
                error = last
                break
            solution = refined
            if error <= max(REFINED, self._ldl.accuracy) * size or error > 0.5 * last:
                break
        self.error = error / (size or 1.0)
        self._has_high_floors &= self.error <= SLOW
        if not error <= 1e-3 * size + 2 * largest(self._floors * solution):
            return None
        return solution[: len(top)], solution[len(top) :]


def _squared_norms(jacobian: Matrix, sizes: Floats) -> Floats:
    if isinstance(jacobian, Sparse) or jacobian.size <= DENSE_ROWS:
        return squared(jacobian) @ sizes**2
    return np.einsum("ij,ij,j->i", jacobian, jacobian, sizes**2)


def _gram(jacobian: Matrix, weights: Floats) -> Floats | float:
    """`J.T @ diag(weights) @ J`, or NaN if the run must stop."""
    if isinstance(jacobian, Sparse) or jacobian.size <= DENSE_ROWS:
        return dense(jacobian.T @ scale_rows(weights, jacobian))
    gram = dense_gram(jacobian, weights, max(WIDTH, int(SHORT * BLAS_RATE / 2 / jacobian.shape[1] ** 2)))
    return np.nan if gram is None else gram
