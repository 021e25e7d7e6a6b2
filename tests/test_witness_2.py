"""A batch with witnesses of version 2, which every release must verify. Never edit its files: add a migration."""

import json
from pathlib import Path

import pytest

import dcsolve

FIXTURES = Path(__file__).parent / "fixtures" / "witness-2"
STORED = {line["name"]: line for line in map(json.loads, (FIXTURES / "results.jsonl").read_text().splitlines())}
# Each optimum is worked by hand.
OUTCOMES = {
    "whole": ("solved", 0.4**2 + 1),
    "switch": ("solved", 4 + 5),
    "root": ("solved", 0.1**2 + 0.25**2 + 1),
    "count": ("solved", 0.5**2 + 2),
    "covariance": ("solved", 2),
    "rank": ("solved", 1),
    "complex": ("solved", 4**2),
    "proved": ("solved", -2 - 3),
    "parity": ("infeasible", None),
    "ray": ("unbounded", None),
}


@pytest.mark.parametrize("name", OUTCOMES)
def test_a_stored_result_verifies_and_keeps_every_key(name):
    stored, (status, optimum) = STORED[name], OUTCOMES[name]
    assert dcsolve.verify(FIXTURES / f"{name}.yaml", stored).accepted
    assert stored["status"] == status and (optimum is None or stored["objective"] == pytest.approx(optimum))
    kept = dcsolve.Result.from_dict(stored).to_dict()
    assert {key for key in stored if kept.get(key, "lost") != stored[key]} == {"id", "task"}
