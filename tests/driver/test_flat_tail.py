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
