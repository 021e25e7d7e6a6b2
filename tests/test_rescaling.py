"""A rescaled problem is the same problem."""

from pathlib import Path

import numpy as np
import pytest

import dcsolve
from tests.rescaling import multiplied_row, read_document, rescaled

SAMPLES = Path(__file__).resolve().parents[1] / "sample_problems"


@pytest.mark.parametrize(
    ("row", "wanted"),
    [
        ("r <= c <= 1 - r", "k * (r) <= k * (c) <= k * (1 - r)"),
        ("sum(x[a >= 0], axis=0) = b", "k * (sum(x[a >= 0], axis=0)) = k * (b)"),
        ("x[i] >= 0 for i in range(n) if i >= 1", "k * (x[i]) >= k * (0) for i in range(n) if i >= 1"),
    ],
)
def test_each_side_of_a_row_is_multiplied(row, wanted):
    assert multiplied_row(row, "k") == wanted


@pytest.mark.parametrize("name", ["blending", "index-tracking", "cable-bundle"])
def test_a_solution_carries_over(name):
    document = read_document(SAMPLES / f"{name}.yaml")
    first = dcsolve.solve(document, search=0)
    problem, factor = rescaled(document, seed=0, like=first, decades=1)
    point = {f"{key}_raw": np.divide(x, problem["data"][f"{key}_unit"]) for key, x in first.variables.items()}
    second = dcsolve.certify(problem, point)
    assert second.status == "solved"
    assert second.objective == pytest.approx(factor * first.objective)
