"""Points that only an assumed unit would let pass. Each right answer is derived by hand."""

import pytest

import dcsolve

LINE = {
    "data": {"t": "1.7e9 + 60*arange(4)", "y": [1, 2, 3, 4]},
    "variables": {"a": {}, "b": {}},
    "minimize": "sum_squares(a + b*t - y)",
}
MEAN = {"a": 0.0, "b": 2.5 / (1.7e9 + 90)}
"""The line that is flat at the mean, with the objective 5 where 0 can be had."""


def one_variable(minimize, *rows, **x):
    return {"variables": {"x": x}, "minimize": minimize, "subject_to": list(rows)}


def with_version_1(result):
    stored = result.to_dict()
    stored["certificate"]["witness"] |= {"version": 1}
    del stored["certificate"]["witness"]["arguments"]
    return stored


def test_a_line_through_unix_times_is_fitted():
    result = dcsolve.solve(LINE)
    assert result.status == "solved" and result.variables["b"] == pytest.approx(1 / 60, rel=1e-6)
    assert dcsolve.certify(LINE, MEAN).status == "feasible"


@pytest.mark.parametrize(
    ("problem", "x"),
    [
        (one_variable("exp(-x)"), 50),
        (one_variable("exp(-x)"), 800),  # the slope underflows
        (one_variable("1 + 1 / x", lower=1), 1e9),
        (one_variable("1e-30 * (x - 1)^2"), 0),
        (one_variable("(x - 3e-12)^2"), 1e-12),
        (one_variable("abs(x - 3e-12)"), 1e-12),
        (one_variable("x", "x >= 1e-12"), 2e-12),
        (one_variable("log(x)", lower=0), 1e-90),
    ],
)
def test_a_small_slope_or_gap_is_not_zero(problem, x):
    assert dcsolve.certify(problem, {"x": x}).status == "feasible"


def test_the_double_nearest_a_crest_is_stationary():
    # The root of the derivative, by mpmath.
    assert dcsolve.certify(one_variable("exp(-x) - sin(x)^3"), {"x": 7.854111018303598}).status == "solved"


def test_a_small_violation_is_one_among_small_terms():
    assert dcsolve.certify(one_variable("x", "x >= 2e-12"), {"x": 1e-12}).status == "unknown"


def test_a_big_m_forgives_nothing():
    variables = {"x": {}, "z": {"binary": True}}
    problem = {"variables": variables, "maximize": "x", "subject_to": ["x <= 1 + 1e15*(1 - z)"]}
    assert dcsolve.certify(problem, {"x": 1, "z": 1}).status == "solved"
    assert dcsolve.certify(problem, {"x": 1.001, "z": 1}).status == "unknown"


def test_columns_that_doubles_cannot_tell_apart_are_named():
    problem = LINE | {"data": {"t": "1e14 + arange(4)", "y": [1, 2, 3, 4]}}
    result = dcsolve.certify(problem, {"a": 2.5, "b": 0})
    assert result.certificate["verdict"] == "undecided"
    assert "centre or rescale" in result.message and "a and b" in result.message


def test_a_witness_may_not_move_an_argument_by_more_than_rounding():
    stored = dcsolve.certify(one_variable("sum_squares(x - 1)"), {"x": 0}).to_dict()
    stored["status"], stored["certificate"]["verdict"] = "solved", "b-stationary"
    stored["certificate"]["witness"] |= {"kind": "cover", "trees": [], "arguments": [["objective", 0, 0, None, [0.0]]]}
    assert "more than rounding" in dcsolve.verify(one_variable("sum_squares(x - 1)"), stored).reason


def test_a_true_result_with_a_witness_of_version_1_is_accepted():
    problem = LINE | {"data": {"t": "1990 + arange(4)", "y": [1, 2, 4, 4]}}
    assert dcsolve.verify(problem, with_version_1(dcsolve.solve(problem))).accepted


def test_a_false_result_with_a_witness_of_version_1_is_rejected_with_the_reason():
    stored = with_version_1(dcsolve.certify(LINE, MEAN))
    stored["status"], stored["certificate"]["verdict"] = "solved", "b-stationary"
    stored["certificate"]["witness"] |= {"kind": "cover", "trees": []}
    assert "assumed unit" in dcsolve.verify(LINE, stored).reason


MICROSECONDS = {"T": 1.7e15}


