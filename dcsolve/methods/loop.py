"""The outer loop of Algorithms 3.1 and 4.1, which differ only in their `Method`. `sca` runs in it with a fixed rho."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.budget import Budget
from dcsolve.inner.base import Estimate, InnerSolver
from dcsolve.methods.alm import AugmentedLagrangian
from dcsolve.methods.base import RHO_CAP, Method, Parameters
from dcsolve.methods.outcome import Outcome, size_of
from dcsolve.methods.pm import PenaltyMethod
from dcsolve.methods.sca import SuccessiveApproximation
from dcsolve.model.merit import Merit
from dcsolve.model.model import Model
from dcsolve.model.selection import Selection
from dcsolve.settings import Settings
from dcsolve.tape.evaluation import divides_by_zero

MULTIPLIER_CAP = 1e15
"""While a row stays violated, multipliers and rho raise each other, and would overflow within a dozen iterations."""
DIVERGENCES, RHO_JUMP = 7, 30.0
"""A run gives up at so many unbounded penalties. After each, rho grows by at least this factor."""
HEAVY_PENALTY = 1e7
"""If rho times the violation is this large and the violation no longer falls, it is at a local minimum."""
NEARLY_FEASIBLE = 1e-6
"""A run that stalls with a smaller violation, relative to the point's size, is not called locally infeasible."""


def method_of(settings: Settings) -> Method:
    if settings.method == "pm":
        return PenaltyMethod(settings.power or 2.0)
    return AugmentedLagrangian() if settings.method == "alm" else SuccessiveApproximation()


@dataclass(frozen=True)
class Iterate:
    """A point, with what the model and the inner solver say about it."""

    estimate: Estimate
    values: Floats
    """The model's outputs."""
    selection: Selection
    """The pieces that are active."""


class Run(ABC):
    """The state of one method's run from one start. A subclass says how subproblems are solved, and when to stop."""

    most_iterations: ClassVar[int]

    def __init__(
        self, model: Model, method: Method, parameters: Parameters, inner: InnerSolver, budget: Budget
    ) -> None:
        self.model, self.method, self.parameters, self.inner, self.budget = model, method, parameters, inner, budget
        self.rho, self.delta = parameters.rho, parameters.delta
        self.best: Outcome | None = None
        """What is returned if the run ends now."""
        self.last: Outcome | None = None
        """The outcome of the previous iteration."""

    def solve(self, start: Floats, selection: Selection | None, multipliers: Floats) -> Outcome:
        """The arguments are those of step 0. `selection` is the tuple to begin with, if not the active one."""
        method, parameters, x = self.method, self.parameters, start
        termination, divergences = None, 0
        for k in range(self.most_iterations):
            if self.budget.limit():
                break
            # Step 1: minimise the penalised function, to within eta_k.
            iterate = self.minimise(method.merit(self.rho, multipliers), x, parameters.eta_at(k), selection)
            here = self._recorded(iterate)
            if iterate.estimate.ending == "diverged":
                # The paper assumes a penalty that is bounded below. A bounded problem's may not be, while rho is small.
                divergences += 1
                if here.is_feasible or self.inner.ignores_merit or divergences >= DIVERGENCES:
                    base = self.best or Outcome.at(self.model, start)
                    return replace(base, termination="diverged", ray=here.point - base.point, inner=self.inner.name)
                self.budget.report("step", rule="raise-rho")
                self._raise_rho(self.rho * max(parameters.sigma, RHO_JUMP))
                self.inner.restart(self.model)
                continue
            is_defined = np.isfinite(here.value) and not divides_by_zero(self.model.tape, here.point)
            termination = self.review(iterate, here) if is_defined else "numerical-error"
            if termination:
                break
            # Steps 2 and 3 of Algorithm 4.1: update lambda, then rho. Algorithm 3.1 has only the update of rho.
            multipliers = np.clip(self.next_multipliers(multipliers, iterate), -MULTIPLIER_CAP, MULTIPLIER_CAP)
            self.delta = self.next_delta(iterate, here)
            self._raise_rho(method.next_rho(self.rho, multipliers, parameters))
            x, selection, self.last = here.point, iterate.selection, here
        if termination != "converged":
            termination = self.budget.limit() or termination or "stalled"
        return replace(self.best or Outcome.at(self.model, start), termination=termination, inner=self.inner.name)

    @abstractmethod
    def minimise(self, merit: Merit, x: Floats, eta: float, selection: Selection | None) -> Iterate:
        """Algorithm 5.1, from x."""

    @abstractmethod
    def review(self, iterate: Iterate, here: Outcome) -> str | None:
        """Update `best`, and return the termination if the run is to end. The paper has no such test."""

    def next_multipliers(self, multipliers: Floats, iterate: Iterate) -> Floats:
        return self.method.next_multipliers(multipliers, self.rho, iterate.values[1:], self.model.equality[1:])

    @abstractmethod
    def next_delta(self, iterate: Iterate, here: Outcome) -> float:
        """The accuracy of the next iteration's convex subproblems."""

    def is_violation_stuck(self, here: Outcome) -> bool:
        """Whether the violation has fallen by under a tenth, though rho is large or cannot grow."""
        if here.is_feasible or self.last is None:
            return False
        is_heavy = here.rho >= RHO_CAP or here.rho == self.last.rho or here.rho * here.violation >= HEAVY_PENALTY
        return is_heavy and here.violation > 0.9 * self.last.violation

    def stall_at(self, here: Outcome) -> str:
        """The termination of a run that gets no further."""
        is_nearly_feasible = here.violation <= NEARLY_FEASIBLE * size_of(self.model, here.point)
        return "stalled" if is_nearly_feasible else "locally-infeasible"

    def _raise_rho(self, rho: float) -> None:
        """Up to the cap. A first rho that the user has set above the cap stays as it is."""
        self.rho = max(self.rho, min(rho, self.parameters.rho_cap))

    def _recorded(self, iterate: Iterate) -> Outcome:
        """The iterate as an outcome, counted and reported."""
        budget, estimate = self.budget, iterate.estimate
        here = Outcome.at(self.model, estimate.point, iterate.values, multipliers=estimate.multipliers, rho=self.rho)
        budget.outer += 1
        if budget.watch:
            objective = self.model.program.problem.statement.user_objective(here.value)
            figures = {"objective": objective, "violation": here.violation, "rho": here.rho}
            budget.report("iteration", outer=budget.outer, **figures, subproblems=budget.subproblems)
        return here
