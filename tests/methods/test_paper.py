"""The algorithms as published."""

from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np
import pytest

import dcsolve
from dcsolve.methods.alm import AugmentedLagrangian
from dcsolve.methods.base import RHO_CAP
from dcsolve.methods.paper import PARAMETERS

EXAMPLE = {
    "variables": {"x": {"start": 1}},
    "minimize": "abs(x) - maximum(6*x, x)",
    "subject_to": ["2*x - maximum(-x, x) <= 0"],
}
ALM = AugmentedLagrangian()
INEQUALITY = np.array([False])


def exact_minimiser(rho, multiplier):
    """Of the example's augmented Lagrangian: each piece is quadratic between its corners."""
    merit, candidates = ALM.merit(rho, np.array([multiplier])), [0.0]
    for side, slope, row in product((1, -1), (6, 1), (3, 1)):
        candidates += [((slope - side) / row - multiplier) / (rho * row), -multiplier / (rho * row)]

    def value(x):
        return merit.value(np.array([abs(x) - max(6 * x, x), 2 * x - abs(x)]), np.array([False, False]))

    return min(candidates, key=value)


def test_the_table_of_the_augmented_lagrangian_method():
    table = [(1, 0, 5), (25, 5, "-13/225"), (50, "2/3", "13/150"), (100, 5, "-13/900"), (200, "2/3", "13/600")]
    table += [(400, 5, "-13/3600"), (800, "2/3", "13/2400"), (1600, 5, "-13/14400"), (3200, "2/3", "13/9600")]
    table += [(6400, 5, "-13/57600"), (12800, "2/3", "13/38400")]
    rho, multipliers = 1.0, np.zeros(1)
    for row in table:
        x = exact_minimiser(rho, multipliers[0])
        assert (rho, multipliers[0], x) == pytest.approx([float(Fraction(entry)) for entry in row], rel=1e-12)
        multipliers = ALM.next_multipliers(multipliers, rho, np.array([2 * x - abs(x)]), INEQUALITY)
        rho = ALM.next_rho(rho, multipliers, replace(PARAMETERS, alpha=1.0))


def test_the_preset_follows_the_table():
    options = {"rho": 1, "alpha": 1, "epsilon": "inf", "eta": 1e-12, "max_iterations": 4}
    trace = dcsolve.solve(EXAMPLE, preset="paper", trace=True, **options).trace
    steps = [event for event in trace if event["event"] == "iteration"]
    assert [step["rho"] for step in steps] == pytest.approx([1, 25, 50, 100], rel=1e-4)
    assert [step["objective"] for step in steps] == pytest.approx([-25, 26 / 225, -13 / 30, 26 / 900], rel=1e-4)


def test_the_weight_never_overflows_while_a_row_stays_violated():
    problem = {"variables": {"x": {"start": 1}}, "minimize": "x^2", "subject_to": ["x^2 + 1 <= 0"]}
    trace = dcsolve.solve(problem, preset="paper", trace=True).trace
    assert max(event["rho"] for event in trace if event["event"] == "iteration") == RHO_CAP


def test_an_unbounded_penalty_is_left_by_raising_the_weight():
    # With p = 1 the example's penalty is unbounded below for rho < 5.
    result = dcsolve.solve(EXAMPLE, preset="paper", method="pm", power=1)
    assert result.variables["x"] == pytest.approx(0, abs=1e-6)


def test_a_still_but_infeasible_iterate_does_not_end_the_run():
    problem = {"variables": {"x": {"start": 1}}, "minimize": "abs(x - 1)", "subject_to": ["x^3 >= 8"]}
    result = dcsolve.solve(problem, preset="paper", method="pm", power=1, rho=0.01)
    assert result.variables["x"] == pytest.approx(2, abs=1e-5)


@pytest.mark.parametrize(("epsilon", "end"), [(0.01, -0.999), (0, 0.0)])
def test_nearly_active_pieces_set_the_method_apart_from_dca(epsilon, end):
    # The piece 0 leads to x = 0. There the other piece falls short by 0.001, and leads on to x = -1.
    problem = {"variables": {"x": {"start": 1}}, "minimize": "x^2/2 - maximum(0, -0.999*x - 0.001)"}
    result = dcsolve.solve(problem, preset="paper", method="sca", epsilon=epsilon)
    assert result.variables["x"] == pytest.approx(end, abs=1e-6)
