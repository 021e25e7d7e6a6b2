"""Bounds, limits and proofs of the search over discrete choices."""

import copy

import numpy as np
import pytest

import dcsolve


def market_split(rows=4, size=30):
    """Its relaxation has the value 0, and its tree is huge."""
    A = np.random.default_rng(0).integers(0, 100, (rows, size))
    return {
        "data": {"A": A},
        "variables": {"x": {"shape": size, "binary": True}},
        "minimize": "1 + norm1(A @ x - sum(A, axis=1) // 2)",
    }


@pytest.mark.parametrize(("unit", "worth"), [(1, 1), (1e-9, 1e8), (1e7, 1e-10)])
def test_a_fixed_charge_in_any_units(unit, worth):
    """For 7 made, the second site alone costs 9 + 21; the first 20 + 14; both more."""
    problem = {
        "data": {"u": unit, "worth": worth},
        "variables": {"open": {"shape": 2, "binary": True}, "made": {"shape": 2, "lower": 0}},
        "minimize": "worth*([20, 9] @ open + [2, 3] @ made/u)",
        "subject_to": ["sum(made) >= 7*u", "made <= 10*u*open"],
    }
    result = dcsolve.solve(problem)
    assert (result.status, result.variables["open"]) == ("solved", [0, 1])
    assert result.bound["value"] == pytest.approx(30 * worth, rel=2e-6)
    assert result.bound["checked"] is None and result.certificate["optimality"] != "global"
    assert "not proved best" not in result.message and "bound" in str(result)
    assert dcsolve.verify(problem, result).accepted


def test_an_open_gap_is_reported_and_the_run_repeats(monkeypatch):
    monkeypatch.setattr("dcsolve.driver.choices.PLAIN_WORK", 2_000)
    first, second = (dcsolve.solve(market_split(), search=0, trace=True) for _ in range(2))
    assert first.status == "solved" and first.bound["value"] == pytest.approx(1) and first.bound["gap"] > 0.1
    assert "not proved best" in first.message
    assert (first.variables, first.bound) == (second.variables, second.bound)
    assert {"best", "bound"} <= {event["event"] for event in first.trace}


def test_a_time_limit_ends_an_endless_search_with_a_point():
    result = dcsolve.solve(market_split(5, 40), search=1e6, time_limit=1, start={"x": np.zeros(40)})
    assert (result.status, result.termination) == ("solved", "time-limit")


def test_an_artificial_box_gives_no_bound():
    problem = {
        "variables": {"b": {"binary": True}, "x": 2},
        "minimize": "abs(x[0] - x[1] - 3) + b",
        "subject_to": ["implies(b, x[0] <= 1)", "implies(1 - b, x[0] + x[1] == 4e9)"],
    }
    result = dcsolve.solve(problem)
    assert result.status == "solved"
    assert result.bound is None or result.bound["value"] <= 0


def test_a_ray_must_keep_integers_whole():
    problem = {
        "variables": {"x": {"shape": 2, "integer": True, "lower": 0}},
        "maximize": "sum(x)",
        "subject_to": ["11*x[0] - 17*x[1] == 1"],
    }
    result = dcsolve.solve(problem).to_dict()
    assert result["status"] == "unbounded" and dcsolve.verify(problem, result).accepted
    forged = copy.deepcopy(result)
    forged["certificate"]["witness"]["direction"]["x"]["values"] = [8.5, 5.5]
    assert "whole" in dcsolve.verify(problem, forged).reason


def test_a_bilinear_model_closes_its_gap_by_splitting():
    """For k = 1, 2, 3 the best of x*y is (3.5*k)^2/8, which leaves 0.53, 2.13 and 4.78."""
    problem = {
        "variables": {"k": {"integer": True, "lower": 0, "upper": 3}, "x": {"lower": 0}, "y": {"lower": 0}},
        "maximize": "x*y - k^2",
        "subject_to": ["x + 2*y <= 3.5*k"],
    }
    result = dcsolve.solve(problem)
    assert result.objective == pytest.approx(10.5**2 / 8 - 9)
    assert result.objective <= result.bound["value"] <= 1.001 * result.objective


