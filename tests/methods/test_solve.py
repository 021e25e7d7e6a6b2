"""Problems with answers worked by hand, by every method."""

import math

import pytest

import dcsolve

METHODS = [{"method": "alm"}, {"method": "pm"}, {"method": "pm", "power": 1}, {"method": "pm", "power": 2.5}]
METHODS += [{"method": "sca"}, {"inner": "newton"}]
# Variables, objective, rows, and the least value that descent from the start reaches.
PROBLEMS = {
    "start on a concave kink": ({"x": {"start": 2}}, "(x - 2)^2 - 3*abs(x - 2)", [], -2.25),
    "infeasible start on a kink": ({"x": {"start": 1}}, "(x - 1)^2", ["abs(x - 1) >= 3"], 9),
    "top of a hill": ({"x": {"lower": -2, "upper": 2, "start": 0}}, "-x^2", [], -4),
    "saddle": ({"x": {"shape": 2, "start": 0}}, "x[0]^2 + (x[1]^2 - 1)^2", [], 0),
    "flat quartic": ({"x": {"start": 3}}, "(x - 1)^4", [], 0),
    "bilinear row": ({"x": {"shape": 2, "lower": 0}}, "x[0] + 4*x[1]", ["x[0]*x[1] >= 9"], 12),
    "flat equality at the start": ({"x": {"shape": 2, "start": 0}}, "sum_squares(x)", ["sum_squares(x) == 4"], 4),
    "dependent equalities": ({"x": 2}, "sum_squares(x)", ["sum(x) == 2", "3*sum(x) == 6", "sum(x) >= 2"], 2),
    "rows in odd units": ({"x": 2}, "1e-5*sum_squares(x)", ["1e6*sum(x) >= 4e6", "1e-6*(x[0] - x[1]) >= 2e-6"], 1e-4),
    "unbounded penalty": ({"x": {"start": 0.1}}, "-1000*x^4", ["x^2 <= 4"], -16000),
    "complementarity": ({"x": 2}, "sum_squares(x - 2)", ["minimum(x[0], x[1]) == 0"], 4),
    "coincident points": ({"p": {"shape": [2, 2], "start": 0}}, "sum_squares(p)", ["norm2(p[0] - p[1]) >= 4"], 8),
    "norm at zero": ({"x": {"shape": 2, "start": 1}}, "sum_squares(x - 0.2) + norm2(x)", [], 0.08),
    "kink under a square": ({"x": {"start": 2}}, "(abs(x) + x^2 - 2)^2", [], 0),
    "two largest": ({"x": 3}, "sum_largest(x, 2)", ["sum(x) == 6"], 4),
    "start outside a domain": ({"x": {"start": -5}}, "x - 2*log(x - 1)", [], 3 - 2 * math.log(2)),
    "entropy": ({"x": 3}, "-sum(entr(x))", ["sum(x) == 1"], -math.log(3)),
    "rows that are bounds": ({"x": 2}, "x[0] - x[1]", ["2*x[0] >= 3", "x[1] == -1", "x[0] <= 7"], 2.5),
}


@pytest.mark.parametrize("options", METHODS, ids=lambda options: "-".join(map(str, options.values())))
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_value_is_reached_and_verified(name, options):
    variables, objective, rows, value = PROBLEMS[name]
    problem = dcsolve.load({"variables": variables, "minimize": objective, "subject_to": rows})
    result = dcsolve.solve(problem, search=0, **options)
    assert (result.status, result.objective) == ("solved", pytest.approx(value, rel=1e-9, abs=1e-12))
    assert dcsolve.verify(problem, result).accepted


def test_multipliers_are_in_the_users_terms():
    rows = {"floor": "1e3 * x[0] >= 2e3", "sum": "4 == x[1] + x[2]", "band": "-1 <= x[3] <= 1"}
    problem = {"variables": {"x": 4}, "maximize": "-5*sum_squares(x[:3]) + 3*x[3]", "subject_to": rows}
    assert dcsolve.solve(problem).multipliers == {
        "floor": pytest.approx(0.02),
        "sum": pytest.approx(20),
        "band": pytest.approx([0, 3]),
    }


@pytest.mark.parametrize(
    ("objective", "rows", "status"),
    [
        ("x[1]^2 - x[0]", [], "unbounded"),
        ("(x[0] - x[1])^2 - x[0]", [], "unbounded"),
        ("-x[0] * x[1]", ["x >= 1"], "unbounded"),
        ("sum(x)", ["sum_squares(x) <= 1", "sum(x) >= 2"], "infeasible"),
        ("x[0]", ["x[0] >= 2", "x[0] <= 1"], "infeasible"),
        ("x[0]^2", ["1 <= 0"], "infeasible"),
        ("-x[0]", ["maximum(x[0] + 5, x[1], 9) - x[0] <= 1"], "infeasible"),
    ],
)
def test_failures_are_proved(objective, rows, status):
    problem = dcsolve.load({"variables": {"x": 2}, "minimize": objective, "subject_to": rows})
    result = dcsolve.solve(problem)
    assert result.status == status
    assert dcsolve.verify(problem, result).accepted


def test_a_nonconvex_conflict_names_its_rows_and_proves_nothing():
    rows = {"outside": "sum_squares(x) >= 9", "inside": "norm1(x) <= 1"}
    result = dcsolve.solve({"variables": {"x": 2}, "subject_to": rows}, search=0)
    assert (result.status, result.termination) == ("unknown", "locally-infeasible")
    assert "outside" in result.message


def test_a_minimiser_with_no_multiplier_is_only_feasible():
    result = dcsolve.solve({"variables": {"x": {"start": 1}}, "minimize": "x", "subject_to": ["x^2 <= 0"]}, search=0)
    assert (result.status, result.certificate["verdict"]) == ("feasible", "undecided")


@pytest.mark.parametrize("limit", [{"time_limit": 0}, {"max_iterations": 0}, {"max_iterations": 1}])
def test_a_run_that_is_cut_short_is_no_worse_than_its_feasible_start(limit):
    variables = {"x": {"shape": 2, "lower": 0, "start": [2.1, 2]}}
    result = dcsolve.solve({"variables": variables, "minimize": "sum(x)", "subject_to": ["x[0]*x[1] >= 4"]}, **limit)
    assert (result.status, result.termination) == (
        "feasible",
        "time-limit" if "time_limit" in limit else "iteration-limit",
    )
    assert result.objective <= 4.1


def test_a_narrow_well_at_the_start_is_kept():
    problem = {
        "variables": {"x": {"lower": 0, "upper": 9, "start": 0.001}},
        "minimize": "minimum(500*x, 1 + (x - 5)^2)",
    }
    assert dcsolve.solve(problem, search=0, inner="newton").objective == 0


def test_rows_that_conflict_through_rounded_data_say_so():
    rows = ["0.3333333333 * x[0] * x[1] == y", "sum(y) == x[0] * x[1]", "x >= 2"]
    result = dcsolve.solve({"variables": {"x": 2, "y": 3}, "minimize": "sum(x)", "subject_to": rows})
    assert result.status == "unknown"
    assert "last digits" in result.message


def test_subproblems_may_be_asked_for_in_full_accuracy():
    problem = {"variables": {"x": 2}, "minimize": "sum(x)", "subject_to": ["sum_squares(x) <= 1"]}
    assert dcsolve.solve(problem, delta=0).objective == pytest.approx(-(2**0.5))
