import json

import numpy as np
import pytest

from dcsolve.checker.convexity import Convexity
from dcsolve.loader import load
from tests.certificate.harness import certified, problem_of

MATRICES = {"P": [[2, 1], [1, 2]], "S": [[1, 1], [1, 1]], "N": [[1, 1.000001], [1.000001, 1]]}


@pytest.mark.parametrize(
    ("minimize", "rows", "point", "expected"),
    [
        ("3*x[0]^2 - 2*x[0] - x[0]^2", [], [0.5, 0], "global"),
        ("x[0]^2 - 2*x[0]*x[1] + x[1]^2", [], [1, 1], "global"),
        ("x[0]^2 - 3*x[0]*x[1] + x[1]^2", [], [0, 0], None),
        ("quad_form(x, S)", [], [0, 0], "global"),
        ("quad_form(x, N)", [], [0, 0], None),
        ("maximum(quad_form(x, P), quad_form(x, S))", [], [0, 0], "global"),
        ("maximum(quad_form(x, N), -1)", [], [0, 0], None),
        ("exp(norm2(x)) + pos(x[0])^2 + log_sum_exp(hstack([x[1], -x[1]]))", [], [0, 0], "global"),
        ("x[0] - log(x[0]) + x[1]^4", [], [1, 0], "global"),
        ("x[0]^3 + x[1]^2", [], [0, 0], None),
        ("-x[0]^4", [], [0, 0], None),
        ("(x[0]^2 - 1)^2", [], [0, 0], None),
        ("(abs(x[0]) - 1)^2", [], [1, 0], "local"),
        ("minimum(sum_squares(x - 1), sum_squares(x + 1))", [], [1, 1], "local"),
        ("sum_squares(x) - 2*norm2(x)", [], [1, 0], None),
        ("sum_squares(x - 2)", ["sum_squares(x) >= 1"], [2, 2], "local"),
        ("sum_squares(x - 0.5)", ["sum_squares(x) >= 2"], [1, 1], None),
        ("sum(x)", ["sum_squares(x) <= 2"], [-1, -1], "global"),
        ("sum(x)", ["sum_squares(x) == 2"], [-1, -1], None),
        ("sum_squares(x)", ["abs(x[0]) == 1"], [1, 0], "local"),
    ],
)
def test_optimality_is_what_convexity_proves(minimize, rows, point, expected):
    certificate = certified(problem_of(minimize, rows, 2, data=MATRICES), point)["certificate"]
    assert (certificate["verdict"], certificate["optimality"]) == ("b-stationary", expected)


def test_the_convex_public_problems_are_recognised(shared):
    """VALUES is listed as convex, but its matrix has a negative eigenvalue."""
    for name, expected in (("HS35MOD.QPS", True), ("DUALC1.QPS", True), ("GOULDQP2.QPS", True), ("VALUES.QPS", False)):
        problem = load(str(shared / "problems" / "maros-meszaros" / name))
        assert Convexity(problem.statement).holds(np.ones(problem.statement.outputs, bool)) == expected, name


@pytest.mark.parametrize(("weight", "expected"), [(1, "global"), (-1e-3, None)])
def test_a_large_sparse_quadratic_is_factorised(weight, expected):
    problem = problem_of(f"sum_squares(diff(diff(x))) + {weight + 1}*sum_squares(x) - x @ x[:] + x[0]*x[1]/1e9", x=2000)
    assert certified(problem, 0)["certificate"]["optimality"] == expected


def test_multipliers_have_the_documented_signs():
    rows = {"band": "-1 <= x[0] <= 1", "floor": "x[1] >= -2", "pin": "x[2] == 3"}
    variables = {"x": 3, "y": {"shape": 2, "lower": 0, "upper": 1}, "b": {"binary": True}}
    goal = "-(x[0] - 3)^2 - (x[1] + 3)^2 - x[2]^2 - 5*y[0] + 7*y[1] + b"
    problem = load({"variables": variables, "maximize": goal, "subject_to": rows})
    result = certified(problem, [1, -2, 3, 0, 1, 0])
    assert result["multipliers"] == {"band": pytest.approx([0, 4]), "floor": pytest.approx(2), "pin": pytest.approx(-6)}
    assert result["bound_multipliers"]["y"] == {"lower": [5, 0], "upper": [0, 7]}
    assert (result["certificate"]["scope"], result["certificate"]["optimality"]) == ("fixed-binaries", "local")


def test_kkt_figures_are_those_of_the_point():
    kkt = certified(problem_of("x^2", ["x >= 1"]), 0.75)["certificate"]["kkt"]
    assert kkt["feasibility"] == pytest.approx({"absolute": 0.25, "scaled": 0.25 / (1 + 0.75)})
    assert certified(problem_of("x^2", ["x >= 1"]), 3)["certificate"]["kkt"]["stationarity"]["absolute"] == 6
    kkt = certified(problem_of("x^2", ["x >= 1"]), 1 + 1e-8, nearby=True)["certificate"]["kkt"]
    assert kkt["complementarity"]["absolute"] == pytest.approx(2e-8)


def test_a_witness_does_not_grow_with_the_number_of_tuples():
    def length(n):
        problem = problem_of("sum_squares(x) + norm1(x) - sum(maximum(0.25*x, 0, -1.5*x))", ["sum(x) >= 0"], n)
        return len(json.dumps(certified(problem, 0)["certificate"]["witness"]))

    assert max(length(10), length(10_000)) < 200