def test_cvxpy_integers_and_finite_sets():
    cp = pytest.importorskip("cvxpy")
    import dcsolve.cvxpy  # noqa: F401

    k, v, w = cp.Variable(integer=True), cp.Variable(2), cp.Variable()
    sets = [cp.FiniteSet(v, [0.1, 0.7, 2]), cp.FiniteSet(2 * w + 1, [0, 4])]
    problem = cp.Problem(cp.Minimize((k - 2.4) ** 2 + cp.sum_squares(v - [0.3, 1.5]) + (w - 1) ** 2), sets)
    assert problem.solve(method="dcsolve") == pytest.approx(0.16 + 0.04 + 0.25 + 0.25)
    assert (k.value, v.value.tolist(), w.value) == (2, [0.1, 2], pytest.approx(1.5))
    assert problem.solver_stats.extra_stats["bound"]["gap"] < 1e-4


def test_cvxpy_warns_of_an_open_gap(monkeypatch):
    cp = pytest.importorskip("cvxpy")
    import dcsolve.cvxpy  # noqa: F401

    monkeypatch.setattr("dcsolve.driver.choices.PLAIN_WORK", 2_000)
    A, x = market_split()["data"]["A"], cp.Variable(30, boolean=True)
    with pytest.warns(UserWarning, match="not proved best"):
        cp.Problem(cp.Minimize(1 + cp.norm1(A @ x - A.sum(axis=1) // 2))).solve(method="dcsolve", search=0)


def test_pyomo_sets_keep_their_order(tmp_path):
    """The weights make 0 and 2 neighbours, and part 0 from 1."""
    pyo = pytest.importorskip("pyomo.environ")
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(3), bounds=(0, 1)), pyo.Var(range(2), bounds=(0, 3), domain=pyo.Integers)
    m.pair = pyo.SOSConstraint(rule=lambda m: ([m.x[0], m.x[1], m.x[2]], [0, 2, 1]), sos=2)
    m.one = pyo.SOSConstraint(var=m.y, sos=1)
    m.gain = pyo.Objective(expr=5 * m.x[0] + 4 * m.x[1] + m.x[2] + m.y[0] + 2 * m.y[1], sense=pyo.maximize)
    m.write(str(tmp_path / "sets.nl"))
    assert dcsolve.solve(tmp_path / "sets.nl").objective == pytest.approx(6 + 6)


def test_a_bound_that_only_implications_give_is_kept():
    problem = {
        "variables": {"b": {"binary": True}, "x": {"lower": 0}},
        "maximize": "x - b",
        "subject_to": ["implies(b, x <= 7)", "implies(1 - b, x <= 2)"],
    }
    result = dcsolve.solve(problem)
    assert (result.objective, result.bound["value"]) == pytest.approx((6, 6), rel=1e-5)


def test_card_of_an_expression_beside_an_integer():
    """One jump and whole levels: 1, 1, 4, 4 leave 0.04 + 0.09 + 0.16 + 0.01."""
    problem = {
        "variables": {"x": {"shape": 4, "integer": True}},
        "minimize": "sum_squares(x - [0.8, 1.3, 4.4, 3.9])",
        "subject_to": ["card(x[1:] - x[:-1]) <= 1"],
    }
    assert dcsolve.solve(problem).objective == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("fields", "row"),
    [
        ({"binary": True}, "2*sum(y) == 3"),
        ({"integer": True, "lower": 0, "upper": 3}, "2*sum(y) == 7"),
        ({"semicontinuous": True, "lower": 2, "upper": 3}, "sum(y) == 3.5"),
    ],
)
def test_choices_in_conflict_are_proved_infeasible(fields, row):
    problem = {"variables": {"y": {"shape": 3, **fields}}, "minimize": "sum(y)", "subject_to": [row]}
    result = dcsolve.solve(problem)
    assert result.status == "infeasible"
    assert dcsolve.verify(problem, result).accepted


@pytest.mark.parametrize("seed", range(3))
def test_two_hidden_choices_are_tried_without_masters(monkeypatch, seed):
    """Each entry is 0 or at least 2. Of the three pieces that meet the row, (0, 2) is the nearest."""
    monkeypatch.setattr("dcsolve.driver.choices._search", None)
    problem = {
        "variables": {"x": {"shape": 2, "lower": 0}},
        "minimize": "sum_squares(x - [0.7, 0.9])",
        "subject_to": ["minimum(x, 2 - x) <= 0", "sum(x) >= 1"],
    }
    assert dcsolve.solve(problem, seed=seed).objective == pytest.approx(0.49 + 1.21)
