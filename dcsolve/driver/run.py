"""One run: the start, the local solve, proofs of infeasibility and unboundedness, the search, limits and signals."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.budget import Budget, running, signals_noted
from dcsolve.checker.subgradients import spectral_calls
from dcsolve.driver.choices import searched_choices, starts_with_choices
from dcsolve.driver.explore import explore
from dcsolve.driver.recovery import After, RunState, recovered
from dcsolve.driver.reporting import Report
from dcsolve.driver.start import given_start, inside_domain, plain_start, unsymmetric_start
from dcsolve.driver.structured import structured_fit
from dcsolve.expression.problem import Problem
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome
from dcsolve.methods.presets import local_solver
from dcsolve.model.model import Model
from dcsolve.model.scaling.variables import well_scaled
from dcsolve.result import Result
from dcsolve.settings import Settings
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

    budget = _budget(problem, settings, record if keep_trace else watch)
    with running(budget), signals_noted(budget):
        begun = structured_fit(problem, settings, budget, start)
        result = begun if isinstance(begun, Result) else _solve(Program.of(problem), settings, budget, begun, scheduler)
        result = _with_tree(Report(problem, settings, budget), result, start)
    result.trace, result.signal = events if keep_trace else None, budget.signal or None
    if budget.signal is not None:
        result.termination = "interrupted"
    return result


def certify(problem: Problem, point: Floats, settings: Settings, *, snap: bool = False) -> Result:
    """Certify anybody's point, and leave it where it is."""
    from dcsolve.certificate import nearby

    budget = _budget(problem, settings, None)
    with running(budget):
        statement = problem.statement
        point = nearby.snap(statement, point, settings.tol) if snap else point
        certificate = nearby.certify_nearby(
            statement, point, tol=settings.tol, budget=settings.certificate_budget, expired=budget.is_over
        )
        if certificate.verdict != "b-stationary" and any(spectral_calls(certificate.evaluation)):
            from dcsolve.driver.proximal_point import certify_by_solving

            certificate = certify_by_solving(Program.of(problem), point, certificate, settings, budget)
        budget.certifying = time.monotonic() - budget.began
        report = Report(problem, settings, budget)
        return _with_tree(report, report.of_certificate(point, certificate, None), None, keeps_point=True)


def _with_tree(report: Report, result: Result, start: Floats | None, *, keeps_point: bool = False) -> Result:
    """The result after the global search, if a gap is asked for or the discrete choices may conflict."""
    problem, settings = report.problem, report.settings
    has_gap = settings.gap is not None or settings.absolute_gap is not None
    may_conflict = result.status == "unknown" and result.bound is None and problem.statement.has_choices
    if not has_gap and (keeps_point or not may_conflict or settings.preset or report.budget.limit()):
        return result
    from dcsolve.driver.global_search import with_conflict_tree, with_global_search

    def new_solver() -> LocalSolver:
        return _scaled(Program.of(problem), settings, report.budget, given_start(problem, start))[0]

    if not has_gap:
        return with_conflict_tree(report, result, new_solver)
    return with_global_search(report, result, new_solver, keeps_point=keeps_point)


def _solve(program: Program, settings: Settings, budget: Budget, start: Floats | None, scheduler: str | None) -> Result:
    report = Report(program.problem, settings, budget)
    given = given_start(program.problem, start)
    bound = -np.inf
    if settings.preset and not (program.discrete & ~program.binary).any():
        state, origin = _published_solve(program, settings, budget, given)
    else:
        solver, origin, given = _scaled(program, settings, budget, given)
        own = None if np.isnan(given).all() else Outcome.at(solver.model, origin)
        if starts_with_choices(solver.model):
            search, values = searched_choices(solver, own)
            best, escape, bound = search.standing.best, search.standing.escape, search.standing.bound
            if best is not None:
                state = recovered(RunState(solver, best, escape=escape), After.SEARCH)
                return _result(report, state, values, bound)
        accuracy = GIVEN_ACCURACY if own and settings.delta is None else None
        state = RunState(solver, solver.descend(unsymmetric_start(solver.model, given, origin), accuracy=accuracy), own)
    state = recovered(replace(state, escape=_escape(state.best)), After.FIRST_SOLVE)
    if state.proof is not None:
        return _result(report, state, [], bound)
    findings = explore(state.solver, state.best, origin, scheduler)
    state = replace(state, best=findings.best, escape=findings.escape)
    state = recovered(replace(state, escape=_way_down(state)), After.SEARCH)
    return _result(report, state, findings.values, max(bound, findings.bound))


def _result(report: Report, state: RunState, values: list[float | None], bound: float) -> Result:
    if state.proof is not None:
        return report.of_proof(state.proof.status, state.proof.witness, state.best)
    return report.of_outcome(state.solver, state.best, values, bound)


def _scaled(program: Program, settings: Settings, budget: Budget, given: Floats) -> tuple[LocalSolver, Floats, Floats]:
    """The solver of the scaled problem, its start, and the part of that which was given."""
    program = well_scaled(program, given)
    given = program.from_original(given)
    point = inside_domain(program, plain_start(program, given), budget)
    model = Model(program, point)
    return local_solver(model, settings, budget), model.clip(point), given


def _published_solve(program: Program, settings: Settings, budget: Budget, given: Floats) -> tuple[RunState, Floats]:
    """Nothing is scaled, and the start is not moved off its ties."""
    solver = local_solver(Model(program), settings, budget)
    point = solver.model.clip(inside_domain(program, plain_start(program, given), budget))
    return RunState(solver, solver.descend(point)), point


def _escape(outcome: Outcome) -> Outcome | None:
    return None if outcome.ray is None else outcome


def _way_down(state: RunState) -> Outcome | None:
    """After the search: a solve that ran off, or else the answer with the direction that its certificate has found."""
    best, certificate = state.best, state.best.certificate
    if (escape := _escape(best) or state.escape) or certificate is None or certificate.direction is None:
        return escape
    return replace(best, ray=state.solver.model.program.direction_from_original(certificate.direction))


def _budget(problem: Problem, settings: Settings, watch: Watch | None) -> Budget:
    budget = Budget(watch=watch)
    if settings.time_limit is not None:
        budget.deadline = budget.began + settings.time_limit - problem.load_seconds
    if settings.max_iterations is not None:
        budget.max_outer = settings.max_iterations
    return budget
