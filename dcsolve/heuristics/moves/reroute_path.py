"""`reroute-path`: push a stretch of a path to the inside of a turn, so that it passes an obstacle on the other side.

It runs as a step where the rows of a matrix variable form a path. Little else helps there, hence its weight.
"""

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats
from dcsolve.heuristics.base import Perturbation
from dcsolve.heuristics.search import Departure
from dcsolve.methods.outcome import Outcome


class ReroutePath(Perturbation):
    name = "reroute-path"

    def base_weight(self, solution: Floats) -> float:
        return 24 * bool(self.search.paths(solution))

    def depart(self, current: Outcome, random: Generator) -> Departure:
        """Sharp turns are the likeliest. The push is a bell curve along the path, and leaves its ends in place."""
        point = current.point.copy()
        for places in self.search.paths(current.point):
            turns, along = np.diff(point[places], 2, axis=0), np.linspace(0, 1, len(places))
            sharpness = np.linalg.norm(turns, axis=1)
            turn = int((sharpness / random.exponential(size=len(turns))).argmax())
            direction = turns[turn] / (sharpness[turn] or 1.0) + 0.2 * random.standard_normal(places.shape[1])
            distance = float(np.linalg.norm(point[places].std(axis=0))) * random.uniform(0.4, 0.9)
            bump = np.exp(-(((along - along[turn + 1]) / random.uniform(0.1, 0.45)) ** 2))
            point[places[1:-1]] += np.outer(bump[1:-1], distance * direction)
        return Departure(self.search.draws.defined(point, current.point), 1e-2)
