"""The method of multipliers with semismooth Newton steps (Zhao, Sun and Toh, 2010), on rows, bounds and kinks alike."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import EPSILON, Floats, largest, norm
from dcsolve.budget import Budget
from dcsolve.inner.base import FAR
from dcsolve.inner.spectral.lagrangian import Lagrangian, Step, Task, Trial

FIRST_RHO, GROWTH, LAST_RHO = 1.0, 4.0, 1e9
FAST = 0.05
"""The penalty grows unless an update of the multipliers cuts the primal error to this share."""
NEWTON_STEPS = 25
"""The most between two updates."""
SETTLED = 1e-5
"""From this error on, sizes are not measured again: those of a solution at zero would shrink for ever."""
SHRINKAGE = 0.2
"""Until then the inputs' size may fall by this factor at each update."""
SUFFICIENT, HALVINGS = 1e-4, 50


@dataclass
class State:
    """After an update of the multipliers."""

    point: Floats
    error: float
    """The larger of the primal and the dual one, each as a share of its terms. Infinite if the iterates ran off."""
    primal_error: float
    rho: float
    trial: Trial


class MethodOfMultipliers:
    def __init__(self, task: Task, budget: Budget) -> None:
        self.lagrangian, self.budget, self._damping = Lagrangian(task), budget, 1.0

    def states(self, x: Floats, rho: float = FIRST_RHO) -> Iterator[State]:
        """They end only where a function has no value."""
        lagrangian, scale = self.lagrangian, self.lagrangian.task.scale
        size, last, error = max(_size_of(x / scale), 1.0), np.inf, np.inf
        trial = lagrangian.at(x)
        while np.isfinite(trial.value):
            if error > SETTLED:
                lagrangian.measure(trial, size)
            lagrangian.set_penalties(trial, rho)
            x, move = self._minimised(lagrangian.at(x), rho)
            if largest(x / scale) > FAR:
                yield State(x, np.inf, np.inf, rho, trial)
                return
            trial = lagrangian.at(x)
            primal = lagrangian.primal_error(trial)
            # The update is exact to first order in the last move.
            error = max(primal, lagrangian.dual_error(trial), min(move**2, move))
            yield State(x, error, primal, rho, trial)
            if primal > FAST * last and primal > 0.1 * error and primal > 100 * EPSILON:
                rho = min(GROWTH * rho, LAST_RHO)
            size, last = max(_size_of(x / scale), SHRINKAGE * size), primal

    def _minimised(self, trial: Trial, rho: float) -> tuple[Floats, float]:
        """Newton steps until they are small beside the change of the multipliers, which are then updated.

        Also returns the length of the last step, as a share of the inputs' size.
        """
        lagrangian = self.lagrangian
        for count in range(NEWTON_STEPS):
            step, x, primal = lagrangian.system(trial), trial.evaluation.point, lagrangian.primal_error(trial)
            slope = largest(step.gradient * lagrangian.sizes) / lagrangian.force
            damping = self._damping * min(slope, 1.0) + EPSILON
            accuracy = min(0.1, max(FAST * primal / max(slope, EPSILON), 0.01 * EPSILON / max(slope, EPSILON), 1e-3))
            move = step.system.solve(step.gradient, damping * lagrangian.force, accuracy, self.budget)
            length = largest(move / lagrangian.sizes)
            is_small = length <= max(primal, 1e3 * EPSILON) and slope <= rho * max(primal, 1e3 * EPSILON) * 0.3
            if is_small and (length < 1e-6 or lagrangian.task.is_defined(x + move)):
                lagrangian.update(step, move)
                return x + move, length
            if count == NEWTON_STEPS - 1 or self.budget.is_over() or largest(x / lagrangian.task.scale) > FAR:
                break
            if (found := self._searched(step, move)) is None:
                step = lagrangian.system(lagrangian.at(x))
                break
            trial = found
        lagrangian.update(step, 0 * move)
        return x, 0.0

    def _searched(self, step: Step, move: Floats) -> Trial | None:
        """Armijo's rule. The damping falls after a full step and rises after a short one."""
        start, slope, length = step.trial, step.gradient @ move, 1.0
        noise = 8 * EPSILON * (abs(start.value) + self.lagrangian.force * len(move))
        for _ in range(HALVINGS):
            self.budget.products += 1
            trial = self.lagrangian.at(start.evaluation.point + length * move)
            if (rise := trial.value - start.value) <= SUFFICIENT * length * slope + noise:
                self._damping = min(self._damping * (0.25 if length == 1 else 1.0 if length > 0.1 else 4.0), 1e3)
                return trial
            length *= (
                float(np.clip(-slope * length / (2 * (rise - slope * length)), 0.2, 0.5)) if rise < np.inf else 0.5
            )
        return None


def _size_of(x: Floats) -> float:
    """That of the entries which are not negligible."""
    return norm(x**2) / norm(x) if x.any() else 0.0
