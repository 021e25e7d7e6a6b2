"""Verdicts at repeated eigenvalues, and witnesses that must not pass."""

import os
from collections import Counter

import numpy as np
import pytest

import dcsolve
from dcsolve.checker.cover import Rejected
from dcsolve.checker.evaluation import Evaluation
from dcsolve.checker.evidence import checked_certificate
from dcsolve.checker.subgradients import spectral_calls
from tests.spectral.oracle import draw

CASES = int(os.environ.get("DCSOLVE_ORACLE_CASES", 16))
SWAP = {"A": [[0, 1], [1, 0]]}


def verdict(problem, point):
    result = dcsolve.certify(problem, point)
    assert dcsolve.verify(problem, result).accepted
    return result.certificate["verdict"]


def test_no_verdict_contradicts_the_oracle():
    seen = Counter()
    for seed in range(CASES):
        case = draw(seed)
        result = dcsolve.certify(case.problem, {"x": [0, 0]})
        assert dcsolve.verify(case.problem, result).accepted, seed
        found, witness = result.certificate["verdict"], result.certificate["witness"]
        seen[found, "falls" if case.least_slope < 0 else "rises"] += 1
        assert found != "violated", seed
        if found == "b-stationary":
            assert case.least_slope > -1e-4, seed
        elif found == "not-stationary":
            way = np.zeros(2)
            way[witness["direction"]["x"]["entries"]] = witness["direction"]["x"]["values"]
            way /= case.units
            objective, row = case.slopes(way[None] / np.linalg.norm(way))
            assert max(objective[0], row[0]) < 1e-4, seed
    assert min(seen["b-stationary", "rises"], seen["not-stationary", "falls"]) >= CASES / 6


def test_a_fall_along_no_axis_is_found():
    data = {"A": [[1, 2], [2, -3]], "B": [[-3, -2], [-2, 1]]}
    problem = {"data": data, "variables": {"x": 2}, "minimize": "lambda_max(eye(2) + x[0] * A + x[1] * B)"}
    assert verdict(problem, {"x": [0, 0]}) == "not-stationary"


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        ("x^2 + lambda_max(eye(2) + x * A)", "b-stationary"),  # 1 + |x| + x^2
        ("0.9 * x + lambda_max(eye(2) + x * A)", "b-stationary"),
        ("1.1 * x + lambda_max(eye(2) + x * A)", "not-stationary"),
        ("x^2 - lambda_max(eye(2) + x * A)", "not-stationary"),
        ("2 * abs(x) - lambda_max(eye(2) + x * A)", "critical"),  # stationary, which no finite witness shows here
        ("-abs(lambda_max(x * A))", "not-stationary"),
        ("exp(lambda_max(x * A)) + x / 2", "b-stationary"),
    ],
)
def test_verdicts_on_a_disguised_absolute_value(objective, expected):
    assert verdict({"data": SWAP, "variables": {"x": {}}, "minimize": objective}, {"x": 0}) == expected


def test_a_large_line_hides_no_negative_one():
    problem = {"variables": {"X": {"shape": [2, 2], "symmetric": True}}, "subject_to": ["X >> 0"]}
    assert verdict(problem, {"X": [[1e12, 0], [0, -1e-3]]}) == "violated"
    assert verdict(problem, {"X": [[1e12, 1e4], [1e4, 1e-5]]}) == "violated"
    assert verdict(problem, {"X": [[1e12, 1e3], [1e3, 1e-5]]}) == "b-stationary"


@pytest.mark.parametrize(
    "row",
    [
        "lambda_sum_largest(X, 2) <= 0",
        "maximum(lambda_max(X), -3) <= 0",
        "minimum(lambda_min(-X), 1) >= 0",
        "pos(lambda_max(X)) == 0",
        "exp(lambda_sum_largest(X, 2)) <= 1",
    ],
)
@pytest.mark.parametrize("unit", [1e7, 1e10, 1e20])
def test_a_large_line_hides_no_eigenvalue_in_a_sum_or_inside_a_function(row, unit):
    """Line 1 is so large that the other two eigenvalues are those of its Schur complement, 1e-3 * eye(2)."""
    problem = {"variables": {"X": {"shape": [3, 3], "symmetric": True}}, "subject_to": [row]}
    column = np.array([0.5, unit, 0.25])
    assert verdict(problem, {"X": np.diag([1e-3, 0, 1e-3]) - np.outer(column, column)}) == "violated"
    assert verdict(problem, {"X": np.diag([1, -(unit**2), 1])}) == "violated"
    assert verdict(problem, {"X": np.diag([-1, -(unit**2), -1])}) != "violated"


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("lambda_max(X) >= 1", "violated"),
        ("lambda_max(X) >= 0.5", "b-stationary"),
        ("abs(lambda_max(X)) <= 0.4", "violated"),
        ("lambda_max(diag([lambda_max(X), -1e-3])) <= 0.499", "violated"),
    ],
)
def test_a_small_eigenvalue_is_known_from_both_sides(row, expected):
    problem = {"variables": {"X": {"shape": [2, 2], "symmetric": True}}, "subject_to": [row]}
    assert verdict(problem, {"X": np.diag([-1e14, 0.5])}) == expected


def test_a_large_line_excuses_no_other_piece_of_a_maximum():
    variables = {"X": {"shape": [2, 2], "symmetric": True}, "y": {}}
    problem = {"variables": variables, "subject_to": ["maximum(lambda_max(X), y) <= 0"]}
    assert verdict(problem, {"X": np.diag([-1e14, -1]), "y": 1}) == "violated"


