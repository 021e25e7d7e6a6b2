"""With the derivative of each of the solver's functions made wrong in turn, no wrong point is accepted."""

import re

import numpy as np
import pytest

import dcsolve
from dcsolve.algebra.matrix import scale_rows
from tests.language.oracle import DATA, POINT, atoms, by_python, compiled
from tests.language.test_functions import TABLE

ERROR = 1.5
PROXIMITY = 20


def _a_call_of_each_class():
    found = {}
    for text in sorted(TABLE, key=lambda text: len(atoms(compiled(text)))):
        for atom in atoms(compiled(text)):
            # The proximal term would not keep atan2 from its jump, where no point is stationary, right or wrong.
            found.setdefault(type(atom.operation), text.replace("atan2(X, y)", "atan2(X, y + 3)"))
    return [pytest.param(kind, text, id=kind.__name__) for kind, text in found.items()]


def model(text, factor=1.0):
    """The call, plus a proximal term around a point within its domain."""
    names = sorted(set(POINT) & set(re.findall(r"\w+", text)))
    distances = " + ".join(f"sum_squares({name} - {name}0)" for name in names)
    return {
        "data": DATA | {f"{name}0": POINT[name] for name in names},
        "variables": {name: {"shape": list(POINT[name].shape), "start": POINT[name]} for name in names},
        "minimize": f"{factor} * sum({text}) + {PROXIMITY} * ({distances})",
    }


def steepest_fall(text, variables):
    """By NumPy's one-sided differences along each coordinate."""
    point, step = {name: np.array(value) for name, value in variables.items()}, 1e-7

    def objective(**moved):
        at = point | moved
        return by_python(text, **at).sum() + PROXIMITY * sum(np.square(at[name] - POINT[name]).sum() for name in at)

    moves = [(name, unit.reshape(value.shape)) for name, value in point.items() for unit in np.eye(value.size)]
    values = [objective(**{name: point[name] + sign * step * unit}) for name, unit in moves for sign in (-1, 1)]
    return (objective() - min(values)) / step


@pytest.mark.parametrize(("kind", "text"), _a_call_of_each_class())
def test_no_wrong_point_is_accepted(kind, text, monkeypatch):
    wrong = dcsolve.solve(model(text, ERROR), search=0).variables
    assert steepest_fall(text, wrong) > 1e-3
    jacobian = kind.jacobian
    monkeypatch.setattr(kind, "jacobian", lambda self, a: scale_rows(np.full(self.size, ERROR), jacobian(self, a)))
    monkeypatch.setattr(kind, "vjp", lambda self, a, weights: weights @ self.jacobian(a))
    problem = dcsolve.load(model(text))
    assert dcsolve.certify(problem, wrong).status != "solved"
    found = dcsolve.solve(problem, start=wrong, search=0, max_iterations=3, time_limit=1)
    assert dcsolve.verify(problem, found).accepted
    assert found.status != "solved" or steepest_fall(text, found.variables) < 1e-4
