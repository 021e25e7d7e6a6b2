"""Results made by the certificate alone, with no solver."""

import json

import numpy as np

import dcsolve
from dcsolve.certificate.certify import certify_point
from dcsolve.certificate.nearby import certify_nearby
from dcsolve.checker.accurate import accurate_objective
from dcsolve.checker.claims import defined_values, describe
from dcsolve.checker.evaluation import Evaluation
from dcsolve.loader import load
from dcsolve.result import Result

STATUSES = {"b-stationary": "solved", "violated": "unknown"}


def problem_of(minimize=None, subject_to=(), x=None, **keys):
    """`x` is the shape, or the fields, of the one variable."""
    document = {"variables": {"x": x or {}}, "subject_to": list(subject_to), **keys}
    return load(document | ({"minimize": minimize} if minimize else {}))


def verify(problem, result, tol):
    return dcsolve.verify(problem, result, tol=tol)


def stored(problem, x, status, **keys):
    """A result as it comes back from a file."""
    statement = problem.statement
    result = Result(
        problem={"sha256": problem.sha256},
        status=status,
        objective=statement.user_objective(accurate_objective(Evaluation(statement, x))[0]),
        variables=statement.by_variable(x),
        defined={name: values for name, (values, _) in defined_values(statement, x).items()},
        **keys,
    )
    return json.loads(result.to_json())


def certified(problem, point, *, nearby=False, tol=1e-6, budget=1000, **keys):
    """The result for a point, which the verifier must accept."""
    statement = problem.statement
    x = np.broadcast_to(np.array(point, float), statement.size).copy()
    with np.errstate(all="ignore"):
        certificate = (certify_nearby if nearby else certify_point)(statement, x, tol=tol, budget=budget, **keys)
        result = stored(
            problem, x, STATUSES.get(certificate.verdict, "feasible"), **describe(statement, x, certificate)
        )
    assert verify(problem, result, tol).reason is None
    return result


def verdict(problem, point, **keys):
    return certified(problem, point, **keys)["certificate"]["verdict"]
