"""Small values are right relative to themselves, and zeros are exact. Each solution is derived by hand."""

import numpy as np
import pytest

import dcsolve


def solution(variables, objective, *rows):
    return dcsolve.solve({"variables": variables, "minimize": objective, "subject_to": list(rows)}, search=0).variables


def test_an_entropy_has_its_tiny_entries():
    weights = np.exp(-np.array([0.0, 1, 92, 400]))
    found = solution({"p": {"shape": 4, "lower": 0}}, "[0, 1, 92, 400] @ p - sum(entr(p))", "sum(p) == 1")
    assert found["p"] == pytest.approx(weights / weights.sum(), rel=1e-9, abs=0)


def test_a_degenerate_minimum_at_zero_is_exact():
    assert solution({"x": {"start": 1}, "y": {"start": 2}}, "(x + y)^4 + (x - y)^2") == {"x": 0, "y": 0}


def test_a_row_holds_a_variable_just_off_its_bound():
    found = solution({"x": {"lower": 0}, "y": {"lower": 0}}, "x + 2*y", "x + y >= 1", "y >= 1e-20 * x")
    assert found == pytest.approx({"x": 1, "y": 1e-20}, rel=1e-13, abs=0)


def test_a_degenerate_minimum_beside_a_square_is_reached():
    variables = {"x": {"start": -2.6}, "y": {"start": 2}, "z": {"start": 2}}
    found = solution(variables, "(x - y)^2 + (y - z)^4", "(1 + y^2)*x + z^4 == 3")
    assert found == pytest.approx({"x": 1, "y": 1, "z": 1}, rel=1e-13)
