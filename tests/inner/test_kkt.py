"""The factorisations of Newton's equations, against NumPy's eigenvalues and solver."""

import numpy as np
import pytest

from dcsolve.algebra.sparse import Sparse
from dcsolve.inner.newton.kkt import DenseSystem, SparseSystem
from dcsolve.inner.polish.equations import Equations


@pytest.mark.parametrize("kind", [DenseSystem, SparseSystem])
@pytest.mark.parametrize(("size", "rows"), [(5, 0), (6, 3), (40, 15)])
def test_inertia_and_solution(kind, size, rows):
    random, verdicts = np.random.default_rng(size), set()
    free = np.arange(size) != 2
    system = kind(free)
    for shift in np.linspace(0, 3 * np.sqrt(size), 12):
        hessian, jacobian = random.normal(size=(size, size)), random.normal(size=(rows, size))
        hessian, dual = (hessian + hessian.T) / 2, random.choice([1e-8, 1e-2, 10.0], rows)
        top, bottom = random.normal(size=size), random.normal(size=rows)
        own = hessian[free][:, free] + shift * np.eye(size - 1)
        whole = np.block([[own, jacobian[:, free].T], [jacobian[:, free], -np.diag(dual)]])
        system.load(Sparse.from_dense(hessian), Sparse.from_dense(jacobian), dual, np.ones(size))
        is_minimum = (np.linalg.eigvalsh(whole) < 0).sum() == rows
        assert system.factor(np.full(size, shift)) == is_minimum
        verdicts.add(is_minimum)
        if is_minimum:
            step, duals = system.solve(top, bottom)
            wanted = np.linalg.solve(whole, np.concatenate([top[free], bottom]))
            assert np.concatenate([step[free], duals]) == pytest.approx(wanted, rel=1e-5, abs=1e-6)
            assert step[2] == 0
    assert verdicts == {True, False}


def test_many_sparse_rows_are_eliminated_into_a_dense_matrix():
    random, size, rows = np.random.default_rng(0), 60, 4000
    jacobian = random.normal(size=(rows, size)) * (random.uniform(size=(rows, size)) < 0.05)
    dual, top, bottom = random.uniform(1, 2, rows), random.normal(size=size), random.normal(size=rows)
    dual[:5] = 1e-9
    system = DenseSystem(np.ones(size, bool))
    system.load(Sparse.identity(size), Sparse.from_dense(jacobian), dual, np.ones(size))
    assert system.factor(np.zeros(size))
    step, duals = system.solve(top, bottom)
    assert step + duals @ jacobian == pytest.approx(top, abs=1e-7)
    assert jacobian @ step - dual * duals == pytest.approx(bottom, abs=1e-9)


@pytest.mark.parametrize("size", [4, 60, 300])
def test_dependent_rows_share_their_multiplier(size):
    # Minimise |d|^2 / 2 with d[0] + d[1] = 2, stated twice: d = (1, 1, 0, ...), and the multipliers add up to -1.
    jacobian = np.zeros((2, size))
    jacobian[:, :2] = 1
    step, duals = Equations(Sparse.identity(size), Sparse.from_dense(jacobian)).solve(np.zeros(size), np.full(2, 2.0))
    assert step == pytest.approx(1.0 * (np.arange(size) < 2), abs=1e-12)
    assert duals == pytest.approx([-0.5, -0.5], abs=1e-5)


def test_a_large_dense_jacobian_is_eliminated_in_bands(monkeypatch):
    monkeypatch.setattr("dcsolve.inner.newton.kkt.BLAS_RATE", 0.0)  # so that each band is as short as it can be
    random, size, rows = np.random.default_rng(0), 50, 5000
    jacobian, dual, top = random.normal(size=(rows, size)), random.uniform(1, 2, rows), random.normal(size=size)
    system = DenseSystem(np.ones(size, bool))
    system.load(np.eye(size), jacobian, dual, np.ones(size))
    assert system.factor(np.zeros(size))
    wanted = np.linalg.solve(np.eye(size) + jacobian.T / dual @ jacobian, top)
    assert system.solve(top, np.zeros(rows))[0] == pytest.approx(wanted, rel=1e-9)
