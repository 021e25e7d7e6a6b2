"""A border changes no step: against NumPy on the matrices that are multiplied out."""

import numpy as np
import pytest

import dcsolve
from dcsolve.algebra.matrix import dense
from dcsolve.inner.newton import bordered
from dcsolve.inner.polish.embedded import Embedded
from dcsolve.tape.evaluation import evaluate
from dcsolve.tape.program import Program


@pytest.mark.parametrize("seed", range(3))
def test_the_step_on_an_active_set_is_that_of_the_dense_hessian(seed, monkeypatch):
    monkeypatch.setattr(bordered, "WIDE", 10)
    monkeypatch.setattr(bordered, "FEWEST_UNKNOWNS", 0)
    random, size = np.random.default_rng(seed), 80
    problem = {
        "data": {"F": random.normal(size=(3, size))},
        "variables": {"x": size},
        "minimize": "sum_squares(F @ x) + log(sum(exp(x))) + sum(x^4) - sum(x) * x[0]",
        "subject_to": ["sin(sum(x[:40])) <= 0", "x[:3] * x[3:6] <= 1"],
    }
    evaluation = evaluate(Program.of(dcsolve.load(problem)).tape, random.normal(size=size))
    weights, rows = np.append(1.0, random.random(4)), dense(evaluation.jacobian)[1:]
    matrices = bordered.newton_matrices(evaluation, weights, rows, random.uniform(0.1, 10, size))
    assert matrices.further == 6 and np.count_nonzero(dense(matrices.hessian)) < 2 * size

    free, active = random.random(size) < 0.9, np.array([True, True, False, True])
    free[:6] = True
    hessian, held = dense(evaluation.hessian(weights))[free][:, free], rows[active][:, free]
    top, bottom = random.normal(size=free.sum()), random.normal(size=3)
    wanted = np.linalg.solve(np.block([[hessian, held.T], [held, np.zeros((3, 3))]]), np.append(top, bottom))
    equations = Embedded(matrices, free, active)
    equations.pivot(np.zeros(size))
    assert np.concatenate(equations.solve(top, bottom)) == pytest.approx(wanted, rel=1e-6, abs=1e-8)
    assert (equations.terms(np.ones(free.sum())) >= (1 - 1e-12) * np.abs(hessian).sum(axis=1)).all()
