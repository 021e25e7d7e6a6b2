"""Models whose big-Ms, penalties and offsets are beyond the engine's tolerances, against enumeration."""

from itertools import combinations, permutations, product

import numpy as np
import pytest

import dcsolve


def assert_proves(problem, best):
    result = dcsolve.solve(problem)
    assert result.status == "solved" and result.objective == pytest.approx(best, rel=1e-6)
    assert best - 1e-4 * abs(best) <= result.bound["value"] <= best + 1e-6 * abs(best)


@pytest.mark.parametrize("penalty", [1e6, 1e9])
def test_small_costs_beside_a_penalty_that_is_not_paid(penalty):
    random, choices = np.random.default_rng(1), np.array(list(product((0, 1), repeat=10)))
    sizes = random.integers(20, 90, 10)
    costs = 1e-6 * (sizes + random.uniform(0, 25, 10))
    problem = {
        "data": {"sizes": sizes, "costs": costs},
        "variables": {"x": {"shape": 10, "binary": True}, "short": {"binary": True}},
        "minimize": f"costs @ x + {penalty}*short",
        "subject_to": ["sizes @ x >= 300*(1 - short)"],
    }
    assert_proves(problem, (choices @ costs)[choices @ sizes >= 300].min())


@pytest.mark.parametrize("big", [1e5, 1e7])
@pytest.mark.parametrize("objective", ["sum_squares(A @ x - b)", "x @ (A.T @ A) @ x - 2*b @ A @ x + b @ b"])
def test_a_best_subset_by_big_m(big, objective):
    random = np.random.default_rng(0)
    A, b = random.normal(size=(9, 5)), random.normal(size=9)
    problem = {
        "data": {"A": A, "b": b, "M": big},
        "variables": {"on": {"shape": 5, "binary": True}, "x": 5},
        "minimize": objective,
        "subject_to": ["-M*on <= x <= M*on", "sum(on) <= 2"],
    }
    assert_proves(problem, min(np.linalg.lstsq(A[:, pair], b)[1][0] for pair in combinations(range(5), 2)))


@pytest.mark.parametrize("big", [1e7, 1e10])
def test_jobs_in_sequence_by_big_m(big):
    lengths, weights = np.random.default_rng(0).uniform(0.1, 2, (2, 4))
    first, second = (np.eye(4)[own] for own in np.triu_indices(4, 1))
    problem = {
        "data": {"p": lengths, "w": weights, "A": first, "B": second, "M": big},
        "variables": {"later": {"shape": 6, "binary": True}, "start": {"shape": 4, "lower": 0}},
        "minimize": "w @ (start + p)",
        "subject_to": ["A @ (start + p) <= B @ start + M*later", "B @ (start + p) <= A @ start + M*(1 - later)"],
    }
    assert_proves(problem, min(weights[order] @ lengths[order].cumsum() for order in map(list, permutations(range(4)))))


@pytest.mark.parametrize(("least", "most"), [(10, {"upper": 1e9}), (1e6, {})])
def test_a_least_size_far_above_the_demand(least, most):
    problem = {
        "variables": {"x": {"shape": 2, "semicontinuous": True, "lower": least, **most}},
        "minimize": "[1, 2] @ x",
        "subject_to": ["[1, 3] @ x >= 1"],
    }
    assert_proves(problem, least)


def test_squares_far_from_zero():
    """Beyond 1e8, the row leaves (2, 0) and (0, 1)."""
    problem = {
        "variables": {"x": {"shape": 2, "integer": True, "lower": 1e8, "upper": 1e8 + 6}},
        "minimize": "sum_squares(x - 1e8 - [0.5, 0.25])",
        "subject_to": ["[1, 2] @ x == 3e8 + 2"],
    }
    assert_proves(problem, 0.25 + 0.5625)


@pytest.mark.parametrize(
    ("objective", "row", "best"),
    [
        ("sum_squares(k - [2.2, 1.9, 0])", "abs(max(k) - 2) >= 2", 3.24 + 0.01),
        ("sum_squares(k - [2.2, 1.1, 0.7]) + 1.5*card(k)", "sum(k) <= 9", 0.04 + 1.21 + 0.49 + 1.5),
    ],
)
def test_choices_on_nonlinear_terms(objective, row, best):
    variables = {"k": {"shape": 3, "integer": True, "lower": 0, "upper": 5}}
    assert_proves({"variables": variables, "minimize": objective, "subject_to": [row]}, best)
