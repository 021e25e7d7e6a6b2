"""`problem.solve(method="dcsolve")`. On convex problems, CVXPY's own solver is the reference."""

import numpy as np
import pytest

import dcsolve
from dcsolve.result import Result

cp = pytest.importorskip("cvxpy")
bridge = pytest.importorskip("dcsolve.cvxpy")

from benchmarks.dccp_models import MODELS  # noqa: E402
from dcsolve.cvxpy.answer import status_of  # noqa: E402
from dcsolve.cvxpy.draft import dense  # noqa: E402
from dcsolve.cvxpy.model import Model  # noqa: E402

KNOWN_VALUES = {"farthest_points": np.sqrt(2), "bilinear_split": 2 * (1 + 2 + 3)}


@pytest.mark.parametrize("make", MODELS)
def test_models_written_for_dccp(make):
    problem = make(np.random.default_rng(0))
    assert not problem.is_dcp()
    value = problem.solve(method="dcsolve")
    stats = problem.solver_stats.extra_stats
    assert problem.status == cp.OPTIMAL
    assert max(np.max(row.violation()) for row in problem.constraints) < 1e-6
    assert value == pytest.approx(KNOWN_VALUES.get(make.__name__, stats["result"].objective), abs=1e-6)
    assert dcsolve.verify(stats["problem"], stats["result"]).accepted


def test_a_model_with_no_split():
    x, y, area = cp.Variable(nonneg=True), cp.Variable(nonneg=True), cp.Parameter(value=4)
    problem = cp.Problem(cp.Minimize(x + y), [x * y >= area])
    for area.value in (4, 9):
        assert problem.solve(method="dcsolve", algorithm="pm", tol=1e-8) == pytest.approx(2 * np.sqrt(area.value))
        assert problem.constraints[0].dual_value == pytest.approx(1 / np.sqrt(area.value))
    assert problem.solver_stats.extra_stats["result"].method == "pm"


@pytest.mark.parametrize("sense", [lambda cost: cp.Minimize(cost), lambda cost: cp.Maximize(-cost)])
def test_values_and_duals_match_clarabel(sense):
    X, y, z = cp.Variable((2, 3)), cp.Variable(4), cp.Variable((2, 2))
    target = np.arange(6.0).reshape(2, 3)
    cost = cp.sum_squares(X - target) + cp.sum_squares(y) + cp.sum_squares(z - np.array([[1, 2], [3, 4]]))
    rows = [X <= 2.5, y[0] == 1, y[1] >= 2, cp.NonNeg(y[2] - 3), cp.Zero(y[3] + 4), cp.SOC(cp.Constant([1, 9]), z)]
    problem = cp.Problem(sense(cost), rows)

    def outcome(**how):
        value = problem.solve(**how)
        parts = [value, X.value, y.value, z.value, *(dual.value for row in rows for dual in row.dual_variables)]
        return np.concatenate([np.ravel(part) for part in parts])

    np.testing.assert_allclose(outcome(method="dcsolve"), outcome(solver="CLARABEL"), atol=1e-3)


@pytest.mark.filterwarnings("ignore:Reading from a sparse")
@pytest.mark.parametrize(
    ("attribute", "expected"),
    [
        ({"symmetric": True}, [[0.2, 1], [1, 4]]),
        ({"diag": True}, [[0.2, 0], [0, 4]]),
        ({"sparsity": ([0, 1], [1, 1])}, [[0, 3], [0, 4]]),
        ({"boolean": True}, [[0, 1], [0, 1]]),
        ({"boolean": [(0, 0), (1, 0)]}, [[0, 1], [-1, 4]]),
        ({"boolean": ([0, 1], [1, 0])}, [[0.2, 1], [0, 4]]),
        ({"nonpos": True}, [[0, 0], [-1, 0]]),
    ],
)
def test_structured_variables(attribute, expected):
    X = cp.Variable((2, 2), **attribute)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - np.array([[0.2, 3], [-1, 4]]))))
    for _ in range(2):  # the second starts from the first
        problem.solve(method="dcsolve")
        np.testing.assert_allclose(dense(X.value), expected, atol=1e-6)


def test_infeasible_and_unbounded():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.norm1(x)), [cp.sum(x) >= 3, cp.sum(x) <= 1])
    assert (problem.solve(method="dcsolve"), problem.status, x.value) == (-np.inf, cp.INFEASIBLE, None)
    problem = cp.Problem(problem.objective, problem.constraints[:1])
    assert (problem.solve(method="dcsolve"), problem.status) == (np.inf, cp.UNBOUNDED)


def test_a_limit_warns_and_keeps_the_point():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.exp(x))), [cp.sum_squares(x - 9) == 1])
    with pytest.warns(UserWarning, match="dcsolve: "):
        problem.solve(method="dcsolve", time_limit=0)
    assert problem.status == cp.USER_LIMIT
    assert np.isfinite(x.value).all()


def test_the_keywords_of_dccp():
    problem = MODELS[0](None)
    with pytest.warns(UserWarning, match="does not use max_iter, solver"):
        problem.solve(method="dcsolve", k_ccp=3, seed=1, max_iter=50, solver="SCS")
    assert len(problem.solver_stats.extra_stats["result"].starts["objectives"]) == 3


