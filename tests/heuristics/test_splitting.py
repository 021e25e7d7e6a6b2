"""The least vector with `abs(H @ w) >= 1`, against the best of all its patterns of signs."""

import itertools

import numpy as np
import pytest

import dcsolve


@pytest.mark.parametrize(
    ("seed", "objective", "row", "power"),
    [(2, "sum_squares(w)", "(H @ w)^2 >= 1", 2), (1, "norm2(w)", "1 <= (H @ w)^2", 1)],
)
def test_the_best_signs_are_found(seed, objective, row, power):
    H, least = np.random.default_rng(seed).normal(size=(8, 3)), np.inf
    for count in (1, 2, 3):
        for rows in itertools.combinations(H, count):
            ends = np.linalg.pinv(rows) @ np.array(list(itertools.product([-1, 1], repeat=count))).T
            least = np.linalg.norm(ends, axis=0)[(abs(H @ ends) >= 1 - 1e-9).all(axis=0)].min(initial=least)
    problem = {"data": {"H": H * 1e5}, "variables": {"w": 3}, "minimize": objective, "subject_to": row}
    result = dcsolve.solve(problem, trace=True)
    assert (result.status, result.objective) == ("solved", pytest.approx((least / 1e5) ** power, rel=1e-9, abs=0))
    assert [event["by"] for event in result.trace if event["event"] == "best"][-1] == "batched-splitting"
