"""Damped Newton steps on a working set: along the path of the barriers, then with multipliers on envelopes."""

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

SHRINKING, LEAST_SHARE = 0.25, 1e-10
"""The radius of an envelope, as a share of its kink's scale: its factor in each update, and its least."""
BARRIER_SHRINKING, LAST_BARRIER, HANDOVER = 0.1, 1e-10, 1e-2
"""The same for barriers: the factor, the last share, and that of the envelopes which follow."""
BESIDE_BARRIERS = 1e-4
"""The least share of the envelopes that are updated along the barriers' path: those of rows and subtracted kinks."""
CENTRED, WELL_CENTRED = 0.3, 3e-3
"""A barrier is lowered once Newton's decrement is below this share of its duality gap, and below the second twice."""
FIRST_DAMPING, LEAST_DAMPING, MOST_DAMPING = 1e-3, 1e-13, 1e12
"""The multiple of the metric that is added to the Hessian."""
SLIGHT = 1e-8
"""The first damping of smooth functions of affine arguments, where Newton's steps can be trusted."""
FELT = 1e-5
"""The share of the decrement from which it counts."""
HEAVY = 1e-3
"""The share beyond which it is not raised for the sake of kinks."""
INEXACTNESS = 0.3
"""Multipliers are updated once Newton's decrement is below this share of what the update is worth."""
CLOSE = 1e-10
"""Or after any full step that is worth less than this share of the objective's terms."""
SETTLED, NOISY = 1e-28, 1e-21
"""Shares of the objective's terms. Progress below the first is rounding, and below the second if it stops falling."""
DRIFT = 1e-17
"""The second, if there are no multipliers. Rounding then moves the point where only the damping holds it."""
TIE_ROUNDING = 1e-27
"""What an update is worth, times the share, if ties are off by a hundred units in their last place."""
ROUNDING = 1e-14
"""Of the objective's terms. A line search cannot see a smaller rise."""
UNSEEN = 1e-11
"""A step that gains less is cut by its slopes."""
METRIC_AGE, EXACT_PAUSE = 4, 4
"""Steps for which the metric is kept, and for which the exact Hessian is not tried after it was indefinite."""
RESOLVES = 4
"""How often a step is solved again, with the inputs that it took past zero or a bound held there."""
PATIENCE = 30
"""Steps that may pass with no gain in the last digits. Degenerate ties can make them cycle."""
DIVERGENCE = 1e12
"""A growth of the objective's terms."""


