"""What keeps the barrier method's factorisations few."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import brentq, linprog

import dcsolve
from dcsolve.inner.base import Fit
from dcsolve.inner.newton import directions, kkt
from dcsolve.inner.polish import steps
from dcsolve.inner.spectral.solver import Spectral
from dcsolve.model.model import Model
from dcsolve.tape.program import Program


def test_correctors_save_factorisations_on_a_linear_program(monkeypatch):
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(300, 20)), rng.standard_cauchy(300)
    problem = {"data": {"A": A, "b": b}, "variables": {"x": 20}, "minimize": "norm1(A @ x - b)"}
    plain = dcsolve.solve(problem, inner="newton", search=0)
    monkeypatch.setattr(directions, "MANY_GAPS", 100)
    centred = dcsolve.solve(problem, inner="newton", search=0)
    assert centred.status == "solved"
    assert centred.objective == pytest.approx(-linprog(b, A_eq=A.T, b_eq=np.zeros(20), bounds=(-1, 1)).fun)
    assert centred.iterations["factorisations"] < plain.iterations["factorisations"]


def test_steps_are_extended_over_ripples():
    """Each ripple has negative curvature, and a step for each would take thousands."""
    goal = "sin(20 * x)^2 * sin(20 * y)^2 + 0.05 * (x^2 + y^2)"
    result = dcsolve.solve({"variables": {"x": {"start": -400}, "y": {"start": 430}}, "minimize": goal}, search=0)
    assert result.status == "solved" and result.objective < 1e-9
    assert result.iterations["factorisations"] < 1000


def heated_rod(target, loss="t^2"):
    """600 nonlinear equalities. The heat is at most 2, so the temperature stays below where the loss is 2."""
    return {
        "data": {"D": sp.eye_array(600) - sp.eye_array(600, k=-1)},
        "variables": {"t": {"shape": 600, "lower": 0, "start": 0.5}, "heat": {"lower": 0, "upper": 2}},
        "minimize": "heat",
        "subject_to": [f"D @ t == 0.004 * (heat - ({loss}))", f"t[599] >= {target}"],
    }


def test_a_simulation_is_solved_once_in_few_factorisations():
    def last_temperature(heat, t=0.0):
        for _ in range(600):
            t = (np.sqrt(1 + 0.016 * (t + 0.004 * heat)) - 1) / 0.008
        return t

    result = dcsolve.solve(heated_rod(1.2))
    assert result.status == "solved" and result.objective == pytest.approx(
        brentq(lambda heat: last_temperature(heat) - 1.2, 0, 2)
    )
    assert result.iterations["factorisations"] <= 40


def test_an_overloaded_simulation_is_soon_locally_infeasible():
    result = dcsolve.solve(heated_rod(1.5, "t^2 + sin(5 * t) / 5"))
    assert (result.status, result.termination) == ("unknown", "locally-infeasible")
    assert result.iterations["factorisations"] <= 300


def test_a_row_of_exponentials_that_is_flat_at_the_start_is_solved_at_once():
    """The row's slope at the start is 1e-85. Both terms are 3 at the solution."""
    variables = {"x": {"shape": 2, "lower": -5, "upper": 400, "start": 200}}
    result = dcsolve.solve(
        {"variables": variables, "minimize": "sum(x)", "subject_to": ["sum(exp(-x)) <= 6"]}, search=0
    )
    assert result.status == "solved" and result["x"] == pytest.approx([-np.log(3)] * 2)
    assert result.iterations["factorisations"] <= 60


def test_steps_are_extended_down_an_exponential():
    """Newton's own steps have the length 1."""
    result = dcsolve.solve({"variables": {"x": {"start": 60}}, "minimize": "exp(x) - x"}, search=0, inner="newton")
    assert result.objective == pytest.approx(1) and result.iterations["factorisations"] <= 30


def test_the_polish_of_a_sparse_model_orders_no_matrix_of_its_own(monkeypatch):
    monkeypatch.setattr(steps, "equations_at", None)
    assert dcsolve.solve(heated_rod(1.2), search=0).status == "solved"


def test_the_square_of_a_long_sum_is_never_multiplied_out(monkeypatch):
    """By symmetry all entries are one t, which minimises (n t)^2 / n + n exp(-t)."""
    size, orders = 3000, []
    load = kkt.SparseSystem.load
    monkeypatch.setattr(kkt.SparseSystem, "load", lambda *given: orders.append(given[1].shape[0]) or load(*given))
    problem = {"variables": {"x": size}, "minimize": f"square(sum(x)) / {size} + sum(exp(-x))"}
    result = dcsolve.solve(problem | {"subject_to": ["x[1:] - x[:-1] <= 1"]}, search=0)
    assert result.status == "solved" and result["x"] == pytest.approx(brentq(lambda t: 2 * t - np.exp(-t), 0, 1))
    assert set(orders) == {size + 1}


def test_many_absolute_values_are_not_taken_for_many_norms():
    random = np.random.default_rng(0)
    data = {"A": random.normal(size=(80, 4)), "b": random.normal(size=80)}
    problem = dcsolve.load({"data": data, "variables": {"x": 4}, "minimize": "norm1(A @ x - b)"})
    assert Spectral.fit(Model(Program.of(problem))) == Fit.POOR
