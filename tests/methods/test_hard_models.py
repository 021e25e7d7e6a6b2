"""Ordinary models with awkward solutions: vanishing entries, flat minima, odd units, and zeros that are no minimum."""

import itertools

import numpy as np
import pytest

import dcsolve


def solved(problem, **options):
    result = dcsolve.solve(problem, **options)
    assert result.status == "solved"
    assert dcsolve.verify(problem, result).accepted
    return result


@pytest.mark.parametrize(("n", "heat"), [(8, 0.01), (40, 0.02)])
def test_entropic_transport_agrees_with_sinkhorns_iteration(n, heat):
    costs = np.random.default_rng(0).uniform(0, 1, (n, n))
    plan = np.exp(-costs / heat)
    for _ in range(20_000):
        plan = (plan / (n * plan.sum(axis=0))).T
    problem = {
        "data": {"c": costs.tolist()},
        "variables": {"p": [n, n]},
        "minimize": f"sum(c*p) - {heat}*sum(entr(p))",
        "subject_to": [f"sum(p, axis=0) == 1/{n}", f"sum(p, axis=1) == 1/{n}"],
    }
    assert solved(problem).objective == pytest.approx((plan * (costs + heat * np.log(plan))).sum(), rel=1e-4)


def test_a_sparse_principal_component_leaves_zero():
    covariance = np.cov(np.random.default_rng(0).standard_normal((30, 8)).T)
    best = max(np.linalg.eigvalsh(covariance[np.ix_(s, s)])[-1] for s in itertools.combinations(range(8), 3))
    problem = {
        "data": {"S": covariance.tolist()},
        "variables": {"x": 8},
        "maximize": "quad_form(x, S)",
        "subject_to": ["norm2(x) <= 1", "card(x) <= 3"],
    }
    assert solved(problem).objective == pytest.approx(best)


def test_a_norm_in_a_slack_row_does_not_hold_a_hilltop():
    problem = {"variables": {"x": {"shape": 2, "start": 0}}, "maximize": "x[0]*x[1]", "subject_to": ["norm2(x) <= 2"]}
    assert solved(problem, search=0).objective == pytest.approx(2)


def test_card_of_differences_finds_the_change_points():
    signal = np.repeat([0, 2, -1, 1], 10) + 0.2 * np.random.default_rng(0).standard_normal(40)
    problem = {
        "data": {"y": signal.tolist()},
        "variables": {"x": 40},
        "minimize": "sum_squares(x - y)",
        "subject_to": ["card(diff(x)) <= 3"],
    }
    assert solved(problem).objective == pytest.approx(10 * signal.reshape(4, 10).var(axis=1).sum())


def test_l1_minus_l2_leaves_zero_along_the_steepest_coordinate():
    # On an axis the penalty is nothing, and off the axes it is too dear.
    objective = "sum_squares(x - [1, -3, 2, 1, 1, 2]) + 1000*(norm1(x) - norm2(x))"
    problem = {"variables": {"x": 6}, "minimize": objective}
    assert dcsolve.certify(problem, {"x": 0}).certificate["verdict"] == "not-stationary"
    assert solved(problem).objective == pytest.approx(11)


@pytest.mark.parametrize("unit", [1e-8, 1e-4, 1e8])
def test_kinks_follow_the_scale_of_their_variables(unit):
    problem = {
        "variables": {"x": {"shape": 2, "scale": unit}},
        "minimize": f"norm1(x - [{unit}, {2 * unit}])",
        "subject_to": [f"norm2(x) <= {unit}"],
    }
    assert solved(problem).objective / unit == pytest.approx(3 - 2**0.5)


@pytest.mark.parametrize("radius", [1e7, 1e9])
def test_a_huge_ball(radius):
    problem = {"variables": {"x": 3}, "minimize": "[1, 2, 2] @ x", "subject_to": [f"sum_squares(x) <= {radius**2}"]}
    assert solved(problem).objective == pytest.approx(-3 * radius)


