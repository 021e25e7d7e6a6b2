"""What is particular to the `osqp` inner solver. test_conic.py solves problems with both."""

import signal
from types import SimpleNamespace

import numpy as np
import osqp
import pytest
import yaml

import dcsolve
from dcsolve.algebra.sparse import Sparse
from dcsolve.budget import Budget
from dcsolve.inner.convex.model import ConvexProgram
from dcsolve.inner.convex.osqp import Osqp

RANDOM = np.random.default_rng(0)
RECOVERY = {
    "data": {"A": (A := RANDOM.normal(size=(20, 40))), "b": A[:, :3] @ [1.0, -1.0, 1.0]},
    "variables": {"x": 40},
    "minimize": "sum_squares(A @ x - b)",
    "subject_to": ["capped_l1(x, 0.1) <= 0.3"],
}


@pytest.fixture(autouse=True)
def sigint_is_handled():
    """A suite that is started in the background inherits an ignored SIGINT, which dcsolve leaves ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def record_calls(monkeypatch, name):
    calls, method = [], getattr(osqp.OSQP, name)

    def recorded(solver, *arguments, **keywords):
        calls.append(keywords)
        return method(solver, *arguments, **keywords)

    monkeypatch.setattr(osqp.OSQP, name, recorded)
    return calls


def test_it_is_set_up_once_and_then_updated(monkeypatch):
    setups, updates = record_calls(monkeypatch, "setup"), record_calls(monkeypatch, "update")
    result = dcsolve.solve(RECOVERY, inner="osqp", search=0)
    assert result.status == "solved"
    assert result.variables["x"] == pytest.approx([1, -1, 1] + [0] * 37, abs=1e-8)
    assert len(setups) == 1 and len(updates) > 1


def test_nothing_reaches_stdout(capfd):
    """With no active row OSQP says that it need not polish, whatever `verbose` is."""
    problem = {"variables": {"x": {"lower": -5}}, "minimize": "(x - 1)^2"}
    assert dcsolve.solve(problem, inner="osqp").variables["x"] == pytest.approx(1)
    assert capfd.readouterr().out == ""


def test_bounds_beyond_its_infinity():
    problem = {"variables": {"x": {"lower": -1e40, "upper": 1e35}}, "minimize": "abs(x - 3) + x^2 / 100"}
    assert dcsolve.solve(problem, inner="osqp").variables["x"] == pytest.approx(3)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_during_a_solve_interrupts_the_run(number, monkeypatch):
    solve, calls = osqp.OSQP.solve, []

    def signalled(solver, **keywords):
        calls.append(signal.raise_signal(number))
        return solve(solver, **keywords)

    monkeypatch.setattr(osqp.OSQP, "solve", signalled)
    result = dcsolve.solve(RECOVERY, inner="osqp")
    assert (result.termination, result.exit_code, len(calls)) == ("interrupted", 128 + number, 1)


def test_a_sigint_that_osqp_swallowed_interrupts_the_run(monkeypatch):
    solve = osqp.OSQP.solve

    def swallowed(solver, **keywords):
        result = solve(solver, **keywords)
        result.info = SimpleNamespace(**vars(result.info) | {"status_val": osqp.SolverStatus.OSQP_SIGINT})
        return result

    monkeypatch.setattr(osqp.OSQP, "solve", swallowed)
    result = dcsolve.solve(RECOVERY, inner="osqp")
    assert (result.termination, result.exit_code) == ("interrupted", 130)


def test_it_is_told_the_time_that_is_left(monkeypatch):
    settings = record_calls(monkeypatch, "update_settings")
    dcsolve.solve(RECOVERY, inner="osqp", search=0, time_limit=500)
    limits = [given["time_limit"] for given in settings if "time_limit" in given]
    assert limits == sorted(limits, reverse=True) and limits[0] < 500


@pytest.mark.parametrize(
    ("objective", "options", "cause"),
    [("norm2(x - 1)", {}, "Euclidean norm"), ("sum_squares(x)", {"method": "pm", "power": 3}, "power 1 or 2")],
)
def test_refusals(objective, options, cause):
    with pytest.raises(dcsolve.InputError, match=cause):
        dcsolve.solve({"variables": {"x": 2}, "minimize": objective}, inner="osqp", **options)


@pytest.mark.parametrize("inner", ["osqp", "conic"])
def test_the_basic_cases_are_solved(shared, inner):
    for name, case in yaml.safe_load((shared / "cases/basic.yaml").read_text()).items():
        assert dcsolve.solve(case["problem"], inner=inner, search=0).status == "solved", name


def test_a_change_of_step_size_is_counted_once(monkeypatch):
    """OSQP's count runs on over the slices of one program, and starts again when the data changes."""
    monkeypatch.setattr("dcsolve.inner.convex.osqp.SLICE", 50)
    monkeypatch.setattr(Osqp, "__init__", lambda solver: None)
    solver, zeros = Osqp(), np.zeros(20)
    solver.budget, solver._loaded = Budget(), None
    hessian, matrix = Sparse.identity(40), Sparse.from_entries(*np.nonzero(A), A.ravel(), A.shape)
    solver.minimise(ConvexProgram(hessian, 1e6 * np.arange(40.0), matrix, zeros - 1, zeros + 1, []), 1e-9)
    changes = solver._solver._solver.info.rho_updates
    assert changes > 0 and solver.budget.products > 2 * 50
    assert solver.budget.factorisations == 1 + changes
