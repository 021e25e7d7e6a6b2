"""`relocate-rows`: move rows of a matrix variable, such as centres or positions, to where others are.

It runs as a step where the model has a matrix variable.
"""

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.heuristics.base import Perturbation
from dcsolve.heuristics.draws import log_uniform
from dcsolve.heuristics.search import Departure
from dcsolve.methods.outcome import Outcome


class RelocateRows(Perturbation):
    name = "relocate-rows"

    def base_weight(self, solution: Floats) -> float:
        return 3 * bool(self.search.matrices)

    def depart(self, current: Outcome, random: Generator) -> Departure:
        """All rows that nothing depends on move. If there are none, one row does, or a cluster of them, mirrored."""
        places, point = self.search.matrices[random.integers(len(self.search.matrices))], current.point.copy()
        rows = point[places]
        if 0 < (is_idle := self._idle(places, current)).sum() < len(rows):
            hosts = rows[random.choice(np.flatnonzero(~is_idle), is_idle.sum())]
            rows[is_idle] = hosts + 0.02 * np.abs(hosts).mean() * random.standard_normal(hosts.shape)
        else:
            near = np.linalg.norm(rows - rows[random.integers(len(rows))], axis=1).argsort(kind="stable")
            near = near[: int(log_uniform(1, max(1.5, len(rows) / 3), random))]
            spread = rows.std(axis=0) * log_uniform(0.05, 1, random)
            centre = rows[random.integers(len(rows))] if len(near) == 1 else rows[near].mean(axis=0)
            shift = spread * random.standard_normal(rows.shape[1])
            rows[near] = centre + shift - (rows[near] - rows[near].mean(axis=0)) * random.choice([-1, 1], len(shift))
        point[places] = rows
        return self.search.near(point, current.point, random)

    def _idle(self, places: Indices, current: Outcome) -> Mask:
        """The rows in which the Lagrangian's gradient is zero a little way off the solution too."""
        weights = current.lagrangian_weights(self.model)
        gradient = self.model.evaluate(current.point + 1e-6 * self.model.scale).gradient(weights)
        return np.abs(gradient[places]).max(axis=1) == 0
