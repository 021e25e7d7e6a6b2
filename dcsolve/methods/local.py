"""One local solve: a run of the method, another inner solver if that fails, then saddles and other tuples."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Self

import numpy as np

from dcsolve.algebra.arrays import Floats, norm
from dcsolve.budget import Budget
from dcsolve.inner.base import Estimate, Fit, InnerSolver
from dcsolve.inner.polish.active_set import ActiveSet
from dcsolve.inner.polish.curvature import negative_curvature
from dcsolve.inner.registry import Candidate, inner_solvers
from dcsolve.methods.accelerated import POLISH_STEPS, AcceleratedRun, defaults
from dcsolve.methods.base import FINEST, Parameters
from dcsolve.methods.cusps import descend_through_cusps
from dcsolve.methods.loop import method_of
from dcsolve.methods.other_tuples import all_tuples, promising_tuples
from dcsolve.methods.outcome import Outcome, preferred
from dcsolve.methods.polishing import polished
from dcsolve.model.cusps import cusps_of
from dcsolve.model.model import Model
from dcsolve.model.selection import Selection, select_pieces
from dcsolve.settings import Settings

MOST_MOVES = 5
"""The most times that one local solve leaves a KKT point for a better one. Going further is the search's work."""
SADDLE_STEPS = ((0.1, None), (1e-2, 1e-7))
"""Pairs of a step length and a first accuracy. If the better point is near, a coarse solve returns to the saddle."""
WARM_RHO, WARM_DELTA = 1e2, 1e-4
"""A warm start takes rho up to this multiple of its default, and a delta that keeps the solve near the start."""

End = tuple[Outcome, ActiveSet | None]
"""An outcome, with its KKT equations if they hold."""


