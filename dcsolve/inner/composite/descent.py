"""Damped Newton steps on a working set: along the path of the barriers, then with multipliers on envelopes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.budget import Budget
from dcsolve.checker.graph import Call
from dcsolve.inner.composite.envelopes import Maximum, Smoothing
from dcsolve.inner.composite.objective import Composite, Expansion, Smoothings
from dcsolve.inner.composite.systems import Systems
from dcsolve.inner.composite.working_set import WorkingSet

FIRST_SHARE, SHRINKING, LEAST_SHARE = 0.5, 0.25, 1e-9
"""The radius of an envelope, as a share of its kink's scale: at first, its factor in each update, and at least."""
BARRIER_SHRINKING, LAST_BARRIER, HANDOVER = 0.1, 1e-10, 1e-2
"""The same for barriers: the factor, the last share, and that of the envelopes which follow."""
CENTRED = 0.3
"""A barrier is lowered once Newton's decrement is below this share of its duality gap."""
FIRST_DAMPING, LEAST_DAMPING, MOST_DAMPING = 1e-3, 1e-13, 1e12
"""The multiple of the metric that is added to the Hessian."""
INEXACTNESS = 0.3
"""Multipliers are updated once Newton's decrement is below this share of what the update is worth."""
CLOSE = 1e-10
"""Or after any full step that is worth less than this share of the objective's terms."""
SETTLED, NOISY = 1e-28, 1e-21
"""Shares of the objective's terms. Progress below the first is rounding, and below the second if it stops falling."""
ROUNDING = 1e-14
"""Of the objective's terms. A line search cannot see a smaller rise."""
METRIC_AGE, EXACT_PAUSE = 4, 4
"""Steps for which the metric is kept, and for which the exact Hessian is not tried after it was indefinite."""
RESOLVES = 4
"""How often a step is solved again, with the inputs that it took past zero or a bound held there."""
LINEAR, LONGEST = 0.75, 100.0
"""A step that gains this share of what its slope promises is lengthened, up to this multiple."""
PATIENCE = 30
"""Steps that may pass with no gain in the last digits. Degenerate ties can make them cycle."""
DIVERGENCE = 1e12
"""A growth of the objective's terms."""


@dataclass
class Step:
    direction: Floats
    within: WorkingSet


