"""A heuristic needs only its class and its place in the registry."""

import numpy as np
import pytest

import dcsolve
from dcsolve.heuristics import registry
from dcsolve.heuristics.base import Perturbation
from dcsolve.heuristics.moves.restart import Restart
from dcsolve.heuristics.search import Departure

FAR_VALLEY = {"variables": {"x": {"start": 1}}, "minimize": "minimum((x - 1)^2, 100 * (x - 300)^2 - 1)"}


class Leap(Perturbation):
    name = "leap"

    def base_weight(self, solution):
        return 10

    def depart(self, current, random):
        return Departure(self.model.program.from_original(np.array([299.0])))


def test_a_new_heuristic_runs_and_is_named(monkeypatch):
    monkeypatch.setattr(registry, "HEURISTICS", (Leap, Restart))
    result = dcsolve.solve(FAR_VALLEY, trace=True)
    assert result.status == "solved" and result.objective == pytest.approx(-1)
    assert [event["by"] for event in result.trace if event["event"] == "best"] == ["first-solve", "leap"]
