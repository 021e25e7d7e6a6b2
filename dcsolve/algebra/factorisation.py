"""The one place that chooses how a symmetric system is solved, from its order and its predicted fill.

No call here outlasts a deadline by more than a short step. A run that must stop sees a singular matrix.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask, norm
from dcsolve.algebra.fill import (
    COUNTED_ORDER,
    MOST_ENTRIES,
    SCALAR_RATE,
    dense_seconds,
    elimination,
    envelope,
    full_row,
    sparse_seconds,
)
from dcsolve.algebra.interruption import SHORT, must_stop, unless_stopped
from dcsolve.algebra.matrix import Matrix, add, dense, diagonal, sparse, stored
from dcsolve.algebra.panels import LARGEST_ORDER, PanelFactor
from dcsolve.algebra.schur import SchurLdl
from dcsolve.algebra.sparse import Pattern, Sparse

Solve = Callable[[Floats], Floats]

QUICK = 0.05
"""Seconds. If QDLDL takes less, no other sparse factorisation could repay its set-up."""
NUMPY_ORDER = 40
"""Up to this order, an explicit inverse is cheaper than importing SciPy."""
DENSE_FRACTION = 0.1
"""A matrix that stores a larger share of its entries is factorised as a dense one."""
STATIC_PIVOT = 1e-7
"""The shift of an equilibrated diagonal in a factorisation without pivoting. Rounding errors grow by its inverse, and
must stay below it."""
GMRES_TOLERANCE, GMRES_STEPS = 1e-9, 20
"""GMRES removes the effect of that shift. Callers refine further."""
SHORT_ROWS = 30
"""If no row is longer, LU uses COLAMD's ordering. That allows for any pivots, which could ruin a symmetric ordering."""
FULL_ROWS = 4
"""COLAMD also suits a matrix with up to this many very long rows among short ones."""
LATE = 2.0**-33
"""Full rows are scaled by this, so that they are the last pivots and cause no fill."""


class Ldl(Protocol):
    """Factorisations without pivoting, of matrices on one pattern: a lower triangle with its whole diagonal."""

    is_long: bool
    """Whether a factorisation is known to take long."""

    @property
    def accuracy(self) -> float:
        """The relative residual below which refinement would cost more than it gains."""

    def factor(self, lower: Sparse) -> bool:
        """False if the matrix is singular or, where that is checked, has the wrong inertia."""

    def solve(self, side: Floats) -> Floats:
        """NaN if the matrix proves indefinite only during the solve."""


def ldl_for(lower: Pattern, is_negative: Mask, *, checks_inertia: bool = True) -> Ldl:
    """The quickest kind of factorisation. `is_negative` marks the rows that should each give a negative eigenvalue."""
    if lower.shape[0] > COUNTED_ORDER and envelope(lower).is_thin:
        seconds = envelope(lower).seconds
    elif (seconds := sparse_seconds(lower, QUICK)) > QUICK:
        plan = elimination(lower)
        if min(plan.seconds, plan.sparse_seconds + dense_seconds(LARGEST_ORDER)) < seconds:
            return SchurLdl(plan, is_negative, checks_inertia)
    return ScalarLdl(int(is_negative.sum()) if checks_inertia else None, seconds > SHORT)


class ScalarLdl:
    """QDLDL, which keeps its ordering and symbolic analysis from one matrix to the next."""

    accuracy, is_long = 0.0, False

    def __init__(self, negatives: int | None, may_be_long: bool) -> None:
        self._negatives, self._may_be_long = negatives, may_be_long
        self._solver: Any = None
        self._upper: Any = None

    def factor(self, lower: Sparse) -> bool:
        import qdldl

        if self._upper is None:
            self._upper = lower.to_scipy().T  # the lower triangle by rows is the upper one by columns
        solver, upper, self._solver = self._solver, self._upper, None
        upper.data = lower.values

        def factored() -> Any:
            if solver is None:
                return qdldl.Solver(upper, upper=True)
            solver.update(upper, upper=True)
            return solver

        try:
            self._solver = unless_stopped(factored) if self._may_be_long else factored()
        except RuntimeError:  # a zero pivot
            return False
        if self._solver is None or self._negatives is None:
            return self._solver is not None
        pivots = self._solver.factors()[1]
        return np.count_nonzero(pivots > 0) == len(pivots) - self._negatives and bool(pivots.all())

    def solve(self, side: Floats) -> Floats:
        return self._solver.solve(side)


def is_positive_definite(matrix: Sparse) -> bool:
    lower = _lower_triangle(matrix, np.zeros(matrix.shape[0]))
    ldl = ldl_for(lower.pattern, np.zeros(matrix.shape[0], bool))
    return ldl.factor(lower) and (not isinstance(ldl, SchurLdl) or ldl.confirm())


