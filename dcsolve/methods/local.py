"""One local solve: run a method until a final solve on the active pieces settles, and switch solvers if it stalls."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dcsolve.algebra.arrays import Floats, largest, norm
from dcsolve.budget import Budget
from dcsolve.inner.base import Estimate, Fit, InnerSolver
from dcsolve.inner.polish.active_set import ROW_ROUNDING, ActiveSet, polish
from dcsolve.inner.polish.curvature import negative_curvature
from dcsolve.inner.registry import Candidate, inner_solvers
from dcsolve.methods.alm import augmented_lagrangian
from dcsolve.methods.outcome import Outcome
from dcsolve.methods.pm import penalty_method
from dcsolve.methods.run import FINEST, RHO_CAP, Iterate, Parameters, Run
from dcsolve.methods.sca import successive_approximation
from dcsolve.model.model import Model
from dcsolve.model.selection import Selection, select_pieces
from dcsolve.settings import Settings

METHODS = {"alm": augmented_lagrangian, "pm": penalty_method, "sca": successive_approximation}
OUTER, PUBLISHED_OUTER = 60, 200
"""The most outer iterations with one inner solver."""
DIVERGENCES = 7
"""After this many unbounded penalties, the problem itself is taken to diverge."""
PUBLISHED_STEP = 1e-5
"""The paper stops at this relative step."""
CRAWLS, LONG_CRAWLS = 4, 20
"""After this many unfinished subproblems a solver gives up: sooner if a stronger one is next."""
SADDLES = 5
"""The most times that one local solve leaves a saddle."""
REPOLISHES = 8
"""The most final solves in a row, each on the pieces that the last made active."""


def candidates_for(model: Model, settings: Settings) -> list[Candidate]:
    power = {"alm": 2.0, "pm": settings.power or 2.0, "sca": 1.0}[settings.method]
    if settings.preset != "paper":
        return inner_solvers(model, settings.inner, power)
    from dcsolve.inner.gradient.published import PublishedStep
    from dcsolve.inner.registry import Conic, Newton, Osqp

    name = settings.inner if settings.inner != "auto" else "newton" if PublishedStep.refusal(model) else "gradient"
    return inner_solvers(model, name, power, (PublishedStep, Newton, Conic, Osqp))


class LocalSolver:
    """Set up once for a model, it solves from any start, and within any further bounds."""

    def __init__(self, model: Model, settings: Settings, budget: Budget) -> None:
        self.model, self.settings, self.budget = model, settings, budget
        self.candidates = candidates_for(model, settings)
        self._solvers: dict[type[InnerSolver], InnerSolver] = {}
        self._active_set: ActiveSet | None = None

    def on(self, model: Model) -> "LocalSolver":
        """A solver of another model, with the same settings and budget."""
        return LocalSolver(model, self.settings, self.budget)

    def descend(
        self,
        start: Floats,
        *,
        within: Model | None = None,
        selection: Selection | None = None,
        near: Outcome | None = None,
        accuracy: float | None = None,
    ) -> Outcome:
        """A settled point if one is found, else the best that was seen.

        `within` is `model.within(...)`. `choice` is the tuple to begin with. `near` is a solution close to the start,
        whose multipliers and weight are taken over. `accuracy` is the first one: a fine one keeps the start.
        """
        model = within or self.model
        best = self._switching(model, model.clip(start), selection, near, accuracy)
        for _ in range(SADDLES):
            if not best.is_kkt_point or self._active_set is None or self.budget.limit():
                break
            if (direction := negative_curvature(self._active_set)) is None:
                break
            if (left := self._left(model, best, direction)) is None:
                break
            best = left if left.ray is None else replace(best, ray=left.ray)
        self._active_set = model.latest = None  # the certificate may need the memory
        return best

    def _left(self, model: Model, saddle: Outcome, direction: Floats) -> Outcome | None:
        """A better point along negative curvature. A coarse solve may come back, if that point is very near."""
        for length, accuracy in ((0.1, None), (1e-2, 1e-7)):
            sides = [model.clip(saddle.point + sign * length * direction) for sign in (1, -1)]
            start = max(sides, key=lambda side: norm(side - saddle.point))
            left = self._switching(model, start, None, saddle, accuracy)
            if left.ray is not None or (left.is_kkt_point and left.improves_on(saddle)):
                return left
        return None

    def _switching(
        self, model: Model, start: Floats, selection: Selection | None, near: Outcome | None, accuracy: float | None
    ) -> Outcome:
        best: Outcome | None = None
        for kind, fit in self.candidates:
            if best is not None and fit == Fit.LAST_RESORT and best.termination not in ("stalled", "numerical-error"):
                continue
            if kind not in self._solvers:
                self._solvers[kind] = kind(model, self.budget)
            self._solvers[kind].restart(model)
            parameters = Parameters.of(self.settings, kind, model)
            if near is not None and not parameters.is_published:
                rho = max(parameters.rho, min(near.rho, 1e2 * parameters.rho))
                parameters = replace(parameters, rho=rho, delta=min(parameters.delta, 1e-4))
            run = Run(model, self._solvers[kind], replace(parameters, delta=accuracy or parameters.delta), self.budget)
            multipliers = np.zeros(model.rows) if near is None or near.multipliers is None else near.multipliers
            outcome = self._follow(run, METHODS[self.settings.method](run, start, selection, multipliers), start)
            outcome.inner = kind.name
            best = outcome if best is None or outcome.is_kkt_point else _preferred(best, outcome)
            if outcome.is_kkt_point or outcome.ray is not None or self.budget.limit():
                return replace(best, ray=outcome.ray, termination=outcome.termination)
            if best.is_feasible and fit == Fit.FAR_BEST:
                break
            if best.is_feasible:
                start, selection = best.point, None
        assert best is not None
        return best

    def _follow(self, run: Run, iterates: Iterator[Iterate], start: Floats) -> Outcome:
        """Take outer iterations until one of the reasons to stop applies."""
        model, budget, is_published = run.model, self.budget, run.parameters.is_published
        best: Outcome | None = None
        last: Iterate | None = None
        termination, divergences, stalls, crawls, conflicts = "stalled", 0, 0, 0, 0
        self._active_set = None
        for _ in range(PUBLISHED_OUTER if is_published else OUTER):
            if budget.limit():
                break
            iterate = next(iterates)
            budget.outer += 1
            here = Outcome.at(model, iterate.estimate.point, iterate.values)
            here.multipliers, here.rho = iterate.estimate.multipliers, iterate.rho
            self._report(here)
            if iterate.estimate.ending == "diverged":
                divergences += 1
                if here.is_feasible or divergences >= DIVERGENCES or iterate.estimate.is_final:
                    base = best or Outcome.at(model, start)
                    return replace(base, termination="diverged", ray=here.point - base.point)
                continue
            if not np.isfinite(here.value):
                termination = "numerical-error"
                break
            if iterate.estimate.is_final:
                return _final(here, iterate.estimate, budget)
            if is_published:
                best = here
                if last is not None and _is_still(last, iterate) and here.violation <= self.settings.tol:
                    return here
            else:
                best = here if best is None or not best.is_feasible else _preferred(best, here)
                is_last = here.is_feasible and iterate.rho >= run.inner.schedule(model).last_rho
                if is_last or run.inner.has_active_set(iterate.accuracy, here.violation / _size(model, here)):
                    if (polished := self._polished_iterate(run, iterate)) is not None and polished.is_kkt_point:
                        return polished
                    best = _preferred(best, polished or best)
                if is_last and best.violation <= ROW_ROUNDING * _size(model, best):
                    break
            stalls = stalls + 1 if last is not None and self._is_stuck(run, last, iterate, here) else 0
            if stalls >= (8 if is_published else 2):
                termination = "stalled" if here.violation <= 1e-6 * _size(model, here) else "locally-infeasible"
                break
            conflicts = conflicts + 1 if last is not None and _resists(model, last, iterate, here) else 0
            if conflicts >= 3 and best.multiplier_estimate is None:
                termination = "locally-infeasible"
                break
            crawls += iterate.estimate.ending == "unfinished" and not is_published
            if crawls >= (
                CRAWLS if run.inner.is_first_order and type(run.inner) is not self.candidates[-1].kind else LONG_CRAWLS
            ):
                break
            last = iterate
        return replace(best or Outcome.at(model, start), termination=budget.limit() or termination)

    def _is_stuck(self, run: Run, last: Iterate, now: Iterate, here: Outcome) -> bool:
        if now.estimate.ending == "unfinished" and not run.parameters.is_published:
            return False
        is_heavy = now.rho >= RHO_CAP or now.rho == last.rho or now.rho * here.violation >= 1e7
        if not here.is_feasible and is_heavy and here.violation > 0.9 * run.model.violation(last.values):
            return True
        is_spent = now.accuracy <= FINEST or (last.rho >= RHO_CAP and now.accuracy > 0.5 * last.accuracy)
        return is_spent and not run.parameters.is_published

    def _report(self, here: Outcome) -> None:
        budget = self.budget
        if budget.watch:
            objective = self.model.program.user_objective(np.array([here.value]))
            figures = {"objective": objective, "violation": here.violation, "rho": here.rho}
            budget.report("iteration", outer=budget.outer, **figures, subproblems=budget.subproblems)

    def _polished_iterate(self, run: Run, iterate: Iterate) -> Outcome | None:
        """The end of Newton's method on the active pieces, not settled if it has climbed to a worse point."""
        model, estimate = run.model, run.inner.active_set(iterate.estimate)
        values = iterate.values
        level = values[0] + float(np.abs(estimate.multipliers) @ np.abs(values[1:]))
        level += 10 * max(iterate.accuracy, 1e-9) * (1 + abs(values[0]))
        outcome = self.polish(model, iterate.selection, estimate, 8 if iterate.accuracy > 1e-8 else 40)
        if outcome is not None:
            outcome.rho = iterate.rho
            outcome.is_kkt_point &= bool(outcome.value * model.factors[0] <= level)
        return outcome

    def polish(self, model: Model, selection: Selection, estimate: Estimate, iterations: int = 20) -> Outcome | None:
        """Polish, and again if other pieces are then active. None if no feasible point comes of it."""
        if model.tape.has_matrix_functions:  # they have no finite set of pieces to hold
            return self._switching(model, estimate.point, selection, None, FINEST)
        outcome = None
        for _ in range(REPOLISHES):
            if (polished := polish(model, selection, estimate, self.budget, iterations)) is None:
                break
            evaluation = model.evaluate(polished.point)
            here = Outcome.at(model, polished.point, evaluation.values)
            if not here.is_feasible:
                break
            here.multipliers, here.multiplier_estimate, outcome = (
                polished.multipliers,
                polished.multiplier_estimate,
                here,
            )
            if not polished.is_kkt_point:
                break
            weights = np.abs(np.concatenate([[1.0], polished.multipliers]))
            majorant_values = polished.solver.evaluation.values[: len(weights)]
            shortfall = float(weights @ (majorant_values - evaluation.values))
            if not selection.weights or shortfall <= 1e-12 * (weights @ np.abs(majorant_values) + _size(model, here)):
                here.is_kkt_point, self._active_set = True, polished.solver
                break
            selection = select_pieces(model, evaluation)
            estimate = Estimate(polished.point, polished.multipliers, pieces=polished.solver.lifted_multipliers())
        return outcome


