"""The epsilon-active tuples of Algorithm 5.1. Trying more than the active tuple is what sets it apart from DCA.

Each costs factorisations, and a sum of maxima has exponentially many. So the default tries only the promising ones.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from dcsolve.algebra.arrays import Floats, largest
from dcsolve.budget import Budget
from dcsolve.methods.outcome import Outcome
from dcsolve.model.model import Model
from dcsolve.model.selection import Selection, changed, nearby_changes, nearly_active, select_pieces
from dcsolve.tape.evaluation import TapeEvaluation
from dcsolve.tape.linear import Linear

EPSILON = 0.01
"""The paper's epsilon."""
MOST_TUPLES = 1_000
"""The most tuples at one point, under `--preset paper` or `--epsilon`."""
FEW = 2
"""The default tries at most so many at one point. If more are epsilon-active, it chooses by predicted gain."""
SCREENED = 6
"""Only this many of the nearest changes have their gain predicted, at two gradients each."""
WORTHWHILE = 1e-4
"""The least predicted gain, as a fraction of the objective. A large sum nearly always offers smaller ones."""
TIED = 1e-12
"""Pieces that fall short by less are active, and the certificate decides about them without a solve."""
DIFFERENCE = 1e-4
"""The step, in units of the variables, over which a curvature is measured."""


def all_tuples(model: Model, evaluation: TapeEvaluation, active: Selection, epsilon: float) -> Iterator[Selection]:
    """The epsilon-active tuples other than the active one, the nearest first."""
    return islice(nearly_active(model, evaluation, active, epsilon), MOST_TUPLES)


def promising_tuples(model: Model, at: Outcome, budget: Budget) -> Iterator[Selection]:
    """Tuples that differ from the active one in one piece, the nearest first. Rows with no multiplier are ignored."""
    evaluation = model.evaluate(at.point)
    if not (active := select_pieces(model, evaluation)).weights:
        return
    weights = at.lagrangian_weights(model)
    # The objective is scaled to change by 1 over one unit, but a start far from zero shows that steps are longer.
    epsilon = EPSILON * (1.0 if model.near is None else max(1.0, largest(model.near / model.scale)))
    changes = nearby_changes(model, evaluation, active, epsilon, np.maximum(np.abs(weights), weights != 0))
    changes = [change for change in changes if change.shortfalls[0] > TIED]
    if len(changes) <= FEW:
        yield from (changed(active, [change]) for change in changes)
        return

    def gradient(selection: Selection, point: Floats) -> Floats:
        """The gradient of the Lagrangian with these pieces, in units of the variables."""
        operations = [stage.operation for stage in model.tape.stages]
        for number, kink in model.maxima:
            if number in selection.weights:
                operations[number] = Linear(kink.linear(selection.weights[number]))
        budget.products += 1
        return model.evaluate(point).through(operations).gradient(weights) * model.scale

    def predicted_gain(selection: Selection) -> float:
        """The gain of a Newton step along the gradient that the change adds. It ignores the rows, so it errs high."""
        here = gradient(selection, at.point)
        downhill = active_gradient - here
        downhill[np.where(downhill > 0, model.upper, model.lower) == at.point] = 0.0
        if not largest(downhill) > 0:
            return 0.0
        step = DIFFERENCE * downhill / largest(downhill)
        curvature = float(step @ (gradient(selection, at.point + step * model.scale) - here))
        return float(step @ downhill) ** 2 / (2 * curvature) if curvature > 0 else np.inf

    active_gradient = gradient(active, at.point)
    objective, constant = evaluation.values[0], model.tape.output.offset[0]
    worthwhile = WORTHWHILE * min(abs(objective), abs(objective - constant))
    tuples = ((changed(active, [change]), change.shortfalls[0] + worthwhile) for change in changes[:SCREENED])
    yield from islice((selection for selection, cost in tuples if predicted_gain(selection) > cost), FEW)
