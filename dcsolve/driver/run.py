"""One run, with its limits and signals. Imports are deferred, so that a large fit never loads the general methods."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from dcsolve.algebra.arrays import Floats
from dcsolve.budget import Budget, running, signals_noted
from dcsolve.checker.subgradients import spectral_calls
from dcsolve.driver.reporting import Report
from dcsolve.driver.structured import structured_fit
from dcsolve.expression.problem import Problem
from dcsolve.points import given_start
from dcsolve.progress import Watch
from dcsolve.result import Result
from dcsolve.settings import Settings

LOCAL_SHARE = 0.5
"""The share of a time limit for the local search under `--gap`. The rest is kept for the tree's bound."""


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

    def solve_locally(start: Floats | None) -> Result:
        if isinstance(result := structured_fit(problem, settings, budget, start), Result):
            return result
        from dcsolve.driver.general import solve_generally

        return solve_generally(problem, settings, budget, result, scheduler)

    budget = _budget(problem, settings, record if keep_trace else watch)
    with running(budget), signals_noted(budget):
        with _shortened(budget, LOCAL_SHARE if _has_gap(settings) else 1.0):
            result = solve_locally(start)
            resume = solve_locally if budget.limit() == "time-limit" else None
        result = _with_tree(Report(problem, settings, budget), result, start, scheduler, resume)
    result.trace, result.signal = events if keep_trace else None, budget.signal or None
    if budget.signal is not None:
        result.termination = "interrupted"
    return result


def certify(problem: Problem, point: Floats, settings: Settings, *, snap: bool = False) -> Result:
    """Certify a given point, without solving from it."""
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
            from dcsolve.tape.program import Program

            certificate = certify_by_solving(Program.of(problem), point, certificate, settings, budget)
        budget.certifying = time.monotonic() - budget.began
        report = Report(problem, settings, budget)
        return _with_tree(report, report.of_certificate(point, certificate, None), None, keeps_point=True)


def _has_gap(settings: Settings) -> bool:
    return settings.gap is not None or settings.absolute_gap is not None


@contextmanager
def _shortened(budget: Budget, share: float) -> Iterator[None]:
    """Within this context, the budget has only this share of the time that is left."""
    deadline = budget.deadline
    if share < 1 and 0 < budget.seconds_left < float("inf"):
        budget.deadline -= (1 - share) * budget.seconds_left
    try:
        with running(budget):
            yield
    finally:
        budget.deadline = deadline


def _with_tree(
    report: Report,
    result: Result,
    start: Floats | None,
    scheduler: str | None = None,
    resume: Callable[[Floats], Result] | None = None,
    *,
    keeps_point: bool = False,
) -> Result:
    """The result after the global search, if a gap is asked for or the discrete choices may conflict."""
    problem, settings, has_gap = report.problem, report.settings, _has_gap(report.settings)
    may_conflict = result.status == "unknown" and result.bound is None and problem.statement.has_choices
    if not has_gap and (keeps_point or not may_conflict or settings.preset or report.budget.limit()):
        return result
    from dcsolve.driver.general import scaled_solver
    from dcsolve.driver.global_search import with_conflict_tree, with_global_search
    from dcsolve.methods.local import LocalSolver
    from dcsolve.tape.program import Program

    def new_solver() -> LocalSolver:
        return scaled_solver(Program.of(problem), settings, report.budget, given_start(problem, start))[0]

    if not has_gap:
        return with_conflict_tree(report, result, new_solver)
    return with_global_search(report, result, new_solver, keeps_point=keeps_point, scheduler=scheduler, resume=resume)


def _budget(problem: Problem, settings: Settings, watch: Watch | None) -> Budget:
    budget = Budget(watch=watch)
    if settings.time_limit is not None:
        budget.deadline = budget.began + settings.time_limit - problem.load_seconds
    if settings.max_iterations is not None:
        budget.max_outer = settings.max_iterations
    return budget
