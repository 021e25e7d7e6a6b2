"""A large fit takes the same path however its limit on nonzeros is spelt."""

from itertools import combinations

import numpy as np
import pytest

import dcsolve
from dcsolve.inner.composite.nonzero_limit import with_nonzero_limit

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(5000, 8))
Y = X @ [0, 3, 0.1, 0, 2, 0, 0.2, 0] + RANDOM.normal(size=5000)


def fit(row, variable=8):
    return {
        "data": {"X": X, "y": Y},
        "variables": {"w": variable},
        "minimize": "sum_squares(X @ w - y)",
        "subject_to": [row],
    }


@pytest.mark.parametrize(
    "problem",
    [
        fit("norm1(w) <= sum_largest(abs(w), 2)"),
        fit("1e-6 * sum_largest(abs(w), 2) == 1e-6 * norm1(w)"),
        fit("sum(w) <= sum_largest(w, 2)", {"shape": 8, "lower": 0}),
    ],
)
def test_each_spelling_finds_the_best_pair_of_columns(problem):
    best = min(np.linalg.lstsq(X[:, pair], Y)[1][0] for pair in combinations(range(8), 2))
    result = dcsolve.solve(problem)
    assert (result.status, result.inner, result.objective) == ("solved", "composite", pytest.approx(best, rel=1e-9))
    assert dcsolve.verify(problem, result).accepted


@pytest.mark.parametrize(
    "row",
    ["norm1(w) <= sum_largest(abs(w), 2) + 0.1", "sum(w) <= sum_largest(w, 2)", "sum_smallest(abs(diff(w)), 5) <= 0"],
)
def test_a_row_that_does_not_count_nonzero_variables_is_left_alone(row):
    assert not with_nonzero_limit(dcsolve.load(fit(row)).statement).cardinalities
