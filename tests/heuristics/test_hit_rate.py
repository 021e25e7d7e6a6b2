"""The default moves find the global optimum of most small problems. No one problem is pinned."""

from collections import Counter

import numpy as np

import dcsolve
from tests.heuristics.enumerated import FAMILIES

SEEDS = range(5)


def test_most_enumerated_optima_are_found():
    hits = Counter()
    for family in FAMILIES:
        for seed in SEEDS:
            problem, optimum = family(np.random.default_rng(seed))
            result, margin = dcsolve.solve(problem), 1e-6 * (1 + abs(optimum))
            assert result.status == "solved" and result.objective >= optimum - margin, (family.__name__, seed)
            hits[family.__name__] += result.objective <= optimum + margin
    assert hits.total() >= 33 and min(hits.values()) >= 2, hits
