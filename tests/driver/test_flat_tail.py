"""An objective that only flattens out has no minimiser, and the message says so."""

import pytest

import dcsolve


@pytest.mark.parametrize(
    ("objective", "x", "rows"),
    [
        ("exp(x) + y^2", {}, []),
        ("5 - tanh(x) + (y - 30)^2", {}, []),
        ("1/sqrt(x) + y^2", {"lower": 1}, []),
        ("log(1 + exp(-x - y)) + log(1 + exp(y - x)) + y^2", {}, []),
        ("y", {}, ["y >= exp(x)"]),
    ],
)
def test_a_flat_tail_is_named(objective, x, rows):
    result = dcsolve.solve({"variables": {"x": x, "y": {}}, "minimize": objective, "subject_to": rows}, search=0)
    assert result.status == "feasible" and "flattens out with x ever further" in result.message
    assert result.iterations["outer"] < 100


def test_an_undecided_point_far_from_zero_is_no_flat_tail():
    problem = {"variables": {"x": {}, "y": {}}, "minimize": "x + (y - 400)^2", "subject_to": ["x^2 <= 0"]}
    result = dcsolve.solve(problem, search=0)
    assert result.status == "feasible" and "flattens" not in result.message


@pytest.mark.parametrize(
    ("objective", "far", "is_minimum"),
    [
        ("norm2([x, 1]) - x", 1e9, False),
        ("log(x + 1) - log(x)", 1e15, False),
        ("x / (1 + x)", -1e16, False),
        ("log(cosh(x)) - x", 30, False),
        ("huber(x, 1) - 2 * x", 1e9, True),
        ("norm2([x, 0]) - x", 1e9, True),
        ("loggamma(x)", 1.4616321449683623, True),
    ],
)
@pytest.mark.parametrize("unit", [1e-9, 1e7])
def test_slopes_that_cancel_on_a_tail_prove_nothing(objective, far, is_minimum, unit):
    problem = {"variables": {"y": {}}, "define": {"x": f"y / {unit}"}, "minimize": objective}
    assert dcsolve.certify(problem, {"y": far * unit}).status == ("solved" if is_minimum else "feasible")
