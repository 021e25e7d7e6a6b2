"""Damped Newton steps on a working set: along the barriers' central path, then the method of multipliers."""

from dataclasses import replace
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import EPSILON, Floats, largest
from dcsolve.budget import Budget
from dcsolve.inner.composite.expansion import Expansion
from dcsolve.inner.composite.line_search import Step, by_slopes, by_values
from dcsolve.inner.composite.objective import Composite
from dcsolve.inner.composite.smoothing import FIRST_SHARE, exact_value, measured, smoothed, with_barriers
from dcsolve.inner.composite.systems import Systems
from dcsolve.inner.composite.working_set import WorkingSet

# A smoothing radius is given as a share of its kink's scale.
ENVELOPE_SHRINKING, LEAST_SHARE = 0.25, 1e-10
"""The factor on the envelopes' share at each update of their multipliers, and the least share."""
BARRIER_SHRINKING, LAST_BARRIER = 0.1, 1e-10
"""The factor on the barriers' share at each centred point, and the share at which envelopes replace them."""
HANDOVER = 1e-2
"""The first share of the envelopes that replace barriers."""
BESIDE_BARRIERS = 1e-4
"""The least share of the envelopes of rows and subtracted kinks, while other kinks have barriers."""
CENTRED, WELL_CENTRED = 0.3, 3e-3
"""A Newton decrement below these shares of the duality gap shrinks the barriers once, or twice."""
INEXACTNESS = 0.3
"""Multipliers are updated once the decrement is below this share of what the update would gain."""

# The damping is the multiple of the metric that is added to the Hessian.
FIRST_DAMPING, LEAST_DAMPING, MOST_DAMPING = 1e-3, 1e-13, 1e12
SLIGHT_DAMPING = 1e-8
"""The first damping for smooth functions of affine arguments, where Newton's steps can be trusted."""
NEGLIGIBLE_DAMPING, HEAVY_DAMPING = 1e-5, 1e-3
"""The damping is negligible, or heavy, if it accounts for these shares of the decrement."""

# Progress is the decrement plus the gain of a multiplier update, as a share of the objective's terms.
CLOSE = 1e-10
"""Below this progress only the last digits change, and every full step updates the multipliers."""
CONVERGED = 1e-28
NOISY, NOISY_IF_SMOOTH = 1e-21, 1e-17
"""Smaller progress that stops falling is rounding: with smoothed kinks or rows, and without."""
TIE_ROUNDING = 1e-27
"""Over the share, this is the gain of an update when ties are off by a hundred units in the last place."""
ROUNDING = 1e-14
"""A line search cannot see a smaller rise of the objective."""
TOO_SMALL_FOR_VALUES = 1e-11
"""With less progress, the line search compares slopes instead of values."""
STALLED = 0.3
"""Progress has stopped falling if it stays above this share of its last value."""

METRIC_AGE = 4
"""Steps for which the metric of nested functions is kept."""
EXACT_PAUSE = 4
"""Steps for which the exact Hessian is not tried after it was indefinite."""
RESOLVES = 4
"""How often a step is solved again, with the inputs that it took past zero or a bound held there."""
PATIENCE = 30
"""Steps that may pass with no gain in the last digits. Degenerate ties can make the steps cycle."""
DIVERGENCE = 1e12
"""The solve has diverged once the objective's terms have grown by this factor."""


