"""Problems whose solutions lie far from 1, with no `scale` given. Each optimum is derived by hand."""

from math import log, pi, sqrt

import numpy as np
import pytest

import dcsolve

POSITIVE = {"lower": 0}


@pytest.mark.parametrize(
    ("sense", "objective", "rows", "optimum"),
    [
        ("minimize", "1e9 * (x + 2 * y)", ["x + y >= 1.5e-9"], 1.5),
        ("minimize", "1e12 * (x + 2 * y)", ["x + y >= 1.5e-12"], 1.5),
        ("minimize", "1e13 * (x + 2 * y)", ["x + y >= 1.5e-13"], 1.5),
        ("minimize", "x + y", ["x * y >= 1e-9"], 2 * sqrt(1e-9)),
        ("minimize", "x + y", ["x * y >= 1e-12"], 2e-6),
        ("minimize", "x + y", ["pi * x^2 >= 1e-8"], sqrt(1e-8 / pi)),
        ("maximize", "x - y", ["1 / (1 + x) >= 0.1"], 9),
        ("maximize", "x - y", ["x / (10 + x) <= 0.99"], 990),
        ("maximize", "x - y", ["exp(-0.01 * x) >= 0.01"], 100 * log(100)),
        ("maximize", "1e4 * sqrt(x) - 1e-4 * x - y", [], 2.5e11),
    ],
)
def test_the_optimum_is_found_and_certified(sense, objective, rows, optimum):
    problem = {"variables": {"x": POSITIVE, "y": POSITIVE}, sense: objective, "subject_to": rows}
    result = dcsolve.solve(problem, search=0)
    assert result.status == "solved"
    assert result.objective == pytest.approx(optimum, rel=1e-7, abs=0)
    assert dcsolve.verify(problem, result).accepted


def test_starts_in_other_processes_use_the_same_units():
    problem = {"variables": {"x": POSITIVE, "y": POSITIVE}, "minimize": "x + y", "subject_to": ["x * y >= 1e-12"]}
    alone, shared = (dcsolve.solve(problem, starts=3, jobs=jobs) for jobs in (1, 2))
    assert alone.objective == pytest.approx(2e-6, rel=1e-7, abs=0)
    assert alone.starts == shared.starts


def test_a_saddle_is_left_for_a_minimum_that_is_very_near():
    problem = {"variables": {"x": {"start": 0}, "y": {"start": 0}}, "minimize": "(x * y - 1e-4)^2"}
    assert dcsolve.solve(problem, search=0).objective < 1e-20


def test_a_start_gives_the_units_of_a_fit():
    volts = np.linspace(0.5, 0.7, 9)
    problem = {
        "data": {"v": volts, "y": 1e-14 * np.exp(volts / (1.2 * 0.02585))},
        "variables": {"leak": {"lower": 0, "start": 1e-12}, "n": {"start": 1}},
        "minimize": "sum_squares(log(leak) + v / (n * 0.02585) - log(y))",
    }
    assert dcsolve.solve(problem, search=0).variables == pytest.approx({"leak": 1e-14, "n": 1.2}, rel=1e-6, abs=0)


def test_an_equality_that_the_start_misses_by_far_is_no_divergence():
    problem = {"variables": {"x": 3}, "minimize": "norm1(x)", "subject_to": ["x @ [1, 2, 3] == 6e8"]}
    assert dcsolve.solve(problem, search=0).variables["x"] == pytest.approx([0, 0, 2e8])


def test_a_scale_keeps_a_tiny_variable_off_its_bound():
    times = np.linspace(0, 3e-8, 20)
    problem = {
        "data": {"t": times, "y": 2 * np.exp(-times / 1e-8)},
        "variables": {"a": {"start": 1}, "tau": {"lower": 0, "start": 2e-8, "scale": 1e-8}},
        "minimize": "1 + sum_squares(a * exp(-t / tau) - y)",
    }
    assert dcsolve.solve(problem, search=0).variables == pytest.approx({"a": 2, "tau": 1e-8}, rel=1e-6, abs=0)


@pytest.mark.parametrize("decades", [15, 40])
def test_a_row_that_flattens_is_scaled_again_and_the_trace_says_so(decades):
    problem = {"variables": {"x": {}}, "minimize": "x", "subject_to": [f"exp(-x) <= 1e-{decades}"]}
    result = dcsolve.solve(problem, search=0, trace=True)
    assert result.objective == pytest.approx(decades * log(10), rel=1e-12)
    assert "rescale" in [event["rule"] for event in result.trace if event["event"] == "recovery"]
