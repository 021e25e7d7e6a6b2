"""How far to go along a step, which is projected on its box. Each search returns the new point and the length."""

from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.budget import Budget
from dcsolve.inner.composite.expansion import Expansion
from dcsolve.inner.composite.working_set import WorkingSet

LINEAR, LONGEST = 0.75, 100.0
"""A step that gains this share of what its slope promises is lengthened, up to this multiple."""
SIGMOIDS, SIGMOID_STEP = ("sigmoid", "tanh", "atan", "erf", "normcdf"), 2.0
"""In one step, the arguments of these may grow by this and their own size. Far out, no slope leads back."""
LEVEL, SLOPE_TRIALS = 0.1, 12
"""A slope counts as level below this share of the first; and the most trials that seek one."""


@dataclass
class Step:
    direction: Floats
    within: WorkingSet
    damped: float = 0.0
    """What the damping takes of Newton's decrement."""

    def taken(self, origin: Expansion, length: float) -> Expansion:
        point = (origin.point + length * self.direction).clip(self.within.lower, self.within.upper)
        return Expansion(origin.composite, point, origin.smoothings)


def by_values(at: Expansion, step: Step, decrement: float, rounding: float, budget: Budget) -> tuple[Expansion, float]:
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
    """Where values are lost in rounding, slopes are not. Full steps would cycle among degenerate ties."""
    (short, long), (falling, rising), length = (0.0, 1.0), (decrement, 0.0), 1.0
    for _ in range(SLOPE_TRIALS):
        trial = step.taken(at, length)
        budget.products += 2
        slope = float((trial.gradient + trial.thresholds * (trial.point == 0) * step.within.sides) @ step.direction)
        if budget.is_over() or (slope <= LEVEL * decrement and (length == 1 or slope >= -decrement / 2)):
            break
        if slope < 0:
            short, falling = length, -slope
        else:
            long, rising = length, slope
        length = short + (long - short) * float(np.clip(falling / (falling + rising), 0.2, 0.8))
    return trial, length


def _extended(at: Expansion, step: Step, best: Expansion, budget: Budget) -> tuple[Expansion, float]:
    """Longer steps while they gain: where concave terms were left out of the Hessian, the step is too short."""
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
