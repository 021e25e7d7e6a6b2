"""`redraw-some`: give some unknowns new random values, and solve again.

It runs as a step on any model.
"""

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats
from dcsolve.heuristics.base import Perturbation
from dcsolve.heuristics.draws import log_uniform
from dcsolve.heuristics.search import Departure
from dcsolve.methods.outcome import Outcome


class RedrawSome(Perturbation):
    name = "redraw-some"

    def base_weight(self, solution: Floats) -> float:
        return 1

    def depart(self, current: Outcome, random: Generator) -> Departure:
        size, point = self.model.size, current.point.copy()
        which = random.choice(size, int(np.ceil(size * log_uniform(0.08, 0.8, random))), replace=False)
        point[which] = self.search.draws.point(point, random)[which]
        return self.search.near(point, current.point, random)
