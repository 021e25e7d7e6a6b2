"""Proofs of infeasibility and of unboundedness."""

import numpy as np
import pytest
from scipy.optimize import minimize as scipy_minimize

from dcsolve.certificate.infeasible import prove_infeasible
from dcsolve.certificate.unbounded import prove_unbounded
from dcsolve.checker.evaluation import Evaluation
from dcsolve.loader import load
from dcsolve.tape.evaluation import evaluate
from dcsolve.tape.multipliers import MultiplierEstimate
from dcsolve.tape.program import Program
from tests.certificate.harness import problem_of, stored, verify


def minimise(program, start):
    """A rough local solver, from SciPy."""
    found = scipy_minimize(
        lambda x: x[-1],
        start,
        bounds=list(zip(program.lower, program.upper, strict=True)),
        constraints={"type": "ineq", "fun": lambda x: -evaluate(program.tape, x).values[1:]},
        method="SLSQP",
        tol=1e-14,
    )
    return found.x, MultiplierEstimate(np.eye(1, program.outputs)[0])


def proved(status, problem, point=0.0, direction=0.0):
    """The proof and its result, which the verifier must accept; or None."""
    point, direction = (np.broadcast_to(np.array(v, float), problem.statement.size).copy() for v in (point, direction))
    with np.errstate(all="ignore"):
        if status == "infeasible":
            proof = prove_infeasible(problem.statement, point, minimise)
        else:
            proof = prove_unbounded(Program.of(problem), point, direction, minimise)
        if proof is None:
            return None
        result = stored(problem, proof.point, status, certificate=proof.certificate)
    assert verify(problem, result, 1e-6).reason is None
    return proof, result


@pytest.mark.parametrize(
    ("rows", "x", "blamed"),
    [
        (["sum(x) <= -1", "x[0] <= 9"], {"shape": 2, "lower": 0}, {"c1", "the bounds of x[0]", "the bounds of x[1]"}),
        (["sum(x) <= 1", "x[0] >= -5", "sum(x) >= 1.0001"], 2, {"c1", "c3"}),
        (["2 <= x[0] <= 1"], 2, {"c1"}),
        (["1e-6*sum(x) == 0", "1e6*sum(x) == 1e6"], 2, {"c1", "c2"}),
        (["sum_squares(x) <= 1", "sum(x) >= 2", "x[0]^2 >= 0.1"], 2, {"c1", "c2"}),
        (["sum_squares(x) <= 1", "sum_squares(x - 3) == 1"], 2, {"c1", "c2"}),
        (["x[0]^2 + x[0]*x[1] + x[1]^2 <= -1"], 2, {"c1"}),
        (["norm1(x) <= 1", "x[0] + 0.5*x[1] >= 2"], 2, {"c1", "c2"}),
        (["maximum(x[0] + 5, x[1], 9) - x[0] <= 1"], 2, {"c1"}),
        (["max(x) <= 1", "sum(x) >= 3"], 2, {"c1", "c2"}),
        (["exp(x[0]) + x[1]^2 <= 1"], {"shape": 2, "lower": [1, -1]}, {"c1", "the bounds of x[0]"}),
    ],
)
def test_rows_in_conflict_are_named(rows, x, blamed):
    proof, _ = proved("infeasible", problem_of("x[0] - x[1]^2", rows, x), [0.3, 0.7])
    assert set(proof.rows) == blamed


@pytest.mark.parametrize(
    "rows",
    [
        ["x[0] - x[1] <= -1", "(1 - 1e-9)*x[1] - x[0] <= 0"],
        ["sum(x) <= 1", "sum(x) >= 1"],
        ["x[0]^2 + 1 - pos(8*x[0] - 14) <= 0"],
        ["sum_squares(x) <= 2", "sum(x) >= 2"],
        ["exp(-x[0]) <= 1e-30"],
        ["sum_squares(x) >= 1"],
    ],
)
def test_a_feasible_problem_is_never_called_infeasible(rows):
    assert proved("infeasible", problem_of("x[1]", rows, 2)) is None