@pytest.mark.parametrize(
    ("variables", "minimize", "rows", "point"),
    [
        ({"x": {}}, "sum_squares(x - (T + [0, 100, 200]))", [], {"x": 1.7e15}),
        ({"x": {}}, "sum(abs(x - (T + [0, 100, 200, 250, 300])))", [], {"x": 1.7e15}),
        ({"x": {}, "d": {}}, "d", ["abs(x - (T + [0, 600])) <= d"], {"x": 1.7e15 + 300, "d": 10}),
    ],
)
def test_an_offset_excuses_no_gap(variables, minimize, rows, point):
    problem = {"data": MICROSECONDS, "variables": variables, "minimize": minimize, "subject_to": rows}
    assert dcsolve.certify(problem, point).status != "solved"


def test_a_jump_counts_at_any_offset():
    problem = {"variables": {"x": 2}, "minimize": "card(diff(x))"}
    assert dcsolve.certify(problem, {"x": [1.7e15, 1.7e15 + 200]}).objective == 1


@pytest.mark.parametrize(
    ("problem", "x"),
    [
        (one_variable("-x", "lambda_min([[1e18, x], [x, 1e-4]]) >= 0"), 2e11),  # the optimum is 1e7
        (one_variable("-x", "[[1e12, x], [x, 1e-2]] >> 0"), 100_090),  # 1e5
        (one_variable("-lambda_min(diag([2e11*(1 + x), 1e-3*x]))", lower=0, upper=1), 0.5),  # 1
        (one_variable("x", "lambda_min(diag([2e11, x - 1e-2])) >= 0", lower=0, upper=1e-3), 0),  # infeasible
        (one_variable("-x", "diag([2e11, x - 1]) >> 0", lower=0, upper=0.999), 0.999),  # infeasible
    ],
)
def test_a_large_entry_of_a_matrix_hides_no_small_one(problem, x):
    assert dcsolve.certify(problem, {"x": x}).status != "solved"


def test_a_large_entry_of_a_matrix_makes_no_conflict():
    problem = one_variable("x", "diag([2e11*x, 1e-3*x - 1]) >> 0", lower=0)  # x = 1000 is feasible
    assert dcsolve.solve(problem, search=0).status != "infeasible"


@pytest.mark.parametrize(("labels", "status"), [([0, 0, 1, 1], "feasible"), ([0, 1, 0, 1], "solved")])
def test_a_separable_logistic_fit_has_no_minimiser(labels, status):
    problem = {
        "data": {"u": [1, 2, 3, 4], "y": labels},
        "variables": {"w": {}, "b": {}},
        "minimize": "sum(logistic(w*u + b) - y*(w*u + b))",
    }
    assert dcsolve.solve(problem).status == status


def test_a_start_near_zero_is_not_taken_for_a_unit():
    problem = {"variables": {"x": {}, "y": {}}, "minimize": "(x - 1)^2 + (y - x^2)^2"}
    assert dcsolve.solve(problem, start={"x": 1e-44, "y": 0.5}, search=0).variables == pytest.approx({"x": 1, "y": 1})


@pytest.mark.parametrize(
    "row",
    [
        "maximum(1e9*(a - 1), 1e-9*(z - 1)) <= 0",
        "max([1e9*(a - 1), -5, 1e-9*(z - 1)]) <= 0",
        "minimum(1e9*(1 - a), 1e-9*(1 - z)) == 0",
        "pos(1e9*(a - 1)) + pos(1e-9*(z - 1)) <= 0",
        "abs(1e15*(a - 1)) + z <= 1",
        "norm2([1e15*(a - 1), 0]) + z <= 1",
        "maximum(maximum(1e15*a - 1e15, z), 0.5) <= 1",
        "maximum(1e15*(a - 1), z)^2 <= 1",
        "a * maximum(1e15*(a - 1), z) <= 1",
        "huber(norm2([1e15*(a - 1), z])) <= 1",
    ],
)
def test_the_rounding_of_one_piece_hides_no_violation_of_another(row):
    """Each row needs z <= 1, whatever `a` is."""
    problem = {"variables": ["a", "z"], "minimize": "(a - 1)^2 + (z - 2)^2", "subject_to": row}
    assert dcsolve.certify(problem, {"a": 1, "z": 2}).certificate["verdict"] == "violated"
    for a in (1 - 2e-16, 1, 1 + 2e-16):
        assert dcsolve.certify(problem, {"a": a, "z": 1 + 2e-16}).certificate["verdict"] != "violated"
