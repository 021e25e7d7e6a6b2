"""`perturb-all`: add noise to every unknown, and solve again.

It runs as a step on any model.
"""

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats
from dcsolve.heuristics.base import Perturbation
from dcsolve.heuristics.draws import log_uniform
from dcsolve.heuristics.search import Departure
from dcsolve.methods.outcome import Outcome


class PerturbAll(Perturbation):
    name = "perturb-all"

    def base_weight(self, solution: Floats) -> float:
        return 1

    def depart(self, current: Outcome, random: Generator) -> Departure:
        """The noise is in proportion to the box, or to each entry's own size."""
        point = current.point
        low, high = self.search.draws.box(point)
        sizes = high - low if random.random() < 0.5 else np.minimum(high - low, 3 * np.abs(point) + 0.02 * (high - low))
        step = log_uniform(0.05, 0.7, random) * sizes * random.standard_normal(len(point))
        return self.search.near(point + step, point, random)
