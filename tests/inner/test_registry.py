"""Inner solvers are ranked by their own answers."""

import pytest

import dcsolve
from dcsolve.inner import registry
from dcsolve.inner.base import Estimate, Fit, InnerSolver

PROBLEM = {"variables": {"x": 2}, "minimize": "sum_squares(x - 2)", "subject_to": ["sum_squares(x) <= 2"]}


class Stuck(InnerSolver):
    name = "stuck"

    @classmethod
    def fit(cls, model):
        return Fit.GOOD

    def solve(self, selection, merit, start, accuracy):
        return Estimate(start, 0 * merit.shift, "stalled")

    def has_active_set(self, accuracy, violation):
        return False


class Refusing(Stuck):
    @classmethod
    def refusal(cls, model):
        return "it has a row"


class Linear(Stuck):
    powers = (1.0,)


@pytest.mark.parametrize(("kind", "switches"), [(Stuck, ["newton"]), (Refusing, []), (Linear, [])])
def test_a_good_fit_runs_first_if_it_can_and_the_general_solver_takes_over(kind, switches, monkeypatch):
    monkeypatch.setattr(registry, "SOLVERS", (kind, *registry.SOLVERS))
    result = dcsolve.solve(PROBLEM, trace=True)
    assert (result.status, result.inner, result.objective) == ("solved", "newton", pytest.approx(2))
    assert [event["to"] for event in result.trace if event.get("rule") == "switch-solver"] == switches