@pytest.mark.parametrize("matrix", [[0.5, -0.55, -0.55, 0.5], [0.6, -0.45, -0.45, 0.5], [0.5, -0.9, 0, 0.5], None])
def test_a_matrix_that_is_no_subgradient_is_rejected(matrix):
    problem = {"data": SWAP, "variables": {"x": {}}, "minimize": "0.9 * x + lambda_max(eye(2) + x * A)"}
    result = dcsolve.certify(problem, {"x": 0}).to_dict()
    stated = result["certificate"]["witness"]["subgradients"]
    assert stated[0][3][1] == pytest.approx(-0.45)
    stated[:] = [[*stated[0][:3], matrix]] if matrix else []
    assert "no subgradient" in dcsolve.verify(problem, result).reason


def test_one_subgradient_of_a_subtracted_function_is_no_proof():
    problem = {"data": SWAP, "variables": {"x": {}}, "minimize": "2 * abs(x) - lambda_max(eye(2) + x * A)"}
    result = dcsolve.certify(problem, {"x": 0}).to_dict()
    result["status"], result["certificate"]["verdict"] = "solved", "b-stationary"
    result["certificate"]["witness"] |= {"kind": "cover", "trees": []}
    assert "repeated eigenvalue" in dcsolve.verify(problem, result).reason


def test_a_point_near_a_repeated_eigenvalue_is_moved_onto_it():
    problem = {"data": SWAP, "variables": {"x": {}}, "minimize": "x / 2 + lambda_max(eye(2) + (x - 1) * A)"}
    assert verdict(problem, {"x": 1 + 1e-9}) == "b-stationary"
    assert verdict(problem, {"x": 1 + 1e-4}) == "not-stationary"


@pytest.mark.parametrize("row", ["rank(X) <= 1", "norm_nuc(X) <= sigma_max(X)"])
@pytest.mark.parametrize("seed", range(3))
def test_a_large_line_hides_no_singular_value(row, seed):
    random = np.random.default_rng(seed)
    units = np.outer(*10.0 ** random.uniform(0, 24, (2, 3)))
    problem, flat = (
        {"variables": {"X": {"shape": [3, 3]}}, "subject_to": [row]},
        np.outer(*random.uniform(1, 2, (2, 3))),
    )
    assert verdict(problem, {"X": units * flat}) == "b-stationary"
    assert verdict(problem, {"X": units * (flat + 1e-3 * (units == units.min()))}) == "violated"


@pytest.mark.parametrize("row", ["X >> 0", "rank(X) <= 1"])
def test_a_large_multiplier_hides_no_slope_of_a_large_line(row):
    units, nearest = np.array([[1e16, 1], [1, 1e-16]]), np.ones((2, 2))
    problem = {"data": {"units": units, "C": [[0.5, 1.5], [1.5, 0.5]]}, "variables": {"X": {"shape": [2, 2]}}}
    problem |= {"minimize": "sum_squares(X / units - C)", "subject_to": [row]}
    assert verdict(problem, {"X": units * nearest * [[4, 2], [2, 1]]}) != "b-stationary"


@pytest.mark.parametrize("distance", [3e-16, 1e-14])
@pytest.mark.parametrize("row", ["log_det(X) >= 0", "matrix_frac([1, -1], X) <= 1"])
def test_a_nearly_singular_matrix_excuses_no_row(row, distance):
    problem = {"variables": {"X": {"shape": [2, 2], "symmetric": True}}, "subject_to": [row]}
    assert dcsolve.certify(problem, {"X": [[1, 1], [1, 1 + distance]]}).certificate["verdict"] == "violated"


def test_a_large_line_of_a_complex_matrix_hides_no_negative_eigenvalue():
    problem = {"variables": {"Z": {"shape": [2, 2], "complex": True}}, "subject_to": ["lambda_min(Z) >= 0"]}
    statuses = [dcsolve.certify(problem, {"Z": np.diag([1e14, small + 0j])}).status for small in (-1, 1)]
    assert statuses == ["unknown", "solved"]


@pytest.mark.parametrize(
    ("objective", "row", "subgradient"),
    [
        ("x - 1", "x^2 - 2 * x * y + y^2 <= 0", None),
        ("x - 1", "sin(x)^2 + cos(x)^2 <= 1", None),
        ("x - y", "rank([[1, x], [y, 1]]) <= 1", [0.5] * 4),
        ("x - y", "norm_nuc([[1, x], [y, 1]]) <= sigma_max([[1, y], [x, 1]])", [0.5] * 4),
        ("1 - x", "lambda_max([[0, 0], [0, x - 2]]) <= 0", [1 - 2.0**-50, 0, 0, 2.0**-50]),
        ("1 - x", "log_det([[2 - y, 0, 0], [0, 1, x], [0, -x, 1]]) >= 0", np.eye(3).ravel()),
        ("1 - x", "matrix_frac([1, 0], [[2 - y, 0], [0, x]]) <= 1", [2, 0, -1, 0, 0, 0]),
    ],
)
def test_the_rounding_of_a_huge_multiplier_hides_no_slope(objective, row, subgradient):
    """Each objective falls along the row from x = y = 1."""
    variables = {"x": {}, "y": {"lower": 1} if "2 - y" in row else {}}
    statement = dcsolve.load({"variables": variables, "minimize": objective, "subject_to": [row]}).statement
    at_x = Evaluation(statement, np.ones(2))
    stated = [[node.site.row, node.site.at, node.site.part, subgradient] for node, *_ in spectral_calls(at_x)]
    weights = {"rows": [["c1", 0, 0, 2.0**50]], "pieces": []}
    witness = {"displacement": {}, "weights": weights, "trees": [], "subgradients": stated}
    with np.errstate(all="ignore"), pytest.raises(Rejected, match=r"enormous|doubles cannot tell"):
        checked_certificate(at_x, "b-stationary", witness, 1e-6)
