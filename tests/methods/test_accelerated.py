"""The default is the paper's algorithm: it tries nearly active pieces, and its multipliers are those of step 2."""

from dataclasses import replace

import numpy as np
import pytest

import dcsolve
from dcsolve.budget import Budget
from dcsolve.methods.accelerated import AcceleratedRun, defaults
from dcsolve.methods.local import LocalSolver
from dcsolve.model.model import Model
from dcsolve.settings import Settings
from dcsolve.tape.program import Program

# The piece 0 leads to x = 0. There the other piece falls short by 0.001, and leads on to x = -0.999.
NEAR_KINK = {"variables": {"x": {"start": 1}}, "minimize": "x^2/2 - maximum(0, -0.999*x - 0.001)"}
BEYOND_KINK = 0.001 - 0.999**2 / 2
INNER = ["gradient", "newton", "osqp", "conic"]


@pytest.mark.parametrize("inner", INNER)
@pytest.mark.parametrize("method", ["alm", "pm", "sca"])
def test_a_nearly_active_piece_is_tried(method, inner):
    result = dcsolve.solve(NEAR_KINK, method=method, inner=inner, search=0)
    assert result.status == "solved" and result.objective == pytest.approx(BEYOND_KINK)


@pytest.mark.parametrize("unit", [0.02, 20, 50, 1e6])
def test_a_nearly_active_piece_is_tried_in_any_unit(unit):
    problem = NEAR_KINK | {"variables": {"y": {"start": unit}}, "define": {"x": f"y / {unit}"}}
    assert dcsolve.solve(problem, search=0).objective == pytest.approx(BEYOND_KINK)


@pytest.mark.parametrize(("epsilon", "objective"), [(0, 0), ("inf", BEYOND_KINK)])
def test_a_given_epsilon_decides_which_pieces_are_tried(epsilon, objective):
    assert dcsolve.solve(NEAR_KINK, epsilon=epsilon, search=0).objective == pytest.approx(objective)


def test_among_many_near_pieces_only_the_one_that_pays_is_tried():
    """Crossing a kink gains a^2/2 - gap, which is positive for the fourth alone."""
    data = {"a": [0.01, 0.01, 0.01, 0.999, 0.01], "gap": [1e-4, 2e-4, 3e-4, 1e-3, 2e-3]}
    objective = "sum_squares(x)/2 - sum(maximum(0, -a*x - gap))"
    problem = {"data": data, "variables": {"x": {"shape": 5, "start": 1}}, "minimize": objective}
    result = dcsolve.solve(problem, search=0, trace=True)
    assert result.objective == pytest.approx(BEYOND_KINK)
    assert [event.get("rule") for event in result.trace].count("other-tuple") == 1


@pytest.mark.parametrize("inner", INNER)
@pytest.mark.parametrize("seed", range(3))
def test_subproblem_duals_are_the_published_update(inner, seed):
    random = np.random.default_rng(seed)
    rows = ["sum_squares(x) <= 1", "x[0] * x[1] + x[2] == 0.2", "sum_squares(x) - maximum(x[0], x[1]) <= 50"]
    problem = {"data": {"c": random.uniform(1, 2, 3)}, "variables": {"x": 3}, "minimize": "sum_squares(x - c)"}
    model = Model(Program.of(dcsolve.load(problem | {"subject_to": rows})))
    solver = LocalSolver(model, Settings(inner=inner), Budget())
    kind, method, multipliers = solver.candidates[0].kind, solver.method, random.uniform(0, 1, 3)
    parameters = replace(defaults(method, kind, model), rho=3.0, delta=1e-9)
    run = AcceleratedRun(model, method, parameters, kind(model, solver.budget), solver.budget, may_switch=False)
    with np.errstate(all="ignore"):
        iterate = run.minimise(method.merit(3.0, multipliers), np.full(3, 0.5), 1e-12, None)
    published = multipliers + 3.0 * iterate.values[1:]
    published[[0, 2]] = published[[0, 2]].clip(0)
    assert published[0] > 0.1 and published[2] == 0
    assert run.next_multipliers(multipliers, iterate) == pytest.approx(published, abs=1e-5)


def test_a_model_cannot_be_changed():
    model = Model(Program.of(dcsolve.load(NEAR_KINK)))
    with pytest.raises(AttributeError, match="frozen"):
        model.lower = np.zeros(1)
    assert model.within(np.zeros(1), np.ones(1)).lower == 0 and model.lower == -np.inf


def test_a_constant_in_the_objective_hides_no_piece():
    objective = "1e5 + sum(x^2/2 - maximum(0, -0.999*x - 0.001))"
    result = dcsolve.solve({"variables": {"x": {"shape": 3, "start": 1}}, "minimize": objective}, search=0)
    assert result.objective - 1e5 == pytest.approx(3 * BEYOND_KINK)


def test_too_small_a_fixed_penalty_is_named():
    problem = {"variables": {"x": 2}, "minimize": "sum(x)", "subject_to": ["sum_squares(x) <= 1"]}
    assert "raise --rho" in dcsolve.solve(problem, method="sca", rho=0.1, search=0).message
