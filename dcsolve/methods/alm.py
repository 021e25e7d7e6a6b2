"""Algorithm 4.1, the augmented Lagrangian method."""

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask, norm
from dcsolve.methods.base import Method, Parameters
from dcsolve.model.merit import Merit


class AugmentedLagrangian(Method):
    power = 2.0

    def merit(self, rho: float, multipliers: Floats) -> Merit:
        """Step 1: f + sum([lambda + rho * g]+ ** 2 - lambda ** 2) / (2 * rho), without its constant."""
        return Merit(self.power, rho / 2, multipliers / rho)

    def next_multipliers(self, multipliers: Floats, rho: float, rows: Floats, equality: Mask) -> Floats:
        """Step 2: [lambda + rho * g]+. The multiplier of an equality has either sign."""
        moved = multipliers + rho * rows
        return np.where(equality, moved, np.maximum(moved, 0.0))

    def next_rho(self, rho: float, multipliers: Floats, parameters: Parameters) -> float:
        """Step 3: max(sigma * rho, |lambda| ** (1 + alpha))."""
        return max(parameters.sigma * rho, float(np.float64(norm(multipliers)) ** (1 + parameters.alpha)))
