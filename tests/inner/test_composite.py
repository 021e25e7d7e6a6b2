import numpy as np
import pytest
from scipy.optimize import linprog

import dcsolve
from dcsolve.budget import Budget
from dcsolve.certificate.certify import by_estimate
from dcsolve.certificate.estimate import Multipliers
from dcsolve.inner.composite import systems
from dcsolve.inner.composite.descent import Descent, smoothed
from dcsolve.inner.composite.hessian import Assembler
from dcsolve.inner.composite.objective import Composite, Expansion

RANDOM = np.random.default_rng(0)
DATA = {"X": RANDOM.normal(size=(30, 4)), "y": RANDOM.normal(size=30), "Y": RANDOM.normal(size=(30, 3))}
VARIABLES = {"W": {"shape": [4, 3]}, "v": 3, "w": 4}
GOALS = [
    "sum_squares(pos(X @ W) @ v - y) + sum_squares(w)",
    "norm1((X @ w)^2 - y) + sum(tanh(X @ W) * v)",
    "sum_squares(max(X @ W + v, axis=1) - y) + mcp(w, 0.5, 3)",
    "sum(norm2(X @ W - Y, axis=1)) - sum(log_sum_exp(X @ W + v, axis=1)) + sum(logistic(X @ w))",
]


def composite_of(goal, variables, **data):
    return Composite(dcsolve.load({"data": data, "variables": variables, "minimize": goal}).statement)


def solved(composite):
    """The point, once the checker has accepted it with the solver's own multipliers."""
    statement = composite.statement
    with np.errstate(all="ignore"):
        descent = Descent(composite, np.zeros(statement.size), Budget()).run(500)
        point, pieces = descent.answer()
        certificate = by_estimate(statement, point, 1e-6, Multipliers(np.ones(1), pieces))
    assert descent.is_converged
    assert certificate.verdict == "b-stationary"
    return point, certificate.evaluation.values[0]


@pytest.mark.parametrize("goal", GOALS)
def test_derivatives_agree_with_differences(goal):
    composite, random = composite_of(goal, VARIABLES, **DATA), np.random.default_rng(1)
    point, direction = random.normal(size=(2, 19))
    at = smoothed(composite, point)
    ahead, behind = (Expansion(composite, point + h * direction, at.smoothings) for h in (1e-6, -1e-6))
    assert at.gradient @ direction == pytest.approx((ahead.value - behind.value) / 2e-6, rel=1e-6)
    expected, curvature = (ahead.gradient - behind.gradient) / 2e-6, at.curvature(False)
    assert at.hessian_times(curvature, direction) == pytest.approx(expected, rel=1e-5, abs=1e-5)
    matrix = Assembler(composite).hessian(at, curvature, np.arange(19))
    assert matrix @ direction == pytest.approx(expected, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("unit", [1.0, 1e-7, 1e6])
@pytest.mark.parametrize("loss", ["sum(maximum(0.7 * r, -0.3 * r))", "sum(0.7 * pos(r) + 0.3 * neg(r))"])
def test_a_sparse_quantile_fit_matches_its_linear_program_in_any_unit(unit, loss):
    random = np.random.default_rng(2)
    X, columns = random.normal(size=(60, 80)), 10 ** random.uniform(-3, 3, 80)
    y = X[:, :3].sum(axis=1) + random.standard_t(2, 60)
    costs = np.r_[np.full(160, 4.0), np.full(60, 0.7), np.full(60, 0.3)]
    expected = linprog(costs, A_eq=np.c_[X, -X, np.eye(60), -np.eye(60)], b_eq=y)
    goal = loss.replace("r)", "(y - X @ w))").replace("r,", "(y - X @ w),") + " + 4 * norm1(c * w)"
    point, value = solved(composite_of(goal, {"w": 80}, X=X * columns, y=unit * y, c=columns))
    assert value == pytest.approx(unit * expected.fun, rel=1e-9)
    assert np.array_equal(point != 0, np.abs(expected.x[:80] - expected.x[80:160]) > 1e-9)


@pytest.mark.parametrize("dense_order", [1500, 0])
def test_bounds_hold_with_a_factorisation_and_with_conjugate_gradients(dense_order, monkeypatch):
    from scipy.optimize import nnls

    monkeypatch.setattr(systems, "DENSE_ORDER", dense_order)
    X, y = np.random.default_rng(3).normal(size=(40, 25)), np.random.default_rng(4).normal(size=40)
    point, _ = solved(composite_of("sum_squares(X @ w - y)", {"w": {"shape": 25, "lower": 0}}, X=X, y=y))
    assert point == pytest.approx(nnls(X, y)[0], abs=1e-11)


def test_groups_are_shrunk_to_exact_zeros():
    Y = np.random.default_rng(5).normal(size=(40, 3))
    goal = "sum_squares(W - Y) / 2 + 1.5 * sum(norm2(W, axis=1))"
    point, _ = solved(composite_of(goal, {"W": {"shape": [40, 3]}}, Y=Y))
    expected = Y * np.maximum(1 - 1.5 / np.linalg.norm(Y, axis=1, keepdims=True), 0)
    assert point == pytest.approx(expected.ravel(), rel=1e-10, abs=0)


def test_total_variation_shrinks_a_step_by_its_weight():
    y = np.repeat([0.0, 1.0], 1000)
    point, _ = solved(composite_of("sum_squares(x - y) / 2 + 50 * norm1(diff(x))", {"x": 2000}, y=y))
    assert point == pytest.approx(np.repeat([0.05, 0.95], 1000), rel=1e-10)


@pytest.mark.parametrize("l1", [0.0, 0.4])
def test_a_working_set_of_groups_matches_the_proximal_map(l1):
    random = np.random.default_rng(6)
    Q, Y = np.linalg.qr(random.normal(size=(40, 40)))[0], random.normal(size=(40, 3))
    goal = f"sum_squares(Q @ W - Z) / 2 + 0.6 * sum(norm2(2 * W, axis=1)) + {l1} * norm1(W)"
    composite = composite_of(goal, {"W": {"shape": [40, 3]}}, Q=Q, Z=Q @ Y)
    shrunk = Y - Y.clip(-l1, l1)
    expected = shrunk * (1 - 1.2 / np.maximum(np.linalg.norm(shrunk, axis=1, keepdims=True), 1.2))
    assert composite.input_groups
    assert solved(composite)[0] == pytest.approx(expected.ravel(), rel=1e-10, abs=0)