def test_a_flat_minimum_under_equalities():
    """Problem 49 of Hock and Schittkowski."""
    problem = {
        "variables": {"x": {"shape": 5, "start": [10, 7, 2, -3, 0.8]}},
        "minimize": "(x[0] - x[1])^2 + (x[2] - 1)^2 + (x[3] - 1)^4 + (x[4] - 1)^6",
        "subject_to": ["sum(x[:3]) + 4*x[3] == 7", "x[2] + 5*x[4] == 6"],
    }
    assert solved(problem).variables["x"] == pytest.approx([1] * 5, abs=1e-4)


def test_an_infinite_slope_in_a_fixed_variable_is_harmless():
    variables = {"x": {"shape": 3, "lower": 0, "upper": [1, 1, 0]}}
    problem = {"variables": variables, "maximize": "sum(sqrt(x))", "subject_to": ["sum(x) == 1"]}
    assert solved(problem).objective == pytest.approx(2**0.5)


@pytest.mark.parametrize("objective", ["log(x)", "-1/x"])
def test_a_pole_within_rounding_of_a_bound_is_no_solution(objective):
    problem = {"variables": {"x": {"lower": 0, "upper": 1}}, "minimize": objective}
    assert dcsolve.certify(problem, {"x": 1e-90}).status == "feasible"
    result = dcsolve.solve(problem, search=0, trace=True)
    assert result.status != "solved"
    assert "rescale" not in [event.get("rule") for event in result.trace]


def test_a_zero_divisor_is_avoided_even_where_the_objective_stays_finite():
    """The infimum 0 is approached as n vanishes, but 1/n has no value there."""
    problem = {"variables": {"n": {"shape": 3, "lower": 0}}, "minimize": "1/sum(1/n) + sum(n)"}
    result = dcsolve.solve(problem, search=0)
    assert result.status == "feasible" and 0 < result.objective < 1e-6


def test_the_trace_names_the_rounding_of_cusps():
    # Beyond its local minimum at 0, the objective is least where 2 * (x - 4.25) + 1 / sqrt(x) = 0.
    problem = {"variables": {"x": {"start": 5}}, "minimize": "(x - 4.25)^2 + 2 * sqrt(abs(x))"}
    result = solved(problem, search=0, trace=True)
    assert result.variables["x"] == pytest.approx(4)
    assert "round-cusps" in [event.get("rule") for event in result.trace]


def test_a_ray_that_only_one_binary_value_opens():
    assert dcsolve.solve({"variables": {"z": {"binary": True}, "x": {}}, "minimize": "x*z"}).status == "unbounded"


@pytest.mark.parametrize("p", [1.5, 3, 8])
def test_p_norms_hold_groups_at_zero(p):
    # By Moreau's identity a group is zero exactly if the dual norm of its target is at most the weight.
    targets = np.random.default_rng(0).standard_normal((12, 4))
    objective = f"sum_squares(x - y)/2 + 2*sum(norm(x[i], {p}) for i in range(12))"
    result = solved({"data": {"y": targets.tolist()}, "variables": {"x": [12, 4]}, "minimize": objective})
    is_zero = np.abs(result.variables["x"]).max(axis=1) < 1e-10
    assert is_zero.tolist() == (np.linalg.norm(targets, p / (p - 1), axis=1) <= 2).tolist()


def test_rosenbrocks_valley_far_from_the_start():
    problem = {"variables": {"x": 2}, "minimize": "100*(x[1] - 1e6 - (x[0] - 1e6)^2)^2 + (1e6 + 1 - x[0])^2"}
    assert solved(problem).variables["x"] == pytest.approx([1e6 + 1] * 2, abs=1e-4)


def test_a_decay_is_fitted_in_natural_units():
    times = np.linspace(0, 1e4, 40)
    problem = {
        "data": {"t": times.tolist(), "y": (5e6 * np.exp(-3e-4 * times) + 2e5).tolist()},
        "variables": {"x": {"shape": 3, "start": [1e6, 1e-3, 0]}},
        "minimize": "sum_squares(x[0]*exp(-x[1]*t) + x[2] - y)",
    }
    assert solved(problem, search=0).variables["x"] == pytest.approx([5e6, 3e-4, 2e5])
