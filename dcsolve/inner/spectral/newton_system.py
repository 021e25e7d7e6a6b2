"""A generalised Hessian that is known by its products, and damped Newton steps with it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import EPSILON, Floats
from dcsolve.algebra.cholesky import has_cholesky_factor
from dcsolve.algebra.krylov import conjugate_gradients
from dcsolve.algebra.matrix import Matrix, dense, squared
from dcsolve.budget import Budget

SMALL_ORDER = 120
"""Up to this many unknowns, forming the Hessian beats iterating."""
DENSE_ORDER, DENSE_CELLS = 1500, 1e7
"""The limits on unknowns, and on cells of Jacobians, for forming it after conjugate gradients have proved slow."""
MOST_PRODUCTS = 400


@dataclass
class Curvature:
    """`J.T @ diag(factors) @ D @ J`, where D is applied to a stack of rows by `derivative`."""

    jacobian: Matrix
    factors: Floats | float
    derivative: Callable[[Floats], Floats] = lambda changes: changes
    diagonal: Floats | float = 1.0


class NewtonSystem:
    def __init__(self, curvatures: list[Curvature], own: Floats, sizes: Floats) -> None:
        """`own` is a further diagonal, and `sizes` are the units of the unknowns."""
        self.curvatures, self.own, self.sizes = curvatures, own, sizes
        parts = (
            (one.factors * one.diagonal * np.ones(one.jacobian.shape[0])) @ squared(one.jacobian) for one in curvatures
        )
        self.diagonal = np.abs(sum(parts, own))

    def solve(self, gradient: Floats, damping: float, accuracy: float, is_hard: bool, budget: Budget) -> Floats:
        """Newton's direction, with `damping / sizes^2` added to the diagonal. `is_hard` says that
        iterations were slow."""
        order, ridge = len(gradient), damping / self.sizes**2
        cells = order * sum(one.jacobian.shape[0] for one in self.curvatures)
        if order <= (DENSE_ORDER if is_hard else SMALL_ORDER) and cells <= DENSE_CELLS:
            budget.factorisations += 1
            return self._by_factors(gradient, ridge)
        return self._by_conjugate_gradients(gradient, ridge, accuracy, budget)

    def _by_factors(self, gradient: Floats, ridge: Floats) -> Floats:
        """Negative curvature is taken as positive, which leads away from saddles."""
        hessian = np.diag(self.own)
        for one in self.curvatures:
            jacobian = dense(one.jacobian)
            hessian += (one.factors * one.derivative(jacobian.T)) @ jacobian
        units = 1 / np.sqrt(np.abs(hessian.diagonal()) + ridge)
        if not np.isfinite(scaled := units[:, None] * hessian * units).all():
            return -gradient / ridge
        shifted = scaled + np.diag(ridge * units**2 + 8 * EPSILON)
        if not has_cholesky_factor(shifted):
            values, basis = np.linalg.eigh(scaled)
            shifted += (basis * (np.abs(values) - values + 8 * EPSILON * np.abs(values).max())) @ basis.T
        return -units * np.linalg.solve(shifted, units * gradient)

    def _by_conjugate_gradients(self, gradient: Floats, ridge: Floats, accuracy: float, budget: Budget) -> Floats:
        diagonal, extra = self.diagonal + ridge, self.own + ridge

        def times(direction: Floats) -> Floats:
            budget.products += 1
            product = extra * direction
            for one in self.curvatures:
                product += (one.factors * one.derivative((one.jacobian @ direction)[None])[0]) @ one.jacobian
            return product

        step, _ = conjugate_gradients(times, diagonal, -gradient, accuracy, MOST_PRODUCTS, self.sizes)
        return step if step.any() else -gradient / diagonal
