"""The first stage of a run: `composite` solves a large fit. If the checker accepts the point, the run is over."""

import time
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.budget import Budget
from dcsolve.certificate.nearby import certify_polished
from dcsolve.checker.certificate import Certificate
from dcsolve.checker.evaluation import Evaluation
from dcsolve.checker.statement import Statement
from dcsolve.driver.large_fits import suits_composite
from dcsolve.driver.reporting import Report
from dcsolve.expression.problem import Problem
from dcsolve.inner.composite.nonzero_limit import with_nonzero_limit
from dcsolve.points import given_start
from dcsolve.result import Result
from dcsolve.settings import Settings

if TYPE_CHECKING:
    from dcsolve.heuristics.structured.start import Found

LEAST_POINTS = 10
"""A clustering with fewer points gets no start of its own."""
OF_ANY_METHOD = ("tol", "certificate_budget", "time_limit", "max_iterations", "starts", "seed", "jobs", "search")
"""The settings that suit any method. A change to any other asks for the general methods."""


def structured_fit(
    problem: Problem, settings: Settings, budget: Budget, start: Floats | None
) -> Result | Floats | None:
    """The result, or else the start from which the general methods should go on."""
    statement = problem.statement
    if settings != replace(Settings(), **{name: getattr(settings, name) for name in OF_ANY_METHOD}):
        return start
    limited = with_nonzero_limit(statement)
    if not suits_composite(limited):
        return _small_start(problem, settings, budget, start)
    from dcsolve.heuristics.structured.start import structured_start

    given = given_start(problem, start)
    random = None if settings.search == 0 else np.random.default_rng([settings.seed, 0])
    if (found := structured_start(limited, given, random, budget)) is None:
        return start
    certificate = _certificate(statement, found, settings, budget)
    value, is_solved = certificate.evaluation.values[0], certificate.verdict == "b-stationary"
    is_useless = not np.isfinite(value) or (certificate.verdict == "violated" and not budget.limit())
    if is_useless or _is_better(statement, given, value):
        budget.report("step", rule="discard-fit")
        return start
    objective = statement.user_objective(value)
    budget.report("start", structure=found.structure, objective=objective, verdict=certificate.verdict)
    wants_more = settings.starts > 1 or bool(settings.search)
    if (wants_more or not is_solved) and not budget.limit():
        return certificate.point
    termination = "converged" if is_solved and not wants_more else budget.limit()
    result = Report(problem, settings, budget).of_certificate(certificate.point, certificate, termination)
    result.starts = {"objectives": [result.objective], "hits": 1}
    result.method, result.inner = settings.method, "composite"
    return result


def _certificate(statement: Statement, found: "Found", settings: Settings, budget: Budget) -> Certificate:
    began, sizes = time.monotonic(), np.abs(found.point)
    if budget.is_over() and not found.is_converged:
        evaluation = Evaluation(statement, found.point)
        certificate = Certificate("violated" if evaluation.fault else "undecided", evaluation)
    else:
        certificate = certify_polished(
            statement,
            found.point,
            tol=settings.tol,
            budget=settings.certificate_budget,
            estimate=found.multipliers,
            expired=budget.is_over if found.is_converged else lambda: True,
            sizes=sizes + sizes.mean(),
        )
    budget.certifying += time.monotonic() - began
    return certificate


def _small_start(problem: Problem, settings: Settings, budget: Budget, start: Floats | None) -> Floats | None:
    """First centres, if the model is a clustering. No other structured start is worth its time on a small model."""
    statement = problem.statement
    maxima = [call for call in statement.calls if call.function.name == "largest" and not call.arguments[0].is_affine]
    if len(maxima) != 1 or maxima[0].size < LEAST_POINTS or statement.constraints or statement.is_mixed:
        return start
    from dcsolve.heuristics.structured.centres import first_centres

    found = first_centres(statement, settings.seed, budget) if np.isnan(given_start(problem, start)).all() else None
    return start if found is None else found


def _is_better(statement: Statement, given: Floats, value: float) -> bool:
    """Whether the user's start is feasible, and lower than this value."""
    if np.isnan(given).any():
        return False
    at_start = Evaluation(statement, given)
    return not at_start.fault and at_start.values[0] < value - at_start.floors[0]
