"""The gradient solver and its parts, against optimality conditions, dense algebra and answers known in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize

import dcsolve
from dcsolve.algebra.cholesky import cholesky
from dcsolve.algebra.matrix import diagonal
from dcsolve.algebra.sparse import Sparse
from dcsolve.budget import Budget
from dcsolve.inner.gradient.proximal import Linearisation, ProximalModel
from dcsolve.inner.polish.few_rows import Condensed, Projected
from dcsolve.model.majorant import lift_of
from dcsolve.model.merit import Merit
from dcsolve.model.model import Model
from dcsolve.model.nonconvex_prox import find_nonconvex_proxes
from dcsolve.tape.program import Program


@pytest.mark.parametrize("rows", [1, 3])
@pytest.mark.parametrize("power", [1, 1.5, 2])
def test_the_dual_solve_minimises_the_model(power, rows):
    random, size = np.random.default_rng(rows), 4
    for _ in range(4):
        x, breakpoints, scaling = random.uniform(-1, 1, size), random.uniform(-1, 1, size), random.uniform(0.5, 2, size)
        values, slopes = random.normal(size=rows + 1), random.normal(size=(rows + 1, size))
        strengths, curvatures = 0.3 * random.random((rows + 1, size)), random.uniform(0.5, 1, rows + 1)
        merit, box = Merit(power, 2.0, random.random(rows)), (-np.ones(size), np.ones(size))

        def model(y, x=x, at=(values, slopes, strengths, curvatures, breakpoints, scaling), merit=merit):
            values, slopes, strengths, curvatures, breakpoints, scaling = at
            kinks, length = abs(y - breakpoints) - abs(x - breakpoints), ((y - x) ** 2 / scaling).sum()
            outputs = values + slopes @ (y - x) + strengths @ kinks + curvatures * length / 2
            return outputs[0] + 2 * (np.maximum(outputs[1:] + merit.shift, 0) ** power).sum()

        at = Linearisation(x, values, slopes, strengths, breakpoints, scaling, box)
        with np.errstate(all="ignore"):
            found = ProximalModel(at, merit, np.zeros(rows, bool)).minimise(np.zeros(rows), curvatures)
        best = minimize(model, found.point, method="Nelder-Mead", bounds=[(-1, 1)] * size).fun
        assert model(found.point) - best <= 1e-2 * (model(x) - best)


@pytest.mark.parametrize("text", ["capped_l1(x, 0.5)", "norm1(x) - sum(pos(abs(x) - 0.5))"])
def test_a_step_to_zero_gains_the_cap(text):
    model = Model(Program.of(dcsolve.load({"variables": {"x": 4}, "minimize": f"3 * ({text})"})))
    (prox,) = find_nonconvex_proxes(model, lift_of(model, is_direct=True).separable_l1)
    assert_allclose(prox.gains(model.evaluate(np.array([2, 0.2, -0.7, 0])), np.ones(1)), [1.5, 0, 1.5, 0])


def test_coordinates_past_the_cap_return_to_zero_when_that_is_better():
    # Each term is min(t^2, 0.5) at best, and every t beyond the cap is a local minimum.
    targets = np.array([0.6, 2.0, -0.65, -3.0])
    variables = {"x": {"shape": 4, "start": targets}}
    problem = {
        "data": {"t": targets},
        "variables": variables,
        "minimize": "sum_squares(x - t) + 2 * capped_l1(x, 0.25)",
    }
    result = dcsolve.solve(problem, inner="gradient", search=0)
    assert result.status == "solved"
    assert_allclose(result.variables["x"], [0, 2, 0, -3])


@pytest.mark.parametrize("method", ["alm", "pm", "sca"])
def test_projection_on_an_l1_ball(method):
    target = np.random.default_rng(0).normal(size=200)
    problem = {"data": {"t": target}, "variables": {"x": 200}, "minimize": "sum_squares(x - t)"}
    result = dcsolve.solve(problem | {"subject_to": {"ball": "norm1(x) <= 10"}}, method=method, search=0)
    threshold = brentq(lambda level: np.maximum(abs(target) - level, 0).sum() - 10, 0, 10)
    assert (result.status, result.inner) == ("solved", "gradient")
    assert_allclose(result.variables["x"], np.sign(target) * np.maximum(abs(target) - threshold, 0), rtol=1e-8)
    assert result.multipliers["ball"] == pytest.approx(2 * threshold)


@pytest.mark.parametrize("least", [1e-4, -1.0])
def test_an_ill_conditioned_quadratic_on_a_ball(least):
    random, size = np.random.default_rng(1), 70
    basis, values = np.linalg.qr(random.normal(size=(size, size)))[0], np.linspace(least, 10, size)
    linear = random.normal(size=size)
    shift = brentq(lambda s: np.linalg.norm(linear / (values + s)) - 30, max(0, -least) + 1e-9, 100, xtol=1e-15)
    problem = {
        "data": {"Q": basis * values @ basis.T, "q": basis @ linear},
        "variables": {"x": size},
        "minimize": "quad_form(x, Q) - 2 * q @ x",
        "subject_to": ["sum_squares(x) <= 900"],
    }
    result = dcsolve.solve(problem, search=0)
    assert (result.status, result.inner) == ("solved", "gradient")
    assert_allclose(result.variables["x"], basis @ (linear / (values + shift)), atol=1e-6)
    assert result.iterations["products"] <= 200


@pytest.mark.parametrize("rows", [[], [0], [0, 1], [0, 1, 0, 2]], ids=["none", "one", "two", "repeated and zero"])
def test_equations_with_few_rows(rows):
    random = np.random.default_rng(2)
    outer, weights = random.normal(size=(60, 20)) * (random.random((60, 20)) < 0.5), random.uniform(1, 9, 60)
    hessian, jacobian = outer.T * weights @ outer, np.vstack([random.normal(size=(2, 20)), np.zeros(20)])[rows]
    top, bottom = random.normal(size=20), jacobian @ random.normal(size=20)
    for solver in (
        Condensed(hessian, cholesky(hessian), jacobian),
        Projected([(outer, diagonal(weights))], jacobian, Budget()),
        Projected([(Sparse.from_dense(outer), diagonal(weights))], jacobian, Budget()),
    ):
        step, multipliers = solver.solve(top, bottom)
        assert_allclose(hessian @ step + multipliers @ jacobian, top, atol=1e-8)
        assert_allclose(jacobian @ step, bottom, atol=1e-10)
        assert (solver.terms(np.ones(20)) >= (1 - 1e-12) * abs(hessian).sum(axis=1)).all()
