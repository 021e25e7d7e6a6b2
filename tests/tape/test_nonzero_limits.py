"""A limit on nonzeros is one limit, however it is written."""

from itertools import combinations

import numpy as np
import pytest

import dcsolve
from dcsolve.tape.canonical.nonzero_limits import nonzero_limit

VARIABLES = {"t": {}, "x": 9, "w": {"shape": 9, "lower": 0}, "X": {"shape": [9, 2]}}
SPELLINGS = [
    "norm1(x) - sum_largest(abs(x), 3) <= 0",
    "norm1(x) == sum_largest(abs(x), 3)",
    "5 * sum_largest(maximum(x, -x), 3) >= 5 * sum(abs(x))",
    "sum_largest(abs(x), 3) - norm1(x) == 0",
    "sum_smallest(abs(x), 6) <= 0",
    "kth_largest(abs(x), 4) <= 0",
    "sum_largest(abs(x), 5) <= sum_largest(abs(x), 3)",
]


def limit_of(row):
    problem = dcsolve.load({"variables": VARIABLES, "minimize": "t", "subject_to": [row]})
    return nonzero_limit(problem.variables, problem.constraints[0])


@pytest.mark.parametrize(
    ("row", "shape"),
    [
        *((row, (1, 9, 1)) for row in SPELLINGS),
        ("sum_squares(x) <= sum_largest(x^2, 3)", (1, 9, 1)),
        ("sum(w) <= sum_largest(w, 3)", (1, 9, 1)),
        ("sum_smallest(abs(diff(x) - t), 5) <= 0", (1, 8, 1)),
        ("sum_smallest(norm2(X, axis=1), 6) <= 0", (1, 9, 2)),
        ("sum_smallest(abs(X), 6, axis=0) <= 0", (2, 9, 1)),
    ],
)
def test_a_limit_is_recognised(row, shape):
    limit = limit_of(row)
    assert limit.entries.shape == shape and (limit.limits == 3).all()


@pytest.mark.parametrize(
    "row",
    [
        "norm1(x) - sum_largest(abs(x), 3) <= 0.1",
        "norm1(x) - 2 * sum_largest(abs(x), 3) <= 0",
        "norm1(x) - sum_largest(abs(x), 3) >= 0",
        "norm1(x) - sum_largest(abs(x), 3) <= t",
        "norm1(x[1:]) - sum_largest(abs(x), 3) <= 0",
        "norm1(x - 1) - sum_largest(abs(x), 3) <= 0",
        "sum(x) <= sum_largest(x, 3)",
        "sum_smallest(abs(x) - 1, 6) <= 0",
        "sum_largest(abs(x), 3) <= 0",
    ],
)
def test_other_rows_are_left_alone(row):
    assert limit_of(row) is None


@pytest.mark.parametrize(("seed", "row"), list(enumerate(SPELLINGS)))
def test_each_spelling_finds_the_best_subset(seed, row):
    random = np.random.default_rng(seed)
    A, b = random.normal(size=(12, 9)) + random.normal(size=(12, 1)), random.normal(size=12)
    best = min(np.linalg.lstsq(A[:, columns], b)[1][0] for columns in combinations(range(9), 3))
    A *= 10.0 ** random.integers(-4, 5, 9) if seed % 2 else 1
    model = {"data": {"A": A, "b": b}, "variables": {"x": 9}, "minimize": "sum_squares(A @ x - b)", "subject_to": [row]}
    result = dcsolve.solve(model)
    assert result.status == "solved" and result.objective == pytest.approx(best)
    assert dcsolve.verify(model, result).accepted
