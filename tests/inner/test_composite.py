import numpy as np
import pytest
from scipy.optimize import linprog

import dcsolve
from dcsolve.budget import Budget
from dcsolve.certificate.certify import by_estimate
from dcsolve.certificate.estimate import Multipliers
from dcsolve.checker.evaluation import Evaluation
from dcsolve.inner.composite import contractions, systems
from dcsolve.inner.composite.answer import answer_of
from dcsolve.inner.composite.descent import Descent
from dcsolve.inner.composite.expansion import Expansion
from dcsolve.inner.composite.hessian import Assembler
from dcsolve.inner.composite.objective import Composite
from dcsolve.inner.composite.smoothing import exact_value, smoothed

RANDOM = np.random.default_rng(0)
DATA = {"X": RANDOM.normal(size=(30, 4)), "y": RANDOM.normal(size=30), "Y": RANDOM.normal(size=(30, 3))}
VARIABLES = {"W": {"shape": [4, 3]}, "v": 3, "w": 4}
GOALS = [
    "sum_squares(pos(X @ W) @ v - y) + sum_squares(w)",
    "norm1((X @ w)^2 - y) + sum(tanh(X @ W) * v)",
    "sum_squares(max(X @ W + v, axis=1) - y) + mcp(w, 0.5, 3)",
    "sum(norm2(X @ W - Y, axis=1)) - sum(log_sum_exp(X @ W + v, axis=1)) + sum(logistic(X @ w))",
    "sum_squares(tanh(X @ (2 * W) + v) @ v - y) + sum(abs(X @ w - y)^1.5) + sum(minimum((X @ w)^2, 1))",
    "sum_largest(abs(X @ w - y), 5) - sum(sum_largest(X @ W, 2, axis=1)) + sum(sqrt(1 + (X @ w)^2))",
    "sum_squares(sum(W[:, None, :] * W[None, :, :] * v, axis=2) - X[:4]) + sum(exp(w * w / 9))",
]


@pytest.fixture(autouse=True)
def as_in_a_run():
    with np.errstate(all="ignore"):
        yield


def composite_of(goal, variables, rows=(), **data):
    problem = {"data": data, "variables": variables, "minimize": goal, "subject_to": list(rows)}
    return Composite(dcsolve.load(problem).statement)


