"""Large fits begin with a start that suits their structure. If the certificate accepts that point, the run is over."""

import time
from dataclasses import replace

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.fill import SCALAR_RATE, dense_seconds, sparse_seconds
from dcsolve.algebra.matrix import assemble_sparse
from dcsolve.algebra.sparse import Sparse
from dcsolve.budget import Budget
from dcsolve.certificate.nearby import certify_polished
from dcsolve.checker.certificate import Certificate
from dcsolve.checker.evaluation import Evaluation
from dcsolve.checker.graph import Call, Linear, Node, Variable, in_order
from dcsolve.checker.maps import Diagonal, Gather, MatrixProduct
from dcsolve.checker.statement import Statement
from dcsolve.driver.reporting import Report
from dcsolve.expression.problem import Problem
from dcsolve.points import given_start
from dcsolve.result import Result
from dcsolve.settings import Settings

LEAST_ARGUMENTS = 5000
"""With fewer entries under nonlinear functions, the general solvers are quick, and their search is wider."""
LEAST_KINKS, LEAST_DATA = 300, 50_000
"""Unless they would need this many rows for kinks, and these count nonzeros or read this much data."""
MUCH_DATA = 200_000
"""Entries of the matrices under nonlinear functions, with which any fit is large."""
FEW_ROWS, SHARES_OF_ROWS = 20, (50, 3)
"""The most rows of a fit: this many, or one for so many variables, without and with a product of unknown matrices."""
LEAST_POINTS = 10
"""Of a clustering."""
FILLED_IN = 4.0
"""Seconds of a scalar factorisation, as of a dense core of 3,000 variables."""
OF_ANY_METHOD = ("tol", "certificate_budget", "time_limit", "max_iterations", "starts", "seed", "jobs", "search")
"""Any other setting asks for a certain method."""


def structured_fit(
    problem: Problem, settings: Settings, budget: Budget, start: Floats | None
) -> Result | Floats | None:
    """The result, or else the start from which the general methods should go on."""
    statement = problem.statement
    if settings != replace(Settings(), **{name: getattr(settings, name) for name in OF_ANY_METHOD}):
        return start
    if not _is_large_fit(statement) or _fills_in(statement):
        return _small_start(problem, settings, budget, start)
    from dcsolve.heuristics.structured.start import structured_start

    given = given_start(problem, start)
    random = None if settings.search == 0 else np.random.default_rng([settings.seed, 0])
    if (found := structured_start(statement, given, random, budget)) is None:
        return start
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
    value, is_solved = certificate.evaluation.values[0], certificate.verdict == "b-stationary"
    is_useless = not np.isfinite(value) or (certificate.verdict == "violated" and not budget.limit())
    if is_useless or _is_better(statement, given, value):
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


def _small_start(problem: Problem, settings: Settings, budget: Budget, start: Floats | None) -> Floats | None:
    """Of the structured starts, only that of centres repays itself on a small model."""
    statement = problem.statement
    maxima = [call for call in statement.calls if call.function.name == "largest" and not call.arguments[0].is_affine]
    if len(maxima) != 1 or maxima[0].size < LEAST_POINTS or statement.constraints or statement.is_mixed:
        return start
    from dcsolve.heuristics.structured.centres import first_centres

    found = first_centres(statement, settings.seed, budget) if np.isnan(given_start(problem, start)).all() else None
    return start if found is None else found


def _is_large_fit(statement: Statement) -> bool:
    """Whether it is continuous, with no rows but one limit on nonzeros, and a few simple ones beside much data."""
    limited = [limit.name for limit in statement.cardinalities]
    if statement.objective is None or len(limited) > 1 or any(limit.is_adjacent for limit in statement.cardinalities):
        return False
    if statement.is_mixed or any(variable.is_symmetric for variable in statement.variables):
        return False
    if not (calls := [node for node in in_order([statement.objective.node]) if isinstance(node, Call)]):
        return False
    read = in_order(argument for call in calls for argument in call.arguments)
    steps = [(node, step) for node in read if isinstance(node, Linear) for _, step in node.edges]
    data = sum(step.entry_count(node.size) for node, step in steps if isinstance(step, MatrixProduct))
    products = sum(call.size for call in calls if call.function.name == "matmul")
    if rows := [one.formula.node for one in statement.constraints if one.name not in limited]:
        return (data >= MUCH_DATA or products >= LEAST_ARGUMENTS) and _are_simple(
            rows, statement.size / (SHARES_OF_ROWS[bool(products)])
        )
    if data >= MUCH_DATA or sum(one.size for call in statement.calls for one in call.arguments) >= LEAST_ARGUMENTS:
        return True
    kinks = [call for call in statement.calls if call.function.is_piecewise_affine]
    count = sum(call.size for call in kinks if not isinstance(call.arguments[0], Variable))
    steps = [(node, step) for node in statement.steps if isinstance(node, Linear) for _, step in node.edges]
    return count >= LEAST_KINKS and (bool(limited) or sum(step.entry_count(n.size) for n, step in steps) >= LEAST_DATA)


def _are_simple(rows: list[Node], most: float) -> bool:
    """Whether they are affine or limit norms, and those that are more than bounds are few."""
    calls = [node for node in in_order(rows) if isinstance(node, Call)]
    if not all(call.function.name in ("abs", "norm", "sum_squares") and call.arguments[0].is_affine for call in calls):
        return False

    def is_bound(node: Node) -> bool:
        edges = [one.edges for one in in_order([node]) if isinstance(one, Linear)]
        return node.is_affine and all(len(own) == 1 and isinstance(own[0][1], Diagonal | Gather) for own in edges)

    return sum(node.size for node in rows if not is_bound(node)) <= max(FEW_ROWS, most)


def _fills_in(statement: Statement) -> bool:
    """Whether all its kinks read sparse data whose Gram matrix has a large dense factor.

    Semismooth Newton steps then need several times as many factorisations as a barrier method.
    """
    arguments = [call.arguments[0] for call in statement.calls if call.function.is_piecewise_affine]
    if not arguments or len(arguments) < len(statement.calls) or any(isinstance(one, Variable) for one in arguments):
        return False
    steps = [step for node in statement.steps if isinstance(node, Linear) for _, step in node.edges]
    for matrix in (step.matrix for step in steps if isinstance(step, MatrixProduct)):
        if isinstance(matrix, Sparse) and dense_seconds(matrix.shape[1], SCALAR_RATE) > FILLED_IN:
            height, order = matrix.shape[0], sum(matrix.shape)
            pattern = assemble_sparse((order, order), [(0, height, matrix)]).pattern
            if sparse_seconds(pattern, FILLED_IN) > FILLED_IN:
                return True
    return False


def _is_better(statement: Statement, given: Floats, value: float) -> bool:
    """Whether the user's start is feasible, and lower than this value."""
    if np.isnan(given).any():
        return False
    at_start = Evaluation(statement, given)
    return not at_start.fault and at_start.values[0] < value - at_start.floors[0]
