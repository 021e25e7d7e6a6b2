"""Each step of the search over choices, left alone with a poor start; and the disguises that masters see through."""

from itertools import combinations, product

import numpy as np
import pytest

import dcsolve
from dcsolve.mixed.steps.restrictions import Cover, DcStep, Neighbourhood
from dcsolve.mixed.steps.swaps import Swaps
from dcsolve.mixed.steps.walks import PairWalks

ON = {"on": {"shape": 8, "binary": True}}
SPELLINGS = {
    "big-m": (ON, ["x <= 9e6*on", "sum(on) <= 2"]),
    "indicators": (ON, ["implies(1 - on, x == 0)", "sum(on) <= 2"]),
    "semicontinuous": ({"x": {"shape": 8, "lower": 3.4e5, "upper": 1e6, "semicontinuous": True}}, []),
}


def alone(monkeypatch, step, problem, start):
    monkeypatch.setattr("dcsolve.mixed.search.STEPS", (step,))
    monkeypatch.setattr("dcsolve.mixed.state.SearchState.needs_help", True)
    monkeypatch.setattr("dcsolve.driver.choices.WORK", 1_500 if step is Swaps else 7_000)
    result = dcsolve.solve(problem, start=start, trace=True)
    assert [event["by"] for event in result.trace if event["event"] == "best"][-1] == step.name
    return result.objective


@pytest.mark.parametrize(("step", "spelling"), [*product([Swaps], SPELLINGS), (Neighbourhood, "big-m")])
def test_two_holdings_of_eight(monkeypatch, step, spelling):
    """The index is made of the last two, so no other pair tracks it exactly."""
    returns, (variables, rows) = np.random.default_rng(0).normal(0, 0.02, (12, 8)), SPELLINGS[spelling]
    problem = {
        "data": {"returns": returns, "index": returns[:, 6:] @ [4e5, 6e5]},
        "variables": {"x": {"shape": 8, "lower": 0, "upper": 1e6}} | variables,
        "minimize": "1e6 + sum_squares(returns @ x - index)",
        "subject_to": ["sum(x) == 1e6", *rows],
    }
    start = {"x": [5e5, 5e5, *[0] * 6]} | ({"on": [1, 1, *[0] * 6]} if variables is ON else {})
    assert alone(monkeypatch, step, problem, start) == pytest.approx(1e6)


@pytest.mark.parametrize("step", [DcStep, Cover])
def test_a_product_with_a_switch_on_each_factor(monkeypatch, step):
    """Only the second pair is worth its fee: 3*2*2 - 1."""
    problem = {
        "variables": {"on": {"shape": 2, "binary": True}, **{x: {"shape": 2, "lower": 1, "upper": 2} for x in "xy"}},
        "maximize": "[1, 3] @ (x*y) - [9, 1] @ on - 1",
        "subject_to": ["x <= 1 + on", "y <= 1 + on"],
    }
    assert alone(monkeypatch, step, problem, {"on": [0, 0], "x": [1, 1], "y": [1, 1]}) == pytest.approx(11)


@pytest.mark.parametrize("row", ["minimum(x - 1, 3 - x) <= 0", "maximum(1 - x, 2*x - 6) >= 0", "(x - 1)*(x - 3) >= 0"])
def test_a_forbidden_band_in_any_spelling(row):
    """Each entry is at most 1 or at least 3, so one is 3 and two are 1: 0.81 + 0.49 + 0.64."""
    problem = {
        "variables": {"x": {"shape": 3, "lower": 0, "upper": 5}},
        "minimize": "sum_squares(x - [1.7, 2.1, 1.8])",
        "subject_to": [row, "sum(x) == 5"],
    }
    result = dcsolve.solve(problem)
    assert (result.objective, result.bound["value"]) == pytest.approx((1.94, 1.94), rel=1e-5)


@pytest.mark.parametrize("sense", ["<=", ">="])
def test_a_row_on_the_kth_largest(sense):
    random = np.random.default_rng(1)
    A, c = random.integers(-5, 6, (9, 3)), random.uniform(0.5, 2, 3)
    problem = {
        "data": {"A": A, "c": c},
        "variables": {"x": {"shape": 3, "integer": True, "lower": -3, "upper": 3}},
        "maximize": "c @ x" if sense == "<=" else "-c @ abs(x)",
        "subject_to": [f"kth_largest(A @ x, 3) {sense} 7"],
    }
    x = np.array(list(product(range(-3, 4), repeat=3)))
    third = np.sort(x @ A.T)[:, -3]
    best = (x @ c)[third <= 7].max() if sense == "<=" else (-abs(x) @ c)[third >= 7].max()
    result = dcsolve.solve(problem)
    assert (result.objective, result.bound["value"]) == pytest.approx((best, best), rel=1e-5)


def test_a_dense_quadratic_that_is_kept_whole(monkeypatch):
    monkeypatch.setattr("dcsolve.mixed.quadratics.DENSE", 10)
    monkeypatch.setattr("dcsolve.mixed.quadratics.LEADING", 6)
    random = np.random.default_rng(2)
    F, c = random.normal(size=(6, 6)), random.normal(size=6)
    problem = {
        "data": {"Q": F.T @ F, "c": c},
        "variables": {"x": {"shape": 6, "integer": True, "lower": 0, "upper": 2}},
        "minimize": "x @ Q @ x + 3*c @ x",
        "subject_to": ["sum(x) == 2"],
    }
    x = np.array(
        [np.bincount(pair, minlength=6) for pair in [*combinations(range(6), 2), *zip(*[range(6)] * 2, strict=True)]]
    )
    best, result = (((x @ F.T) ** 2).sum(axis=1) + 3 * x @ c).min(), dcsolve.solve(problem)
    assert (result.objective, result.bound["value"]) == pytest.approx((best, best), rel=1e-5)


@pytest.mark.parametrize(
    ("fields", "signs", "rows"),
    [
        ({}, "x", ["square(x) == 1"]),
        ({}, "x/1e3", ["abs(x) == 1e3", "sum(x) == 0"]),
        ({}, "2*x - 1", ["x*(1 - x) == 0"]),
        ({"values": [2, 8]}, "(x - 5)/3", []),
    ],
)
def test_signs_in_any_spelling_are_walked(monkeypatch, fields, signs, rows):
    """The signs that made the data fit them exactly."""
    monkeypatch.setattr("dcsolve.mixed.state.Engine", None)
    random = np.random.default_rng(3)
    A, planted = random.normal(size=(20, 24)), random.permutation([-1, 1] * 12)
    problem = {
        "data": {"A": A, "b": A @ planted},
        "variables": {"x": {"shape": 24, **fields}},
        "maximize": f"-1 - sum_squares(A @ ({signs}) - b)",
        "subject_to": rows,
    }
    result = dcsolve.solve(problem)
    assert (result.status, result.objective) == ("solved", pytest.approx(-1))


def test_whole_numbers_are_walked_between_two_values(monkeypatch):
    problem = {
        "variables": {"x": {"shape": 3, "integer": True}},
        "minimize": "sum_squares(x - [2.2, -1.9, 0.4]) + square(x[0] + x[1])",
    }
    assert alone(monkeypatch, PairWalks, problem, {"x": [0, 0, 0]}) == pytest.approx(0.04 + 0.01 + 0.16)
