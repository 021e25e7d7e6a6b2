"""Walks of binaries, against enumeration."""

from itertools import product

import numpy as np
import pytest

import dcsolve
from dcsolve.budget import Budget
from dcsolve.heuristics.quadratic import quadratic_of
from dcsolve.heuristics.walks import Walks
from dcsolve.model.model import Model
from dcsolve.tape.program import Program


def walks_of(size, objective, rows, **data):
    document = {"data": data, "variables": {"x": {"shape": size, "binary": True}}, "minimize": objective}
    model = Model(Program.of(dcsolve.load(document | {"subject_to": rows})))
    return Walks(quadratic_of(model), model.lower, model.upper, model.program.binary, Budget())


def test_one_pick_in_each_group():
    random = np.random.default_rng(0)
    Q, groups = random.normal(size=(18, 18)), random.permutation(18).reshape(6, 3)
    walks = walks_of(18, "x @ Q @ x", ["2*G @ x == 2"], Q=Q, G=np.eye(18)[groups].sum(axis=1))
    points, values = walks.reassign(walks.program.groups, random, 4, 40)
    x, every = points[values.argmin()], np.eye(18)[list(product(*groups)), :].sum(axis=1)
    assert x @ Q @ x == pytest.approx(((every @ Q) * every).sum(axis=1).min())
    assert (x[groups].sum(axis=1) == 1).all()


def test_a_quadratic_row():
    random = np.random.default_rng(1)
    Q, c = random.random((12, 12)), -random.random(12)
    walks = walks_of(12, "c @ x", ["x @ Q @ x + x[0] <= 12"], Q=Q, c=c)
    points, values = walks.tabu(np.ones((4, 12)), random, 80)
    every = np.array(list(product((0, 1), repeat=12)))
    best = (every @ c)[((every @ Q) * every).sum(axis=1) + every[:, 0] <= 12].min()
    assert points[values.argmin()] @ c == pytest.approx(best)


def test_crossover_takes_the_better_part_of_each():
    """A chain of 500 wants neighbours to differ. Each point has one stretch the wrong way round."""
    walks = walks_of(500, "-sum_squares(x[1:] - x[:-1])", [])
    best, places = np.arange(500) % 2, np.arange(500)
    first, second = (np.where((places >= a) & (places < a + 50), 1 - best, best) * 1.0 for a in (100, 300))
    assert np.abs(np.diff(walks.crossed(first, second[None]))).sum() == 499