def _final(here: Outcome, estimate: Estimate, budget: Budget) -> Outcome:
    if estimate.multiplier_estimate is not None:
        return replace(here, is_kkt_point=here.is_feasible, multiplier_estimate=estimate.multiplier_estimate)
    return replace(here, termination=budget.limit() or ("stalled" if here.violation <= 1e-6 else "locally-infeasible"))


def _preferred(best: Outcome, other: Outcome) -> Outcome:
    """The better of two. One that was polished wins unless it is far worse, as it alone holds its rows exactly."""
    if (best.multiplier_estimate is None) != (other.multiplier_estimate is None):
        polished, rough = (other, best) if best.multiplier_estimate is None else (best, other)
        return rough if rough.improves_on(polished, 1e-3) else polished
    is_truer = (
        best.multiplier_estimate is None
        and other.violation < 0.1 * best.violation
        and not best.improves_on(other, 1e-6)
    )
    return other if is_truer or other.improves_on(best) else best


def _size(model: Model, outcome: Outcome) -> float:
    return 1 + largest(outcome.point / model.scale)


def _resists(model: Model, last: Iterate, now: Iterate, here: Outcome) -> bool:
    """Whether a violation above rounding stays as it is under a great weight, as that of rounded data does."""
    is_same = abs(here.violation - model.violation(last.values)) < 0.2 * here.violation
    return is_same and now.rho >= 1e9 and now.accuracy <= 1e-8 and here.violation > 1e-12 * _size(model, here)


def _is_still(last: Iterate, now: Iterate) -> bool:
    """The paper's test, kept defined at zero."""
    return norm(now.estimate.point - last.estimate.point) <= PUBLISHED_STEP * max(norm(now.estimate.point), 1.0)
