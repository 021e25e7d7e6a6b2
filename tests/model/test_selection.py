"""The epsilon-active tuples, against a list of all tuples."""

from itertools import product

import numpy as np
import pytest

import dcsolve
from dcsolve.model.model import Model
from dcsolve.model.selection import nearly_active, select_pieces
from dcsolve.tape.program import Program


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("epsilon", [0.3, 1.0, np.inf])
def test_epsilon_bounds_the_total_shortfall(seed, epsilon):
    point = np.random.default_rng(seed).uniform(size=(4, 3))
    problem = dcsolve.load({"variables": {"x": [4, 3]}, "minimize": "-2 * sum(max(x, axis=1))"})
    model = Model(Program.of(problem))
    evaluation = model.evaluate(point.ravel())

    def shortfall(pieces):
        return 2 * (point.max(axis=1) - point[range(4), pieces]).sum()

    wanted = sorted((t for t in product(range(3), repeat=4) if 0 < shortfall(t) <= epsilon), key=shortfall)
    found = nearly_active(model, evaluation, select_pieces(model, evaluation), epsilon)
    assert [tuple(next(iter(selection.weights.values())).argmax(axis=1)) for selection in found] == wanted