class Descent:
    """One local solve, which can be paused and taken up again."""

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
        self.progress, self._worth = np.inf, 0.0
        self._next_exact = self._stalls = 0
        self._record = np.inf, 0
        """The least progress of the last digits, and the step that made it."""

    def run(self, steps: int, accuracy: float = 0.0) -> "Descent":
        """`accuracy` is a share of the objective's terms, for a solve that is only to be compared with others."""
        for _ in range(steps):
            if self.is_converged or self.has_failed or self.progress < accuracy or self.budget.limit():
                break
            if self._record[0] <= CLOSE and self.steps > self._record[1] + PATIENCE:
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
                self.damping = SLIGHT
        if self.composite.input_groups:
            nudged = WorkingSet(at, self.lower, self.upper).nudged(self._metric)
            self.at = at = at if nudged is None else Expansion(self.composite, nudged, at.smoothings)
        if (step := self._step()) is None:
            self.damping *= 100
            return
        decrement = -float(step.within.slopes @ step.direction)
        reference = at.size + 1e-6 * self._first_size or 1.0  # the terms of an exact fit vanish, but not their rounding
        is_unseen = TIE_ROUNDING / self.share < decrement / reference < UNSEEN
        if is_unseen and not any(one.is_barrier for one in at.smoothings.values()):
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
        if any(one.is_barrier for one in at.smoothings.values()):
            self._follow_path(at, step, decrement)
        else:
            self._settle(at, step if length == 1 else None, decrement, reference)

    def _adapt_damping(self, step: Step, length: float, decrement: float, gain: float) -> None:
        """It falls only while it shortens the step. Less would let rounding move the point where nothing holds it."""
        if length < 1:
            # A step across kinks of affine arguments is cut short by those, and damping would only hide the way on.
            is_crossing = bool(self.composite.kinks) and not self.composite.is_nested and length > 0
            self.damping *= 1 if length > 0.2 or (is_crossing and step.damped > HEAVY * decrement) else 5
        elif step.damped > FELT * decrement:
            is_exact = abs(2 * gain - decrement - step.damped) < 0.01 * decrement
            leap = max(1e-3 * self.damping, SLIGHT) if is_exact else np.inf
            self.damping = max(min(0.1 * self.damping, leap), LEAST_DAMPING)

    def _settle(self, at: Expansion, full_step: Step | None, decrement: float, reference: float) -> None:
        """After a step from `at` on the envelopes: update their multipliers if it is time, and test for the end."""
        worth = sum(one.worth(at.adjoints[call]) for call, one in at.envelopes.items())
        progress = (abs(decrement) + worth) / reference
        if not at.smoothings:
            self._report()
        elif decrement <= INEXACTNESS * worth or progress < (CLOSE if full_step else NOISY):
            self._update(at, full_step, worth / reference)
        # Far from zero, the last digit of the point is worth more than these shares.
        felt = max(abs(decrement) - float(self._metric @ (EPSILON * at.point) ** 2), 0.0) + worth
        is_noise = progress < CLOSE and felt / reference < (NOISY if at.smoothings else DRIFT)
        self._stalls = self._stalls + 1 if is_noise and progress > 0.3 * self.progress else 0
        following = (
            progress * min(progress / self.progress, 1.0) if 0 < self.progress < np.inf and full_step else progress
        )
        self.progress = progress
        if progress > CLOSE or progress < 0.3 * self._record[0]:
            self._record = progress, self.steps
        # Without multipliers, the step just taken has done at least as well as the one before.
        self.is_converged = progress <= (SETTLED if at.smoothings else 1e3 * SETTLED) or self._stalls >= 2
        self.is_converged |= not (at.smoothings or self.composite.is_nested) and following <= SETTLED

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

    def _update(self, before: Expansion, step: Step | None, worth: float) -> None:
        """After a full step the multipliers follow its linear model, so the rounding of the point does not enter."""
        # The rounding of a tie enters its multiplier divided by the radius.
        has_stalled = self.share == LEAST_SHARE and 0.3 * self._worth < worth < ROUNDING
        if has_stalled or worth < max(1e-2 * NOISY, TIE_ROUNDING / self.share):
            self.share = max(self.share, HANDOVER / 10)
        elif worth > 1e-3 * self._worth:
            self.share = max(self.share * SHRINKING, LEAST_SHARE)
        self._worth = worth
        self._resmooth(*((before, step.direction) if step else (self.at, 0 * before.point)), is_barrier=False)
        self._report()

    def _resmooth(self, origin: Expansion, direction: Floats, is_barrier: bool, updates_envelopes: bool = True) -> None:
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
        """Newton's step where the Hessian is positive definite, else that of Gauss and Newton."""
        at, within = self.at, WorkingSet(self.at, self.lower, self.upper)
        slopes, free = within.slopes, within.free(self._metric)
        direction, metric = np.zeros(len(slopes)), self._metric[free]
        if not slopes[free].any():
            return Step(direction, within)
        if self.composite.is_nested:
            at.lean(within.sides)
        # An input with no curvature may at first change the objective by about its size.
        metric = np.maximum(metric, slopes[free] ** 2 / (at.size or 1.0))
        ridge = self.damping * np.where(metric > 0, metric, 1.0)
        aim = float(np.clip(self.progress**0.25, 1e-3, 0.1))
        for is_convex in (False, True) if self.steps >= self._next_exact else (True,):
            solve = self.systems.solver(at, is_convex, free, slopes[free], ridge, aim)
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