@pytest.mark.parametrize(
    ("minimize", "rows", "guess"),
    [
        ("-x[0]^2", ["x >= 0"], [1, 0.3]),
        ("-sum(x)", ["x[0] - 3*x[1] == 1", "x[1] >= 7"], [0, 0]),
        ("(x[0] - 1.2345*x[1])^2 - x[0]", [], [1.2346, 1]),
        ("x[0]^2 - 2*x[0]*x[1] + x[1]^2 - x[0]", [], [1, 1.001]),
        ("x[1]^2 - x[0]", [], [1, 1e-4]),
        ("x[1]^2 - x[0]", [], [1, 0.9]),
        ("x[0]^2 - 2*x[0]*x[1] + x[1]^2 - x[0]", [], [0, 0]),
        ("x[0]^2 - 6*x[0]*x[1] + 9*x[1]^2 - x[0]", [], [1, 0]),
        ("10*abs(x[0] - 0.777*x[1] + 1) - maximum(x[1], 3)", [], [0.7771, 1]),
        ("x[0] - x[1]", ["x[0]*x[1] >= 1", "x[0] >= 0"], [0.01, 1]),
        ("norm2(x) - 2*x[0]", ["exp(x[1]) <= 2"], [1, 0]),
        ("-x[0]", ["card(x) <= 1"], [1, 1e-7]),
        ("-x[0]", ["(x[1] - 5)^2 <= 1"], [1, 0]),
    ],
)
def test_a_rough_direction_becomes_a_ray(minimize, rows, guess):
    problem = problem_of(minimize, rows, 2)
    proof, result = proved("unbounded", problem, 0, guess)
    ray, written = np.zeros(2), result["certificate"]["witness"]["direction"]["x"]
    ray[written["entries"]] = written["values"]
    far = Evaluation(problem.statement, proof.point + 1e6 * ray / np.abs(ray).max()).values
    assert far[0] < -1e4 and problem.statement.violations(far).max() < 1e-6


@pytest.mark.parametrize(
    ("minimize", "rows", "guess"),
    [
        ("x[1]", ["x[0] - x[1] <= -1", "(1 - 1e-9)*x[1] - x[0] <= 0"], [-1, -1]),
        ("x[0]^2 - 2*x[0]*x[1] + x[1]^2 - 10*(x[0] - x[1])", [], [1, 1 - 1e-8]),
        ("quad_form(x, S) - 10*(x[0] - x[1])", [], [1, 1 - 1e-8]),
        ("1e-20*x[0]^2 - x[0]", [], [1, 0]),
        ("-x[0]", ["maximum(x[0] + 5, x[1], 9) - x[0] <= 1"], [1, 1]),
        ("-x[0]", ["x[0] - x[1] <= 1", "x[0] - x[1] >= 1.0001"], [1, 1]),
        ("-x[0]", ["minimum(x[0], 1e15) <= 1e14"], [1, 0]),
        ("exp(-x[0])", [], [1, 0]),
        ("-100*x[0]^2", ["abs(x[0]) <= 1"], [1, 1]),
    ],
)
def test_a_bounded_problem_has_no_ray(minimize, rows, guess):
    problem = problem_of(minimize, rows, 2, data={"S": [[1, -1], [-1, 1]]})
    for distance in (0, 1e13):
        assert proved("unbounded", problem, distance * np.array(guess), guess) is None


def test_a_tampered_proof_is_rejected():
    problem = problem_of("x[0]", ["sum(x) <= 1", "sum(x) >= 2", "sum_squares(x) >= 1"], 2)
    _, result = proved("infeasible", problem)
    weights = result["certificate"]["witness"]["weights"]
    for rows, reason in (
        ([["c1", 0, 0, 1], ["c2", 0, 0, 1 + 1e-9]], "not positive everywhere"),
        ([["c1", 0, 0, -1]], "is negative"),
        ([["c3", 0, 0, 1]], "not convex"),
        ([], "not positive everywhere"),
    ):
        weights["rows"] = rows
        assert reason in verify(problem, result, 1e-6).reason
    problem = problem_of("-x[0]", ["x[0] <= x[1]"], {"shape": 2, "lower": 0})
    _, result = proved("unbounded", problem)
    for values, reason in (([1, 1 - 1e-9], "keep c1"), ([0, 1], "does not improve"), ([1, -1], "bounds of x[1]")):
        result["certificate"]["witness"]["direction"] = {"x": {"entries": [0, 1], "values": values}}
        assert reason in verify(problem, result, 1e-6).reason


@pytest.mark.parametrize(
    "name", ["galenet.mps", "klein1.mps", "woodinfe.mps", "ex72a.mps", "gas11.mps", "afiro.mps.gz"]
)
def test_netlib(shared, name):
    problem = load(str(shared / "problems" / "netlib" / name))
    expected = {"gas11.mps": ["unbounded"], "afiro.mps.gz": []}.get(name, ["infeasible"])
    assert [status for status in ("infeasible", "unbounded") if proved(status, problem)] == expected