def test_the_keywords_that_steer_cvxpy():
    with pytest.warns(UserWarning, match="does not use enforce_dpp, qcp"):
        value = MODELS[0](None).solve(method="dcsolve", enforce_dpp=True, qcp=False)
    assert value == pytest.approx(np.sqrt(2))


def test_a_saved_model_is_solved_alike(tmp_path):
    problem = MODELS[0](None)
    bridge.save(problem, tmp_path / "model.h5")
    assert dcsolve.solve(tmp_path / "model.h5").objective == pytest.approx(np.sqrt(2))


@pytest.mark.parametrize(
    ("status", "termination", "expected"),
    [
        ("feasible", "converged", "optimal_inaccurate"),
        ("feasible", "diverged", "unbounded_inaccurate"),
        ("unknown", "locally-infeasible", "infeasible_inaccurate"),
        ("unknown", "interrupted", "user_limit"),
        ("unknown", "numerical-error", "solver_error"),
    ],
)
def test_what_is_not_proved_has_a_qualified_status(status, termination, expected):
    assert status_of(Result(status=status, termination=termination)) == expected


def area_problem():
    x = cp.Variable(2, pos=True)
    return x, cp.Problem(cp.Minimize(x[0] + 4 * x[1]), [x[0] * x[1] >= 9])


@pytest.mark.parametrize("keywords", [{"eps": 1e-6, "max_iters": 9, "tol_gap_abs": 1}, {"solver": "GUROBI", "Cuts": 0}])
def test_options_of_convex_solvers_are_ignored(keywords):
    with pytest.warns(UserWarning, match=f"does not use {', '.join(keywords)}$"):
        assert area_problem()[1].solve(method="dcsolve", tol=1e-7, **keywords) == pytest.approx(12)


@pytest.mark.parametrize("keywords", [{"strats": 2}, {"best_of": 2, "starts": 3}, {"requires_grad": True}])
def test_keywords_that_cannot_be_ignored(keywords):
    with pytest.raises(dcsolve.InputError, match=r"starts|differentiate"):
        area_problem()[1].solve(method="dcsolve", **keywords)


def test_best_of_draws_within_the_sample_bounds():
    """The minima are -1 at 1, and -3 at 50."""
    x = cp.Variable(value=0.0)
    x.sample_bounds = (45, 55)
    problem = cp.Problem(cp.Minimize(cp.minimum((x - 1) ** 2 - 1, (x - 50) ** 2 - 3)))
    assert problem.solve(method="dcsolve", best_of=3, search=0) == pytest.approx(-3)
    assert problem.solver_stats.extra_stats["result"].starts["objectives"] == pytest.approx([-1, -3, -3])


def test_a_geometric_program_has_cvxpys_duals():
    found = []
    for how in ({"method": "dcsolve"}, {"solver": "CLARABEL"}):
        x, problem = area_problem()
        found.append([problem.solve(gp=True, **how), *x.value, problem.constraints[0].dual_value])
    assert found[0] == pytest.approx(found[1], rel=1e-3)


def test_parameters_are_translated_again_only_where_they_shape_the_model(monkeypatch):
    translations = []
    translate = Model._translate
    monkeypatch.setattr(Model, "_translate", lambda *given: translations.append(1) or translate(*given))
    random, x = np.random.default_rng(0), cp.Variable(3)
    A, weight, threshold = cp.Parameter((6, 3)), cp.Parameter(nonneg=True), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.huber(A @ x - np.arange(6), threshold)) + weight * cp.norm1(x)))
    for weight.value, threshold.value, count in ((1, 1, 1), (0, 1, 1), (2, 1, 1), (2, 0.5, 2), (1, 0.5, 2)):
        A.value = random.normal(size=(6, 3)) * (random.random((6, 3)) < 0.8)
        value = problem.solve(method="dcsolve")
        stats = problem.solver_stats.extra_stats
        assert len(translations) == count and dcsolve.verify(stats["problem"], stats["result"]).accepted
        assert value == pytest.approx(cp.Problem(problem.objective).solve(solver="CLARABEL", ignore_dpp=True), rel=1e-6)


def test_a_gap_asks_for_a_proof():
    x = cp.Variable(2, bounds=[-1, 1])
    x.value = np.ones(2)  # a local maximum
    problem = cp.Problem(cp.Maximize(cp.sum_squares(x - 0.3)))
    assert problem.solve(method="dcsolve", gap=1e-4, search=0) == pytest.approx(2 * 1.3**2)
    assert problem.solver_stats.extra_stats["result"].certificate["optimality"] == "global"


def test_every_value_of_a_geometric_program_stays_positive():
    x, y = cp.Variable(pos=True), cp.Variable(pos=True)
    objective = cp.Minimize(1 / cp.log(x) + x + 1 / cp.one_minus_pos(y) + 0.1 / y)
    expected = cp.Problem(objective).solve(gp=True, solver="CLARABEL")
    x.value = y.value = None
    assert cp.Problem(objective).solve(method="dcsolve", gp=True) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("atom", [cp.tr_inv, lambda X: cp.matrix_frac(np.ones(2), X)])
def test_an_inverse_is_of_a_symmetric_matrix(atom):
    X = cp.Variable((2, 2))
    cp.Problem(cp.Minimize(atom(X) + cp.sum_squares(X - np.array([[2, 1], [-1, 2]])))).solve(method="dcsolve")
    np.testing.assert_allclose(X.value, X.value.T, atol=1e-12)
