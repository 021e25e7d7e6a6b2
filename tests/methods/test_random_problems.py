"""On random nests, a `solved` point is feasible, and no sampled direction improves it to first order."""

import numpy as np
import pytest

import dcsolve
from tests.model.nests import CURVED, PIECEWISE_AFFINE, by_numpy, nest


def random_problem(seed):
    rules = PIECEWISE_AFFINE + CURVED * (seed % 2)
    objective, row = f"{nest(seed, rules)} + {seed % 3} * (x @ x) / 4", nest(-seed - 1, rules, 2)
    limit = by_numpy(row, np.random.default_rng(seed).uniform(-2, 2, 3)) + 0.01
    variables = {"x": {"shape": 3, "lower": -2, "upper": 2}}
    return {"variables": variables, "minimize": objective, "subject_to": [f"{row} <= {limit!r}"]}, row, limit


@pytest.mark.parametrize("seed", range(60))
def test_a_random_problem_is_solved(seed):
    problem, row, limit = random_problem(seed)
    result = dcsolve.solve(problem, search=0)
    assert result.status == "solved"
    assert dcsolve.verify(problem, result).accepted
    x = np.array(result.variables["x"])
    assert by_numpy(row, x) <= limit + 1e-10
    assert by_numpy(problem["minimize"], x) == pytest.approx(result.objective, abs=1e-10)
    for near in np.clip(x + 1e-7 * np.random.default_rng(0).normal(size=(30, 3)), -2, 2):
        assert by_numpy(row, near) > limit or by_numpy(problem["minimize"], near) >= result.objective - 1e-11
