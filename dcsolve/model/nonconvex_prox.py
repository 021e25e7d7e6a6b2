"""What a coordinate would gain by jumping to the breakpoint of its l1 term, for the proximal gradient step.

Past the cap of `min(abs(x), s)` the active piece is flat, so no gradient shows that x = 0 is cheaper by s. Where a
subtracted kink reads one coordinate, both its pieces can be tried in every step, for all coordinates at once.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, scatter
from dcsolve.algebra.sparse import Sparse
from dcsolve.components.kinks import SumLargest
from dcsolve.model.model import Model
from dcsolve.model.polarity import SUBTRACTED
from dcsolve.model.separable_l1 import SeparableL1
from dcsolve.tape.affine import INPUTS
from dcsolve.tape.evaluation import TapeEvaluation

NO_INPUT = -1
"""For a segment that reads several inputs, or one with no l1 term."""


@dataclass
class NonconvexProx:
    """A stage of subtracted two-piece kinks."""

    number: int
    kink: SumLargest
    inputs: Indices
    """The input that each segment reads."""
    leads: Floats
    """By how much the first piece exceeds the second at the breakpoint; 0 for a segment of several inputs."""

    def margins(self, evaluation: TapeEvaluation) -> Floats:
        """The first piece less the second, relative to that at the breakpoint. It is negative past the cap."""
        pieces = self.kink.pieces(evaluation.arguments[self.number])
        return (pieces[:, 0] - pieces[:, 1]) / self._divisors

    @cached_property
    def _divisors(self) -> Floats:
        return np.where(self.leads == 0, np.nan, self.leads)

    def gains(self, evaluation: TapeEvaluation, weights: Floats) -> Floats:
        """For each input, by how much `weights @ values` at its breakpoint is below the linearisation."""
        switching, span = (self.margins(evaluation) < 0).nonzero()[0], evaluation.tape.stages[self.number].span
        falls = weights.dot(evaluation.all_adjoints[:, span].take(switching, axis=1)) * np.abs(self.leads[switching])
        return scatter(self.inputs[switching], -falls, evaluation.tape.inputs)


def find_nonconvex_proxes(model: Model, separable_l1: SeparableL1) -> list[NonconvexProx]:
    twofold = {number: kink for number, kink in model.maxima if kink.width == 2}
    if not separable_l1.stages or not any(model.uses[number].role == SUBTRACTED for number in twofold):
        return []
    arguments, proxes = model.evaluate(separable_l1.breakpoints).arguments, []
    inputs = {INPUTS: np.where(separable_l1.has_l1, np.arange(model.size), NO_INPUT)}
    for number, kink in twofold.items():
        terms = model.tape.stages[number].argument.terms
        blocks = [(term, term.matrix) for term in terms if term.source in inputs and isinstance(term.matrix, Sparse)]
        if not terms or len(blocks) < len(terms):
            continue
        segments = np.concatenate([term.row + block.rows for term, block in blocks]) // (kink.arity // kink.size)
        read = np.concatenate([inputs[term.source][term.column :][block.columns] for term, block in blocks])
        own = inputs[number] = np.full(kink.size, NO_INPUT)
        own[segments] = read
        own[segments[own[segments] != read]] = NO_INPUT
        if model.uses[number].role == SUBTRACTED:
            pieces = kink.pieces(arguments[number])
            leads = np.where(own == NO_INPUT, 0.0, pieces[:, 0] - pieces[:, 1])
            if np.count_nonzero(leads):
                proxes.append(NonconvexProx(number, kink, own, leads))
    return proxes
