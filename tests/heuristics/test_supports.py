"""Swaps under `card`, against enumeration."""

from itertools import combinations

import numpy as np
import pytest

import dcsolve
from dcsolve.budget import Budget
from dcsolve.heuristics.swaps import SwapModel


def correlated(seed, samples, predictors):
    random = np.random.default_rng(seed)
    X = random.normal(size=(samples, predictors)).cumsum(axis=1)
    return X, X @ (random.normal(size=predictors) * (random.random(predictors) < 0.4)) + random.normal(size=samples)


def residual(X, y):
    return ((X @ np.linalg.lstsq(X, y)[0] - y) ** 2).sum()


def test_prices_are_the_changes_that_refitting_gives():
    X, y = correlated(0, 30, 7)
    free = np.full(6, np.inf)
    sizes = np.ones(6, int), np.zeros(6, int), np.array([4])
    swaps = SwapModel(2 * X.T @ X, -2 * X.T @ y, -free, free, *sizes, Budget())
    priced = swaps.price(np.array([1, 0, 1, 1, 0, 0], bool))
    for row, leaving in enumerate([0, 2, 3, None]):
        for entering in (1, 4, 5):
            columns = [*({0, 2, 3} - {leaving}), entering, 6]
            change = residual(X[:, columns], y) - residual(X[:, [0, 2, 3, 6]], y)
            assert priced.changes[row, entering] == pytest.approx(change, rel=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_best_subset_with_a_far_intercept(seed):
    X, y = correlated(seed, 40, 12)
    problem = {
        "data": {"X": X, "y": y + 1000},
        "variables": {"w": 12, "b": {}},
        "minimize": "sum_squares(X @ w + b - y)",
        "subject_to": ["card(w) <= 3"],
    }
    result = dcsolve.solve(problem)
    best = min(residual(np.column_stack([X[:, list(s)], np.ones(40)]), y) for s in combinations(range(12), 3))
    assert result.status == "solved" and np.count_nonzero(result.variables["w"]) == 3
    assert result.objective == pytest.approx(best, rel=1e-7)
    assert "The support is not proved best" in result.message


@pytest.mark.parametrize("seed", range(3))
def test_groups(seed):
    X, y = correlated(seed, 30, 8)
    Y = np.column_stack([y, np.roll(y, 1) + X[:, 2]])
    problem = {
        "data": {"X": X, "Y": Y},
        "variables": {"W": [8, 2]},
        "minimize": "sum_squares(X @ W - Y)",
        "subject_to": ["card(norm2(W, axis=1)) <= 2"],
    }
    best = min(residual(X[:, list(s)], Y) for s in combinations(range(8), 2))
    assert dcsolve.solve(problem).objective == pytest.approx(best, rel=1e-7)


def test_each_member_of_a_family_keeps_its_own_limit():
    target = np.array([[1.0, -5, 2, 4], [0.1, 0.3, -0.2, 0]])
    problem = {
        "data": {"T": target},
        "variables": {"X": [2, 4]},
        "minimize": "sum_squares(X - T)",
        "subject_to": ["card(X, axis=1) <= [1, 2]"],
    }
    assert dcsolve.solve(problem).variables["X"] == pytest.approx(np.array([[0, -5, 0, 0], [0, 0.3, -0.2, 0]]))


def test_swaps_keep_a_budget():
    # With independent assets the variance on a support is 1 / sum(1 / v), so the calmest three are best.
    problem = {
        "data": {"v": [9, 2, 7, 1, 8, 6, 4, 5]},
        "variables": {"x": {"shape": 8, "lower": 0}},
        "minimize": "v @ x^2",
        "subject_to": ["sum(x) == 1", "card(x) <= 3"],
    }
    result = dcsolve.solve(problem, start={"x": [0.4, 0, 0.3, 0, 0.3, 0, 0, 0]})
    assert result.status == "solved" and result.objective == pytest.approx(1 / (1 + 1 / 2 + 1 / 4))
