"""Verdicts on points of models with whole, listed and semicontinuous values, sets and implications."""

import numpy as np
import pytest

import dcsolve
from dcsolve import InputError


def model(variables, minimize, *rows):
    return {"variables": variables, "minimize": minimize, "subject_to": list(rows)}


WHOLE = model({"k": {"integer": True, "lower": -3}, "x": {}}, "(x - k)^2 + k")
LISTED = model({"v": {"values": [0.1, 2.5e-9, -4]}, "x": {"lower": 0}}, "x + v")
SEMI = model({"w": {"shape": 2, "semicontinuous": True, "lower": [2, -5], "upper": [6, -1]}}, "sum_squares(w - 1)")
SOS2 = model({"x": {"shape": 4, "lower": 0, "upper": 1}}, "-[1, 2, 3, 5] @ x", "sos2(x)")
SOS1 = model({"X": {"shape": [2, 2], "lower": 0, "upper": 1}}, "-sum(X)", "sos1(X[i]) for i in range(2)")
SWITCHED = model({"b": {"binary": True}, "x": {}}, "(x - 3)^2", "implies(b, x^2 <= 1)", "implies(1 - b, x == 5)")


@pytest.mark.parametrize(
    ("problem", "point", "verdict"),
    [
        (WHOLE, {"k": 7, "x": 7}, "b-stationary"),
        (WHOLE, {"k": 7, "x": 8}, "not-stationary"),
        (WHOLE, {"k": np.nextafter(7, 8), "x": 7}, "violated"),
        (WHOLE, {"k": -4, "x": -4}, "violated"),
        (LISTED, {"v": 2.5e-9, "x": 0}, "b-stationary"),
        (LISTED, {"v": 0, "x": 0}, "violated"),
        (LISTED, {"v": np.nextafter(0.1, 0), "x": 0}, "violated"),
        (SEMI, {"w": [0, 0]}, "b-stationary"),
        (SEMI, {"w": [2, -1]}, "b-stationary"),
        (SEMI, {"w": [3, 0]}, "not-stationary"),
        (SEMI, {"w": [1, 0]}, "violated"),
        (SEMI, {"w": [1e-300, 0]}, "violated"),
        (SEMI, {"w": [0, -0.5]}, "violated"),
        (SOS2, {"x": [1, 1, 0, 0]}, "b-stationary"),
        (SOS2, {"x": [0, 1, 0, 0]}, "not-stationary"),
        (SOS2, {"x": [0, 1, 0, 1]}, "violated"),
        (SOS2, {"x": [0, 1, 0, 1e-20]}, "violated"),
        (SOS1, {"X": [[1, 0], [1, 0]]}, "b-stationary"),
        (SOS1, {"X": [[1, 1], [0, 0]]}, "violated"),
        (SWITCHED, {"b": 1, "x": 1}, "b-stationary"),
        (SWITCHED, {"b": 0, "x": 5}, "b-stationary"),
        (SWITCHED, {"b": 1, "x": 0}, "not-stationary"),
        (SWITCHED, {"b": 1, "x": 5}, "violated"),
    ],
)
def test_verdicts(problem, point, verdict):
    result = dcsolve.certify(problem, point)
    assert result.certificate["verdict"] == verdict
    assert result.certificate["scope"] == (None if problem in (SOS1, SOS2) else "fixed-binaries")
    assert result.certificate["optimality"] != "global"
    assert dcsolve.verify(problem, result).accepted


def test_a_threshold_takes_the_multiplier_of_a_bound():
    multipliers = dcsolve.certify(SEMI, {"w": [2, -1]}).bound_multipliers["w"]
    assert multipliers == {"lower": pytest.approx([2, 0]), "upper": pytest.approx([0, 4])}


@pytest.mark.parametrize(
    ("problem", "point", "snapped"),
    [
        (WHOLE, {"k": 7 + 1e-8, "x": 7}, {"k": 7, "x": 7}),
        (LISTED, {"v": 0.1 - 1e-8, "x": 0}, {"v": 0.1, "x": 0}),
        (SEMI, {"w": [1e-9, -1]}, {"w": [0, -1]}),
        (SOS2, {"x": [1, 1, 0, 1e-9]}, {"x": [1, 1, 0, 0]}),
    ],
)
def test_snap(problem, point, snapped):
    assert dcsolve.certify(problem, point).status == "unknown"
    result = dcsolve.certify(problem, point, snap=True)
    assert (result.status, result.variables) == ("solved", snapped)


def test_relax_drops_integrality_and_nothing_else():
    variables = {"x": {"integer": True, "semicontinuous": True, "lower": 1.5, "upper": 4.5}, "b": {"binary": True}}
    problem = dcsolve.load(model(variables, "x", "implies(b, x >= 2)"), relax=True)
    points = [(1.5, 0), (0, 0), (1, 0), (2, 0.5)]
    verdicts = [dcsolve.certify(problem, {"x": x, "b": b}).certificate["verdict"] for x, b in points]
    assert verdicts == ["b-stationary", "b-stationary", "violated", "violated"]


@pytest.mark.parametrize(
    ("bound", "reason"),
    [
        ({"value": -3, "gap": 10 / 7, "checked": None}, None),
        ({"value": -3, "gap": 0.1, "checked": None}, "gap"),
        ({"value": 14, "gap": 1, "checked": None}, "better than the bound"),
        ({"value": -3, "gap": 10 / 7, "checked": -3}, "bound"),
    ],
)
def test_verify_holds_a_bound_against_the_point(bound, reason):
    result = dcsolve.certify(WHOLE, {"k": 7, "x": 7}).to_dict() | {"bound": bound}
    found = dcsolve.verify(WHOLE, result)
    assert found.accepted if reason is None else reason in found.reason


@pytest.mark.parametrize(
    ("fields", "row", "words"),
    [
        ({"integer": True, "lower": 0.2, "upper": 0.8}, "x <= 1", "no whole number"),
        ({"values": [1, 2], "lower": 3}, "x <= 1", "lists nothing within"),
        ({"values": []}, "x <= 1", "not one list"),
        ({"values": [1.5], "integer": True}, "x <= 1", "fraction"),
        ({"values": [1], "semicontinuous": True}, "x <= 1", "List 0"),
        ({"integer": True}, "implies(x, x <= 1)", "must be a binary"),
        ({"binary": True}, "implies(2*x, x <= 1)", "must be a binary"),
        ({"binary": True}, "implies(x == 1, x <= 1)", "no comparison"),
        ({"binary": True}, "implies(x)", "a switch and a row"),
        ({"shape": 3}, "sos2(exp(x))", "affine"),
        ({"shape": 3}, "sos1(x) <= 1", "whole constraint"),
    ],
)
def test_faults(fields, row, words):
    with pytest.raises(InputError, match=words):
        dcsolve.load(model({"x": fields}, "sum(x)", row))
