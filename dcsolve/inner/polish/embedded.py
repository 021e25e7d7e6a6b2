"""Newton's equations on an active set, inside the barrier method's larger system, whose ordering is already known."""

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.algebra.matrix import absolute_times
from dcsolve.algebra.sparse import Sparse
from dcsolve.inner.newton.kkt import SparseSystem

ACCURATE = 1e-3
"""A larger relative residual shows equations so nearly singular that they need pivoting."""


class Embedded:
    """A held unknown and an inactive row each keep only a unit entry on the diagonal."""

    def __init__(self, system: SparseSystem, hessian: Sparse, free: Mask, active: Mask) -> None:
        self._system, self._hessian, self._free, self._active = system, hessian, free, active

    @classmethod
    def of(
        cls,
        system: SparseSystem,
        hessian: Sparse,
        jacobian: Sparse,
        free: Mask,
        active: Mask,
        damping: Floats,
        sizes: Floats,
    ) -> "Embedded | None":
        """None if the patterns are not the system's, or the point is no minimum on the active set."""
        if not system.fits(hessian, jacobian, free):
            return None
        hessian = hessian.with_values(np.where(free[hessian.rows] & free[hessian.columns], hessian.values, 0.0))
        jacobian = jacobian.with_values(np.where(active[jacobian.rows] & free[jacobian.columns], jacobian.values, 0.0))
        system.load(hessian, jacobian, 1.0 * ~active, sizes)
        return cls(system, hessian, free, active) if system.factor(np.where(free, damping, 1.0)) else None

    def terms(self, sizes: Floats) -> Floats:
        return absolute_times(self._hessian, _spread(sizes, self._free))[self._free]

    def solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        """NaN if the solution is inaccurate."""
        solution = self._system.solve(_spread(top, self._free), _spread(bottom, self._active))
        if solution is None or self._system.error > ACCURATE:
            return top * np.nan, bottom * np.nan
        return solution[0][self._free], solution[1][self._active]


def _spread(values: Floats, places: Mask) -> Floats:
    whole = np.zeros(len(places))
    whole[places] = values
    return whole
