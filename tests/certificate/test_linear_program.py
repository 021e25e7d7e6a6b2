import numpy as np
import pytest

from dcsolve.algebra.sparse import Sparse
from dcsolve.budget import Budget, running
from dcsolve.certificate.linear_program import linear_program


def test_the_vertex_and_its_multipliers():
    """Minimise -x - 2y with x + y <= 4 and x - y == 1: (2.5, 1.5), where (1, 2) = 1.5 (1, 1) - 0.5 (1, -1)."""
    rows = Sparse.from_dense(np.array([[1.0, 1], [1, -1]])), np.array([4.0, 1]), np.array([False, True])
    point, multipliers = linear_program(np.array([-1.0, -2]), *rows, np.zeros(2), np.full(2, np.inf))
    assert point == pytest.approx([2.5, 1.5]) and multipliers == pytest.approx([1.5, -0.5])


def test_a_signal_ends_it_between_iterations():
    random, polls = np.random.default_rng(0), []
    rows = Sparse.from_dense(random.normal(size=(80, 40))), np.ones(80), np.zeros(80, bool)
    program = random.normal(size=40), *rows, np.full(40, -9.0), np.full(40, 9.0)
    assert linear_program(*program) is not None
    budget = Budget()
    budget.is_over = lambda: polls.append(0) or len(polls) > 1
    with running(budget):
        assert linear_program(*program) is None
    assert len(polls) == 2