class Descent:
    """One local solve, which can be paused and taken up again."""

    def __init__(
        self, composite: Composite, start: Floats, budget: Budget, bounds: tuple[Floats, Floats] | None = None
    ) -> None:
        self.composite, self.budget, self.systems = composite, budget, Systems(composite, budget)
        self.lower: Floats = composite.statement.lower if bounds is None else bounds[0]
        self.upper: Floats = composite.statement.upper if bounds is None else bounds[1]
        self.share, self.damping = FIRST_SHARE, FIRST_DAMPING
        self.at = _with_barriers(smoothed(composite, start.clip(self.lower, self.upper)))
        self.is_converged, self.has_failed = False, self.at.value == np.inf
        self.steps = 0
        self._first_size, self._metric = self.at.size, np.zeros(0)
        self._progress, self._worth = np.inf, 0.0
        self._next_exact = self._stalls = 0
        self._record = np.inf, 0
        """The least progress of the last digits, and the step that made it."""

    def run(self, steps: int) -> "Descent":
        for _ in range(steps):
            if self.is_converged or self.has_failed or self.budget.limit():
                break
            if self._record[0] <= CLOSE and self.steps > self._record[1] + PATIENCE:
                break
            self._iterate()
        return self

    @property
    def value(self) -> float:
        """With no smoothing."""
        exact = {call: replace(one, share=1e-3 * ROUNDING) for call, one in self.at.smoothings.items()}
        return Expansion(self.composite, self.at.point, exact).value if exact else self.at.value

    def answer(self) -> tuple[Floats, dict[Call, Floats]]:
        """The point, with single inputs exactly on the kinks that hold them, and the weight of each piece."""
        at, point, pieces = self.at, self.at.point.copy(), WorkingSet(self.at, self.lower, self.upper).pieces()
        for call, envelope in at.envelopes.items():
            multipliers = envelope.smoothing.multipliers
            pieces[call] = at.adjoints[call][:, None] * envelope.pieces(multipliers)
            picked = None if isinstance(envelope, Maximum) else self.composite.picked(call.arguments[0])
            if picked and self.is_converged:
                inputs, factors, offset = (part[envelope.tied(multipliers) & (picked[1] != 0)] for part in picked)
                point[inputs] = -offset / factors + 0.0
        return point.clip(self.lower, self.upper), pieces

    def _iterate(self) -> None:
        at = self.at
        self.steps += 1
        self.budget.subproblems += 1
        has_diverged = at.size > DIVERGENCE * self._first_size > 0
        if has_diverged or self.damping > MOST_DAMPING or not np.isfinite(at.gradient).all():
            self.has_failed = True
            return
        if not len(self._metric) or (self.composite.is_nested and self.steps % METRIC_AGE == 0):
            self._metric = at.diagonal()
        if self.composite.input_groups:
            nudged = WorkingSet(at, self.lower, self.upper).nudged(self._metric)
            self.at = at = at if nudged is None else Expansion(self.composite, nudged, at.smoothings)
        if (step := self._step()) is None:
            self.damping *= 100
            return
        decrement = -float(step.within.slopes @ step.direction)
        reference = at.size + 1e-6 * self._first_size or 1.0  # the terms of an exact fit vanish, but not their rounding
        length = self._search(step, decrement, ROUNDING * reference)
        self.damping = max(self.damping * (0.1 if length >= 1 else 1 if length > 0.2 else 5), LEAST_DAMPING)
        if any(not one.scale for one in at.smoothings.values()):
            self.at = measured(self.at)
            if self.at.smoothings is not at.smoothings:
                self.at, self._metric = _with_barriers(self.at), np.zeros(0)
                return
        if any(one.is_barrier for one in at.smoothings.values()):
            self._follow_path(at, step, decrement)
        else:
            self._settle(at, step if length == 1 else None, decrement, reference)

    def _settle(self, at: Expansion, full_step: Step | None, decrement: float, reference: float) -> None:
        """After a step from `at` on the envelopes: update their multipliers if it is time, and test for the end."""
        worth = sum(
            one.smoothing.radius
            * float(np.abs(at.adjoints[call]).repeat(one.width) @ (one.gradient - one.smoothing.multipliers) ** 2)
            for call, one in at.envelopes.items()
        )
        progress = (abs(decrement) + worth) / reference
        if not at.smoothings:
            self._report()
        elif decrement <= INEXACTNESS * worth or progress < (CLOSE if full_step else NOISY):
            self._update(at, full_step, worth / reference)
        self._stalls = self._stalls + 1 if 0.3 * self._progress < progress < NOISY else 0
        self._progress = progress
        if progress > CLOSE or progress < 0.3 * self._record[0]:
            self._record = progress, self.steps
        # Without multipliers, the step just taken has at least halved the digits that were missing.
        self.is_converged = progress <= (SETTLED if at.smoothings else 1e-2 * NOISY) or self._stalls >= 2

    def _follow_path(self, before: Expansion, step: Step, decrement: float) -> None:
        """Lower the barriers once the point is near their minimum, and at the end hand over to the envelopes."""
        gap = sum(one.radius * float(np.abs(before.adjoints[call]).sum()) for call, one in before.smoothings.items())
        if decrement <= CENTRED * gap:
            self.share *= BARRIER_SHRINKING
            self._report()
        is_barrier = self.share > LAST_BARRIER
        self.share = self.share if is_barrier else HANDOVER
        self._resmooth(before, step.direction, is_barrier)

    def _update(self, before: Expansion, step: Step | None, worth: float) -> None:
        """After a full step the multipliers follow its linear model, so the rounding of the point does not enter."""
        if worth < 1e-2 * NOISY:  # the rounding of a tie enters its multiplier divided by the radius
            self.share = max(self.share, HANDOVER / 10)
        elif worth > 1e-3 * self._worth:
            self.share = max(self.share * SHRINKING, LEAST_SHARE)
        self._worth = worth
        self._resmooth(*((before, step.direction) if step else (self.at, 0 * before.point)), is_barrier=False)
        self._report()

    def _resmooth(self, origin: Expansion, direction: Floats, is_barrier: bool) -> None:
        changes, smoothings = origin.changes(direction), {}
        for call, old in origin.smoothings.items():
            local: Any = origin.locals[call]
            multipliers = local.predicted(changes.get(call.arguments[0], 0 * old.multipliers))
            smoothings[call] = Smoothing(multipliers, old.scale, self.share, is_barrier)
        self.at = Expansion(self.composite, self.at.point, smoothings)

    def _report(self) -> None:
        self.budget.outer += 1
        if self.budget.watch:
            figures = {"objective": self.composite.sign * self.value, "violation": 0.0, "rho": 1 / self.share}
            self.budget.report("iteration", outer=self.budget.outer, **figures, subproblems=self.budget.subproblems)

    def _step(self) -> Step | None:
        """Newton's step where the Hessian is positive definite, else that of Gauss and Newton."""
        at, within = self.at, WorkingSet(self.at, self.lower, self.upper)
        slopes, free = within.slopes, within.free(self._metric)
        direction, metric = np.zeros(len(slopes)), self._metric[free]
        if not slopes[free].any():
            return Step(direction, within)
        # An input with no curvature may at first change the objective by about its size.
        metric = np.maximum(metric, slopes[free] ** 2 / (at.size or 1.0))
        ridge = self.damping * np.where(metric > 0, metric, 1.0)
        aim = float(np.clip(self._progress**0.25, 1e-3, 0.1))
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
            return Step(direction, within)
        return None

    def _search(self, step: Step, decrement: float, rounding: float) -> float:
        """Backtrack along the projected step, move there, and return its length."""
        at, length = self.at, 1.0
        while length > 1e-10 and not self.budget.is_over():
            point = (at.point + length * step.direction).clip(step.within.lower, step.within.upper)
            trial, expected = Expansion(self.composite, point, at.smoothings), step.within.slopes @ (point - at.point)
            self.budget.products += 1
            if trial.value <= at.value + 0.01 * min(expected, 0.0) + rounding:
                is_linear = length == 1 and at.value - trial.value > max(-LINEAR * expected, 100 * rounding)
                self.at = trial
                return self._extended(at, step) if is_linear else length
            excess = trial.value - at.value + length * decrement
            length *= float(np.clip(length * decrement / (2 * excess), 0.2, 0.5)) if excess > 0 else 0.5
        return 0.0

    def _extended(self, origin: Expansion, step: Step) -> float:
        """Longer steps while they gain: where concave terms were left out of the Hessian, the step is too short."""
        length = 1.0
        while length < LONGEST:
            point = (origin.point + 2.5 * length * step.direction).clip(step.within.lower, step.within.upper)
            self.budget.products += 1
            if not (trial := Expansion(self.composite, point, origin.smoothings)).value < self.at.value:
                break
            self.at, length = trial, 2.5 * length
        return length


def smoothed(composite: Composite, point: Floats) -> Expansion:
    """The objective with the widest envelopes."""
    smoothings = {
        call: Smoothing(envelope.centre(call.function, call.arguments[0].size), 0.0, FIRST_SHARE)
        for call, envelope in composite.envelopes.items()
    }
    return measured(Expansion(composite, point, smoothings))


def measured(at: Expansion) -> Expansion:
    """The same, with a scale for each kink that had none and has left zero. Inner kinks come first."""
    for call in at.composite.envelopes:
        if not at.smoothings[call].scale and 0 < (scale := float(np.abs(at.envelopes[call].gaps).mean())) < np.inf:
            smoothings: Smoothings = {**at.smoothings, call: replace(at.smoothings[call], scale=scale)}
            at = Expansion(at.composite, at.point, smoothings)
    return at


def _with_barriers(at: Expansion) -> Expansion:
    """The same with barriers, if every kink has one and a scale."""
    composite = at.composite
    if not at.smoothings or not all(one.scale and call in composite.barriers for call, one in at.smoothings.items()):
        return at
    return Expansion(composite, at.point, {call: replace(one, is_barrier=True) for call, one in at.smoothings.items()})
