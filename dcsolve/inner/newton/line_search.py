"""One iteration of the barrier method: the filter line search of Wächter and Biegler (2006)."""

import numpy as np

from dcsolve.algebra.arrays import EPSILON, largest
from dcsolve.inner.newton.barrier import THETA_MAX, Barrier, Iterate, Step
from dcsolve.inner.newton.directions import Directions

THETA_MIN, GAMMA_THETA, GAMMA_PHI, ETA_PHI, S_THETA, S_PHI = 1e-4, 1e-5, 1e-8, 1e-8, 1.1, 2.3
"""The symbols are those of the paper, and the values are Ipopt's."""
TINY_STEP = 1e-9
"""A step below this share of the point's size is always accepted: rounding hides its gain from the filter."""
IDLE_STEP = 1e-13
"""A step below this share is lost in the rounding of the point."""
FLATTENING = 0.57
"""A full step that gains this share of its linear prediction is extended. Newton's step gains 0.5 on a parabola, 0.6 on
a fourth power and 0.63 on `exp`."""
LONGEST_EXTENSION = 1024
"""As a multiple of the step. Its ten doublings cost about as much as a new step."""
FEASIBLE = 1e-8
"""Only steps that leave less infeasibility are extended."""


def advance(barrier: Barrier, directions: Directions) -> bool:
    """Take one step. False if none is acceptable."""
    if (step := directions.newton(barrier.mu)) is None:
        return False
    is_taken = (centred := directions.centred(step)) is not step and _search(barrier, directions, centred, 1)
    return is_taken or _search(barrier, directions, step, np.inf)


def _search(barrier: Barrier, directions: Directions, step: Step, trials: float) -> bool:
    now, test = barrier.now, _Test(barrier, step)
    first = length = barrier.longest(now.gaps, step.gaps)
    while length > TINY_STEP * first and (trials := trials - 1) >= 0:
        trial = barrier.trial(step, length)
        if test.accepts(trial, length):
            directions.adapt(length / first)
            is_short = not len(barrier.rho) if directions.shift else test.flattens(trial)
            barrier.move(_extended(barrier, trial, step) if length == 1 and is_short else trial, step, length)
            return True
        # A second-order correction, for curved rows.
        is_curved = length == first and 0 < barrier.measures(trial)[0] >= test.infeasibility
        if is_curved and (corrected := directions.step(length * now.residual + trial.residual, step.targets)):
            longest = barrier.longest(now.gaps, corrected.gaps)
            if test.accepts(trial := barrier.trial(corrected, longest), length):
                directions.adapt(1.0)
                barrier.move(trial, corrected, longest)
                return True
        length /= 2 if length > first / 8 else 4
    return False


class _Test:
    """The acceptance test for trial points along one step."""

    def __init__(self, barrier: Barrier, step: Step) -> None:
        self._barrier, now, gradient = barrier, barrier.now, barrier.objective_gradient
        self.infeasibility, self._value = barrier.measures(now)
        slope = gradient @ step.point + (barrier.centre + barrier.rho * now.elastic) @ step.elastic
        self._slope = max(float(slope - barrier.mu * ((1 / now.gaps - barrier.damping) @ step.gaps)), -1e100)
        magnitudes = np.abs(now.point)
        self._noise = 10 * EPSILON * (abs(self._value) + float(np.abs(gradient) @ magnitudes))
        self._size = largest(step.point / (barrier.problem.scale + magnitudes))
        barrier.idle = barrier.idle + 1 if self._size < IDLE_STEP else 0

    def accepts(self, trial: Iterate, length: float) -> bool:
        barrier, infeasibility, slope = self._barrier, self.infeasibility, self._slope
        gap, level = barrier.measures(trial)
        if not (gap <= barrier.ceiling and level < np.inf):
            return False
        if self._size < TINY_STEP:
            return True
        if any(gap >= old_gap and level >= old_level for old_gap, old_level in barrier.filter):
            return False
        is_near = infeasibility <= THETA_MIN / THETA_MAX * barrier.ceiling
        if slope < 0 and is_near and length * (-slope) ** S_PHI > infeasibility**S_THETA:
            return level <= self._value + ETA_PHI * length * slope + self._noise
        corner = (1 - GAMMA_THETA) * infeasibility, self._value - GAMMA_PHI * infeasibility + self._noise
        if is_accepted := gap <= corner[0] or level <= corner[1]:
            barrier.filter.append(corner)
        return is_accepted

    def flattens(self, trial: Iterate) -> bool:
        """Whether a full step has gained so much that the curvature must fall along it."""
        gain = self._value - self._barrier.measures(trial)[1]
        return self._slope < 0 and self.infeasibility < FEASIBLE and gain > self._noise - FLATTENING * self._slope


def _extended(barrier: Barrier, trial: Iterate, step: Step) -> Iterate:
    """A step that is too short, doubled for as long as that gains."""
    level, length = barrier.measures(trial)[1], 2.0
    while length <= LONGEST_EXTENSION and barrier.longest(barrier.now.gaps, length * step.gaps) == 1:
        gap, lower = barrier.measures(further := barrier.trial(step, length))
        if not (lower < level and gap < FEASIBLE):
            break
        trial, level, length = further, lower, 2 * length
    return trial