def saddle_solver(matrix: Matrix, primal: int) -> Solve:
    """A solver for an equilibrated `[[H, J.T], [J, -D]]`, with H of order `primal`. It gives NaN if that is singular.

    A small matrix is factorised with pivoting. In a large one, pivots could cause any amount of fill.
    """
    order = matrix.shape[0]
    if not np.isfinite(stored(matrix).sum()):
        return _singular
    if order <= NUMPY_ORDER or stored(matrix).size > DENSE_FRACTION * order**2:
        if 2 * dense_seconds(order) <= SHORT:
            return _dense_lu(dense(matrix))
    elif isinstance(matrix, Sparse) and dense_seconds(order, SCALAR_RATE) <= QUICK:
        return _sparse_lu(matrix)
    return StaticPivots(matrix, primal).solve


class StaticPivots:
    """GMRES, preconditioned by LDL' of a nearby quasi-definite matrix. If that stalls, sparse LU, if it
    will be quick."""

    def __init__(self, matrix: Matrix, primal: int) -> None:
        self._matrix, self._may_pivot = matrix, isinstance(matrix, Sparse)
        self._pivoted: Solve | None = None
        is_negative = np.arange(matrix.shape[0]) >= primal
        shifts = np.where(is_negative, -STATIC_PIVOT, STATIC_PIVOT)
        self._nearby: Solve = _singular
        if isinstance(matrix, Sparse):
            lower = _lower_triangle(matrix, shifts)
            if (ldl := ldl_for(lower.pattern, is_negative, checks_inertia=False)).factor(lower):
                self._nearby = ldl.solve
        elif factor := PanelFactor.of_dense(dense(add(matrix, diagonal(shifts))), len(shifts)):
            self._nearby = factor.solve

    def solve(self, side: Floats) -> Floats:
        from scipy.sparse.linalg import LinearOperator, gmres

        if self._pivoted:
            return self._pivoted(side)
        matrix, nearby = self._matrix, self._nearby
        solution = nearby(side)
        residual, room = side - matrix @ solution, GMRES_TOLERANCE * norm(side)
        if norm(residual) > room:
            # A zero product ends GMRES at once.
            operator = LinearOperator(matrix.shape, lambda v: 0 * v if must_stop() else matrix @ nearby(v), dtype=float)
            combination, _ = gmres(operator, residual, rtol=0, atol=room, restart=GMRES_STEPS, maxiter=1)
            solution = solution + nearby(combination)
            residual = side - matrix @ solution
        if self._may_pivot and not norm(residual) <= GMRES_TOLERANCE**0.5 * norm(side) and not must_stop():
            self._may_pivot = False
            if _is_short_with_pivots(matrix := sparse(matrix)):
                self._pivoted = _sparse_lu(matrix, any_pivots=True)
                return self._pivoted(side)
        return solution


def _lower_triangle(matrix: Sparse, shifts: Floats) -> Sparse:
    is_lower, places = matrix.rows >= matrix.columns, np.arange(len(shifts))
    rows, columns = np.append(matrix.rows[is_lower], places), np.append(matrix.columns[is_lower], places)
    return Sparse.from_entries(rows, columns, np.append(matrix.values[is_lower], shifts), matrix.shape)


def _singular(side: Floats) -> Floats:
    return side * np.nan


def _dense_lu(matrix: Floats) -> Solve:
    if len(matrix) <= NUMPY_ORDER:
        try:
            return np.linalg.inv(matrix).__matmul__
        except np.linalg.LinAlgError:
            return _singular
    from scipy.linalg import lapack

    factor, pivots, _ = lapack.dgetrf(matrix.T)
    return lambda side: lapack.dgetrs(factor, pivots, side)[0]


def _full_rows(matrix: Sparse) -> Mask:
    return matrix.pattern.counts > max(SHORT_ROWS, full_row(matrix.shape[0]))


def _is_short_with_pivots(matrix: Sparse) -> bool:
    """Whether LU will be quick. With any pivots, its factors fit in the Cholesky factor of A'A (George
    and Ng, 1985)."""
    is_full = _full_rows(matrix)
    if np.count_nonzero(is_full) > FULL_ROWS or (matrix.pattern.counts[~is_full] ** 2.0).sum() > MOST_ENTRIES:
        return False
    thin = abs(matrix.kept(~is_full[matrix.rows])).to_scipy()
    return sparse_seconds(Sparse.from_scipy(thin.T @ thin).pattern, 4 * SHORT) <= 4 * SHORT


def _sparse_lu(matrix: Sparse, any_pivots: bool = False) -> Solve:
    from scipy.sparse.linalg import splu

    is_full = _full_rows(matrix)
    has_short_rows = matrix.pattern.counts[~is_full].max(initial=0) <= SHORT_ROWS
    try:
        if any_pivots or (np.count_nonzero(is_full) <= FULL_ROWS and has_short_rows):
            weights = np.where(is_full, LATE, 1.0)
            weighted = matrix.with_values(matrix.values * weights[matrix.columns])
            solve = splu(weighted.to_scipy().T, relax=1, panel_size=1).solve
            return lambda side: solve(weights * side)
        options = {"SymmetricMode": True}
        return splu(matrix.to_scipy().T, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=1e-4, options=options).solve
    except RuntimeError:
        return _singular
