"""`--preset paper`: the algorithms as published, with the parameters and the stopping test of the paper's section 6.

It departs from the paper only where that would never end or would overflow. docs/methods.md lists those guards.
"""

from itertools import chain

import numpy as np

from dcsolve.algebra.arrays import Floats, largest, norm
from dcsolve.budget import Budget
from dcsolve.inner.base import FAR, Estimate, InnerSolver
from dcsolve.inner.convex.conic import Conic
from dcsolve.inner.convex.osqp import Osqp
from dcsolve.inner.gradient.published import PublishedStep
from dcsolve.inner.newton.solver import Newton
from dcsolve.inner.registry import Candidate, inner_solvers
from dcsolve.methods.base import FINEST, Method, Parameters
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.loop import Iterate, Run
from dcsolve.methods.other_tuples import EPSILON, all_tuples
from dcsolve.methods.outcome import Outcome
from dcsolve.model.merit import Merit
from dcsolve.model.model import Model
from dcsolve.model.selection import Selection, first_selection, select_pieces
from dcsolve.settings import Settings

PARAMETERS = Parameters(rho=0.1, sigma=2.0, alpha=1.05, eta=1e-3, delta=0.1)
SMALL_STEP = 1e-5
"""The paper stops at this relative step."""
MOST_STEPS = 100_000
"""The most steps t for one penalised problem."""
PROBE_EVERY = 50
"""The steps between two tests for an unbounded penalty, so that the tests add 2% to the cost."""
STALLS = 8
"""A run ends after so many iterations in a row that leave the violation as it is. Rho has grown 256-fold by then."""


class PublishedRun(Run):
    most_iterations = 200

    def __init__(
        self,
        model: Model,
        method: Method,
        parameters: Parameters,
        inner: InnerSolver,
        budget: Budget,
        settings: Settings,
    ) -> None:
        super().__init__(model, method, parameters, inner, budget)
        self.epsilon = EPSILON if settings.epsilon is None else settings.epsilon
        self.tol, self._stalls = settings.tol, 0

    def minimise(self, merit: Merit, x: Floats, eta: float, selection: Selection | None) -> Iterate:
        model, inner = self.model, self.inner
        evaluation = model.evaluate(x)
        value = merit.value(evaluation.values, model.equality)
        here = Iterate(
            Estimate(x, np.zeros(model.rows)), evaluation.values, selection or first_selection(model, evaluation)
        )
        for t in range(MOST_STEPS):
            for pieces in chain([here.selection], all_tuples(model, evaluation, here.selection, self.epsilon)):
                # Step 1: choose an epsilon-active tuple that has not been tried here, and minimise its model Q.
                trial = inner.solve(pieces, merit, here.estimate.point, self.delta)
                self.budget.subproblems += 1
                at_trial = model.evaluate(trial.point)
                trial_value = merit.value(at_trial.values, model.equality)
                if trial.ending == "diverged":
                    return Iterate(trial, at_trial.values, pieces)
                # Step 2: move there if F(x) - F(trial) + delta_t^2 / (2 L0) > eta. An interior method's first trial is
                # always taken, since it has to get off the bounds.
                gain = value - trial_value + inner.inexactness(self.parameters.delta * 0.1**t)
                is_first_interior = (
                    inner.is_interior and t == 0 and pieces is here.selection and np.isfinite(trial_value)
                )
                if gain > eta or is_first_interior:
                    evaluation, value = at_trial, trial_value
                    here = Iterate(trial, evaluation.values, select_pieces(model, evaluation))
                    break
                if pieces is here.selection:
                    here = Iterate(Estimate(here.estimate.point, trial.multipliers), here.values, pieces)
                if self.budget.is_over():
                    return here
            else:
                return here  # Step 3: every tuple has been tried.
            if self.budget.is_over():
                break
            if (t + 1) % PROBE_EVERY == 0 and (far := self._divergence(merit, x, here)):
                return far
        return here

    def _divergence(self, merit: Merit, start: Floats, here: Iterate) -> Iterate | None:
        """A far point along the steps so far, if the merit is lower there. Fixed steps would never reach it."""
        model, direction = self.model, here.estimate.point - start
        point = model.clip(start + direction * (10 * FAR / (largest(direction / model.scale) or 1.0)))
        values = model.evaluate(point).values
        is_no_lower = merit.value(values, model.equality) >= merit.value(here.values, model.equality)
        if largest(point / model.scale) < FAR or is_no_lower:
            return None
        return Iterate(Estimate(point, here.estimate.multipliers, "diverged"), values, here.selection)

    def review(self, iterate: Iterate, here: Outcome) -> str | None:
        """The paper's test of the relative step, kept defined at zero."""
        self.best, last = here, self.last
        is_still = last is not None and norm(here.point - last.point) <= SMALL_STEP * max(norm(here.point), 1.0)
        if is_still and here.violation <= self.tol:
            return "converged"
        self._stalls = self._stalls + 1 if self.is_violation_stuck(here) else 0
        return self.stall_at(here) if self._stalls >= STALLS else None

    def next_delta(self, iterate: Iterate, here: Outcome) -> float:
        return max(0.1 * self.delta, FINEST)


class PublishedSolver(LocalSolver):
    """One run with one inner solver, and nothing after it."""

    def ranked(self) -> list[Candidate]:
        name = self.settings.inner
        if name == "auto":
            name = Newton.name if PublishedStep.refusal(self.model) else PublishedStep.name
        return inner_solvers(self.model, name, self.method.power, (PublishedStep, Newton, Conic, Osqp))

    def _descend(
        self, model: Model, start: Floats, selection: Selection | None, near: Outcome | None, accuracy: float | None
    ) -> Outcome:
        parameters = self.method.suited(PARAMETERS).overridden(self.settings)
        inner = self._restarted(self.candidates[0].kind, model)
        run = PublishedRun(model, self.method, parameters, inner, self.budget, self.settings)
        return run.solve(start, selection, np.zeros(model.rows))
