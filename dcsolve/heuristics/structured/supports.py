"""Better supports under a concave penalty: part of the support is held at zero for a while, and then let go."""

import numpy as np
from numpy.random import Generator

from dcsolve.inner.composite.descent import Descent

SHAKES, SHAKEN = 4, 0.3
"""How often, and which share of the support."""
HELD_STEPS = 3
EFFORT = 3
"""All the shakes together may take this many times the steps of the first solve."""


def has_rival_supports(descent: Descent) -> bool:
    """Whether a penalty on single inputs is not convex. With other kinks, each trial would cost a whole solve."""
    composite, at = descent.composite, descent.at
    is_concave = composite.is_nested or any((at.adjoints[call] < 0).any() for call in composite.calls)
    return bool(composite.input_kinks) and not composite.envelopes and is_concave


def shaken(best: Descent, random: Generator) -> Descent:
    """The best of a converged solve and of a few near it."""
    composite, budget, steps = best.composite, best.budget, EFFORT * best.steps
    lower, upper = best.lower, best.upper
    is_penalised = np.zeros(len(lower), bool)
    for inputs, _ in composite.input_kinks.values():
        is_penalised[inputs] = (lower[inputs] <= 0) & (upper[inputs] >= 0)
    for _ in range(SHAKES):
        is_held = is_penalised & (best.at.point != 0) & (random.random(len(lower)) < SHAKEN)
        if steps <= HELD_STEPS or budget.limit():
            break
        bounds = np.where(is_held, 0.0, lower), np.where(is_held, 0.0, upper)
        held = Descent(composite, best.at.point, budget, bounds).run(HELD_STEPS)
        trial = Descent(composite, held.at.point, budget).run(steps)
        steps -= held.steps + trial.steps
        best = trial if trial.is_converged and trial.value < best.value else best
    return best
