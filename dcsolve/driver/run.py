"""One run: the start, the local solve, proofs of infeasibility and unboundedness, the search, limits and signals."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.interruption import MUST_STOP
from dcsolve.budget import DEADLINE, Budget, signals_noted
from dcsolve.driver.explore import explore
from dcsolve.driver.reporting import Report
from dcsolve.driver.rescaling import is_suspect, rescaled
from dcsolve.driver.restoration import restore
from dcsolve.driver.start import given_start, inside_domain, plain_start, unsymmetric_start
from dcsolve.expression.problem import Problem
from dcsolve.methods.certified import certified, verdict_of, with_certificate
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome
from dcsolve.methods.presets import local_solver
from dcsolve.model.model import Model
from dcsolve.model.scaling.variables import well_scaled
from dcsolve.result import Result
from dcsolve.settings import Settings
from dcsolve.tape.multipliers import MultiplierEstimate
from dcsolve.tape.program import Program

Watch = Callable[[dict[str, Any]], object]

GIVEN_ACCURACY = 1e-2
"""A coarser first accuracy would forget the user's start."""


def solve(
    problem: Problem,
    settings: Settings,
    *,
    start: Floats | None = None,
    watch: Watch | None = None,
    keep_trace: bool = False,
    scheduler: str | None = None,
) -> Result:
    """`start` holds NaN where the problem's own start, or the solver's choice, should stand."""
    events: list[dict[str, Any]] = []

    def record(event: dict[str, Any]) -> object:
        events.append(event)
        return watch and watch(event)

    budget = _effort(problem, settings, record if keep_trace else watch)
    with _running(budget), signals_noted(budget):
        result = _solve(Program.of(problem), settings, budget, start, scheduler)
    result.trace, result.signal = events if keep_trace else None, budget.signal or None
    if budget.signal is not None:
        result.termination = "interrupted"
    return result


def certify(problem: Problem, point: Floats, settings: Settings, *, snap: bool = False) -> Result:
    """Judge anybody's point, and leave it where it is."""
    from dcsolve.certificate import nearby

    budget = _effort(problem, settings, None)
    with _running(budget):
        statement = problem.statement
        point = nearby.snap(statement, point, settings.tol) if snap else point
        certificate = nearby.certify_nearby(
            statement, point, tol=settings.tol, budget=settings.certificate_budget, expired=budget.is_over
        )
        budget.certifying = time.monotonic() - budget.began
        return Report(problem, settings, budget).of_certificate(point, certificate, None)


def _solve(program: Program, settings: Settings, budget: Budget, start: Floats | None, scheduler: str | None) -> Result:
    is_published, report = settings.preset == "paper", Report(program.problem, settings, budget)
    given = given_start(program, start)
    if not is_published:
        program = well_scaled(program, given)
        given = program.from_original(given)
    point = inside_domain(program, plain_start(program, given), budget)
    model = Model(program, None if is_published else point)
    solver = local_solver(model, settings, budget)
    point = model.clip(point)
    has_start = not (is_published or np.isnan(given).all())
    accuracy = GIVEN_ACCURACY if has_start and settings.delta is None else None
    own = Outcome.at(model, point) if has_start else None
    first = solver.descend(point if is_published else unsymmetric_start(model, given, point), accuracy=accuracy)
    if proved := _proved(solver, first, report):
        return proved
    was_feasible = first.is_feasible
    if not is_published and is_suspect(model, first) and (again := rescaled(solver, first)):
        solver, first = again
    if not (first.is_feasible or is_published):
        first = restore(solver, first)
    if own is not None:
        first = _no_worse_than(solver, first, own)
    findings = explore(solver, first, point, scheduler)
    best = findings.best
    escape = best if best.ray is not None else findings.escape
    if escape is None and not is_published and best.certificate is not None and best.certificate.direction is not None:
        escape = replace(best, ray=program.direction_from_original(best.certificate.direction))
    if escape is not None and (proved := _proved(solver, escape, report)):
        return proved
    if own is not None:
        best = _or_the_start(solver, best, own)
    # The solver's own measure may have let a narrow violation pass.
    best = with_certificate(solver, best)
    is_violated = verdict_of(best) == "violated"
    if is_violated and was_feasible and (proved := _proved(solver, replace(best, is_feasible=False), report)):
        return proved
    return report.of_outcome(solver, best, findings.values)


def _no_worse_than(solver: LocalSolver, outcome: Outcome, start: Outcome) -> Outcome:
    """If the solve has left a feasible start for somewhere worse, solve again without leaving its neighbourhood."""
    for accuracy in (1e-5, 1e-9):
        if not (start.is_feasible and start.improves_on(outcome)) or solver.budget.limit():
            break
        found = solver.descend(start.point, near=replace(start, rho=np.inf), accuracy=accuracy)
        outcome = found if found.improves_on(outcome) else outcome
    return outcome


def _or_the_start(solver: LocalSolver, best: Outcome, start: Outcome) -> Outcome:
    if not (start.is_feasible and start.improves_on(best)):
        return best
    if verdict_of(start := with_certificate(solver, start)) == "violated":
        return best
    return certified(solver, replace(start, termination=solver.budget.limit() or "stalled", inner=best.inner))


def _proved(solver: LocalSolver, outcome: Outcome, report: Report) -> Result | None:
    """The result, if the outcome leads to a proof that the problem is unbounded or infeasible."""
    program, budget = solver.model.program.original, solver.budget
    if (outcome.is_feasible and outcome.ray is None) or budget.limit():
        return None

    def minimise(auxiliary: Program, start: Floats) -> tuple[Floats, MultiplierEstimate]:
        start = np.clip(start, auxiliary.lower, auxiliary.upper)
        auxiliary = well_scaled(auxiliary, np.full(auxiliary.size, np.nan))
        start = auxiliary.from_original(start)
        own = replace(budget, watch=None, max_outer=np.inf)
        found = LocalSolver(Model(auxiliary, start), Settings(), own).descend(start)
        return auxiliary.to_original(found.point), found.multiplier_estimate or MultiplierEstimate(
            np.eye(1, auxiliary.outputs)[0]
        )

    scaled = solver.model.program
    point = scaled.to_original(outcome.point)
    if outcome.ray is not None:
        from dcsolve.certificate.unbounded import prove_unbounded

        if ray := prove_unbounded(program, point, scaled.direction_to_original(outcome.ray), minimise):
            return report.of_proof("unbounded", ray, outcome)
    if not outcome.is_feasible:
        from dcsolve.certificate.infeasible import prove_infeasible

        if conflict := prove_infeasible(program.problem.statement, point, minimise):
            return report.of_proof("infeasible", conflict, outcome)
    return None


def _effort(problem: Problem, settings: Settings, watch: Watch | None) -> Budget:
    budget = Budget(watch=watch)
    if settings.time_limit is not None:
        budget.deadline = budget.began + settings.time_limit - problem.load_seconds
    if settings.max_iterations is not None:
        budget.max_outer = settings.max_iterations
    return budget


@contextmanager
def _running(budget: Budget) -> Iterator[None]:
    """Values outside a domain are NaN, and no cause for a warning."""
    token, test = DEADLINE.set(budget.deadline), MUST_STOP.set(budget.is_over)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        DEADLINE.reset(token)
        MUST_STOP.reset(test)
