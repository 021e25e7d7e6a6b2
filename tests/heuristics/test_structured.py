from functools import partial
from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy.optimize import linprog

import dcsolve
from dcsolve.budget import Budget
from dcsolve.driver import large_fits
from dcsolve.heuristics.structured import columns, jumps


@pytest.fixture(autouse=True)
def every_fit_is_large(monkeypatch):
    monkeypatch.setattr(large_fits, "LEAST_ARGUMENTS", 0)
    monkeypatch.setattr(large_fits, "MUCH_DATA", 0)


def solved(structure, goal, variables, rows=(), **data):
    problem = {"data": data, "variables": variables, "minimize": goal, "subject_to": list(rows)}
    result = dcsolve.solve(problem, trace=True)
    assert (result.status, result.inner) == ("solved", "composite")
    assert [event["structure"] for event in result.trace if event["event"] == "start"] == [structure]
    assert dcsolve.verify(problem, result).accepted
    return result


@pytest.mark.parametrize("unit", [1.0, 1e-6])
def test_factors_reach_the_truncated_singular_value_decomposition(unit):
    Y = unit * np.random.default_rng(0).normal(size=(20, 15))
    variables = {"U": {"shape": [20, 3]}, "V": {"shape": [3, 15]}}
    result = solved("factors", "sum((Y - U @ V)^2)", variables, Y=Y)
    assert result.objective == pytest.approx((np.linalg.svd(Y)[1][3:] ** 2).sum(), rel=1e-10, abs=0)


def test_an_absolute_loss_recovers_factors_despite_outliers():
    random = np.random.default_rng(1)
    truth = random.normal(size=(30, 2)) @ random.normal(size=(2, 25))
    Y = truth + 10 * (random.random(truth.shape) < 0.04)
    result = solved("factors", "norm1(U @ V.T - Y)", {"U": {"shape": [30, 2]}, "V": {"shape": [25, 2]}}, Y=Y)
    assert result["U"] @ result["V"].T == pytest.approx(truth, abs=1e-9)


