"""Better supports under a concave penalty, by shaking: part of the support is held at zero, and then let go."""

from typing import Any

import numpy as np
from numpy.random import Generator

from dcsolve.inner.composite.descent import Descent

SHAKEN = 0.5
"""The share of the support that is held."""
HELD_STEPS = 3
ROUGH = 1e-7
"""The accuracy at which solves are compared."""
RETURNS = 2
"""The shakes end once this many in a row have come back to where they began, and one more for each gain so far."""
EFFORT, MOST_SHAKES = 12, 40
"""The shakes since the last gain may take EFFORT times the steps of the first solve. There are at most MOST_SHAKES."""


def has_nonconvex_penalty(descent: Descent) -> bool:
    """Whether a penalty on single inputs is not convex. With other kinks, each trial would cost a whole solve."""
    composite, at = descent.composite, descent.at
    splines: list[Any] = [call.function.parameters[0] for call in composite.calls if call.function.name == "spline"]
    is_nonconvex = composite.is_nested or bool(at.negative_calls)
    return (
        bool(composite.is_penalised.any())
        and not composite.kinks
        and (is_nonconvex or not all(one.is_convex for one in splines))
    )


def shaken(best: Descent, random: Generator) -> Descent:
    """The best of a solve and of a few near it."""
    composite, budget = best.composite, best.budget
    steps = allowed = EFFORT * best.steps
    lower, upper, returns, gains = best.lower, best.upper, 0, 0
    may_vanish = composite.is_penalised & (lower <= 0) & (upper >= 0)
    for _ in range(MOST_SHAKES):
        draws = random.random(len(lower))
        for inputs, _ in composite.input_groups.values():
            draws[inputs] = draws[inputs[:, :1]]
        is_held = may_vanish & (best.at.point != 0) & (draws < SHAKEN)
        if steps <= HELD_STEPS or returns >= RETURNS + gains or budget.limit():
            break
        bounds = np.where(is_held, 0.0, lower), np.where(is_held, 0.0, upper)
        held = Descent(composite, best.at.point, budget, bounds).run(HELD_STEPS)
        trial = Descent(composite, held.at.point, budget).run(steps, ROUGH)
        steps -= held.steps + trial.steps
        returns += abs(trial.value - best.value) <= ROUGH * best.at.size
        if not trial.has_failed and trial.value < best.value - ROUGH * best.at.size:
            best, steps, returns, gains = trial, allowed, 0, gains + 1
    return best
