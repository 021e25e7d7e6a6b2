"""Column generation, for a kinked loss with an l1 penalty and many nonzeros.

Such a fit is like a linear program, whose support an active set finds only one input at a time. So the penalty's kinks
get barriers too, on a set of inputs that grows until no other would enter.
"""

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask, scatter
from dcsolve.inner.composite.descent import Descent
from dcsolve.inner.composite.jacobians import DENSE_ORDER
from dcsolve.inner.composite.objective import Composite

SLOW_STEPS, LEAST_SUPPORT = 25, 40
"""Column generation takes over from a solve that is far from its end after so many steps, with so many nonzeros."""
NEAR, ROUGH = 0.7, 1e-5
"""A zero is a candidate if its slope is NEAR times its threshold. Each set is first solved to the accuracy ROUGH."""
FIRST_SHARE, ROUNDS, STEPS = 0.05, 6, 200


def is_slow(descent: Descent) -> bool:
    composite = descent.composite
    if not (composite.input_kinks and composite.kinks) or composite.input_groups or composite.products:
        return False
    support = int(np.count_nonzero(descent.run(SLOW_STEPS - descent.steps).at.point))
    is_far = not descent.has_failed and descent.progress > ROUGH and len(composite.barriers) == len(composite.kinks)
    return is_far and LEAST_SUPPORT <= support <= DENSE_ORDER / 2


def on_columns(begun: Descent) -> Descent:
    composite, at = Composite(begun.composite.statement, smooths_inputs=True), begun.at
    is_held: Mask = begun.composite.is_kinked & (at.point == 0)
    shares, descent = np.abs(at.gradient) / at.thresholds, begun
    for _ in range(ROUNDS):
        order = np.flatnonzero(is_held & (shares > NEAR))
        is_held[order[np.argsort(-shares[order])][: int((~is_held).sum())]] = False
        bounds = np.where(is_held, 0.0, composite.lower), np.where(is_held, 0.0, composite.upper)
        descent = Descent(composite, descent.at.point, begun.budget, bounds, FIRST_SHARE)
        for accuracy in (ROUGH, 0.0):
            if (is_held & ((shares := _slope_shares(descent.run(STEPS, accuracy))) > 1)).any():
                break
        if descent.has_failed or descent.budget.limit() or not (is_held & (shares > 1)).any():
            break
    return descent


def _slope_shares(descent: Descent) -> Floats:
    """For each input held at zero, its slope over the weight of its kink; or 0 if a bound keeps it from moving
    downhill."""
    at, composite = descent.at, descent.composite
    thresholds = np.zeros(len(at.point))
    for call in composite.kinks:
        if call.function.name == "abs" and (picked := composite.picked(call.arguments[0])):
            thresholds += scatter(picked[0], at.adjoints[call] * np.abs(picked[1]) * (picked[2] == 0), len(thresholds))
    return np.abs(at.gradient) * np.where(at.gradient > 0, composite.lower < 0, composite.upper > 0) / thresholds
