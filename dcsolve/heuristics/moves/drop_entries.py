"""`drop-entries`: hold some unknowns at the kink of their absolute value, so that others take their place.

It runs as a step where the model has l1 terms of single unknowns.
"""

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats
from dcsolve.heuristics.base import Perturbation
from dcsolve.heuristics.draws import log_uniform
from dcsolve.heuristics.search import Departure
from dcsolve.methods.outcome import Outcome
from dcsolve.model.majorant import lift_of


class DropEntries(Perturbation):
    name = "drop-entries"

    def promise(self, solution: Floats) -> float:
        return 3 * bool(lift_of(self.model, is_direct=True).separable_l1.has_l1.any())

    def depart(self, current: Outcome, random: Generator) -> Departure:
        """Those nearest to their kinks are the likeliest."""
        separable_l1, point = lift_of(self.model, is_direct=True).separable_l1, current.point.copy()
        distances = np.abs(point - separable_l1.breakpoints) / self.model.scale
        off = np.flatnonzero(separable_l1.has_l1 & (distances > 0))
        order = (distances[off] * random.exponential(size=len(off))).argsort()
        which = off[order[: int(log_uniform(1, 2 + len(off) / 2, random))]]
        point[which] = separable_l1.breakpoints[which]
        return self.search.holding(point, which)
