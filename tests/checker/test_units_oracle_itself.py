"""The oracle's own claims, by other means than those that made them."""

from fractions import Fraction

import numpy as np
import pytest

from tests.checker.units_oracle import conflicts, fits, planted
from tests.checker.units_oracle.families import FAMILIES, drawn
from tests.checker.units_oracle.intervals import BACKWARD_ERROR, Evaluation, precise
from tests.checker.units_oracle.judge import false_claims


def solved_at(point):
    certificate = {"verdict": "b-stationary", "optimality": "global"}
    return {"status": "solved", "variables": point, "objective": None, "certificate": certificate}


def draws(family, count):
    return filter(None, (family(np.random.default_rng(seed)) for seed in range(count)))


def test_a_cubic_over_years_has_the_value_of_the_same_cubic_over_small_numbers():
    y = np.array([3.0, 1, 4, 1, 5, 9, 2, 6])
    fit = fits.Fit(precise(np.vander(2015.0 + np.arange(8), 4)), y)
    assert float(fits.length(fit.residual(fit.best)) ** 2) == pytest.approx(np.polyfit(range(8), y, 3, full=True)[1][0])


def test_the_least_deviation_from_a_constant_is_at_the_median():
    assert float(fits.AbsoluteFit(precise(np.ones((5, 1))), np.array([9.0, 1, 4, 100, 2])).best[0]) == 4


def test_a_sum_is_widened_by_its_terms_and_a_closed_switch_by_nothing():
    problem = {"data": {}, "variables": {"x": {}, "b": {"binary": True}}, "minimize": "x - 1e9 + 1e30*b"}
    value = Evaluation(problem, {"x": 1e9 + 1, "b": 0}, BACKWARD_ERROR).objective()
    radius = float(Fraction(1, 10**13) * (2 * 10**9 + 1))
    assert (float(value.low), float(value.high)) == pytest.approx((1 - radius, 1 + radius), abs=1e-15)


@pytest.mark.parametrize("seed", range(3 * len(FAMILIES)))
def test_no_claim_is_false_at_the_optimum_and_one_is_at_a_wrong_point(seed):
    draw = drawn(seed)
    if draw.optimum:
        assert not list(false_claims(draw, solved_at(draw.optimum)))
    if draw.point and "solved" not in draw.right:
        assert list(false_claims(draw, solved_at(draw.point)))


@pytest.mark.parametrize("name", ["linear", "quadratic", "quadratic_rows", "kinked", "transcendental"])
def test_no_feasible_neighbour_beats_a_planted_optimum(name):
    random, compared = np.random.default_rng(0), 0
    for draw in draws(getattr(planted, name), 8):
        best = Evaluation(draw.problem, draw.optimum, BACKWARD_ERROR).cost()
        for point in filter(None, (draw.wrong_point(random) for _ in range(6))):
            neighbour = Evaluation(draw.problem, point, BACKWARD_ERROR)
            if neighbour.violation()[0].low <= 0:
                compared += 1
                assert neighbour.cost().high >= best.low
    assert compared >= 3


def test_a_conflict_stands_even_at_the_point_nearest_to_all_rows():
    judged = [draw for draw in draws(conflicts.narrow_conflict, 60) if draw.point]
    assert len(judged) >= 10
    assert all(Evaluation(draw.problem, draw.point).violation()[0].low > 0 for draw in judged)
