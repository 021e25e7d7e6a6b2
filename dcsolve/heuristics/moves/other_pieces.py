"""`other-pieces`: solve with the pieces that would be largest under noise, which crosses the nearest kinks.

It runs as a step where a maximum is subtracted. If there are only a few selections of pieces, each is tried at first.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats
from dcsolve.heuristics.base import Perturbation
from dcsolve.heuristics.draws import log_uniform
from dcsolve.heuristics.search import Departure, subtracted_maxima
from dcsolve.methods.outcome import Outcome
from dcsolve.model.model import Model
from dcsolve.model.selection import Selection, select_pieces

ATTEMPTS = 8
"""Each attempt doubles the fraction of kinks that the noise can cross, so by the last it is all of them."""
FEW_KINKS = 2
"""With so few kinks of two pieces, solving for all their selections takes less time than loading HiGHS."""


def has_few_selections(model: Model) -> bool:
    kinks = [kink for _, kink in subtracted_maxima(model)]
    return all(kink.width == 2 for kink in kinks) and sum(kink.size for kink in kinks) <= FEW_KINKS


class OtherPieces(Perturbation):
    name = "other-pieces"

    def opening(self, first: Outcome, origin: Floats, random: Generator) -> Iterator[Outcome]:
        maxima = dict(self.search.subtracted_maxima)
        if not (maxima and has_few_selections(self.model)):
            return
        active = select_pieces(self.model, self.model.evaluate(first.point))
        for choice in product(*(product(np.eye(2), repeat=kink.size) for kink in maxima.values())):
            selection = Selection(active.weights | dict(zip(maxima, map(np.array, choice), strict=True)), is_held=True)
            if not selection.same_as(active):
                yield self.search.solve_from(Departure(first.point, selection=selection), random)

    def base_weight(self, solution: Floats) -> float:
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
        return Departure(current.point, selection=Selection(weights, is_held=True))
