"""Newton's equations on an active set, embedded in the barrier method's matrices to reuse their border and ordering."""

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.algebra.matrix import absolute_times, add, diagonal, patterned, take_columns, take_rows, times_absolute
from dcsolve.inner.newton.bordered import Matrices
from dcsolve.inner.newton.kkt import SparseSystem
from dcsolve.inner.polish.equations import Equations

ACCURATE = 1e-3
"""A larger relative residual means that the equations are nearly singular, and need pivoting."""


class Embedded:
    """A held unknown and an inactive row each keep only a unit entry on the diagonal."""

    def __init__(self, matrices: Matrices, free: Mask, active: Mask) -> None:
        self._matrices = matrices
        self._free, self._active = matrices.padded(free, False), matrices.padded(active, False)
        self._moves, self._holds = matrices.padded(free, True), matrices.padded(active, True)
        self._system: SparseSystem | Equations

    def pivot(self, damping: Floats) -> None:
        """Factorise afresh, whatever the inertia."""
        matrices, columns = self._matrices, np.flatnonzero(self._moves)
        hessian = add(matrices.hessian, diagonal(matrices.padded(damping, 0.0)))
        self._system = Equations(
            take_columns(take_rows(hessian, columns), columns),
            take_columns(take_rows(matrices.jacobian, np.flatnonzero(self._holds)), columns),
        )

    def factor(self, system: SparseSystem, damping: Floats, sizes: Floats) -> bool:
        """False if the point is no minimum on the active set, or the system was analysed for other patterns."""
        self._system, matrices, moves, holds = system, self._matrices, self._moves, self._holds
        hessian, jacobian = patterned(matrices.hessian), patterned(matrices.jacobian)
        if not system.fits(hessian, jacobian, moves):
            return False
        hessian = hessian.with_values(np.where(moves[hessian.rows] & moves[hessian.columns], hessian.values, 0.0))
        jacobian = jacobian.with_values(np.where(holds[jacobian.rows] & moves[jacobian.columns], jacobian.values, 0.0))
        system.load(hessian, jacobian, 1.0 * ~holds, matrices.padded(sizes, 1.0))
        return system.factor(np.where(moves, matrices.padded(damping, 0.0), 1.0))

    def terms(self, sizes: Floats) -> Floats:
        """A bound on `abs(H) @ sizes`."""
        hessian, jacobian, further = self._matrices
        sizes = _spread(sizes, self._free)
        if not further:
            return absolute_times(hessian, sizes)[self._free]
        sizes[-further:] = absolute_times(jacobian, sizes)[-further:]
        terms = absolute_times(hessian, sizes)
        return (terms + times_absolute(_spread(terms[-further:], self._holds & ~self._active), jacobian))[self._free]

    def solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        """NaN if the solution is inaccurate."""
        if isinstance(self._system, Equations):
            step, changes = self._system.solve(self._matrices.padded(top, 0.0), self._matrices.padded(bottom, 0.0))
            return step[: len(top)], changes[: len(bottom)]
        solution = self._system.solve(_spread(top, self._free), _spread(bottom, self._active))
        if solution is None or self._system.error > ACCURATE:
            return top * np.nan, bottom * np.nan
        return solution[0][self._free], solution[1][self._active]


def _spread(values: Floats, places: Mask) -> Floats:
    whole = np.zeros(len(places))
    whole[places] = values
    return whole
