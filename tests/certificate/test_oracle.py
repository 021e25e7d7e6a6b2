"""Verdicts against brute force. Set DCSOLVE_ORACLE_CASES=2000 for the full run."""

import os
from collections import Counter
from functools import cache

import numpy as np
import pytest

from dcsolve.loader import load
from tests.certificate.harness import certified
from tests.certificate.oracle import disguised, random_case, value

CASES = int(os.environ.get("DCSOLVE_ORACLE_CASES", "80"))


def certificate(case):
    return certified(load(case.document()), case.placed(case.point))["certificate"]


@cache
def as_drawn(seed):
    return certificate(random_case(seed))


def assert_can_be_followed(case, witness):
    """A short step along the direction is better, and keeps every row to first order."""
    direction = np.zeros(case.n)
    direction[witness["direction"]["x"]["entries"]] = witness["direction"]["x"]["values"]
    step = 1e-6 * direction / np.abs(direction).max()
    assert value(case.objective, step) < value(case.objective, 0 * step)
    assert all(value(row, step) <= 1e-10 for row, _ in case.rows)
    assert all(value(row, step) >= -1e-10 for row, relation in case.rows if relation == "==")
    assert (case.sides * step <= 0).all()


def test_verdicts_agree_with_one_linear_program_for_each_cone():
    counts = Counter()
    for seed in range(CASES):
        case = random_case(seed)
        found = as_drawn(seed)
        counts[found["verdict"]] += 1
        assert found["verdict"] != "violated", seed
        assert (found["verdict"] != "b-stationary") == case.has_descent(), seed
        if found["verdict"] == "not-stationary":
            assert_can_be_followed(case, found["witness"])
    print(dict(counts))
    assert min(counts["b-stationary"], counts["not-stationary"]) >= 0.3 * CASES
    assert counts["b-stationary"] + counts["not-stationary"] >= 0.99 * CASES


@pytest.mark.parametrize("kind", ["scale", "shift", "permute", "cancel"])
def test_verdicts_do_not_depend_on_how_a_problem_is_written(kind):
    for seed in [*range(CASES // 4), 166, 284, 412]:  # the last have curved equalities through kinks
        assert certificate(disguised(random_case(seed), kind, seed))["verdict"] == as_drawn(seed)["verdict"], seed
