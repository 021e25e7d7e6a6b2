"""Forcing rows: once some unknowns are held, a row may be met only with its others on their bounds.

Such a row leaves no interior, as when a unit is switched off and its flows must be zero.
"""

import numpy as np

from dcsolve.algebra.arrays import Floats, scatter
from dcsolve.algebra.matrix import add, scale_rows, sparse
from dcsolve.heuristics.quadratic import curved_outputs, is_quadratic
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome
from dcsolve.model.model import Model

ROUNDS = 20
"""The most rounds of propagation. It usually ends after two or three."""
FORCING, VIOLATED = 1e-13, 1e-7
"""A scaled row is forcing if its least value within the bounds is above -FORCING, and infeasible above VIOLATED."""


def forced(model: Model) -> Model | None:
    """The model with the unknowns of its forcing rows held on their bounds. None if a row cannot be met at all."""
    lower, upper = model.lower.copy(), model.upper.copy()
    random, is_curved = np.random.default_rng(0), curved_outputs(model)
    for _ in range(ROUNDS if model.rows else 0):
        point, other = (_inside(lower, upper, model.scale, random.uniform(0.1, 0.9, model.size)) for _ in range(2))
        evaluation, is_free = model.evaluate(point), lower < upper
        is_linear = ~is_curved
        if is_curved[1:].any() and is_quadratic(model):
            # A quadratic row is linear in the free unknowns if its derivatives in them agree at two random points.
            change = sparse(
                add(evaluation.jacobian, scale_rows(-np.ones(len(is_curved)), model.evaluate(other).jacobian))
            )
            is_linear = np.bincount(change.rows[is_free[change.columns]], minlength=len(is_curved)) == 0
        is_linear[0] = False
        jacobian = sparse(evaluation.jacobian)
        jacobian = jacobian.kept(is_linear[jacobian.rows] & is_free[jacobian.columns])
        for sign, is_read in ((1.0, is_linear), (-1.0, is_linear & model.equality)):
            ends = np.where(sign * jacobian.values > 0, lower[jacobian.columns], upper[jacobian.columns])
            falls = scatter(jacobian.rows, jacobian.values * (ends - point[jacobian.columns]), len(is_linear))
            least = np.where(is_read, sign * (evaluation.values + falls), -np.inf)
            if (least > VIOLATED).any():
                return None
            is_held = (least >= -FORCING)[jacobian.rows]
            lower[jacobian.columns[is_held]] = upper[jacobian.columns[is_held]] = ends[is_held]
        if np.array_equal(is_free, lower < upper):
            break
    return model.within(lower, upper)


def snapped(solver: LocalSolver, outcome: Outcome, within: Model) -> Outcome:
    """Repeat a solve that neared some bounds without converging, with those unknowns held on their bounds."""
    point = outcome.point
    for distance in (1e-6, 1e-4):
        if outcome.is_kkt_point or outcome.ray is not None or outcome.violation > 1e-6 or solver.budget.limit():
            break
        is_low = point - within.lower <= distance * within.scale
        is_high = within.upper - point <= distance * within.scale
        held = within.within(
            np.where(is_high & ~is_low, within.upper, within.lower), np.where(is_low, within.lower, within.upper)
        )
        if np.array_equal(held.clip(point), point) or (model := forced(held)) is None:
            continue
        found = solver.descend(point, within=model, accuracy=1e-4)
        if found.is_kkt_point and not outcome.improves_on(found, 1e-4):
            return found
    return outcome


def _inside(lower: Floats, upper: Floats, scale: Floats, fractions: Floats) -> Floats:
    """A point off the bounds and near zero, so that little is lost to rounding."""
    low = np.clip(-scale, lower, np.maximum(upper - scale, lower))
    return low + fractions * np.minimum(upper - low, scale)
