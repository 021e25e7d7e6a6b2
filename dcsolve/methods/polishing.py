"""Polishing a point of the model: Newton's method on the active set, again whenever other pieces become active."""

from dataclasses import replace

import numpy as np

from dcsolve.budget import Budget
from dcsolve.inner.base import Estimate
from dcsolve.inner.polish.active_set import ActiveSet
from dcsolve.inner.polish.solve import polish
from dcsolve.methods.outcome import Outcome, size_of
from dcsolve.model.model import Model
from dcsolve.model.selection import Selection, select_pieces
from dcsolve.tape.evaluation import divides_by_zero

ROUNDS = 8
"""If the pieces change more often than this, the inner solver finds them more cheaply."""
TOUCHING = 1e-12
"""If the majorant's Lagrangian exceeds the model's by less than this fraction of its terms, its pieces are active."""


def polished(
    model: Model, selection: Selection, estimate: Estimate, budget: Budget, steps: int
) -> tuple[Outcome | None, ActiveSet | None]:
    """The last feasible point that polishing reaches, if any, and its equations if it is a KKT point."""
    outcome = None
    for _ in range(ROUNDS):
        if (found := polish(model, selection, estimate, budget, steps)) is None:
            break
        evaluation = model.evaluate(found.point)
        here = Outcome.at(model, found.point, evaluation.values, multipliers=found.multipliers)
        if not here.is_feasible or divides_by_zero(model.tape, here.point):
            break
        outcome = replace(here, multiplier_estimate=found.multiplier_estimate)
        if not found.is_kkt_point:
            break
        weights = np.abs(np.concatenate([[1.0], found.multipliers]))
        majorant = found.active_set.evaluation.values[: len(weights)]
        gap = float(weights @ (majorant - evaluation.values))
        if not selection.weights or gap <= TOUCHING * (weights @ np.abs(majorant) + size_of(model, here.point)):
            return replace(outcome, is_kkt_point=True), found.active_set
        selection = select_pieces(model, evaluation)
        pieces = found.active_set.lifted_multipliers()
        estimate = Estimate(found.point, found.multipliers, pieces=pieces, system=found.active_set.system)
    return outcome, None
