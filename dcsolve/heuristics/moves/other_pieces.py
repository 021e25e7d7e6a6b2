"""`other-pieces`: solve with the pieces that would be largest under noise, which crosses the nearest kinks.

It runs as a step where a maximum is subtracted.
"""

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats
from dcsolve.heuristics.base import Perturbation
from dcsolve.heuristics.draws import log_uniform
from dcsolve.heuristics.search import Departure
from dcsolve.methods.outcome import Outcome
from dcsolve.model.selection import Selection, select_pieces

ATTEMPTS = 8
"""The fraction of kinks within reach of the noise doubles each time, so by then it is all of them."""


class OtherPieces(Perturbation):
    name = "other-pieces"

    def promise(self, solution: Floats) -> float:
        return 4 * bool(self.search.subtracted_maxima)

    def depart(self, current: Outcome, random: Generator) -> Departure:
        evaluation = self.model.evaluate(current.point)
        selection, fraction = select_pieces(self.model, evaluation), log_uniform(0.02, 0.7, random)
        for _ in range(ATTEMPTS):
            weights = dict(selection.weights)
            for number, kink in self.search.subtracted_maxima:
                pieces = kink.pieces(evaluation.arguments[number])
                least, rival = (edge[:, None] for edge in kink.threshold(pieces))
                gaps = np.where(selection.weights[number] > 0, pieces - rival, least - pieces)
                strength = np.quantile(gaps[gaps > 0], fraction) if (gaps > 0).any() else 1.0
                weights[number] = kink.select(pieces + strength * random.standard_normal(pieces.shape)).astype(float)
            if not selection.same_as(Selection(weights)):
                break
            fraction = min(1.0, 2 * fraction)
        return Departure(current.point, selection=Selection(weights))
