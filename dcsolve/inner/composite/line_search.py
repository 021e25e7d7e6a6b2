"""Line searches along a step that is projected on its box. Each returns the new expansion and the step length."""

from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.budget import Budget
from dcsolve.inner.composite.expansion import Expansion
from dcsolve.inner.composite.working_set import WorkingSet

LINEAR = 0.75
"""A full step that gains this share of its linear prediction is lengthened."""
LONGEST = 100.0
"""The longest step."""
SIGMOIDS = ("sigmoid", "tanh", "atan", "erf", "normcdf")
SIGMOID_STEP = 2.0
"""The mean magnitude of a sigmoid's argument may at most double in a step, plus this. Far out, no slope leads back."""
FLAT_SLOPE = 0.1
"""A slope below this share of the first ends the search by slopes."""
SLOPE_TRIALS = 12


@dataclass
class Step:
    direction: Floats
    within: WorkingSet
    damping_term: float = 0.0
    """The part of the Newton decrement that is due to the damping."""

    def taken(self, origin: Expansion, length: float) -> Expansion:
        point = (origin.point + length * self.direction).clip(self.within.lower, self.within.upper)
        return Expansion(origin.composite, point, origin.smoothings)


def by_values(at: Expansion, step: Step, decrement: float, rounding: float, budget: Budget) -> tuple[Expansion, float]:
    """Backtracking by Armijo's rule, with quadratic interpolation."""
    length = 1.0
    while length > 1e-10 and not budget.is_over():
        trial = step.taken(at, length)
        expected = float(step.within.slopes @ (trial.point - at.point))
        budget.products += 1
        if trial.value <= at.value + 0.01 * min(expected, 0.0) + rounding and not _saturates(at, trial):
            is_linear = length == 1 and at.value - trial.value > max(-LINEAR * expected, 100 * rounding)
            return _extended(at, step, trial, budget) if is_linear else (trial, length)
        excess = trial.value - at.value + length * decrement
        length *= float(np.clip(length * decrement / (2 * excess), 0.2, 0.5)) if excess > 0 else 0.5
    return at, 0.0


def by_slopes(at: Expansion, step: Step, decrement: float, budget: Budget) -> tuple[Expansion, float]:
    """A secant search on the slope, for gains that are lost in rounding. Full steps would cycle at degenerate ties."""
    (short, long), (falling, rising), length = (0.0, 1.0), (decrement, 0.0), 1.0
    for _ in range(SLOPE_TRIALS):
        trial = step.taken(at, length)
        budget.products += 2
        slope = float((trial.gradient + trial.thresholds * (trial.point == 0) * step.within.sides) @ step.direction)
        if budget.is_over() or (slope <= FLAT_SLOPE * decrement and (length == 1 or slope >= -decrement / 2)):
            break
        if slope < 0:
            short, falling = length, -slope
        else:
            long, rising = length, slope
        length = short + (long - short) * float(np.clip(falling / (falling + rising), 0.2, 0.8))
    return trial, length


def _extended(at: Expansion, step: Step, best: Expansion, budget: Budget) -> tuple[Expansion, float]:
    """Lengthen the step while that gains. It is too short where concave terms were left out of the Hessian."""
    length = 1.0
    while length < LONGEST and not budget.is_over():
        trial = step.taken(at, 2.5 * length)
        budget.products += 1
        if not trial.value < best.value or _saturates(at, trial):
            break
        best, length = trial, 2.5 * length
    return best, length


def _saturates(at: Expansion, trial: Expansion) -> bool:
    arguments = [call.arguments[0] for call in at.composite.calls if call.function.name in SIGMOIDS]
    return any(np.abs(trial.values[one]).mean() > SIGMOID_STEP + 2 * np.abs(at.values[one]).mean() for one in arguments)
