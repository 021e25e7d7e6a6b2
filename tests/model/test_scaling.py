"""The change of variables that comes before a solve."""

from fractions import Fraction

import numpy as np
import pytest

import dcsolve
from dcsolve.model.scaling.variables import well_scaled
from dcsolve.points import given_start
from dcsolve.tape.evaluation import evaluate
from dcsolve.tape.program import Program


def scaled(problem):
    program = Program.of(dcsolve.load(problem))
    with np.errstate(all="ignore"):
        return well_scaled(program, given_start(program.problem, None))


def units_of(problem):
    program = scaled(problem)
    return program.direction_to_original(np.ones(program.size))


def in_units(units, objective, rows=(), **fields):
    """A problem in z, whose variable is `x = units * z`."""
    random = np.random.default_rng(0)
    data = {"u": units, "A": random.normal(size=(9, 4)), "b": random.normal(size=9)}
    variables = {"x": {"shape": 4} | {name: value * units for name, value in fields.items()}}
    return {
        "data": data,
        "variables": variables,
        "define": {"z": "x / u"},
        "minimize": objective,
        "subject_to": list(rows),
    }


MODELS = [
    ("sum_squares(A @ z - b) + norm1(z)", [], {}),
    ("1e-9 * sum(logistic(A @ z))", ["1e7 * sum(z) == 1e7"], {}),
    ("sum(z)", ["norm2(z) <= 2"], {}),
    ("-sum(log(z))", ["sum(z) <= 1"], {"lower": 0}),
    ("z[0] * z[1] + z[2] * z[3]", [], {"lower": -1, "upper": 1}),
    ("sum_squares(A @ z - b)", ["card(x) <= 2"], {}),
]


@pytest.mark.parametrize(("objective", "rows", "fields"), MODELS)
def test_the_units_found_follow_those_written(objective, rows, fields):
    first, second = np.array([1e-12, 3e7, 0.2, 5e11]), np.array([4e9, 1e-3, 7e-11, 2.0])
    found = [units_of(in_units(units, objective, rows, **fields)) / units for units in (first, second)]
    assert found[0] == pytest.approx(found[1], rel=1e-2)
    assert (found[0] > 0.1).all()
    assert (found[0] < 10).all()


@pytest.mark.parametrize(("objective", "rows", "fields"), MODELS)
def test_a_well_scaled_problem_is_left_alone(objective, rows, fields):
    assert not scaled(in_units(np.ones(4), objective, rows, **fields)).substitutions


def test_a_big_m_and_a_far_bound_are_no_sizes():
    problem = {
        "variables": {"x": {"shape": 2, "lower": 0, "upper": 1e20}, "open": {"shape": 2, "binary": True}},
        "minimize": "10 * sum(open) + 1e8 * sum(x)",
        "subject_to": ["x <= 1e5 * open", "sum(x) >= 5e-8"],
    }
    assert np.log10(units_of(problem)) == pytest.approx([-7, -7, 0, 0], abs=1)


def test_the_tails_of_a_kernel_are_no_sizes():
    places, units = np.arange(40.0), 10.0 ** np.random.default_rng(0).uniform(-9, 9, 40)
    data = {"K": np.exp(-((places[:, None] - places) ** 2) / 4) / units, "y": 2 + np.sin(places)}
    found = units_of({"data": data, "variables": {"x": 40}, "minimize": "sum_squares(K @ x - y)"})
    assert np.abs(np.log10(found / units)).max() < 1.5


@pytest.mark.parametrize("seed", range(5))
def test_values_bounds_and_directions_survive_the_change(seed):
    random = np.random.default_rng(seed)
    problem = {
        "data": {"t": 1.7e9 + 60 * np.arange(8), "y": 1e5 + random.normal(size=8)},
        "variables": {"a": {}, "b": {"lower": -0.013, "upper": 0.7}},
        "minimize": "norm1(a + b*t - y) + (b - 0.1)^2",
        "subject_to": ["a + b*t[0] <= y[0]"],
    }
    program = scaled(problem)
    z = np.clip(random.normal(size=2), program.lower, program.upper)
    x = program.to_original(z)
    assert program.substitutions
    assert evaluate(program.tape, z).values == pytest.approx(evaluate(program.original.tape, x).values, abs=1e-5)
    assert program.from_original(x) == pytest.approx(z, abs=1e-5)
    assert program.direction_from_original(program.direction_to_original(z)) == pytest.approx(z, abs=1e-5)
    assert [program.to_original(np.array([0, end[1]]))[1] for end in (program.lower, program.upper)] == [-0.013, 0.7]


Y = [3, 1, 4, 1, 5, 9, 2, 6]


