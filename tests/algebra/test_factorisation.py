"""Each way of solving a symmetric system against NumPy's dense one, and how each stops."""

import threading
from contextlib import contextmanager

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from dcsolve.algebra import factorisation, fill, panels, schur
from dcsolve.algebra.factorisation import ScalarLdl, StaticPivots, is_positive_definite, ldl_for, saddle_solver
from dcsolve.algebra.interruption import MUST_STOP, unless_stopped
from dcsolve.algebra.panels import PanelFactor
from dcsolve.algebra.schur import SchurLdl
from dcsolve.algebra.sparse import Sparse
from dcsolve.budget import Budget, SideBudget, running


@pytest.fixture(autouse=True)
def narrow_panels(monkeypatch):
    monkeypatch.setattr(panels, "WIDTH", 16)
    monkeypatch.setattr(schur, "WIDTH", 16)


@contextmanager
def stopping_after(looks):
    answers = iter([False] * looks)
    token = MUST_STOP.set(lambda: next(answers, True))
    yield
    MUST_STOP.reset(token)


def scattered(rng, rows, columns, each=4):
    places = np.repeat(np.arange(rows), each), rng.integers(columns, size=each * rows)
    return sp.csr_array((rng.normal(size=each * rows), places), (rows, columns))


def saddle(rng, n=90, m=60, shift=1.0, dual=0.1):
    half, jacobian = scattered(rng, n, n, 2), scattered(rng, m, n)
    return sp.block_array([[half.T @ half + shift * sp.eye_array(n), jacobian.T], [jacobian, -dual * sp.eye_array(m)]])


def lower(matrix):
    return Sparse.from_scipy(sp.tril(matrix))


def grid(side):
    path = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sp.kronsum(path, path)


def with_rounds(matrix, negatives, monkeypatch, checks_inertia=True):
    monkeypatch.setattr(fill, "ENTRY_SECONDS", 1e-9)
    is_negative = np.arange(matrix.shape[0]) >= matrix.shape[0] - negatives
    plan = fill.elimination(lower(matrix).pattern)
    assert plan.sizes and len(plan.core) > 16
    return SchurLdl(plan, is_negative, checks_inertia)


@pytest.mark.parametrize("seed", range(4))
def test_panels_solve_and_count_negative_eigenvalues(seed):
    rng = np.random.default_rng(seed)
    matrix, side = saddle(rng, 40, 30, shift=-0.5 * seed + 0.7).toarray(), rng.normal(size=70)
    negatives = np.count_nonzero(np.linalg.eigvalsh(matrix) < 0)
    factor = PanelFactor.of_dense(matrix, 70)
    assert factor.negatives == negatives
    assert factor.solve(side) == pytest.approx(np.linalg.solve(matrix, side), rel=1e-7)
    assert PanelFactor.of_dense(matrix, negatives - 1) is None


@pytest.mark.parametrize("fraction", [0.0, 1e6], ids=["dense", "conjugate gradients"])
@pytest.mark.parametrize("shift", [1.0, -3.0])
def test_the_core_is_solved_or_its_inertia_refused(fraction, shift, monkeypatch):
    monkeypatch.setattr(schur, "KRYLOV_FRACTION", fraction)
    rng = np.random.default_rng(0)
    matrix, side = saddle(rng, shift=shift), rng.normal(size=150)
    ldl = with_rounds(matrix, 60, monkeypatch)
    solution = ldl.solve(side) if ldl.factor(lower(matrix)) else np.nan
    if np.count_nonzero(np.linalg.eigvalsh(matrix.toarray()) < 0) == 60:
        assert solution == pytest.approx(np.linalg.solve(matrix.toarray(), side), abs=1e-3 if fraction else 1e-9)
        assert bool(ldl.accuracy) == bool(fraction)
    else:
        assert shift < 0 and np.isnan(solution).all()


@pytest.mark.parametrize("kind", ["grid", "scattered"])
def test_the_predicted_work_is_near_that_of_a_minimum_degree_order(kind):
    rows = scattered(np.random.default_rng(0), 900, 900)
    matrix = grid(60) if kind == "grid" else rows.T @ rows + sp.eye_array(900)
    counts = np.diff(splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).L.indptr)
    assert 0.5 < fill.sparse_seconds(lower(matrix).pattern, 0.0) * fill.SCALAR_RATE / (counts @ counts) < 3


def test_the_fill_chooses_the_factorisation():
    rows, none = scattered(np.random.default_rng(0), 1600, 1600, 8), np.zeros(1600, bool)
    assert isinstance(ldl_for(lower(grid(40)).pattern, none), ScalarLdl)
    assert isinstance(ldl_for(lower(rows.T @ rows + sp.eye_array(1600)).pattern, none), SchurLdl)


@pytest.mark.parametrize("margin", [1e-3, -1e-3])
@pytest.mark.parametrize("quick", [0.0, 1.0])
def test_definiteness_is_exact_in_either_factorisation(margin, quick, monkeypatch):
    monkeypatch.setattr(factorisation, "QUICK", quick)
    rows = scattered(np.random.default_rng(0), 300, 150, 6)
    gram = rows.T @ rows
    matrix = gram + (margin - np.linalg.eigvalsh(gram.toarray())[0]) * sp.eye_array(150)
    assert is_positive_definite(Sparse.from_scipy(matrix)) == (margin > 0)


@pytest.mark.parametrize("is_dense", [False, True])
def test_static_pivots_solve_a_system_with_tiny_pivots(is_dense):
    rng = np.random.default_rng(1)
    matrix, side = saddle(rng, shift=1e-9, dual=1e-9), rng.normal(size=150)
    solution = StaticPivots(matrix.toarray() if is_dense else Sparse.from_scipy(matrix), 90).solve(matrix @ side)
    assert matrix @ solution == pytest.approx(matrix @ side, abs=1e-7)


def test_a_singular_system_gives_nan():
    assert np.isnan(saddle_solver(np.ones((3, 3)), 2)(np.ones(3))).all()


def test_a_factorisation_stops_between_two_steps(monkeypatch):
    matrix = saddle(np.random.default_rng(0))
    ldl = with_rounds(matrix, 60, monkeypatch, checks_inertia=False)
    with stopping_after(2):
        assert not ldl.factor(lower(matrix))
    with stopping_after(5):
        assert PanelFactor.of_dense(matrix.toarray(), 150) is None
    with stopping_after(0):
        assert not ScalarLdl(60, may_be_long=True).factor(lower(matrix))
    assert ldl.factor(lower(matrix)) and ScalarLdl(60, may_be_long=True).factor(lower(matrix))


def test_a_long_call_is_abandoned_and_its_errors_are_passed_on():
    release = threading.Event()
    with stopping_after(1):
        assert unless_stopped(release.wait) is None
    release.set()
    with pytest.raises(ZeroDivisionError):
        unless_stopped(lambda: 1 / 0)


def test_a_signal_reaches_factorisations_and_auxiliary_solves():
    budget = Budget()
    side = SideBudget(budget)
    with running(budget):
        assert PanelFactor.of_dense(np.eye(40), 0) is not None and side.limit() is None
        budget.signal = 15
        assert PanelFactor.of_dense(np.eye(40), 0) is None and side.limit() == "interrupted"
