"""`restart`: solve from a random point.

It runs as a step on any model, and makes the further starts that no other heuristic makes.
"""

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats
from dcsolve.heuristics.base import Perturbation
from dcsolve.heuristics.search import Departure
from dcsolve.methods.outcome import Outcome
from dcsolve.model.selection import Selection, select_pieces

FINE_ACCURACY = 1e-6
"""The first accuracy within bounds alone, where a coarse barrier would draw every start to the middle of the box."""


class Restart(Perturbation):
    name = "restart"

    def base_weight(self, solution: Floats) -> float:
        """More where bounds or `start_range` say where to look."""
        is_bounded = np.isfinite(self.model.lower) | np.isfinite(self.model.upper)
        return 3 if is_bounded.mean() > 0.5 or self.search.draws.has_start_range.any() else 1

    def depart(self, current: Outcome, random: Generator) -> Departure:
        """With no range to draw from, half of the solves begin with random pieces, which lead to the data."""
        model, draws, maxima = self.model, self.search.draws, self.search.subtracted_maxima
        point = draws.point(current.point, random)
        if (
            maxima
            and np.isinf(draws.high - draws.low).any()
            and not draws.has_start_range.any()
            and random.random() < 0.5
        ):
            weights = select_pieces(model, model.evaluate(point)).weights
            for number, kink in maxima:
                weights[number] = kink.select(random.random((kink.size, kink.width))).astype(float)
            return Departure(point, selection=Selection(weights))
        if not (model.rows or model.kinks):
            return Departure(point, FINE_ACCURACY)
        # The solver's own first accuracy smooths the problem, and so leads many starts to one end.
        return Departure(point, None if random.random() < 0.5 else 1e-2)

    def start(self, first: Outcome, random: Generator) -> Outcome:
        search = self.search
        if search.solver.settings.preset:
            return search.rounded(search.solver.descend(search.draws.point(first.point, random)), random)
        departure = self.depart(first, random)
        if departure.accuracy and random.random() < 0.5:
            departure.accuracy /= 10  # slower, but it reaches valleys that lie far from the middle
        return search.finished(search.solve_from(departure, random))
