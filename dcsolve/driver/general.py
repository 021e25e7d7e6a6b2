"""A run on any model: its start, the local solve, recovery and the search."""

from dataclasses import replace

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.budget import Budget
from dcsolve.driver.choices import searched_choices, starts_with_choices
from dcsolve.driver.explore import explore
from dcsolve.driver.recovery import After, RunState, recovered
from dcsolve.driver.reporting import Report
from dcsolve.driver.start import inside_domain, plain_start, unsaturated_start, unsymmetric_start
from dcsolve.expression.problem import Problem
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome
from dcsolve.methods.presets import local_solver
from dcsolve.model.model import Model
from dcsolve.model.scaling.cardinality import with_written_limits
from dcsolve.model.scaling.variables import well_scaled
from dcsolve.points import given_start
from dcsolve.result import Result
from dcsolve.settings import Settings
from dcsolve.tape.program import Program

GIVEN_ACCURACY = 1e-2
"""A coarser first accuracy would forget the user's start."""


def solve_generally(
    problem: Problem, settings: Settings, budget: Budget, start: Floats | None, scheduler: str | None
) -> Result:
    program, report, given = Program.of(problem), Report(problem, settings, budget), given_start(problem, start)
    bound, nearest = -np.inf, None
    if settings.preset and not (program.discrete & ~program.binary).any():
        state, origin = _published_solve(program, settings, budget, given)
    else:
        solver, origin, given = scaled_solver(program, settings, budget, given)
        given_outcome = None if np.isnan(given).all() else Outcome.at(solver.model, origin)
        if starts_with_choices(solver.model):
            search, values = searched_choices(solver, given_outcome)
            best, escape, bound = search.incumbent.best, search.incumbent.escape, search.incumbent.bound
            if best is not None:
                state = recovered(RunState(solver, best, escape=escape), After.SEARCH)
                return _result(report, state, values, bound)
            nearest = search.state.candidates.nearest if budget.limit() else None
        accuracy = GIVEN_ACCURACY if given_outcome and settings.delta is None else None
        start = nearest.point if nearest else unsymmetric_start(solver.model, given, origin)
        state = RunState(solver, solver.descend(start, accuracy=accuracy), given_outcome)
    state = recovered(replace(state, escape=_escape(state.best)), After.FIRST_SOLVE)
    if state.proof is not None:
        return _result(report, state, [], bound)
    findings = explore(state.solver, state.best, origin, scheduler)
    state = replace(state, best=findings.best, escape=findings.escape)
    state = recovered(replace(state, escape=_candidate_ray(state)), After.SEARCH)
    return _result(report, state, findings.values, max(bound, findings.bound))


def _result(report: Report, state: RunState, values: list[float | None], bound: float) -> Result:
    if state.proof is not None:
        return report.of_proof(state.proof.status, state.proof.witness, state.best)
    return report.of_outcome(state.solver, state.best, values, bound)


def scaled_solver(
    program: Program, settings: Settings, budget: Budget, given: Floats
) -> tuple[LocalSolver, Floats, Floats]:
    """The solver of the scaled problem, its start, and the user's start in the scaled variables."""
    program = well_scaled(with_written_limits(program), given)
    given = program.from_original(given)
    point = inside_domain(program, unsaturated_start(program, given, plain_start(program, given)), budget)
    model = Model(program, point)
    return local_solver(model, settings, budget), model.clip(point), given


def _published_solve(program: Program, settings: Settings, budget: Budget, given: Floats) -> tuple[RunState, Floats]:
    """Nothing is scaled, and the start is not moved off its ties."""
    solver = local_solver(Model(program), settings, budget)
    point = solver.model.clip(inside_domain(program, plain_start(program, given), budget))
    return RunState(solver, solver.descend(point)), point


def _escape(outcome: Outcome) -> Outcome | None:
    return None if outcome.ray is None else outcome


def _candidate_ray(state: RunState) -> Outcome | None:
    """What to seek a proof of unboundedness from: a solve that diverged, or the certificate's direction of descent."""
    best, certificate = state.best, state.best.certificate
    if (escape := _escape(best) or state.escape) or certificate is None or certificate.direction is None:
        return escape
    return replace(best, ray=state.solver.model.program.direction_from_original(certificate.direction))
