"""The best certified point of a search over choices, and the bound beside it."""

from dataclasses import replace

import numpy as np

from dcsolve.checker.gap import SLACK, gap_between
from dcsolve.heuristics.budget import SearchBudget
from dcsolve.methods.certified import certified, verdict_of
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome

GAP = 0.9e-4
"""The search ends within this gap, unless its master is small enough for a finer one."""
GAIN = 1e-9
"""A point must be better by this fraction of the value, or it counts as the same point."""
NEARLY = 1e-3
"""A `solved` point replaces one that is not, unless it is worse by this fraction."""
RESOLVED = 1e-9
"""HiGHS cannot tell apart values that differ by less than this fraction of their terms."""


class BoundedIncumbent:
    """Values are of the objective as minimised. `bound` comes from HiGHS, and is dropped if a feasible point refutes
    it."""

    def __init__(self, solver: LocalSolver, budget: SearchBudget) -> None:
        self.solver, self.budget = solver, budget
        self.best: Outcome | None = None
        self.escape: Outcome | None = None
        """A point from which the problem may be unbounded."""
        self.bound, self.gap, self._is_refuted = -np.inf, GAP, False

    @property
    def value(self) -> float:
        return np.inf if self.best is None else self.best.value

    @property
    def size(self) -> float:
        """The size of the objective's terms at the best point."""
        return float(self.best.certificate.evaluation.sizes[0]) if self.best and self.best.certificate else 0.0

    @property
    def is_solved(self) -> bool:
        return self.best is not None and verdict_of(self.best) == "b-stationary"

    @property
    def is_closed(self) -> bool:
        return self.is_within(self.gap)

    def is_within(self, gap: float) -> bool:
        room = 1.01 * gap * abs(self.value) + RESOLVED * self.size
        return self.bound == np.inf or (self.best is not None and self.value - self.bound <= room)

    @property
    def cutoff(self) -> float:
        """Masters seek only points below this. Until a point is `solved` there is no cutoff: one may lie just above."""
        return self.value - self.gap * abs(self.value) if self.is_solved else np.inf

    def offer(self, found: Outcome, by: str) -> bool:
        """Take a better point, unless its verdict is weaker; or one that is nearly as good, if its verdict is
        stronger."""
        found = self._without_ray(found)
        if not found.is_feasible or (self.is_solved and not found.improves_on(self.best, GAIN)):
            return False
        if self.best and not found.is_kkt_point and not found.improves_on(self.best, GAIN):
            return False
        found = self._without_ray(certified(self.solver, found))
        is_solved = verdict_of(found) == "b-stationary"
        if is_solved and not self.is_solved:
            is_held = self.best is None or not self.best.improves_on(found, NEARLY)
        else:
            is_held = verdict_of(found) != "violated" and is_solved == self.is_solved and found.improves_on(self.best)
        if is_held:
            self.best = replace(found, is_feasible=True, termination="stalled")
            self.budget.run.report("best", objective=self._as_user(self.value), starts=1, by=by)
            self.raise_bound(-np.inf)
        return is_held

    def raise_bound(self, bound: float) -> None:
        before, self.bound = self.bound, max(self.bound, bound)
        self._is_refuted |= self.bound > self.value + SLACK * self.size
        self.bound = -np.inf if self._is_refuted else self.bound
        if before < self.bound < np.inf:
            gap = gap_between(self.value, min(self.bound, self.value), self.size) if self.best else None
            self.budget.run.report("bound", bound=self._as_user(min(self.bound, self.value)), gap=gap)

    def _without_ray(self, found: Outcome) -> Outcome:
        if found.ray is None:
            return found
        self.escape = self.escape or found
        return replace(found, ray=None)

    def _as_user(self, value: float) -> float | None:
        return self.solver.model.program.problem.statement.user_objective(value)
