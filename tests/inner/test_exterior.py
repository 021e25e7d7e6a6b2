"""Problems with far more rows than can bind."""

import numpy as np
import pytest

import dcsolve
from benchmarks.experiments import circle_packing
from dcsolve.inner.newton.exterior import Exterior

PAIRS = "for i in range(n) for j in range(i)"


@pytest.fixture
def solve(monkeypatch):
    """A certified result, to which the exterior solver has contributed."""
    calls, own = [], Exterior.solve
    monkeypatch.setattr(Exterior, "solve", lambda *arguments: calls.append(1) or own(*arguments))

    def solved(problem, **settings):
        result = dcsolve.solve(problem, search=0, **settings)
        assert calls
        assert result.status == "solved"
        assert dcsolve.verify(problem, result).accepted
        return result

    return solved


@pytest.mark.parametrize("method", ["alm", "pm"])
def test_sixty_circles_are_packed_densely_in_few_steps(solve, method):
    instance = circle_packing(60)
    result = solve(instance.problem, method=method)
    radius, violation = instance.assess(result.variables)
    assert violation <= 1e-12
    assert radius > 1 / 16  # of 64 in a grid
    assert result.iterations["factorisations"] <= 800


def test_circles_that_all_start_at_one_point_part(solve):
    rows = [f"norm2(c[i] - c[j]) >= 20 {PAIRS}", "abs(c) <= t - 10"]
    result = solve({"data": {"n": 50}, "variables": {"c": [50, 2], "t": {}}, "minimize": "t", "subject_to": rows})
    assert np.sqrt(50 * np.pi) * 5 < result.objective < 80  # their area, and a grid of 64


def test_a_kept_norm_is_lifted(solve):
    rows = [f"norm2(c[i] - c[j]) >= 2 * r {PAIRS}", "norm2(c[i]) <= 1 - r for i in range(n)"]
    result = solve({"data": {"n": 50}, "variables": {"c": [50, 2], "r": {}}, "maximize": "r", "subject_to": rows})
    assert 0.7 < 50 * result.objective**2 < np.pi / np.sqrt(12)


def test_the_largest_empty_circle_in_a_grid_lies_within_a_cell(solve):
    sites = np.indices((40, 40)).reshape(2, -1).T
    variables = {"c": {"shape": 2, "lower": 0, "upper": 39, "start": [7.2, 30.9]}, "t": {}}
    rows = ["norm2(c - p[i]) >= t for i in range(1600)"]
    result = solve({"data": {"p": sites}, "variables": variables, "maximize": "t", "subject_to": rows})
    assert result.objective == pytest.approx(np.sqrt(0.5), abs=1e-12)
