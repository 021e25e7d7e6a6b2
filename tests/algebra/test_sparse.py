"""`Sparse` and the operations on matrices, against NumPy on random data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array

from dcsolve.algebra import matrix as matrices
from dcsolve.algebra import pattern
from dcsolve.algebra.arrays import components, largest, ranges
from dcsolve.algebra.cholesky import cholesky
from dcsolve.algebra.matrix import dense
from dcsolve.algebra.product import plan_product
from dcsolve.algebra.sparse import Sparse
from dcsolve.algebra.window import window

KINDS = ("scattered", "full", "empty", "selection", "stripe", "identity")


def drawn(random, kind, height, width):
    array = random.normal(size=(height, width))
    if kind == "selection":
        return array * np.eye(width)[random.integers(width, size=height)]
    if kind == "stripe":
        places = np.arange(min((height + 1) // 2, width))
        array[:] = 0
        array[2 * places, width - len(places) + places] = random.normal(size=len(places))
        return array
    if kind == "identity":
        return np.eye(height, width)
    return array * (random.random(array.shape) < {"scattered": 0.3, "full": 1, "empty": 0}[kind])


def both_forms(array):
    return Sparse.from_dense(array), Sparse.from_scipy(csr_array(array))


@pytest.mark.parametrize("kind", KINDS)
def test_products_agree_with_numpy(kind):
    random = np.random.default_rng(0)
    for other_kind in KINDS * 6:
        height, inner, width = random.integers(1, 6, 3)
        left, right = drawn(random, kind, height, inner), drawn(random, other_kind, inner, width)
        x, y = random.normal(size=inner), random.normal(size=height)
        for a, b in zip(both_forms(left), both_forms(right), strict=True):
            for product in (a @ b, a @ right, left @ b, (b.T @ a.T).T):
                assert_allclose(dense(product), left @ right, atol=1e-14)
            assert_allclose(dense(2 * a @ -b), -2 * left @ right, atol=1e-14)  # by the plan that was kept
            assert_allclose(a @ x, left @ x, atol=1e-14)
            assert_allclose(y @ a, y @ left, atol=1e-14)


@pytest.mark.parametrize(("height", "density"), [(1, 0.1), (300, 0.1), (300, 0.01)])
def test_large_products_agree_with_numpy(height, density):
    random = np.random.default_rng(1)
    left = random.normal(size=(height, 400)) * (random.random((height, 400)) < max(density, 1 / height))
    right = random.normal(size=(400, 900)) * (random.random((400, 900)) < density)
    x, columns = random.normal(size=900), np.arange(0, 900, 7)
    for b in both_forms(right):
        assert_allclose(dense(Sparse.from_dense(left) @ b), left @ right, atol=1e-12)
        assert_allclose(b @ x, right @ x, atol=1e-12)
        assert_allclose(left[0] @ b, left[0] @ right, atol=1e-12)
        assert_array_equal(dense(b.take_columns(columns)), right[:, columns])


@pytest.mark.parametrize("kind", KINDS)
def test_parts_and_sums_agree_with_numpy(kind):
    random = np.random.default_rng(2)
    for _ in range(20):
        height, width = random.integers(1, 7, 2)
        array, other = drawn(random, kind, height, width), drawn(random, "scattered", height, width)
        rows, columns = random.integers(height, size=4), np.flatnonzero(random.random(width) < 0.6)
        for a in both_forms(array):
            assert_array_equal(dense(a.take_rows(rows)), array[rows])
            assert_array_equal(dense(a.take_columns(columns)), array[:, columns])
            assert_array_equal(dense(a.window(height // 2, height)), array[height // 2 :])
            assert_array_equal(a.pattern.places(slice(0, None, 2)), np.array(array.nonzero())[:, ::2])
            assert_array_equal(matrices.row_maxima(a), abs(array).max(axis=1))
            assert_allclose(dense(matrices.add(a, Sparse.from_dense(other), a)), 2 * array + other)
            assert_allclose(dense(matrices.add(other, a, other, other)), array + 3 * other)
            assert_array_equal(dense(matrices.stack_rows([a, other, a])), np.vstack([array, other, array]))


def test_repeated_entries_add_up():
    rows, columns = np.array([1, 0, 1]), np.array([2, 1, 2])
    assert_array_equal(dense(Sparse.from_entries(rows, columns, np.array([1.0, 2, 4]), (2, 3))), [[0, 2, 0], [0, 0, 5]])


@pytest.mark.parametrize("kind", [*KINDS, "large"])
def test_a_window_acts_as_its_block_in_place(kind):
    random = np.random.default_rng(3)
    for height, width in [(200, 600)] if kind == "large" else random.integers(1, 7, (20, 2)):
        array = drawn(random, "full" if kind == "large" else kind, height, width)
        block = window(array if kind == "large" else Sparse.from_dense(array), 2, 3)
        whole = np.pad(array, [(2, 1), (3, 1)])
        x, y = random.normal(size=width + 4), random.normal(size=height + 3)
        x[random.random(len(x)) < (0.97 if kind == "large" else 0.2)] = 0
        for times, transposed_times, expected in (
            (block.times, block.transposed_times, whole),
            (block.absolute_times, block.absolute_transposed_times, abs(whole)),
        ):
            forward, backward = np.zeros(len(y)), np.zeros(len(x))
            forward[block.rows], backward[block.columns] = times(x[block.columns]), transposed_times(y[block.rows])
            assert_allclose(forward, expected @ x, atol=1e-12)
            assert_allclose(backward, y @ expected, atol=1e-12)


def test_magnitudes_of_a_large_sparse_matrix_are_taken_in_chunks():
    random = np.random.default_rng(4)
    array = drawn(random, "scattered", 1001, 1000)
    a, x, y = Sparse.from_dense(array), random.random(1000), random.random(1001)
    assert_allclose(matrices.absolute_times(a, x), abs(array) @ x)
    assert_allclose(matrices.times_absolute(y, a), y @ abs(array))


def test_dense_data_beside_thin_columns_is_multiplied_as_a_block():
    random = np.random.default_rng(2)
    data = random.normal(size=(400, 60)) * (random.random((400, 60)) < 0.9)
    lifted = np.hstack([data, np.diag(random.normal(size=400)), random.normal(size=(400, 1))])
    left, right = Sparse.from_dense(lifted.T), Sparse.from_dense(lifted * random.normal(size=(400, 1)))
    assert plan_product(left.pattern, right.pattern).cores
    assert_allclose(dense(left @ right), lifted.T @ dense(right), atol=1e-11)


def test_a_large_plan_is_kept_only_once_it_is_needed_again(monkeypatch):
    monkeypatch.setattr(pattern, "LARGE_PLAN", 3)
    owner = Sparse.identity(3).pattern
    first, second, third = (owner.planned("key", object) for _ in range(3))
    assert first is not second
    assert second is third


@pytest.mark.parametrize("order", [5, 80])
def test_cholesky_solves_definite_systems_and_refuses_others(order):
    random = np.random.default_rng(order)
    half, side = random.normal(size=(order, order - 1)), random.normal(size=order)
    singular = half @ half.T
    factor = cholesky(singular, 0.5)
    assert_allclose(factor.backward(factor.forward(side)), np.linalg.solve(singular + 0.5 * np.eye(order), side))
    assert cholesky(singular) is None
    assert cholesky(singular, -0.5) is None
    assert cholesky(singular * np.nan) is None


def test_index_arithmetic():
    assert ranges(np.array([5, 9, 2]), np.array([2, 0, 3])).tolist() == [5, 6, 2, 3, 4]
    assert components(6, np.array([4, 3, 5]), np.array([3, 1, 2])).tolist() == [0, 1, 2, 1, 1, 2]
    assert (largest(np.array([[1.0, -3], [2, 0]])), largest(np.zeros(0))) == (3, 0)
    assert np.isnan(largest(np.array([1, np.nan, 5])))
