"""The default run: the paper's loop, with the accelerations that docs/methods.md names.

- Curved majorants: a subproblem keeps the curvature of the chosen pieces, where the paper's Q is one proximal step.
- Deferred tuples: only the active tuple is tried here. The others are tried once, at the end, in other_tuples.py.
- Dual multipliers: the subproblem's duals stand in for step 2 of Algorithm 4.1.
- Adaptive accuracy: delta falls no faster than the violation.
- Polishing: the run ends as soon as Newton's method solves the KKT equations of the active set.
"""

from dataclasses import replace

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.budget import Budget
from dcsolve.inner.base import Estimate, InnerSolver
from dcsolve.inner.polish.active_set import ROW_ROUNDING, ActiveSet
from dcsolve.methods.base import FINEST, RHO_CAP, Method, Parameters
from dcsolve.methods.loop import Iterate, Run
from dcsolve.methods.outcome import Outcome, preferred, size_of
from dcsolve.methods.polishing import polished
from dcsolve.model.merit import Merit
from dcsolve.model.model import Model
from dcsolve.model.selection import Selection, first_selection, select_pieces

ALPHA = 0.05
"""The paper's 1.05 squares the multipliers' norm, and makes subproblems needlessly stiff."""
ETA = 1e-6
"""Smaller than the paper's 0.001, since a majorant that keeps its curvature is minimised more fully."""
STEEPEST_GROWTH = 5
"""The largest power to which sigma and the cap of rho are raised. A larger one would overflow."""
MOST_MAJORANTS = 30
"""The most steps t for one penalised problem. Pieces that still change by then will change with the next rho too."""
STALLS, CONFLICTS = 2, 3
"""A run ends after so many iterations in a row without progress, or with a tiny violation that does not fall."""
UNFINISHED, UNFINISHED_BEFORE_SWITCH = 20, 4
"""A run ends after so many subproblems reach their own limit; sooner if a first-order solver can hand over."""
HELD_UNTIL = 1e-6
"""The accuracy from which an iterate tells its active pieces reliably."""
ACCURATE, LARGE_RHO = 1e-8, 1e9
"""From this delta on, the inner solver is near its best accuracy. From this rho on, rows hold if they can."""
POLISH_STEPS, LAST_POLISH_STEPS = 8, 40
"""The right active set needs few Newton steps. More are allowed once the inner solver is near its best accuracy."""


def defaults(method: Method, inner: type[InnerSolver], model: Model) -> Parameters:
    schedule = inner.schedule(model)
    # At a power p the violation falls as rho ** (-1 / (p - 1)), so high powers need high weights.
    growth = min(max(1.0, method.power - 1), STEEPEST_GROWTH)
    return method.suited(Parameters(schedule.rho, schedule.sigma**growth, ALPHA, ETA, schedule.delta, RHO_CAP**growth))