@pytest.mark.parametrize(
    ("distance", "centre"),
    [("sum_squares(E, axis=2)", np.mean), ("sum((-E)^2, axis=2)", np.mean), ("norm1(E, axis=2)", np.median)],
)
def test_centres_find_clusters_that_lie_apart(distance, centre):
    random = np.random.default_rng(2)
    groups = 1e3 + 30 * random.normal(size=(6, 1, 3)) + random.normal(size=(6, 21, 3))
    goal = f"mean(min({distance}, axis=1))".replace("E", "(X[:, None, :] - C[None, :, :])")
    result = solved("centres", goal, {"C": {"shape": [6, 3]}}, X=groups.reshape(-1, 3))
    assert np.sort(result["C"], axis=0) == pytest.approx(np.sort(centre(groups, axis=1), axis=0), rel=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_a_subset_with_an_intercept_matches_enumeration(seed):
    random = np.random.default_rng(seed)
    X = random.normal(size=(40, 12)).cumsum(axis=1)
    y, X = 5 + X[:, [2, 5, 9]] @ [1, -1, 1] + random.normal(size=40), X * 10 ** random.uniform(-2, 2, 12)
    best = min(np.linalg.lstsq(np.c_[X[:, list(s)], np.ones(40)], y)[1][0] for s in combinations(range(12), 3))
    result = solved("subset", "sum_squares(X @ w + b - y)", {"w": 12, "b": {}}, ["card(w) <= 3"], X=X, y=y)
    assert result.objective == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_jumps_match_enumeration(seed):
    random = np.random.default_rng(seed)
    y, w = random.normal(size=14), random.uniform(0.5, 2, 14)

    def cost(a, b):
        return w[a:b] @ (y[a:b] - np.average(y[a:b], weights=w[a:b])) ** 2

    best = min(sum(cost(*ends) for ends in pairwise((0, *cuts, 14))) for cuts in combinations(range(1, 14), 3))
    result = solved("jumps", "w @ (x - y)^2", {"x": 14}, ["card(x[:-1] - x[1:]) <= 3"], y=y, w=w)
    assert result.objective == pytest.approx(best, rel=1e-10)
    costs = [0.0]
    for end in range(1, 15):
        costs.append(min(costs[start] + cost(start, end) + 0.7 for start in range(end)))
    result = solved("jumps", "w @ (x - y)^2 + 0.7 * card(diff(x))", {"x": 14}, y=y, w=w)
    assert result.objective == pytest.approx(costs[-1] - 0.7, rel=1e-10)


def test_a_long_sequence_is_cut_at_its_exact_places():
    y = np.repeat([0.0, 2.0, -1.0, 1.0], [10_007, 3_331, 20_011, 977])
    with np.errstate(all="ignore"):
        assert jumps.fewest_jumps(np.ones(len(y)), y, partial(jumps._limited, 3), 1200, Budget()) == pytest.approx(
            y, abs=1e-12
        )


def test_draws_leave_the_saddle_of_hidden_units():
    random = np.random.default_rng(3)
    X = random.normal(size=(120, 2))
    noise = 0.05 * random.normal(size=120)
    y = np.maximum(X @ [[1, -1], [0.5, 2]], 0) @ [1, 2] + noise
    goal = "sum_squares(pos(X @ W) @ v - y) + 0.001 * (sum_squares(W) + sum_squares(v))"
    result = solved("draws", goal, {"W": {"shape": [2, 2]}, "v": 2}, X=X, y=y)
    assert result.objective < noise @ noise + 0.001 * 11.25  # that of the weights that made the data


def test_shakes_lower_a_concave_penalty_on_correlated_columns():
    gains = []
    for seed in range(4, 7):
        random = np.random.default_rng(seed)
        X = random.normal(size=(40, 80)) + random.normal(size=(40, 1))
        data = {"X": X, "y": X[:, :8].sum(axis=1) + 2 * random.normal(size=40)}
        problem = {"data": data, "variables": {"w": 80}, "minimize": "sum_squares(X @ w - y) / 80 + mcp(w, 0.2, 2)"}
        gains.append(dcsolve.solve(problem, search=0).objective - dcsolve.solve(problem).objective)
    assert min(gains) >= -1e-12
    assert max(gains) > 1e-3


def test_a_path_follows_its_support_without_moves():
    random = np.random.default_rng(5)
    X = random.normal(size=(40, 80)) + random.normal(size=(40, 1))
    data = {"X": X, "y": X[:, :8].sum(axis=1) + 2 * random.normal(size=40), "lam": 0.5}
    problem = {"data": data, "variables": {"w": 80}, "minimize": "sum_squares(X @ w - y) / 80 + mcp(w, lam, 2)"}
    start, levels = dcsolve.solve(problem), {"lam": [0.4, 0.3, 0.2]}
    default, plain = (dcsolve.path(problem, levels, start=start, search=search) for search in (None, 0))
    assert [each.iterations for each in default] == [each.iterations for each in plain]


def test_factors_of_a_tensor_are_found():
    random = np.random.default_rng(4)
    T = np.einsum("ir,jr,kr->ijk", *random.normal(size=(3, 6, 2)))
    noise, variables = 0.01 * random.normal(size=T.shape), {name: {"shape": [6, 2]} for name in "ABC"}
    goal = "sum_squares(sum(A[:, None, None, :] * B[None, :, None, :] * C[None, None, :, :], axis=3) - T)"
    assert solved("draws", goal, variables, T=T + noise).objective < (noise**2).sum()


@pytest.mark.parametrize("loss", ["sum_smallest(R^2, 70)", "sum(minimum(R^2, 0.01))", "sum(1 - exp(-100 * R^2))"])
def test_a_robust_loss_ignores_outliers_with_leverage(loss):
    random = np.random.default_rng(5)
    X = random.normal(size=(100, 2))
    y = 50 + X @ [1, 2] + 0.01 * random.normal(size=100)
    X[:25] += 20
    result = solved("residuals", loss.replace("R", "(X @ w + b - y)"), {"w": 2, "b": {}}, X=X, y=y)
    assert result["w"] == pytest.approx([1, 2], abs=0.01)


@pytest.mark.parametrize("unit", [1.0, 1e5])
def test_a_count_on_orthogonal_columns_is_a_hard_threshold(unit):
    Q, y = np.linalg.qr(np.random.default_rng(6).normal(size=(8, 6)))[0], np.array([3, -0.2, 0.5, -2, 0.8, 1.3])
    result = solved("cusps", "sum_squares(Q @ w - z) + card(w)", {"w": 6}, Q=unit * Q, z=Q @ y)
    assert unit * result["w"] == pytest.approx(y * (abs(y) > 1), rel=1e-10, abs=0)


def test_groups_within_bounds_are_chosen_by_their_gain():
    random = np.random.default_rng(7)
    Q, Y = np.linalg.qr(random.normal(size=(12, 10)))[0], random.normal(size=(10, 3))
    variables, rows = {"W": {"shape": [10, 3], "lower": 0}}, ["card(norm2(W, axis=1)) <= 4"]
    result = solved("splicing", "sum_squares(Q @ W - Z)", variables, rows, Q=Q, Z=Q @ Y)
    assert result.objective == pytest.approx((Y**2).sum() - np.sort((np.maximum(Y, 0) ** 2).sum(axis=1))[-4:].sum())


def test_many_nonzeros_under_a_kinked_loss_match_their_linear_program(monkeypatch):
    monkeypatch.setattr(columns, "SLOW_STEPS", 2)
    monkeypatch.setattr(columns, "LEAST_SUPPORT", 1)
    random = np.random.default_rng(8)
    X, y = random.normal(size=(40, 90)), random.normal(size=40)
    costs = np.r_[np.full(180, 2.0), np.ones(80)]
    expected = linprog(costs, A_eq=np.c_[X, -X, np.eye(40), -np.eye(40)], b_eq=y).fun
    result = solved("columns", "norm1(X @ w - y) + 2 * norm1(w)", {"w": 90}, X=X, y=y)
    assert result.objective == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("row", ["sum_squares(D, axis=0) <= 4e12", "norm2(D / 2e6, axis=0) <= 1"])
def test_a_factor_keeps_within_its_norms_in_any_unit(row):
    Y = np.random.default_rng(9).normal(size=(12, 9))
    variables = {"D": {"shape": [12, 1]}, "A": {"shape": [1, 9]}}
    result = solved("factors", "sum_squares(D @ A - Y) + 4e12 * sum_squares(A)", variables, [row], Y=Y)
    assert result.objective == pytest.approx((Y**2).sum() - np.linalg.norm(Y, 2) ** 2 / 2, rel=1e-9)


def test_the_components_of_a_mixture_do_not_stay_equal():
    X = np.repeat([[-20.0, 0], [0, 20], [20, 0]], [10, 20, 30], axis=0) + np.random.default_rng(10).normal(size=(60, 2))
    goal = "60 * log_sum_exp(a) - sum(log_sum_exp(a - sum_squares(X[:, None, :] - C, axis=2) / 2, axis=1))"
    shares = np.exp(solved("centres", goal, {"C": {"shape": [3, 2]}, "a": 3}, X=X)["a"])
    assert np.sort(shares) / shares.sum() == pytest.approx([1 / 6, 2 / 6, 3 / 6])


def test_a_small_clustering_is_seeded_too(monkeypatch):
    monkeypatch.undo()
    groups = 30 * np.arange(10).reshape(5, 1, 2) ** 2 + np.random.default_rng(11).normal(size=(5, 6, 2))
    goal = "sum(min(sum_squares(X[:, None, :] - C, axis=2), axis=1))"
    problem = {"data": {"X": groups.reshape(-1, 2)}, "variables": {"C": {"shape": [5, 2]}}, "minimize": goal}
    assert dcsolve.solve(problem, search=0).objective == pytest.approx(6 * groups.var(axis=1).sum())


def test_a_large_fit_is_multiplied_out_only_for_the_general_methods():
    X = np.random.default_rng(12).normal(size=(10_000, 10))
    problem = dcsolve.load({"data": {"X": X}, "variables": {"w": 10}, "minimize": "sum_squares(X @ (w - 1))"})
    assert dcsolve.solve(problem)["w"] == pytest.approx(1)
    assert "objective" not in vars(problem)
    assert dcsolve.solve(problem, inner="newton", search=0)["w"] == pytest.approx(1)


LASSO = {"data": {"y": [3.0, -0.5, 2.0]}, "variables": {"x": 3}, "minimize": "sum_squares(x - y) / 2 + norm1(x)"}


@pytest.mark.parametrize("options", [{"inner": "newton"}, {"method": "pm"}, {"starts": 2}])
def test_settings_that_ask_for_more_reach_the_general_methods(options):
    result = dcsolve.solve(LASSO, **options)
    assert result.inner != "composite"
    assert result["x"] == pytest.approx([2, 0, 1])


def test_a_limit_returns_the_point_in_hand():
    result = dcsolve.solve(LASSO | {"minimize": "sum(cosh(x - y))"}, max_iterations=1)
    assert (result.status, result.termination, result.inner) == ("feasible", "iteration-limit", "composite")
    assert 3 < result.objective < np.cosh([3, 0.5, 2]).sum()  # the optimum, and the value at zero


def test_an_unbounded_fit_is_still_proved_so():
    assert dcsolve.solve(LASSO | {"minimize": "norm1(x) - 2 * sum(x)"}).status == "unbounded"


@pytest.mark.parametrize("seed", range(3))
def test_shakes_leave_the_first_support_among_correlated_markers(shared, seed):
    result = dcsolve.solve(shared / "applications" / "mcp-regression.yaml", seed=seed)
    assert (result.status, result.inner) == ("solved", "composite")
    assert result.objective <= 0.67373


@pytest.mark.parametrize("total", [1.0, 1e5])
def test_a_draw_from_outside_the_domain_takes_its_size_from_the_rows(total):
    labels = np.random.default_rng(13).integers(5, size=200)
    result = solved("draws", "-sum(log(L @ w))", {"w": 5}, ["w >= 0", f"sum(w) == {total}"], L=np.eye(5)[labels])
    assert result["w"] == pytest.approx(total * np.bincount(labels) / 200)


@pytest.mark.parametrize("goal", ["sum(X @ w - log(X @ w))", "sum_squares(1 / (X @ w) - 1)"])
def test_a_large_fit_names_the_line_of_a_constant_outside_a_domain(tmp_path, goal):
    np.save(tmp_path / "X.npy", np.arange(3000.0)[:, None] * np.ones(40))
    (path := tmp_path / "fit.yaml").write_text(f"data: {{X: X.npy}}\nvariables: {{w: 40}}\nminimize: {goal}\n")
    with pytest.raises(dcsolve.InputError, match=r"fit\.yaml, line 3: an entry of the argument is a constant"):
        dcsolve.solve(path)
