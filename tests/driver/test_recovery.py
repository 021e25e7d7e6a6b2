"""Each recovery rule mends a failure that stays without it, and the trace names it."""

from types import SimpleNamespace

import numpy as np
import pytest

import dcsolve
from dcsolve.budget import Budget
from dcsolve.driver import recovery
from dcsolve.heuristics.structured import start as structured
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome
from dcsolve.model.model import Model
from dcsolve.settings import Settings
from dcsolve.tape.program import Program

CASES = {
    "prove-unbounded": ({"variables": {"x": {}, "y": {}}, "minimize": "x - y", "subject_to": ["x + y == 1"]}, None),
    "prove-infeasible": ({"variables": {"x": 2}, "subject_to": ["sum(x) >= 3", "sum_squares(x) <= 1"]}, None),
    # The nearer piece, x >= 1, conflicts with the bound.
    "switch-pieces": (
        {
            "variables": {"x": {"shape": 8, "upper": 0.9, "start": 0.8}},
            "minimize": "sum_squares(x - 1)",
            "subject_to": ["maximum(x - 1, -x - 50) >= 0"],
        },
        8 * 51**2,
    ),
    # The row has a local maximum below zero at x = -1, and its only root at x = 3.
    "start-further-off": (
        {"variables": {"x": {"start": -1}}, "minimize": "x^2", "subject_to": ["x^3 - 3*x >= 18"]},
        9,
    ),
}
STATUSES = {"prove-unbounded": "unbounded", "prove-infeasible": "infeasible"}


@pytest.mark.parametrize("name", CASES)
def test_a_rule_is_needed_and_named(name, monkeypatch, capsys):
    (problem, objective), status = CASES[name], STATUSES.get(name, "solved")
    result = dcsolve.solve(problem, search=0, trace=True, verbose=True)
    assert result.status == status and (objective is None or result.objective == pytest.approx(objective))
    assert name in [event["rule"] for event in result.trace if event["event"] == "recovery"]
    assert f"recovery: {name}\n" in capsys.readouterr().err
    monkeypatch.setattr(recovery, "RULES", [rule for rule in recovery.RULES if rule.name != name])
    assert dcsolve.solve(problem, search=0).status != status


def test_a_solve_that_succeeds_fires_no_rule():
    result = dcsolve.solve({"variables": {"x": {}}, "minimize": "(x - 1)^2"}, trace=True)
    assert result.status == "solved" and not [event for event in result.trace if "rule" in event]


def test_a_large_fit_that_is_worse_than_the_start_is_discarded(monkeypatch):
    found = SimpleNamespace(point=np.full(5000, 9.0), multipliers=None, is_converged=True)
    monkeypatch.setattr(structured, "structured_start", lambda *arguments: found)
    problem = {"variables": {"x": {"shape": 5000, "start": 0}}, "minimize": "sum_squares(x - 1)"}
    result = dcsolve.solve(problem, trace=True)
    assert result.trace[0]["rule"] == "discard-fit" and result.inner != "composite"
    assert result["x"] == pytest.approx(1)


def test_a_start_that_beats_the_answer_is_gone_on_from():
    model = Model(Program.of(dcsolve.load({"variables": {"x": {}}, "minimize": "minimum(x^2 - 1, (x - 5)^2)"})))
    start, answer = (Outcome.at(model, np.array([x])) for x in (0.5, 5.0))
    state = recovery.RunState(LocalSolver(model, Settings(), Budget()), answer, start)
    with np.errstate(all="ignore"):
        best = recovery.recovered(state, recovery.After.SEARCH).best
    assert best.value == pytest.approx(-1) and best.certificate.verdict == "b-stationary"


@pytest.mark.parametrize("row", ["20 * (x + y - 1)^2 == 0", "(x + y - 1)^2 <= 0"])
def test_a_square_that_must_vanish_is_met(row):
    result = dcsolve.solve({"variables": {"x": {}, "y": {}}, "minimize": "x^2 + y^2", "subject_to": row}, search=0)
    assert (result.status, result.objective) == ("feasible", pytest.approx(0.5))
