import copy
import subprocess
import sys

import numpy as np
import pytest

import dcsolve
from dcsolve.formats.errors import InputError
from tests.certificate.harness import certified, problem_of, verify

POINT = [0, 1, 1, 2, 0]


def example(level=2):
    """The paper's example in x[0], beside a kink of two variables, a row and a bound."""
    minimize = "abs(x[0]) - maximum(6*x[0], x[0]) + 3*abs(x[1] - x[2]) + x[1]^2 + (x[2] - 2)^2 + square + x[4]"
    rows = ["2*x[0] - maximum(-x[0], x[0]) <= 0", "x[3] >= level", "x[3] <= 9"]
    fields = {"shape": 5, "lower": [-9, -9, -9, -9, 0]}
    return problem_of(minimize, rows, fields, data={"level": level}, define={"square": "x[3]^2"})


@pytest.fixture(scope="module")
def solved():
    result = certified(example(), POINT)
    assert result["status"] == "solved"
    return example(), result


def changed(result, path, value):
    """A copy with the value at a path replaced, or passed through a function."""
    result = copy.deepcopy(result)
    *steps, last = path
    owner = result
    for step in steps:
        owner = owner[step]
    owner[last] = value(owner[last]) if callable(value) else value
    return result


WITNESS = "certificate", "witness"


@pytest.mark.parametrize(
    ("path", "value", "reason"),
    [
        (("variables", "x", 1), 1.001, "the objective at the point"),
        (("variables", "x"), [0, 1, 1], "shape"),
        (("objective",), lambda old: old + 1e-6, "the objective at the point"),
        (("objective",), None, "the objective at the point"),
        (("defined", "square"), 4.001, "defined value square"),
        (("labels",), {"x": list("abcde")}, "labels"),
        (("multipliers", "c2"), 4.001, "multipliers are not those"),
        (("multipliers", "c3"), 1, "multipliers are not those"),
        (("bound_multipliers", "x", "lower", 4), 2, "bound multipliers of x"),
        (("bound_multipliers", "x", "upper", 0), -1, "bound multipliers of x"),
        ((*WITNESS, "weights", "rows", 0, 3), 4.001, "leave a slope in x[3]"),
        ((*WITNESS, "weights", "rows", 0, 3), -4, "multiplier of c2 is negative"),
        ((*WITNESS, "weights", "rows", 0, 0), "c3", "c3 has a multiplier, but is not active"),
        ((*WITNESS, "weights", "rows", 0, 2), -1, "does not have"),
        ((*WITNESS, "weights", "pieces"), [], "a tie is left out"),
        ((*WITNESS, "weights", "pieces", 0, 4), 7, "not tied"),
        ((*WITNESS, "trees", 0), lambda tree: tree[:-1], "a leaf is missing"),
        ((*WITNESS, "trees", 0), lambda tree: [*tree, tree[-1]], "beyond the end"),
        ((*WITNESS, "trees", 0), lambda tree: tree[-1:], "leave a slope in x[0]"),
        ((*WITNESS, "trees", 0), lambda tree: [tree[0], *tree], "already decided"),
        ((*WITNESS, "trees"), lambda trees: trees * 2, "share a variable"),
        ((*WITNESS, "trees"), [], "leave a slope in x[0]"),
        ((*WITNESS, "displacement"), {"x": {"entries": [3], "values": [2e-6]}}, "displacement"),
        ((*WITNESS, "displacement"), {"x": {"entries": [3], "values": [-1e-7]}}, "violates c2"),
        ((*WITNESS, "version"), 3, "version"),
        (("certificate", "optimality"), "global", "optimality global is not proved"),
        (("certificate", "common_multipliers"), True, "common_multipliers"),
        (("certificate", "scope"), "fixed-binaries", "scope"),
        (("certificate", "kkt", "feasibility", "absolute"), 1e-3, "feasibility"),
        (("certificate", "kkt", "stationarity"), None, "stationarity"),
        (("certificate",), None, "status solved does not follow"),
        (("status",), "infeasible", "status infeasible does not follow"),
        (("status",), "error", "error"),
        (("variables",), None, "no point"),
        (("problem", "sha256"), "0" * 64, "sha256"),
    ],
)
def test_each_tampering_is_rejected_with_its_reason(solved, path, value, reason):
    problem, result = solved
    found = verify(problem, changed(result, path, value), 1e-6)
    assert not found.accepted
    assert reason in found.reason


def test_a_moved_point_with_its_true_objective_is_rejected():
    problem = problem_of("(x - 1)^2")
    result = certified(problem, 1) | {"variables": {"x": 1.5}, "objective": 0.25}
    assert verify(problem, result, 1e-6).reason == "the witness moves the argument of (x - 1)^2 by more than rounding"
    result["certificate"]["witness"]["arguments"] = []
    assert verify(problem, result, 1e-6).reason == "the multipliers leave a slope in x"