class Descent:
    """One local solve, which can be paused and resumed. `at` is the expansion at the current point."""

    def __init__(
        self,
        composite: Composite,
        start: Floats,
        budget: Budget,
        bounds: tuple[Floats, Floats] | None = None,
        share: float = FIRST_SHARE,
    ) -> None:
        self.composite, self.budget, self.systems = composite, budget, Systems(composite, budget)
        self.lower: Floats = composite.lower if bounds is None else bounds[0]
        self.upper: Floats = composite.upper if bounds is None else bounds[1]
        self.share, self.damping = share, FIRST_DAMPING
        self.at = with_barriers(smoothed(composite, start.clip(self.lower, self.upper), share))
        self.is_converged, self.has_failed = False, self.at.value == np.inf
        self.steps = 0
        self._first_size, self._metric = self.at.size, np.zeros(0)
        self.progress, self._last_gain = np.inf, 0.0
        self._next_exact = self._stalls = 0
        self._least_progress, self._least_progress_step = np.inf, 0

    def run(self, steps: int, accuracy: float = 0.0) -> "Descent":
        """Take up to `steps` steps. Stop early if the progress falls below `accuracy`, as for a rough comparison."""
        for _ in range(steps):
            if self.is_converged or self.has_failed or self.progress < accuracy or self.budget.limit():
                break
            if self._least_progress <= CLOSE and self.steps > self._least_progress_step + PATIENCE:
                break
            self._iterate()
        return self

    @property
    def value(self) -> float:
        return exact_value(self.at)

    def _iterate(self) -> None:
        at = self.at
        self.steps += 1
        self.budget.subproblems += 1
        self._first_size = self._first_size or at.size
        has_diverged = at.size > DIVERGENCE * self._first_size > 0
        if has_diverged or self.damping > MOST_DAMPING or not np.isfinite(at.gradient).all():
            self.has_failed = True
            return
        if not len(self._metric) or (self.composite.is_nested and self.steps % METRIC_AGE == 0):
            self._metric = at.metric()
            if not (self.composite.is_nested or self.composite.envelopes) and self._metric.all():
                self.damping = SLIGHT_DAMPING
        if self.composite.input_groups:
            moved = WorkingSet(at, self.lower, self.upper).with_entering_groups(self._metric)
            self.at = at = at if moved is None else Expansion(self.composite, moved, at.smoothings)
        if (step := self._step()) is None:
            self.damping *= 100
            return
        decrement = -float(step.within.slopes @ step.direction)
        reference = at.size + 1e-6 * self._first_size or 1.0  # the terms of an exact fit vanish, but not their rounding
        has_barriers = any(one.is_barrier for one in at.smoothings.values())
        if not has_barriers and TIE_ROUNDING / self.share < decrement / reference < TOO_SMALL_FOR_VALUES:
            self.at, length = by_slopes(at, step, decrement, self.budget)
            self._adapt_damping(step, 1.0, decrement, 0.0)
        else:
            self.at, length = by_values(at, step, decrement, ROUNDING * reference, self.budget)
            self._adapt_damping(step, length, decrement, at.value - self.at.value)
        if any(not one.scale for one in at.smoothings.values()):
            self.at = measured(self.at)
            if self.at.smoothings is not at.smoothings:
                self.at, self._metric = with_barriers(self.at), np.zeros(0)
                return
        if has_barriers:
            self._follow_path(at, step, decrement)
        else:
            self._review(at, step if length == 1 else None, decrement, reference)

    def _adapt_damping(self, step: Step, length: float, decrement: float, gain: float) -> None:
        """Lower the damping only while it shortens the step: with less, rounding would move the point along flat
        valleys."""
        if length < 1:
            # A step across kinks of affine arguments is cut short by those kinks. More damping would not help.
            is_crossing = bool(self.composite.kinks) and not self.composite.is_nested and length > 0
            self.damping *= 1 if length > 0.2 or (is_crossing and step.damping_term > HEAVY_DAMPING * decrement) else 5
        elif step.damping_term > NEGLIGIBLE_DAMPING * decrement:
            is_as_predicted = abs(2 * gain - decrement - step.damping_term) < 0.01 * decrement
            ceiling = max(1e-3 * self.damping, SLIGHT_DAMPING) if is_as_predicted else np.inf
            self.damping = max(min(0.1 * self.damping, ceiling), LEAST_DAMPING)

    def _review(self, at: Expansion, full_step: Step | None, decrement: float, reference: float) -> None:
        """After a step from `at` on the envelopes: update their multipliers if it is time, and test for the end."""
        gain = sum(one.update_gain(at.adjoints[call]) for call, one in at.envelopes.items())
        progress = (abs(decrement) + gain) / reference
        if not at.smoothings:
            self._report()
        elif decrement <= INEXACTNESS * gain or progress < (CLOSE if full_step else NOISY):
            self._update_multipliers(at, full_step, gain / reference)
        # Far from zero, rounding the point alone leaves a decrement above the thresholds. That part does not count.
        attainable = max(abs(decrement) - float(self._metric @ (EPSILON * at.point) ** 2), 0.0) + gain
        is_noise = progress < CLOSE and attainable / reference < (NOISY if at.smoothings else NOISY_IF_SMOOTH)
        last, self.progress = self.progress, progress
        self._stalls = self._stalls + 1 if is_noise and progress > STALLED * last else 0
        if progress > CLOSE or progress < STALLED * self._least_progress:
            self._least_progress, self._least_progress_step = progress, self.steps
        self.is_converged = progress <= (CONVERGED if at.smoothings else 1e3 * CONVERGED) or self._stalls >= 2
        if full_step and 0 < last < np.inf and not (at.smoothings or self.composite.is_nested):
            # Plain Newton steps speed up, so the step just taken cut the progress by no less than the one before.
            self.is_converged |= progress * (progress / last) <= CONVERGED

    def _follow_path(self, before: Expansion, step: Step, decrement: float) -> None:
        """Lower the barriers once the point is near their minimum, and at the end hand over to the envelopes."""
        barriers = {call: one for call, one in before.smoothings.items() if one.is_barrier}
        gap = sum(one.radius * float(np.abs(before.adjoints[call]).sum()) for call, one in barriers.items())
        if is_centred := decrement <= CENTRED * gap:
            self.share *= BARRIER_SHRINKING ** (2 if decrement <= WELL_CENTRED * gap else 1)
            self.progress = (gap + decrement) / (before.size or 1.0)
            self._report()
        is_barrier = self.share > LAST_BARRIER
        self.share = self.share if is_barrier else HANDOVER
        self._resmooth(before, step.direction, is_barrier, updates_envelopes=is_centred)

    def _update_multipliers(self, before: Expansion, full_step: Step | None, gain: float) -> None:
        """After a full step the multipliers follow its linear model, so the rounding of the point does not enter."""
        # The rounding of a tie enters its multiplier divided by the radius, so the last updates need a wide one.
        has_stalled = self.share == LEAST_SHARE and STALLED * self._last_gain < gain < ROUNDING
        if has_stalled or gain < max(1e-2 * NOISY, TIE_ROUNDING / self.share):
            self.share = max(self.share, HANDOVER / 10)
        elif gain > 1e-3 * self._last_gain:
            self.share = max(self.share * ENVELOPE_SHRINKING, LEAST_SHARE)
        self._last_gain = gain
        origin, direction = (before, full_step.direction) if full_step else (self.at, 0 * before.point)
        self._resmooth(origin, direction, is_barrier=False)
        self._report()

    def _resmooth(self, origin: Expansion, direction: Floats, is_barrier: bool, updates_envelopes: bool = True) -> None:
        """Smooth the kinks at the present share, about the multipliers that a step from `origin` predicts."""
        changes = origin.changes(direction, [call.arguments[0] for call in origin.smoothings])
        smoothings = dict(origin.smoothings)
        for call, old in origin.smoothings.items():
            if old.is_barrier or updates_envelopes:
                local: Any = origin.locals[call]
                is_beside = is_barrier and not old.is_barrier
                change = changes.get(call.arguments[0], 0 * old.multipliers)
                share = max(self.share, BESIDE_BARRIERS) if is_beside else self.share
                smoothings[call] = replace(
                    old, multipliers=local.predicted(change), share=share, is_barrier=is_barrier and old.is_barrier
                )
        self.at = Expansion(self.composite, self.at.point, smoothings)

    def _report(self) -> None:
        self.budget.outer += 1
        if self.budget.watch:
            rows = [self.at.envelopes[call] for call in self.composite.canonical.cones]
            value = self.value - sum(float(one.value.sum()) for one in rows)
            violation = max((largest(one.projected(one.gaps)) for one in rows), default=0.0)
            objective = self.composite.statement.user_objective(value)
            figures = {"objective": objective, "violation": violation, "rho": 1 / self.share}
            self.budget.report("iteration", outer=self.budget.outer, **figures, subproblems=self.budget.subproblems)

    def _step(self) -> Step | None:
        """Newton's step if the Hessian is positive definite, else a Gauss-Newton step. None if both fail."""
        at, within = self.at, WorkingSet(self.at, self.lower, self.upper)
        slopes, free = within.slopes, within.free(self._metric)
        direction, metric = np.zeros(len(slopes)), self._metric[free]
        if not slopes[free].any():
            return Step(direction, within)
        if self.composite.is_nested:
            at.use_sides(within.sides)
        # An input with no curvature may at first change the objective by about its size.
        metric = np.maximum(metric, slopes[free] ** 2 / (at.size or 1.0))
        ridge = self.damping * np.where(metric > 0, metric, 1.0)
        accuracy = float(np.clip(self.progress**0.25, 1e-3, 0.1))
        for is_convex in (False, True) if self.steps >= self._next_exact else (True,):
            solve = self.systems.solver(at, is_convex, free, slopes[free], ridge, accuracy)
            held = np.zeros(len(free), bool)
            if (first := solve(held, np.zeros(len(free)))) is None:
                self._next_exact = self.steps + EXACT_PAUSE
                continue
            steps: Floats | None = first
            for _ in range(RESOLVES):
                if steps is None or not (is_past := within.stopped(free, steps) != steps).any():
                    break
                held |= is_past
                steps = solve(held, within.stopped(free, steps))
            is_downhill = steps is not None and slopes[free] @ within.stopped(free, steps) < 0.1 * slopes[free] @ first
            direction[free] = within.stopped(free, steps) if steps is not None and is_downhill else first
            return Step(direction, within, float(ridge @ direction[free] ** 2))
        return None
