"""The best certified point so far: the answer, if the run were to end now."""

from dataclasses import replace

import numpy as np

from dcsolve.checker.optimality import is_unbeatable
from dcsolve.heuristics.search import Search
from dcsolve.methods.certified import certified, verdict_of
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome

GAIN = 1e-8
"""A point counts as better only by more than this fraction of the value."""
RETRIES = 2
"""After so many points of one value have failed to be certified, no more of that value are tried."""
_RANKS = {"b-stationary": 2, "violated": 0}
"""The order of verdicts. Any other has the rank 1."""
NARROW = 1e-8
"""A scaled violation this small comes from rounded data."""


class Incumbent:
    def __init__(self, search: Search, solver: LocalSolver, first: Outcome) -> None:
        self.search, self.solver, self.starts = search, solver, 1
        self.held = self._certified(first)
        self.escape: Outcome | None = None
        """The first solve that diverged, which suggests that the problem is unbounded."""
        self._refused: list[float] = []
        self._asked: tuple[Outcome | None, bool] = None, False
        """The last point for which `is_unbeatable` was computed, and the answer."""

    def is_final(self) -> bool:
        """Whether nothing better can be had, or the problem may be unbounded."""
        held = self.held
        if held.ray is not None and held.is_feasible:
            return True
        if not held.is_feasible and 0 < held.violation < NARROW and not self.solver.settings.search:
            return True  # rows that conflict in their last digits make every solve slow, and no move helps
        if held.certificate is None or held.certificate.verdict != "b-stationary":
            return False
        if self.solver.model.program.problem.objective is None:
            return True
        if self._asked[0] is not held:
            self._asked = held, not self.search.binaries and is_unbeatable(held.certificate)
        return self._asked[1]

    def offer(self, found: Outcome, by: str) -> bool:
        """Take a better point with no worse a verdict, or as good a point with a better one. True if it was taken."""
        if found.ray is not None:
            self.escape, found = self.escape or found, replace(found, ray=None)
        is_better = found.improves_on(self.held, GAIN if found.is_feasible else 1e-2)
        may_certify = found.is_kkt_point and _rank(self.held) < 2 and self._is_as_good(found)
        if not (is_better or may_certify) or np.isclose(self._refused, found.value, 1e-6, 0).sum() >= RETRIES:
            return False
        with self.search.budget.lifted():
            with_certificate = self._certified(self.search.finished(found))
        rise = _rank(with_certificate) - _rank(self.held)
        if not (
            (rise >= 0 and with_certificate.improves_on(self.held)) or (rise > 0 and self._is_as_good(with_certificate))
        ):
            self._refused.append(found.value)
            return False
        self.held = with_certificate
        self.report(by)
        return True

    def report(self, by: str) -> None:
        if self.held.is_feasible:
            objective = self.solver.model.program.problem.statement.user_objective(self.held.value)
            self.solver.budget.report("best", objective=objective, starts=self.starts, by=by)

    def _certified(self, outcome: Outcome) -> Outcome:
        """The outcome with its certificate, whose verdict now decides whether it is feasible."""
        self.search.budget.pay()
        outcome = certified(self.solver, outcome)
        self.search.budget.pay()
        termination = outcome.termination
        if termination.endswith("-limit"):  # perhaps only the search's own limit on work
            termination = self.solver.budget.limit() or "stalled"
        return replace(outcome, is_feasible=_rank(outcome) > 0, termination=termination)

    def _is_as_good(self, found: Outcome) -> bool:
        return found.is_feasible and not self.held.improves_on(found, 1e-6)


def _rank(outcome: Outcome) -> int:
    return _RANKS.get(verdict_of(outcome) or "violated", 1)
