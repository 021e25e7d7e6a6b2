"""The default moves get more work where there are more local solutions."""

import numpy as np
import pytest

import dcsolve


def solves(problem):
    """The subproblems of a default run, over those of its first solve."""
    return dcsolve.solve(problem).iterations["subproblems"] / dcsolve.solve(problem, search=0).iterations["subproblems"]


def wavy(strength):
    return {
        "data": {"c": np.linspace(1, 2, 12)},
        "variables": {"x": {"shape": 12, "lower": -9, "upper": 9, "start": 7}},
        "minimize": f"sum_squares(x - c) / 20 + {strength} * sum(sin(3 * x) * cos(x[::-1]))",
    }


def test_a_model_with_many_solutions_is_searched_longer_than_one_with_a_single_one():
    assert solves(wavy(1)) > 3 * solves(wavy(1e-4))


def test_a_piece_is_held_until_its_own_minimum_is_reached():
    """The second piece is active only within 0.1 of x = 100, where it is 1 lower than the first one's minimum."""
    problem = {"variables": {"x": {"start": 1}}, "minimize": "minimum(abs(x), 1000 * abs(x - 100) - 1)"}
    assert dcsolve.solve(problem).objective == pytest.approx(-1)
