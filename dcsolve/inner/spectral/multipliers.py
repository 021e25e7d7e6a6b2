"""The method of multipliers with semismooth Newton steps (Zhao, Sun and Toh, 2010), on rows, bounds and kinks alike."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import EPSILON, Floats, largest, norm
from dcsolve.budget import Budget
from dcsolve.inner.base import FAR
from dcsolve.inner.spectral.lagrangian import Lagrangian, Step, Task, Trial
from dcsolve.inner.spectral.newton_system import MOST_PRODUCTS

GROWTH, LAST_RHO = 4.0, 1e9
SLOW = 0.3
"""The penalty grows unless an update cuts the primal error to this share. The test is mild while the active pieces
still change, since Newton's method finds them sooner under a low penalty."""
FAST = 0.1
"""The same share once the error is below SETTLED."""
SETTLED = 1e-5
"""Below this error, sizes are not measured again. Those of a solution at zero would shrink for ever."""
SHRINKAGE = 0.2
"""The factor by which the inputs' sizes may fall at each update, and by which the proximal term falls."""
REJECTED_GROWTH = 3.0
"""An update that multiplies a large primal error by this is undone, and repeated with a higher penalty."""
REJECTED_DUAL = 1e2
"""The same goes for an unfinished solve with this dual error, as near a pole that only a row excludes."""
LINEAR = 1e-5
"""A last step shorter than this needs no line search, and the multipliers follow it to first order."""
SMALL_STEP = 10.0
"""A step below this multiple of the primal error ends the subproblem. The next update will move the point as far."""
LEFT_OVER = 30.0
"""The residual of conjugate gradients becomes a dual error, so it must be below this multiple of the primal error."""
NEWTON_STEPS = 25
"""The most steps between two updates of the multipliers."""
CRUDE, FINE = 0.2, 1e-3
"""The share of the gradient that conjugate gradients may leave, far from a solution and near one."""
SUFFICIENT, HALVINGS = 1e-4, 50
FIRST_BARRIER, BARRIER_CUT, LAST_BARRIER = 1e-2, 0.1, 1e-9
"""Newton's steps are short along the curved boundary of a cone. If they run out, a shrinking barrier smooths it."""
BARRIER_PROXIMITY = 30.0
"""The least proximal weight, as a multiple of the barrier's. The barrier alone would diverge along
an unbounded face."""
NOISE_PROXIMITY, MOST_NOISE_PROXIMITY = 1e-8, 1e-4
"""The least proximal weight as a multiple of rho, and a cap on that. With less, rounding causes long steps on a flat
face."""
LEAST_DAMPING, MOST_DAMPING = 1e-6, 1e3
"""The limits of the damping, as multiples of the gradient's size."""


@dataclass(frozen=True)
class Weights:
    """The first penalty and the first weight of the proximal term, relative to the size of the objective."""

    rho: float = 1.0
    proximity: float = 0.1
    is_fixed: bool = False
    """Whether the proximal term keeps its centre and weight, and so belongs to the problem."""


@dataclass
class State:
    """The iterate after an update of the multipliers."""

    point: Floats
    error: float
    """The larger of the primal and dual errors, each relative to its terms. Infinite if the iterates diverged."""
    primal_error: float
    rho: float
    trial: Trial


