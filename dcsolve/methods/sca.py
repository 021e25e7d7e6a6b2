"""Algorithm 5.1 by itself: successive convex approximation of one l1 penalty, to ever finer accuracy.

Its steps, which the other two methods call as well, are `minimise` in paper.py and in accelerated.py.
"""

from dataclasses import replace

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.methods.base import Method, Parameters
from dcsolve.model.merit import Merit

EXACT_RHO = 1e4
"""The l1 penalty is exact once rho exceeds every multiplier, and those of a scaled model are seldom above 100."""


class SuccessiveApproximation(Method):
    power = 1.0

    def merit(self, rho: float, multipliers: Floats) -> Merit:
        return Merit(self.power, rho, np.zeros(len(multipliers)))

    def next_rho(self, rho: float, multipliers: Floats, parameters: Parameters) -> float:
        return rho

    def suited(self, defaults: Parameters) -> Parameters:
        return replace(defaults, rho=EXACT_RHO)
