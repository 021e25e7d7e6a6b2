"""A majorant lies above its function and touches it at the point, whatever the nest."""

import numpy as np
import pytest

import dcsolve
from dcsolve.model.lifted_kinks import Region
from dcsolve.model.majorant import lift_of
from dcsolve.model.model import Model
from dcsolve.model.selection import select_pieces
from dcsolve.tape.program import Program
from tests.model.nests import CURVED, PIECEWISE_AFFINE, by_numpy, nest


def majorant_at(text, point, is_direct):
    model = Model(Program.of(dcsolve.load({"variables": {"x": 3}, "minimize": text})))
    return lift_of(model, is_direct).majorant(select_pieces(model, model.evaluate(point)))


def value_and_rows(majorant, point):
    values = majorant.evaluate(majorant.extend(point)).values
    return values[0], values[1:]


@pytest.mark.parametrize("is_direct", [False, True])
def test_a_piecewise_affine_nest_has_a_tight_convex_majorant(is_direct):
    random = np.random.default_rng(0)
    for seed in range(120):
        text, (point, first, second) = nest(seed, PIECEWISE_AFFINE), random.normal(size=(3, 3)) * 2
        majorant = majorant_at(text, point, is_direct)
        at = [value_and_rows(majorant, x)[0] for x in (point, first, second, (first + second) / 2)]
        assert at[0] == pytest.approx(by_numpy(text, point), abs=1e-12), text
        assert at[1] >= by_numpy(text, first) - 1e-12, text
        assert at[3] <= (at[1] + at[2]) / 2 + 1e-12, text


def test_a_curved_nest_lies_below_its_majorant_wherever_the_lifted_rows_hold():
    random, regions = np.random.default_rng(1), 0
    for seed in range(150):
        text, point = nest(seed, PIECEWISE_AFFINE + CURVED), random.normal(size=3)
        text += f" + ({nest(-seed, PIECEWISE_AFFINE, 2)} - 1)**2" * (seed % 2)
        with np.errstate(all="ignore"):
            majorant = majorant_at(text, point, False)
            value, rows = value_and_rows(majorant, point)
            assert value == pytest.approx(by_numpy(text, point), abs=1e-10), text
            assert rows.max(initial=0) <= 1e-10, text
            regions += any(isinstance(lifted, Region) for lifted in majorant.lift.lifted.values())
            for other in point + random.normal(size=(4, 3)) / 2:
                value, rows = value_and_rows(majorant, other)
                assert rows.max(initial=0) > 1e-10 or value >= by_numpy(text, other) - 1e-10, text
    assert regions > 5


def test_the_derivatives_of_a_lift_agree_with_finite_differences():
    random = np.random.default_rng(2)
    for seed in range(60):
        text, point = nest(seed, PIECEWISE_AFFINE + 2 * CURVED), random.normal(size=3)
        with np.errstate(all="ignore"):
            majorant = majorant_at(text, point, False)
        at = majorant.extend(point) + 0.1
        step, evaluation = random.normal(size=len(at)), majorant.evaluate(at)
        weights = random.normal(size=len(evaluation.values))
        ahead, behind = majorant.evaluate(at + 1e-6 * step), majorant.evaluate(at - 1e-6 * step)
        assert evaluation.jacobian @ step == pytest.approx((ahead.values - behind.values) / 2e-6, rel=1e-5, abs=1e-6), (
            text
        )
        change = (ahead.gradient(weights) - behind.gradient(weights)) / 2e-6
        assert evaluation.hessian(weights) @ step == pytest.approx(change, rel=1e-4, abs=1e-5), text
