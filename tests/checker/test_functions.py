"""The checker's own values, derivatives and shapes, against NumPy, finite differences and samples."""

import numpy as np
import pytest

from dcsolve.checker.evaluation import Evaluation
from dcsolve.checker.functions.base import ELEMENTWISE
from dcsolve.checker.point import flat_point
from dcsolve.checker.sweeps import reverse
from tests.language.oracle import POINT, by_python, problem_with
from tests.language.test_functions import TABLE, differences


def evaluated(text):
    weights = np.random.default_rng(0).normal(size=by_python(text).shape)
    statement = problem_with({"w": weights}, minimize=f"sum(w * ({text}))").statement
    with np.errstate(all="ignore"):
        return weights, Evaluation(statement, flat_point(statement.variables, POINT, partial=False))


def calls(text):
    _, evaluation = evaluated(text)
    return [
        (call.function, [evaluation.value_of(one) for one in call.arguments]) for call in evaluation.statement.calls
    ]


def applied(linear_map, vector, size):
    linear_map.add_product(total := np.zeros(size), vector)
    return total


def gradients(function, arguments, weights):
    totals = [np.zeros(len(argument)) for argument in arguments]
    for jacobian, total in zip(function.jacobians(arguments), totals, strict=True):
        jacobian.add_transposed(total, weights)
    return np.concatenate(totals)


@pytest.mark.parametrize("text", TABLE)
def test_value_and_gradient_match_numpy(text):
    weights, evaluation = evaluated(text)
    statement = evaluation.statement
    assert evaluation.values[0] == pytest.approx(np.sum(weights * by_python(text)), rel=1e-9, abs=1e-11)
    adjoints = reverse(evaluation.derivatives.jacobians, {statement.output: np.eye(1, statement.outputs)[0]})
    for name, slopes in statement.by_variable(statement.joined(adjoints)).items():
        if name in text:
            wanted = differences(
                lambda moved, name=name: np.sum(weights * by_python(text, **{name: moved})), POINT[name]
            )
            np.testing.assert_allclose(np.ravel(slopes), wanted[0], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("text", TABLE)
def test_hessians_match_differences(text):
    random = np.random.default_rng(1)
    for function, arguments in calls(text):
        weights, moves = random.normal(size=function.size), [one * random.normal(size=len(one)) for one in arguments]
        changes = [np.zeros(len(one)) for one in arguments]
        for i, j, block in function.hessian(arguments, weights):
            changes[i] += applied(block, moves[j], len(changes[i]))
        ahead, behind = (
            gradients(function, [a + step * move for a, move in zip(arguments, moves, strict=True)], weights)
            for step in (1e-7, -1e-7)
        )
        np.testing.assert_allclose(np.concatenate(changes), (ahead - behind) / 2e-7, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("text", TABLE)
@np.errstate(all="ignore")
def test_image_monotonicity_and_convexity_hold_on_samples(text):
    random = np.random.default_rng(2)
    for function, arguments in calls(text):
        for radius in (0.1, 1, 5):
            box = [tuple(a + sign * radius * random.random(len(a)) for sign in (-1, 1)) for a in arguments]
            (least, most), rising, curvature = function.image(box), function.monotonicity(box), function.convexity(box)
            for _ in range(4):
                a, b = ([random.uniform(*ends) for ends in box] for _ in range(2))
                raised = [np.where(sign * (v - u) > 0, v, u) for u, v, sign in zip(a, b, rising, strict=True)]
                middle = [(u + v) / 2 for u, v in zip(a, b, strict=True)]
                at_a, at_b, at_middle, at_raised = map(function.value, (a, b, middle, raised))
                rounding = 1e-12 * (1 + np.abs(at_a) + np.abs(at_b))  # NaN outside the domain, which fails nothing
                assert not ((at_a < least - rounding) | (at_a > most + rounding)).any()
                assert not (curvature * ((at_a + at_b) / 2 - at_middle) < -rounding).any()
                assert not (at_raised < at_a - rounding).any()


@pytest.mark.parametrize("name", ELEMENTWISE)
@np.errstate(all="ignore")
def test_no_slope_underflows_to_zero(name):
    far = np.array([-1e200, -1e3, 1e3, 1e200])
    function = ELEMENTWISE[name](len(far))
    assert (function.first(far) != 0)[np.isfinite(function.at(far))].all()
