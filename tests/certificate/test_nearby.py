import numpy as np
import pytest

import dcsolve
from dcsolve.certificate import nearby
from dcsolve.certificate.estimate import Multipliers
from dcsolve.certificate.nearby import snap
from tests.certificate.harness import certified, problem_of, verdict

A = np.array([3, -0.5, 0.2, -2])
SOLUTIONS = {
    "smooth": ("sum_squares(x - a) + (x[0] - x[1] - 3.5)^4", [], A),
    "lasso": ("sum_squares(x - a) + 2*norm1(x)", [], [2, 0, 0, -1]),
    "ball": ("a @ x", ["sum_squares(x) <= 1"], -A / np.linalg.norm(A)),
    "sphere": ("a @ x", ["norm2(x) == 1", "2*norm2(x) == 2"], -A / np.linalg.norm(A)),
    "simplex": ("sum_squares(x - a)", ["x >= 0", "sum(x) == 1"], [1, 0, 0, 0]),
    "fused": ("sum_squares(x - a) + 2*norm1(diff(x))", [], [2, -0.15, -0.15, -1]),
    "groups": ("sum_squares(x - a) + 2*norm2(x[1:3])", [], [3, 0, 0, -2]),
    "minimax": ("maximum(sum_squares(x - a), sum_squares(x + a - 2))", [], np.ones(4)),
    "largest": ("sum_squares(x - a) + 8*sum_largest(x, 2)", [], [-1, -2.1, -2.1, -2.1]),
    "capped": ("sum_squares(x - a)", ["norm1(x) - sum(pos(abs(x) - 0.1)) <= 0.2"], [3, 0, 0, -2]),
    "complementarity": ("sum_squares(x - a)", ["minimum(x[0], x[2]) == 0"], [3, -0.5, 0, -2]),
    "corner": ("sum_squares(x - a)", ["norm_inf(x) <= 0.5"], [0.5, -0.5, 0.2, -0.5]),
}


@pytest.mark.parametrize("name", SOLUTIONS)
def test_a_solution_is_certified_within_the_tolerance_and_not_beyond(name):
    minimize, rows, solution = SOLUTIONS[name]
    problem, noise = problem_of(minimize, rows, 4, data={"a": A}), np.random.default_rng(0).uniform(-1, 1, 4)
    for size in (0, 1e-11, 1e-8, 2e-7):
        assert verdict(problem, solution + size * noise, nearby=True) == "b-stationary", size
    assert verdict(problem, solution + 1e-4 * noise, nearby=True) in ("violated", "not-stationary")


def test_the_tolerance_follows_a_variables_scale():
    for scale, expected in ((1e3, "b-stationary"), (1, "violated")):
        assert verdict(problem_of("x", x={"lower": 1000, "scale": scale}), 1000 - 1e-5, nearby=True) == expected


def test_a_point_slightly_outside_is_judged_where_it_is_feasible():
    result = certified(problem_of("x[1]", ["sum_squares(x) == 1"], 2), [1 + 1e-8, 0], nearby=True)
    assert result["certificate"]["verdict"] == "not-stationary"
    assert result["certificate"]["witness"]["displacement"]["x"]["values"][0] == pytest.approx(-1e-8)


def test_zeros_and_binaries_are_exact_unless_snapped():
    problem = problem_of("sum_squares(x - a)", ["card(x) <= 2"], 4, data={"a": A})
    point = np.array([3 + 1e-8, 1e-9, 0, -2])
    assert verdict(problem, point, nearby=True) == "violated"
    assert verdict(problem, snap(problem.statement, point, 1e-6), nearby=True) == "b-stationary"
    problem = problem_of("sum(x)", x={"shape": 3, "binary": True})
    assert verdict(problem, [1 - 1e-9, 0, 1], nearby=True) == "violated"
    assert snap(problem.statement, np.array([1 - 1e-9, -1e-9, 0.999]), 1e-6).tolist() == [1, 0, 0.999]


def test_a_valley_that_is_too_flat_for_the_solver_is_followed_to_its_end():
    """The first term is zero all along x + y = 1, and the second is least at x = 0."""
    variables = {"x": {"lower": 0}, "y": {"lower": 0, "upper": 2}}
    statement = dcsolve.load({"variables": variables, "minimize": "1 + (x + y - 1)^2 + 1e-18 * x"}).statement
    estimate = Multipliers(np.ones(1))
    with np.errstate(all="ignore"):
        first = nearby.by_estimate(statement, np.array([0.3, 0.7 + 1e-15]), 1e-6, estimate)
        found = nearby._at_end_of_valley(first, 1e-6, estimate, lambda: False, np.ones(2))
    assert (first.verdict, found.verdict) == ("undecided", "b-stationary")
    assert found.point == pytest.approx([0, 1], rel=1e-12, abs=0)