@pytest.mark.parametrize(("first", "step", "degree"), [(2015, 1, 3), (1.7e9, 60, 1), (1.7e9, 3600, 2), (4e-7, 5e-8, 3)])
def test_a_polynomial_fits_as_well_on_any_axis(first, step, degree):
    t = first + step * np.arange(8.0)
    model = " + ".join(["c[0]", *(f"c[{k}]*t^{k}" for k in range(1, degree + 1))])
    problem = {"data": {"t": t, "y": Y}, "variables": {"c": degree + 1}, "minimize": f"sum_squares({model} - y)"}
    c = dcsolve.solve(problem, search=0).variables["c"]
    residuals = [
        sum(Fraction(c[k]) * Fraction(at) ** k for k in range(degree + 1)) - y for at, y in zip(t, Y, strict=True)
    ]
    assert float(sum(r * r for r in residuals)) == pytest.approx(np.polyfit(range(8), Y, degree, full=True)[1][0])


def test_a_fit_beyond_doubles_keeps_the_columns_that_they_can_tell_apart():
    problem = {
        "data": {"t": 1.7e9 + 60 * np.arange(8), "y": Y},
        "variables": {"c": 4},
        "minimize": "sum_squares(c[0] + c[1]*t + c[2]*t^2 + c[3]*t^3 - y)",
    }
    assert dcsolve.solve(problem, search=0).objective <= 1.01 * np.polyfit(range(8), Y, 1, full=True)[1][0]


def test_a_small_ball_far_from_zero():
    problem = {"variables": {"x": 2}, "minimize": "3*x[0] + 4*x[1]", "subject_to": ["norm2(x - [1e8, -3e8]) <= 5"]}
    assert dcsolve.solve(problem, search=0).variables["x"] == pytest.approx([1e8 - 3, -3e8 - 4], abs=1e-6)


def test_an_intercept_beside_unix_times_among_many_columns():
    random = np.random.default_rng(0)
    others, minutes, y = random.normal(size=(400, 320)), np.arange(400.0), random.normal(size=400)
    problem = {
        "data": {"X": np.column_stack([others, 1.7e9 + 60 * minutes]), "y": y},
        "variables": {"beta": 321, "intercept": {}},
        "minimize": "sum_squares(X @ beta + intercept - y)",
    }
    best = np.linalg.lstsq(np.column_stack([others, minutes, np.ones(400)]), y)[1][0]
    assert dcsolve.solve(problem, search=0).objective == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize("bounds", [{"lower": -1e12, "upper": 1e12}, {"lower": [0, -1e7, 0, -1]}])
def test_bounds_that_do_not_bind_leave_a_fit_as_it_is(bounds):
    problem = {
        "data": {"t": 2015.0 + np.arange(8), "y": Y},
        "variables": {"c": {"shape": 4} | bounds},
        "minimize": "sum_squares(c[0] + c[1]*t + c[2]*t^2 + c[3]*t^3 - y)",
    }
    assert dcsolve.solve(problem, search=0).objective == pytest.approx(np.polyfit(range(8), Y, 3, full=True)[1][0])


def test_a_penalty_does_not_hide_parallel_columns():
    minutes = 60 * (np.arange(8) - 3.5)
    problem = {
        "data": {"t": 1.7e9 + minutes, "y": Y},
        "variables": {"a": {}, "b": {}},
        "minimize": "sum_squares(a + b*t - y) + abs(b)",
    }
    slope = (minutes @ Y - 0.5) / (minutes @ minutes)
    assert dcsolve.solve(problem, search=0).variables["b"] == pytest.approx(slope, rel=1e-7)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_kink_of_a_curved_argument_has_its_own_unit(unit):
    problem = {"data": {"u": unit}, "variables": {"x": 2}, "minimize": "norm1(x^2 - u^2 * [1, 4]) + u * x[0]"}
    assert np.abs(dcsolve.solve(problem, search=0).variables["x"]) == pytest.approx([unit, 2 * unit], rel=1e-9, abs=0)


def test_the_argument_of_exp_sets_a_unit_that_a_polynomial_would_forgive():
    problem = {"variables": {"x": {}, "y": {}}, "minimize": "exp(800*x + y) + exp(-800*x) + exp(-y)"}
    assert units_of(problem) == pytest.approx([1 / 800, 1], rel=0.1)


@pytest.mark.parametrize("unit", [1, 30, 90, 300, 950])
@pytest.mark.parametrize("row", ["x^2 >= u^2", "abs(x) >= u", "min(abs(x)) >= u"])
def test_a_gap_about_zero_is_left_on_the_nearer_side_in_any_unit(row, unit):
    """Each entry on its own goes to c, or else to the nearer end of the gap. The variable t keeps the size 1."""
    c = unit * np.random.default_rng(unit).normal(size=20)
    problem = {"data": {"c": c, "u": unit}, "variables": {"x": 20, "t": {}}, "subject_to": [row]}
    result = dcsolve.solve(problem | {"minimize": "sum_squares(x - c) + (t - 1)^2"}, search=0, trace=True)
    assert result.status == "solved" and result.objective == pytest.approx((np.maximum(unit - abs(c), 0) ** 2).sum())
    assert "switch-solver" not in [event.get("rule") for event in result.trace]
