import numpy as np
import pytest

from dcsolve.algebra.sparse import Sparse
from dcsolve.certificate import balance


@pytest.mark.parametrize("form", [np.asarray, Sparse.from_dense])
@pytest.mark.parametrize("gap", [1.0, 1e-9])
def test_the_least_change_of_a_tall_matrix_survives_nearly_dependent_columns(monkeypatch, form, gap):
    monkeypatch.setattr(balance, "DENSE_WORK", 0)
    random = np.random.default_rng(0)
    matrix, target = 1e9 * random.normal(size=(60, 5)), 100 * random.normal(size=5)
    matrix[:, 1] = matrix[:, 0] + gap * matrix[:, 1]
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    expected = left @ (values / (1 + values**2) * (right @ target))
    assert balance.least_change(form(matrix), target) == pytest.approx(expected, abs=1e-4 * np.abs(expected).max())
    assert (balance._by_normal_equations(form(matrix), target) is None) == (gap < 1)