def solved(composite):
    """The point, once the checker has accepted it with the solver's own multipliers."""
    statement = composite.statement
    descent = Descent(composite, np.zeros(statement.size), Budget()).run(500)
    point, outputs, pieces = answer_of(descent)
    certificate = by_estimate(statement, point, 1e-6, Multipliers(outputs, pieces))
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
    assert curvature.times(direction) == pytest.approx(expected, rel=1e-5, abs=1e-5)
    matrix = Assembler(composite).hessian(curvature, np.arange(19))
    assert matrix @ direction == pytest.approx(expected, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("unit", [1e-7, 1e6])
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


def random_curve(random, depth):
    """A piecewise linear function of the residuals, spelt at random."""
    a, b = np.round(random.normal(size=2), 1)
    if not depth:
        return random.choice([f"({a} * (X @ w - y) + {b})", f"({b} + {a} * y - {a} * X @ w)", f"({a} * w[0] + y)"])
    left, right = random_curve(random, depth - 1), random_curve(random, depth - 1)
    return (
        random.choice(["abs(L)", "pos(L)", "maximum(L, R)", "minimum(L, R, B)", "(L + B * R)", "clip(L, -1, 1)"])
        .replace("L", left)
        .replace("R", right)
        .replace("B", f"({b})")
    )


@pytest.mark.parametrize("seed", range(15))
def test_the_canonical_form_has_the_value_that_was_written(seed):
    random = np.random.default_rng(seed)
    first, second = (random_curve(random, depth) for depth in (2, 1))
    outer = random.choice(["sum(y * F)", "sum_squares(F)", "sum(huber(F, 0.5))", "sum(tanh(F))", "sum(F * G)"])
    composite = composite_of(f"{outer} - mean(G)".replace("F", first).replace("G", second), {"w": 4}, **DATA)
    point = random.normal(size=4)
    expected = Evaluation(composite.statement, point)
    assert exact_value(smoothed(composite, point)) == pytest.approx(expected.values[0], abs=10 * expected.floors[0])


@pytest.mark.parametrize(
    "spellings",
    [
        ["capped_l1(w, 2)", "norm1(w) - sum(pos(abs(w) - 2))", "sum(maximum(w, -w)) - sum(maximum(w - 2, 0, -w - 2))"],
        ["mcp(w, 1, 3)", "sum(pos(w) + neg(w)) - sum(w^2 - pos(abs(w) - 3)^2) / 6"],
        ["sum(huber(X @ w - y, 1))", "sum((X @ w - y)^2 - pos(abs(y - X @ w) - 1)^2)"],
        ["sum(pos(1 - X @ w) - pos(-1 - X @ w))", "sum(minimum(2, maximum(0, 1 - X @ w)))"],
    ],
)
def test_spellings_of_one_function_become_the_same_calls(spellings):
    def calls(goal):
        composite = composite_of(goal, {"w": 4}, **DATA)
        return sorted(call.function.name for call in composite.calls), len(composite.envelopes), composite.is_nested

    assert [calls(goal) for goal in spellings[1:]] == [calls(spellings[0])] * (len(spellings) - 1)


@pytest.mark.parametrize(
    "loss", ["sum(pos(abs(R) - 0.5))", "sum(maximum(R - 0.5, 0, -0.5 - R))", "sum(maximum(abs(R), 0.5)) - 15"]
)
def test_each_spelling_gets_multipliers_for_its_own_kinks(loss):
    X, y = DATA["X"], DATA["y"]
    rows = np.block([[X, -np.eye(30)], [-X, -np.eye(30)]])
    bounds = [(None, None)] * 4 + [(0, None)] * 30
    expected = linprog(np.r_[np.zeros(4), np.ones(30)], rows, np.r_[y, -y] + 0.5, bounds=bounds).fun
    assert solved(composite_of(loss.replace("R", "(X @ w - y)"), {"w": 4}, X=X, y=y))[1] == pytest.approx(expected)


@pytest.mark.parametrize("unit", [1.0, 1e-6])
def test_rows_hold_with_their_multipliers_in_any_unit(unit):
    random = np.random.default_rng(7)
    Q, y = np.linalg.qr(random.normal(size=(40, 40)))[0], random.normal(size=40)
    level = max((np.sort(y)[::-1].cumsum() - 3) / np.arange(1, 41))
    rows = [f"{unit} * sum(w) == {3 * unit}", "2 * w >= 0", "norm1(w) <= 100"]
    point, _ = solved(composite_of("sum_squares(Q @ w - z)", {"w": 40}, rows, Q=Q, z=Q @ y))
    assert point == pytest.approx(np.maximum(y - level, 0), rel=1e-9, abs=0)


def test_a_few_entries_of_a_product_are_computed_alone(monkeypatch):
    monkeypatch.setattr(contractions, "SMALL", 0)
    random = np.random.default_rng(8)
    rows, columns = random.integers(400, size=(2, 1000))
    variables = {"U": {"shape": [400, 2]}, "V": {"shape": [400, 2]}}
    composite = composite_of("sum_squares((U @ V.T)[I, J] - 1)", variables, I=rows, J=columns)
    assert max(node.size for node in (*composite.steps, *composite.statement.steps)) <= 2000
    (point, direction), h = random.normal(size=(2, 1600)), 1e-6
    at, ahead, behind = (Expansion(composite, point + step * direction, {}) for step in (0, h, -h))
    U, V = point.reshape(2, 400, 2)
    assert at.value == pytest.approx((((U @ V.T)[rows, columns] - 1) ** 2).sum())
    assert at.curvature(False).times(direction) == pytest.approx((ahead.gradient - behind.gradient) / (2 * h), abs=1e-5)


def test_ties_far_from_zero_end_at_their_rounding():
    random, n = np.random.default_rng(0), 3000
    y = np.interp(np.arange(n), np.linspace(0, n, 9), random.uniform(3e4, 5e4, 9)) + 800 * random.normal(size=n)
    point, _ = solved(composite_of("sum_squares(x - y) / 2 + 2e5 * norm1(diff(x, 2))", {"x": n}, y=y))
    assert np.abs((y - point).cumsum().cumsum()).max() == pytest.approx(2e5, rel=1e-5)  # the dual's bound


def test_a_point_far_from_zero_ends_at_its_last_digit():
    random = np.random.default_rng(0)
    points, gaps = random.uniform(0, 100, (30, 2)), random.normal(size=29)
    gaps += np.linalg.norm(np.diff(points, axis=0), axis=1)
    goal, ends = "sum_squares(norm2(diff(P, axis=0), axis=1) - gaps) + sum_squares(P - G)", []
    for start in (points, points + 5e6):
        composite = composite_of(goal, {"P": {"shape": [30, 2]}}, gaps=gaps, G=start)
        ends.append(Descent(composite, start.ravel(), Budget()).run(100))
    assert ends[1].is_converged
    assert ends[1].at.point - 5e6 == pytest.approx(ends[0].at.point, abs=1e-7)
