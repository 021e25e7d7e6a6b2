"""`other-bound`: hold one or two unknowns on a bound that they are not on, or well off the one that they are on.

It runs as a step where a fifth of the unknowns have bounds, since the local solutions are then often vertices.
"""

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.heuristics.base import Perturbation
from dcsolve.heuristics.search import Departure
from dcsolve.methods.outcome import Outcome


class OtherBound(Perturbation):
    name = "other-bound"

    def promise(self, solution: Floats) -> float:
        return float(self._has_bound().mean() > 0.2)

    def depart(self, current: Outcome, random: Generator) -> Departure:
        model, point, is_open = self.model, current.point.copy(), self._has_bound()
        low, high = self.search.draws.box(point)
        is_on = (point <= model.lower) | (point >= model.upper)
        if (wanted := is_open & (is_on if random.random() < 0.4 else ~is_on)).any():
            is_open = wanted
        which = random.permutation(np.flatnonzero(is_open))[: random.integers(1, 3)]
        is_up = (point <= model.lower) | (np.isinf(model.lower) & (point < model.upper))
        point[which] += (np.where(is_on, random.uniform(0.2, 1), 1.0) * (np.where(is_up, high, low) - point))[which]
        return self.search.holding(point, which)

    def _has_bound(self) -> Mask:
        model = self.model
        return (model.lower < model.upper) & (np.isfinite(model.lower) | np.isfinite(model.upper))