def test_changed_data_and_other_problems_are_rejected(solved):
    for problem in (example(level=2.5), problem_of("x^2")):
        assert "sha256" in verify(problem, solved[1], 1e-6).reason


def test_the_verifiers_own_tolerance_counts():
    problem = problem_of("(x - 1)^2")
    result = certified(problem, 1.001, nearby=True, tol=1e-2) | {"options": {"tol": 1e-2}}
    assert result["status"] == "solved"
    assert "tolerance of 1e-06" in verify(problem, result, 1e-6).reason


CLAIMS = {
    "b-stationary": ("solved", "cover"),
    "not-stationary": ("feasible", "direction"),
    "critical": ("feasible", "tuple"),
    "violated": ("unknown", "violation"),
}


@pytest.mark.parametrize(
    ("minimize", "rows", "true", "false"),
    [
        ("x^2 - pos(x)", [], "not-stationary", ["b-stationary", "violated"]),
        ("x", ["x^2 <= 0"], "undecided", ["b-stationary", "not-stationary", "critical"]),
        ("x^2", ["x >= 1"], "violated", ["b-stationary", "not-stationary", "critical"]),
        ("abs(x)", [], "b-stationary", ["not-stationary", "violated"]),
    ],
)
def test_a_verdict_cannot_be_changed_even_with_its_status_and_kind(minimize, rows, true, false):
    problem = problem_of(minimize, rows)
    result = certified(problem, 0)
    assert result["certificate"]["verdict"] == true
    empty = {
        "weights": {"rows": [], "pieces": []},
        "in": [],
        "out": [],
        "direction": {"x": {"entries": [0], "values": [-1]}},
    }
    for claim in false:
        status, kind = CLAIMS[claim]
        forged = changed(result, ("certificate", "verdict"), claim) | {"status": status}
        assert "needs a witness" in verify(problem, forged, 1e-6).reason
        forged = changed(forged, WITNESS, lambda witness: empty | witness | {"kind": kind})  # noqa: B023
        assert verify(problem, forged, 1e-6).checked[-1] == "defined"


def test_a_critical_point_is_not_upgraded():
    problem = problem_of("2*norm1(x) - norm2(x)", x=2)
    result = changed(certified(problem, 0), ("certificate", "verdict"), "b-stationary") | {"status": "solved"}
    assert "subgradient" in verify(problem, changed(result, (*WITNESS, "kind"), "cover"), 1e-6).reason


def test_an_enormous_multiplier_proves_nothing():
    problem = problem_of("x", ["(x - 1)^2 <= 0"])
    result = changed(certified(problem, 1 - 2.0**-44), ("certificate", "verdict"), "b-stationary") | {
        "status": "solved"
    }
    forged = {"kind": "cover", "weights": {"rows": [["c1", 0, 0, 2.0**43]], "pieces": []}}
    assert "enormous" in verify(problem, changed(result, WITNESS, lambda old: old | forged), 1e-6).reason


def test_no_malformed_result_raises_anything_but_an_input_error(solved):
    problem, result = solved

    def paths(value, path=()):
        items = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
        for key, item in items:
            yield (*path, key)
            yield from paths(item, (*path, key))

    junk, random = [None, "text", [], {}, [[1], 2], {"a": 1}, -1, 10**400, 1e308, True, 0.5], np.random.default_rng(0)
    for path in paths(result):
        for selection in random.choice(len(junk), 2):
            try:
                found = verify(problem, changed(result, path, junk[selection]), 1e-6)
            except InputError:
                assert path in (("format",), ("status",))
            else:
                assert found.accepted == (found.reason is None)
    with pytest.raises(InputError, match="not a result"):
        verify(problem, {"name": "left-pad"}, 1e-6)


def test_the_verifier_imports_no_solver():
    script = "import sys, dcsolve.checker.verify; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout.split()
    solvers = (
        "scipy",
        "osqp",
        "clarabel",
        "qdldl",
        *(f"dcsolve.{name}" for name in ("expression", "tape", "inner", "certificate")),
    )
    assert not [name for name in loaded if name.startswith(solvers)]


def test_a_verification_is_true_only_if_accepted():
    problem = {"variables": {"x": {}}, "minimize": "(x - 1)^2"}
    result = dcsolve.solve(problem).to_dict()
    assert dcsolve.verify(problem, result)
    assert not dcsolve.verify(problem, result | {"objective": -5.0})


def test_an_infinite_piece_that_does_not_count_leaves_a_result_true():
    """At n = 0 the maximum is -5, and it is at least 0 for any other n."""
    variables = {"x": {"lower": 1, "upper": 2}, "n": {"integer": True, "lower": 0, "upper": 3}}
    problem = {"variables": variables, "minimize": "maximum(x * log(n), -5) + x"}
    result = dcsolve.solve(problem)
    assert result.objective == -4 and dcsolve.verify(problem, result)