class AcceleratedRun(Run):
    most_iterations = 60

    def __init__(
        self, model: Model, method: Method, parameters: Parameters, inner: InnerSolver, budget: Budget, may_switch: bool
    ) -> None:
        super().__init__(model, method, parameters, inner, budget)
        self.active_set: ActiveSet | None = None
        """The KKT equations that hold at the end, if the run has converged."""
        self._last_rho, self._last_delta = inner.schedule(model).last_rho, np.inf
        self._stalls = self._conflicts = 0
        self._unfinished_left = UNFINISHED_BEFORE_SWITCH if may_switch and inner.is_first_order else UNFINISHED

    def minimise(self, merit: Merit, x: Floats, eta: float, selection: Selection | None) -> Iterate:
        model, inner = self.model, self.inner
        evaluation = model.evaluate(x)
        value, pieces = merit.value(evaluation.values, model.equality), selection or first_selection(model, evaluation)
        here = Iterate(Estimate(x, np.zeros(model.rows)), evaluation.values, pieces)
        for t in range(MOST_MAJORANTS):
            # Step 1: minimise the majorant of the active tuple.
            trial = inner.solve(pieces, merit, here.estimate.point, self.delta)
            self.budget.subproblems += 1
            evaluation = model.evaluate(trial.point)
            if trial.ending == "diverged":
                return Iterate(trial, evaluation.values, pieces)
            # Step 2: move there if that gains more than eta. The first trial is always taken, as it is more accurate
            # than x. So is any trial of an interior method, whose merit may rise as its barrier changes.
            before, value = value, merit.value(evaluation.values, model.equality)
            is_gain = before - value > eta or (t == 0 and np.isfinite(value))
            if not (is_gain or (inner.is_interior and np.isfinite(value))):
                return replace(here, estimate=replace(here.estimate, multipliers=trial.multipliers))
            is_held = pieces.is_held and self.delta > HELD_UNTIL
            here = Iterate(trial, evaluation.values, pieces if is_held else select_pieces(model, evaluation))
            # Step 3: stop once the active tuple has been tried.
            if not is_gain or inner.follows_pieces or here.selection.same_as(pieces) or self.budget.is_over():
                break
            pieces = here.selection
        return here

    def next_multipliers(self, multipliers: Floats, iterate: Iterate) -> Floats:
        """The subproblem's duals. They stand for [lambda + rho * g]+, which would magnify g's error by rho."""
        return iterate.estimate.multipliers

    def next_delta(self, iterate: Iterate, here: Outcome) -> float:
        """A fifth of the last, or superlinearly less for a barrier, but no less than a hundredth of the violation."""
        delta = self._last_delta = self.delta
        if iterate.estimate.ending == "unfinished" and self.inner.is_interior:
            return delta
        finer = min(0.2 * delta, delta**1.5) if self.inner.is_interior else 0.2 * delta
        return min(delta, max(finer, 1e-2 * here.violation, FINEST))

    def review(self, iterate: Iterate, here: Outcome) -> str | None:
        if self.inner.ignores_merit:
            exact = iterate.estimate.multiplier_estimate
            self.best = replace(here, is_kkt_point=here.is_feasible and exact is not None, multiplier_estimate=exact)
            return self.stall_at(here) if exact is None else "converged"
        model = self.model
        best = self.best = preferred(self.best, here) if self.best and self.best.is_feasible else here
        is_last = here.is_feasible and self.rho >= self._last_rho
        if is_last or self.inner.has_active_set(self.delta, here.violation / size_of(model, here.point)):
            found = self._polished(iterate)
            if found and found.is_kkt_point:
                self.best = found
                return "converged"
            best = self.best = preferred(best, found or best)
        if is_last and best.violation <= ROW_ROUNDING * size_of(model, best.point):
            return "stalled"
        return self._without_progress(here, best, iterate.estimate.ending == "unfinished")

    def _without_progress(self, here: Outcome, best: Outcome, is_unfinished: bool) -> str | None:
        """Count the iterations that gain nothing, and return the termination once there are too many."""
        is_stuck = not is_unfinished and (self.is_violation_stuck(here) or self._is_accuracy_spent())
        self._stalls = self._stalls + 1 if is_stuck else 0
        if self._stalls >= STALLS:
            return self.stall_at(here)
        self._conflicts = self._conflicts + 1 if self._is_narrow_conflict(here) else 0
        if self._conflicts >= CONFLICTS and not best.is_polished:
            return "locally-infeasible"
        self._unfinished_left -= is_unfinished
        return None if self._unfinished_left else "stalled"

    def _polished(self, iterate: Iterate) -> Outcome | None:
        """The polished iterate. It does not count as a KKT point if it is well above the iterate's Lagrangian."""
        estimate, values = self.inner.active_set(iterate.estimate), iterate.values
        level = values[0] + float(np.abs(estimate.multipliers) @ np.abs(values[1:]))
        level += 10 * max(self.delta, 1e-9) * (1 + abs(values[0]))
        steps = POLISH_STEPS if self.delta > ACCURATE else LAST_POLISH_STEPS
        found, active_set = polished(self.model, iterate.selection, estimate, self.budget, steps)
        if found is None:
            return None
        is_kkt_point = found.is_kkt_point and bool(found.value * self.model.factors[0] <= level)
        self.active_set = active_set if is_kkt_point else None
        return replace(found, rho=self.rho, is_kkt_point=is_kkt_point)

    def _is_accuracy_spent(self) -> bool:
        """Whether neither a finer accuracy nor a larger rho is left to try."""
        if self.last is None:
            return False
        return self.delta <= FINEST or (self.last.rho >= RHO_CAP and self.delta > 0.5 * self._last_delta)

    def _is_narrow_conflict(self, here: Outcome) -> bool:
        """Whether a small violation persists in accurate solves under a large rho, as when the data were rounded."""
        if self.last is None or self.rho < LARGE_RHO or self.delta > ACCURATE:
            return False
        is_same = abs(here.violation - self.last.violation) < 0.2 * here.violation
        return is_same and here.violation > 1e-12 * size_of(self.model, here.point)
