"""Dense derivatives of a small tape, against those worked out by hand."""

import numpy as np
import pytest

import dcsolve
from dcsolve.algebra.matrix import dense
from dcsolve.inner.small_tape import for_newton
from dcsolve.model.majorant import lift_of
from dcsolve.model.model import Model
from dcsolve.model.selection import Selection
from dcsolve.tape.program import Program


def evaluation_at(objective, row, point):
    problem = {"variables": {"x": 1, "y": 1}, "minimize": objective, "subject_to": [row]}
    model = Model(Program.of(dcsolve.load(problem)))
    return for_newton(model, lift_of(model, is_direct=False).majorant(Selection({})), np.array(point))


def test_nested_functions():
    x, y = 0.3, -0.7
    found, e = evaluation_at("sum(exp(x * y))", "sin(x) + 2 * y <= 0", [x, y]), np.exp(x * y)
    assert found.jacobian == pytest.approx(np.array([[y * e, x * e], [np.cos(x), 2]]))
    wanted = e * np.array([[y * y, 1 + x * y], [1 + x * y, x * x]]) - [[3 * np.sin(x), 0], [0, 0]]
    assert found.hessian(np.array([1.0, 3.0])) == pytest.approx(wanted)


def test_an_infinite_slope_stays_in_its_own_entry():
    with np.errstate(all="ignore"):
        jacobian = dense(evaluation_at("sum(y^2)", "sqrt(x) + y <= 1", [0.0, 2.0]).jacobian)
    assert jacobian[:2].tolist() == [[0, 4], [np.inf, 1]]
