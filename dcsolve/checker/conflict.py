"""The test of a proof of infeasibility: a convex combination of rows that is positive everywhere within the bounds."""

from dataclasses import replace

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.checker.cancellation import hidden_slopes
from dcsolve.checker.conditioning import duality_gap
from dcsolve.checker.convexity import Convexity
from dcsolve.checker.cover import Rejected, check_signs
from dcsolve.checker.evaluation import ROUNDING
from dcsolve.checker.leaf import Leaves
from dcsolve.checker.linearisation import Linearisation
from dcsolve.checker.statement import Statement
from dcsolve.checker.subgradients import shortfalls


def without_objective(statement: Statement) -> Statement:
    """The same rows with no objective. The domains of the objective's functions stay among the rows."""
    return replace(statement, objective=None, constraints=statement.rows, has_domain_rows=True)


def check_conflict(local: Linearisation, weights: Floats) -> Mask:
    """Raise `Rejected` unless the weighted rows cannot all hold. Returns the inputs whose bounds take part.

    The statement has no objective. A convex sum lies above its first-order model, so it is enough that this model is
    positive within the bounds.
    """
    statement, evaluation, n = local.statement, local.evaluation, local.n
    if (statement.lower > statement.upper).any():
        return statement.lower > statement.upper
    leaves, convexity = Leaves(local, 0.0), Convexity(statement)
    multipliers = local.by_output(weights)
    multipliers[0] = 0.0
    check_signs(leaves, weights)
    if not local.is_finite:
        raise Rejected("a derivative is infinite at the point of the conflict")
    if ((evaluation.point < statement.lower) | (evaluation.point > statement.upper)).any():
        raise Rejected("the conflict is taken at a point outside the bounds")
    if not all(convexity.holds(sign * multipliers > 0, sign) for sign in (1, -1)):
        raise Rejected("a row in the conflict is not convex")
    residuals = leaves.residuals(local.given, weights)
    if not (residuals.defects[0, n:] <= residuals.allowed[0, n:]).all():
        raise Rejected("the weights of a kink's pieces are not a subgradient of it")
    room = np.array([statement.upper - evaluation.point, evaluation.point - statement.lower])
    is_falling = ~(residuals.slopes >= -residuals.allowed)[:, :n] & (room > 0)
    losses = np.where(is_falling, (np.abs(residuals.allowed) - residuals.slopes)[:, :n] * room, 0.0).max(axis=0)
    used = multipliers != 0
    margin = multipliers[used] @ evaluation.values[used] - np.abs(multipliers[used]) @ evaluation.floors[used]
    margin -= np.abs(weights) @ np.abs(shortfalls(local))
    if not margin > (1 + ROUNDING) * losses.sum() + duality_gap(local, weights)[0].actual:
        raise Rejected("the weighted rows are not positive everywhere within the bounds")
    defects = residuals.defects.copy()
    defects[:, :n] = np.where(is_falling.any(axis=0) | (room == 0), -np.inf, -residuals.slopes[:, :n])
    if len(columns := hidden_slopes(local, weights, replace(residuals, defects=defects))):
        raise Rejected(f"doubles cannot tell whether the rows conflict; centre {statement.variable_label(columns[0])}")
    return is_falling[0] | is_falling[1] | ((room == 0) & (residuals.slopes < -residuals.allowed)[:, :n]).any(axis=0)