class LocalSolver:
    """Set up once for a model, it solves from any start, and within any further bounds."""

    def __init__(self, model: Model, settings: Settings, budget: Budget) -> None:
        self.model, self.settings, self.budget, self.method = model, settings, budget, method_of(settings)
        self.candidates = self.ranked()
        self._solvers: dict[type[InnerSolver], InnerSolver] = {}

    def ranked(self) -> list[Candidate]:
        """The inner solvers to try, in order."""
        return inner_solvers(self.model, self.settings.inner, self.method.power)

    def on(self, model: Model, budget: Budget | None = None) -> Self:
        """A new solver with the same settings."""
        return type(self)(model, self.settings, budget or self.budget)

    def descend(
        self,
        start: Floats,
        *,
        within: Model | None = None,
        selection: Selection | None = None,
        near: Outcome | None = None,
        accuracy: float | None = None,
    ) -> Outcome:
        """A KKT point if one is found, else the best point that was seen.

        `within` is the solver's model with narrower bounds. `selection` is the tuple to begin with. `near` is a
        solution close to the start, whose multipliers and rho are taken over. `accuracy` is the first delta: a small
        one keeps the solve near the start.
        """
        if cusps := cusps_of(self.model):
            return descend_through_cusps(self, within or self.model, cusps, start, selection, near, accuracy)
        with (within or self.model).remembering() as model:
            return self._descend(model, model.clip(start), selection, near, accuracy)

    def polish(self, model: Model, selection: Selection, estimate: Estimate, steps: int = 20) -> Outcome | None:
        """Newton's method alone, from a guess of the active set. None if no feasible point comes of it."""
        if model.tape.has_matrix_functions:  # they have no finite set of pieces to hold
            return self._converge(model, estimate.point, selection, None, FINEST)[0]
        return polished(model, selection, estimate, self.budget, steps)[0]

    def _descend(
        self, model: Model, start: Floats, selection: Selection | None, near: Outcome | None, accuracy: float | None
    ) -> Outcome:
        best, equations = self._converge(model, start, selection, near, accuracy)
        for _ in range(MOST_MOVES):
            if equations is None or self.budget.limit():
                break
            ends = chain(self._off_saddle(model, best, equations), self._on_other_tuples(model, best, equations))
            for found, its_equations in ends:
                if found.ray is not None:
                    return replace(best, ray=found.ray)
                if found.is_kkt_point and found.improves_on(best):
                    best, equations = found, its_equations
                    break
                if self.budget.limit():
                    return best
            else:
                break
        return best

    def _off_saddle(self, model: Model, at: Outcome, equations: ActiveSet) -> Iterator[End]:
        """Solves from points along a direction of negative curvature, if there is one."""
        if (direction := negative_curvature(equations)) is None:
            return
        self.budget.report("step", rule="leave-saddle")
        for length, accuracy in SADDLE_STEPS:
            sides = [model.clip(at.point + sign * length * direction) for sign in (1, -1)]
            yield self._converge(model, max(sides, key=lambda side: norm(side - at.point)), None, at, accuracy)

    def _on_other_tuples(self, model: Model, at: Outcome, equations: ActiveSet) -> Iterator[End]:
        """Step 3 of Algorithm 5.1. By default a tuple gets a few Newton steps, and a solve only if they gain."""
        if self.settings.epsilon is not None:
            evaluation = model.evaluate(at.point)
            for selection in all_tuples(model, evaluation, select_pieces(model, evaluation), self.settings.epsilon):
                self.budget.report("step", rule="other-tuple")
                yield self._converge(model, at.point, selection, at, None)
            return
        for selection in promising_tuples(model, at, self.budget):
            self.budget.report("step", rule="other-tuple")
            assert at.multipliers is not None
            estimate = Estimate(
                at.point, at.multipliers, pieces=equations.lifted_multipliers(), system=equations.system
            )
            found, its_equations = polished(model, selection, estimate, self.budget, POLISH_STEPS)
            if found and found.improves_on(at):
                found = replace(found, rho=at.rho, inner=at.inner)
                yield (found, its_equations) if its_equations else self._converge(model, found.point, None, found, None)

    def _converge(
        self, model: Model, start: Floats, selection: Selection | None, near: Outcome | None, accuracy: float | None
    ) -> End:
        """Run the method with each inner solver in turn, until one reaches a KKT point. Else give the best outcome."""
        best: Outcome | None = None
        multipliers = np.zeros(model.rows) if near is None or near.multipliers is None else near.multipliers
        for kind, fit in self.candidates:
            if best is not None:
                if fit == Fit.LAST_RESORT and best.termination not in ("stalled", "numerical-error"):
                    break
                self.budget.report("step", rule="switch-solver", to=kind.name)
            parameters, may_switch = self._parameters(kind, model, near, accuracy), kind is not self.candidates[-1].kind
            run = AcceleratedRun(model, self.method, parameters, self._restarted(kind, model), self.budget, may_switch)
            found = run.solve(start, selection, multipliers)
            if found.is_kkt_point:
                return found, run.active_set
            best = found if best is None else preferred(best, found)
            if found.ray is not None or self.budget.limit():
                return replace(best, ray=found.ray, termination=found.termination), None
            if best.is_feasible and fit == Fit.FAR_BEST:
                break
            if best.is_feasible:
                start, selection = best.point, None
        assert best is not None
        return best, None

    def _parameters(
        self, kind: type[InnerSolver], model: Model, near: Outcome | None, accuracy: float | None
    ) -> Parameters:
        cold = defaults(self.method, kind, model).overridden(self.settings)
        if near is None:
            return replace(cold, delta=accuracy or cold.delta)
        rho = max(cold.rho, min(near.rho, WARM_RHO * cold.rho))
        return replace(cold, rho=rho, delta=accuracy or min(cold.delta, WARM_DELTA))

    def _restarted(self, kind: type[InnerSolver], model: Model) -> InnerSolver:
        if kind not in self._solvers:
            self._solvers[kind] = kind(model, self.budget)
        self._solvers[kind].restart(model)
        return self._solvers[kind]