class MethodOfMultipliers:
    def __init__(self, task: Task, budget: Budget) -> None:
        self.lagrangian, self.budget, self._damping = Lagrangian(task), budget, 1.0
        self._is_hard = False

    def states(self, x: Floats, first: Weights) -> Iterator[State]:
        """One state for each update. They end only where a function has no value, or the iterates diverge."""
        lagrangian, scale = self.lagrangian, self.lagrangian.task.scale
        size, last_primal = np.maximum(self._sizes_of(x), 1.0), np.inf
        trial, start, rho, proximity = lagrangian.at(x), x, first.rho, first.proximity
        needs_sizes = needs_penalties = True
        barrier, may_begin_barrier = 0.0, bool(lagrangian.cones)
        while np.isfinite(trial.value):
            # Set up the subproblem.
            if needs_sizes and not (first.is_fixed and x is not start):
                lagrangian.measure(trial, size)
            lagrangian.proximal_centre, weight = (start, first.proximity) if first.is_fixed else (x, proximity)
            lagrangian.proximity = weight * lagrangian.objective_size / lagrangian.sizes**2
            for cone in lagrangian.cones.values():
                cone.barrier = barrier * lagrangian.objective_size
            if needs_penalties or needs_sizes:
                lagrangian.set_penalties(trial, rho)
                trial = lagrangian.at(x)
            else:
                trial = lagrangian.of(trial.evaluation)
            # Minimise it, and update the multipliers.
            restore, before = lagrangian.saved(), lagrangian.primal_error(trial)
            moved, last_step = self._minimised(trial, rho)
            trial = lagrangian.at(moved)
            primal, dual = lagrangian.primal_error(trial), lagrangian.dual_error(trial, first.is_fixed)
            is_rejected = not (primal < REJECTED_GROWTH * max(before, 1.0) and (last_step or dual < REJECTED_DUAL))
            if is_rejected and rho < LAST_RHO and not self.budget.is_over():
                restore()
                trial, rho, proximity, needs_penalties = lagrangian.at(x), GROWTH * rho, GROWTH * proximity, True
                continue
            if largest(moved / scale) > FAR:
                yield State(moved, np.inf, np.inf, rho, trial)
                return
            # The update of the multipliers is exact to first order in the last step.
            x, error = moved, max(primal, dual, min(last_step**2, last_step), barrier)
            yield (state := State(x, error, primal, rho, trial))
            # Adapt the sizes, the penalty, the barrier and the proximal term.
            known, size = size, np.maximum(self._sizes_of(x), size * (SHRINKAGE if primal < SLOW else 1.0))
            has_shrunk = size < known / 2
            needs_sizes = error > SETTLED or bool((has_shrunk & (size > 1)).any())
            if needs_sizes and has_shrunk.mean() > 0.5:  # errors at the old sizes say nothing of the penalty
                following, last_primal = max(rho / GROWTH, 1.0), np.inf
            else:
                following, last_primal = _next_rho(state, last_primal, is_finished=last_step > 0), primal
            needs_penalties, rho = following != rho or barrier > 0, following
            if may_begin_barrier and not last_step:
                barrier, may_begin_barrier, needs_penalties = min(error, FIRST_BARRIER), False, True
            elif last_step or dual < 10 * barrier:
                barrier *= BARRIER_CUT * (barrier > LAST_BARRIER)
            floor = max(BARRIER_PROXIMITY * barrier, min(NOISE_PROXIMITY * rho, MOST_NOISE_PROXIMITY))
            proximity = max(min(SHRINKAGE * proximity, error), floor)

    def _sizes_of(self, x: Floats) -> Floats:
        """The inputs' sizes over their scales. No variable gets less than the common size, since its solution
        may be 0."""
        task = self.lagrangian.task
        sizes = np.full(len(x), min(_size_of(x := x / task.scale), 1.0))
        for span in task.variables:
            sizes[span] = np.maximum(sizes[span], _size_of(x[span]))
        return sizes

    def _minimised(self, trial: Trial, rho: float) -> tuple[Floats, float]:
        """Take Newton steps until they are small beside the change of the multipliers, and then update those.

        Return the point, and the relative length of the last step. That is 0 if the steps never became small.
        """
        lagrangian = self.lagrangian
        for _ in range(NEWTON_STEPS):
            step, x = lagrangian.system(trial), trial.evaluation.point
            progress = max(lagrangian.primal_error(trial), 1e3 * EPSILON)
            slope = max(largest(step.gradient * lagrangian.sizes) / lagrangian.objective_size, EPSILON**2)
            damping = self._damping * min(slope, 1.0) + EPSILON
            wanted = max(FAST * lagrangian.primal_error(trial), 0.1 * EPSILON) / slope
            accuracy = min(CRUDE, max(wanted, 10 * np.sqrt(slope), FINE))
            spent = self.budget.products
            move = step.system.solve(
                step.gradient, damping * lagrangian.objective_size, accuracy, self._is_hard, self.budget
            )
            self._is_hard |= self.budget.products - spent >= min(MOST_PRODUCTS, len(x) / 2)
            length = largest(move / lagrangian.sizes)
            is_small = length <= SMALL_STEP * progress and slope <= progress * (SLOW * rho if length < LINEAR else 0.5)
            is_small &= self.budget.products == spent or accuracy * slope <= LEFT_OVER * progress
            is_small |= slope <= 10 * EPSILON * rho and length <= np.sqrt(EPSILON)  # the gradient is rounding
            if is_small and length < LINEAR:
                lagrangian.update(step, move)
                return x + move, length
            if self.budget.is_over() or largest(x / lagrangian.task.scale) > FAR:
                break
            if (found := self._searched(step, move)) is None:
                trial = lagrangian.at(x)
                break
            trial = found
            if is_small:
                lagrangian.take_multipliers(trial)
                return trial.evaluation.point, length
        lagrangian.take_multipliers(trial)
        return trial.evaluation.point, 0.0

    def _searched(self, step: Step, move: Floats) -> Trial | None:
        """Armijo's rule. The damping falls after a full step and rises after a short one."""
        start, slope, length = step.trial, step.gradient @ move, 1.0
        noise = 8 * EPSILON * (abs(start.value) + self.lagrangian.objective_size * len(move))
        for _ in range(HALVINGS):
            self.budget.products += 1
            trial = self.lagrangian.at(start.evaluation.point + length * move)
            if (rise := trial.value - start.value) <= SUFFICIENT * length * slope + noise:
                factor = 0.25 if length == 1 else 1.0 if length > 0.1 else 4.0
                self._damping = min(max(self._damping * factor, LEAST_DAMPING), MOST_DAMPING)
                return trial
            length *= (
                float(np.clip(-slope * length / (2 * (rise - slope * length)), 0.2, 0.5)) if rise < np.inf else 0.5
            )
        return None


def _next_rho(state: State, last_primal_error: float, is_finished: bool) -> float:
    primal, rho = state.primal_error, state.rho
    if primal > max((FAST if primal < SETTLED else SLOW) * last_primal_error, 0.1 * state.error, 100 * EPSILON):
        return min(GROWTH * rho, LAST_RHO)
    if not is_finished and state.error > max(100 * primal, 1e3 * EPSILON * rho):
        return max(rho / GROWTH, 1.0)  # a high penalty keeps the steps along a curved valley short
    return rho


def _size_of(x: Floats) -> float:
    """A typical magnitude of the entries, on which tiny ones have no effect."""
    return norm(x**2) / norm(x) if x.any() else 0.0
