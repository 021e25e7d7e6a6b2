"""Flat tails on which two slopes cancel to rounding, though the objective falls for ever."""

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.checker.evaluation import Evaluation
from dcsolve.checker.leaf import Residuals
from dcsolve.checker.linearisation import Linearisation
from dcsolve.checker.sweeps import reverse

SATURATED = 1e-11
"""A slope that changes by less than this share of its terms, as its arguments move by 1, locates no minimum."""
HUGE_STEP = 1e100
"""Stands for an argument with a unit, so that any curvature in it counts."""
GRADUAL = 1e-4
"""As an input is halved, the slope of a tail first shows below this share of its terms. At a corner it jumps."""
HALVINGS = 64


def on_tails(local: Linearisation, weights: Floats, residuals: Residuals) -> Indices:
    """The inputs that are far out on a tail, among those that no bound, row or kink holds."""
    is_held = np.bincount(local.matrix.columns[local.matrix.rows > 0], minlength=local.width)[: local.n] > 0
    if not (is_free := local.may_rise & local.may_fall & ~is_held & (residuals.terms[0, : local.n] > 0)).any():
        return np.zeros(0, np.intp)
    found = is_free & _saturated(local, weights, residuals)
    return np.flatnonzero(found if found.any() else _fading(local, is_free))


def _saturated(local: Linearisation, weights: Floats, residuals: Residuals) -> Mask:
    """The inputs whose slope is that of a function on its asymptote, less a line, as in a separable fit."""
    statement, bounds, n = local.statement, local.derivatives.bounds, local.n
    if not (calls := [node for node in statement.calls if node.function.has_asymptotes]):
        return np.zeros(n, bool)
    seeds = local.seeds(weights)
    adjoints = reverse(bounds, seeds)
    on_arguments = {node.arguments[0]: adjoints[node].repeat(node.arguments[0].size // node.size) for node in calls}
    # The arguments of these calls have no unit, so a step of 1 has a meaning. Any other curvature locates a minimum.
    steps = {
        node: [np.full(one.size, 1.0 if node in calls else HUGE_STEP) for one in node.arguments]
        for node in statement.calls
    }
    curvature = statement.joined(reverse(bounds, local.derivatives.gradient_changes(seeds, steps)))
    return (statement.joined(reverse(bounds, on_arguments)) > 0) & (curvature < SATURATED * residuals.terms[0, :n])


def _fading(local: Linearisation, is_free: Mask) -> Mask:
    """The inputs whose slope is still rounding at twice their value, and appears gradually as they are halved."""
    statement, point = local.statement, local.evaluation.point
    functions = [node.function for node in statement.calls]
    is_plain = all(one.is_quadratic or one.is_piecewise_affine or one.name == "huber" for one in functions)
    if is_plain or local.derivatives.subgradients:
        return np.zeros(local.n, bool)

    def slopes(moved: Mask, factor: float) -> Floats:
        """The objective's slopes, as shares of their terms, with the `moved` inputs multiplied by a factor."""
        derivatives = Evaluation(statement, np.where(moved, factor * point, point)).derivatives
        seeds = {statement.output: np.eye(1, statement.outputs)[0]}
        net, terms = (statement.joined(reverse(one, seeds)) for one in (derivatives.jacobians, derivatives.terms))
        return np.abs(net) / terms

    far = is_free & (point != 0) & np.isinf(np.where(point > 0, statement.upper, statement.lower))
    with np.errstate(all="ignore"):
        far = far & (slopes(far, 2.0) < SATURATED) if far.any() else far
        if far.any() and not (slopes(far, 0.5**HALVINGS)[far] < SATURATED).all():  # a ratio is flat at any scale
            for halvings in range(1, HALVINGS):
                if not ((shares := slopes(far, 0.5**halvings))[far] < SATURATED).all():
                    return far & (shares >= SATURATED) & (shares < GRADUAL)
    return np.zeros(local.n, bool)
