"""Algorithm 3.1, the penalty method: minimise f + rho * sum([g]+ ** p), for ever larger rho."""

from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.methods.base import Method, Parameters
from dcsolve.model.merit import Merit


@dataclass
class PenaltyMethod(Method):
    power: float

    def merit(self, rho: float, multipliers: Floats) -> Merit:
        """Step 1 minimises F_rho = f + rho * sum([g]+ ** p)."""
        return Merit(self.power, rho, np.zeros(len(multipliers)))

    def next_rho(self, rho: float, multipliers: Floats, parameters: Parameters) -> float:
        """Step 2: sigma * rho."""
        return parameters.sigma * rho
