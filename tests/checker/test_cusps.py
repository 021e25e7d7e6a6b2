"""Roots, entropies and counts at zero: verdicts against brute force, and solves against enumeration."""

import itertools

import numpy as np
import pytest

import dcsolve
from dcsolve.certificate.certify import certify_point
from tests.language.oracle import NUMPY

CUSPS = ("sqrt(abs({}))", "abs({})^0.7", "entr(abs({}))", "sqrt(pos({}))", "maximum(sqrt(abs({})), y)")
ARGUMENTS = ("x", "y", "z", "x - y", "x + y - z")
STEP = 1e-8
"""Here a root is 1e4 steps, and an entropy 18, beside slopes of at most 4."""


def drawn(random):
    """A problem that is feasible at the origin, with every row active there."""

    def function(cusps):
        terms = [f"{random.integers(-1, 2)} * {name}" for name in "xyz"]
        for _ in range(cusps):
            cusp = random.choice(CUSPS, p=[0.35, 0.25, 0.15, 0.15, 0.1]).format(random.choice(ARGUMENTS))
            terms.append(f"{random.choice(['1', '2', '1', '-1', 'y'])} * {cusp}")
        return " + ".join(terms)

    rows = [function(random.integers(2)) for _ in range(random.integers(3))]
    return function(random.integers(1, 4)), rows, random.choice([0, -np.inf], 3)


def steepest_fall(objective, rows, lower):
    """Over points of the feasible set at the distances of a step, its root, and between."""
    moves = np.outer([-1, 1], [STEP, 2 * STEP, STEP**0.5, 2 * STEP**0.5, STEP**0.7, 2 * STEP**0.7]).ravel()
    points = np.array(list(itertools.product([0, *moves], repeat=3))[1:])
    points = points[(points >= lower).all(axis=1)]
    names = NUMPY | dict(zip("xyz", points.T, strict=True)) | {"entr": lambda a: -a * np.log(a + (a == 0))}
    falls, *values = (eval(text.replace("^", "**"), names) for text in (objective, *rows))
    is_feasible = np.all([np.ones(len(points), bool), *(value <= 0 for value in values)], axis=0)
    return (-falls / np.abs(points).max(axis=1))[is_feasible].max(initial=0.0)


def test_no_verdict_at_a_zero_is_false(cases=60):
    random, proved = np.random.default_rng(5), 0
    for _ in range(cases):
        objective, rows, lower = drawn(random)
        factors = 10.0 ** random.integers(-9, 10, 3)
        variables = {name: {"lower": low} for name, low in zip("xyz", lower, strict=True)}
        scaled = [f"{factor} * ({row}) <= 0" for factor, row in zip(factors[1:], rows, strict=False)]
        problem = dcsolve.load(
            {"variables": variables, "minimize": f"{factors[0]} * ({objective})", "subject_to": scaled}
        )
        with np.errstate(all="ignore"):
            if certify_point(problem.statement, np.zeros(3), tol=1e-6, budget=100).verdict == "undecided":
                continue
        result = dcsolve.certify(problem, dict.fromkeys("xyz", 0.0))
        verdict, fall = result.certificate["verdict"], steepest_fall(objective, rows, lower)
        assert verdict != "b-stationary" or fall < 0.05, (objective, rows, lower)
        assert verdict != "not-stationary" or fall > 0, (objective, rows, lower)
        assert dcsolve.verify(problem, result).accepted, (objective, rows, lower)
        proved += verdict == "b-stationary"
    assert proved >= cases / 10


@pytest.mark.parametrize(
    ("objective", "rows", "is_stationary"),
    [
        ("sqrt(x) - 1e9 * x", [], True),
        ("1e9 * x - sqrt(x)", [], False),
        ("x * log(x) + 5 * x", [], False),
        ("x * log(x) + y * log(y)", ["x + y <= 0"], True),
        ("z - x", ["z >= sqrt(x)"], True),
        ("z - x", ["z == 3 * x^0.6"], True),
        ("z + y - x", ["y + z >= 0", "sqrt(x) + z <= 0"], False),
        ("-sqrt(x) * sqrt(y)", [], False),
        ("sqrt(x) - 2 * pos(sqrt(x))", [], False),
        ("sqrt(abs(x - z)) + x - z", [], True),
        ("card(x - z) + z - x", [], True),
        ("card(x - z) - z", [], False),
    ],
)
def test_a_zero_is_certified_if_its_slope_is_uphill(objective, rows, is_stationary):
    model = {"variables": {"x": {"lower": 0}, "y": {"lower": 0}, "z": {}}, "minimize": objective, "subject_to": rows}
    assert (dcsolve.certify(model, dict.fromkeys("xyz", 0.0)).status == "solved") == is_stationary


def test_the_verifier_refuses_a_multiplier_that_holds_a_downhill_root(monkeypatch):
    problem = dcsolve.load({"variables": {"x": {"lower": 0}}, "minimize": "-x - sqrt(x)"})
    monkeypatch.setattr("dcsolve.certificate.certify.downhill_cusp", lambda leaves, cover: None)
    forged = dcsolve.certify(problem, {"x": 0.0})
    assert forged.status == "solved"
    assert "uphill" in dcsolve.verify(problem, forged).reason


@pytest.mark.parametrize(("seed", "unit"), [(0, 1.0), (1, 1e-6), (2, 1e5)])
def test_a_penalty_on_card_finds_the_best_support(seed, unit):
    random = np.random.default_rng(seed)
    A = random.normal(size=(14, 7))
    b = A[:, :3] @ [2, -1.5, 1] + 0.5 * random.normal(size=14)
    supports = (list(some) for count in range(1, 8) for some in itertools.combinations(range(7), count))
    best = min(np.linalg.lstsq(A[:, some], b)[1][0] + 2 * len(some) for some in supports)
    model = {"data": {"A": A / unit, "b": b}, "variables": {"x": 7}, "minimize": "sum_squares(A @ x - b) + 2 * card(x)"}
    result = dcsolve.solve(model)
    assert (result.status, result.objective) == ("solved", pytest.approx(best))


@pytest.mark.parametrize(
    ("objective", "wanted"),
    [
        ("sum_squares(x - a) + sum(sqrt(abs(x)))", [0, 0, 2.851964, 2.851964]),  # 2 (x - 3) + 0.5 / sqrt(x) = 0
        ("sum_squares(x - a) + card(diff(x))", [0.05, 0.05, 3, 3]),
        ("sum_squares(x) - 4 * sum(sqrt(x))", [1, 1, 1, 1]),
    ],
)
def test_zeros_are_reached_exactly_and_left_when_that_pays(objective, wanted):
    result = dcsolve.solve(
        {"data": {"a": [0.2, -0.1, 3, 3]}, "variables": {"x": {"shape": 4, "start": 0}}, "minimize": objective}
    )
    assert result.status == "solved"
    np.testing.assert_allclose(result["x"], wanted, rtol=1e-6, atol=0)


def test_a_stored_result_that_gave_up_at_a_cusp_is_still_accepted():
    model = {"variables": {"x": {"lower": 0}}, "minimize": "sqrt(x)"}
    keys = dcsolve.certify(model, {"x": 0.0}).to_dict() | {
        "status": "feasible",
        "multipliers": None,
        "bound_multipliers": None,
    }
    keys["certificate"] |= {"verdict": "undecided", "common_multipliers": None}
    keys["certificate"]["kkt"] |= {"stationarity": None, "complementarity": None}
    keys["certificate"]["witness"] = {"version": 1, "kind": "estimate", "displacement": {}}
    assert dcsolve.verify(model, keys).accepted


@pytest.mark.parametrize(
    ("objective", "rows", "verdict"),
    [("0 * card(x) - x", [], "not-stationary"), ("-x", ["card(x) <= 5 - x"], "b-stationary")],
)
def test_a_zero_that_only_the_verdict_holds_is_not_called_optimal(objective, rows, verdict):
    problem = {"variables": {"x": {"lower": 0, "upper": 1}}, "minimize": objective, "subject_to": rows}
    certificate = dcsolve.certify(problem, {"x": 0}).certificate
    assert (certificate["verdict"], certificate["optimality"]) == (verdict, None)


@pytest.mark.parametrize(
    ("objective", "rows"),
    [("minimum(0, atan2(y, x)) + (x + 1)^2 + y^2", []), ("y + (x + 1)^2", ["atan2(y, x) >= 0"])],
)
def test_a_jump_counts_in_a_piece_or_row_that_is_not_active(objective, rows):
    """Just below the point the angle is -pi, and not pi."""
    problem = {"variables": {"x": {}, "y": {}}, "minimize": objective, "subject_to": rows}
    assert dcsolve.certify(problem, {"x": -1, "y": 0}).certificate["verdict"] == "undecided"


def test_a_count_as_a_cost_finds_its_support_in_raw_units():
    random = np.random.default_rng(2)
    A = random.normal(size=(20, 7)) * 10 ** random.uniform(-3, 3, 7)
    b = A[:, :3] @ (50 / np.abs(A[:, :3]).mean(axis=0)) + 5 * random.normal(size=20)
    problem = {"data": {"A": A, "b": b}, "variables": {"x": 7}, "minimize": "sum_squares(A @ x - b) + 150 * card(x)"}
    assert dcsolve.solve(problem).objective <= np.linalg.lstsq(A[:, :3], b)[1][0] + 450 + 1e-6


@pytest.mark.parametrize("gap", [None, 1e-4])
@pytest.mark.parametrize(
    ("objective", "least"),
    [("sum(kl_div([0, 2], x))", [0, 2]), ("sum(kl_div(x, [0, 2])) - x[0]", [0, 2])],
)
def test_a_divergence_keeps_its_domain_where_data_is_zero(objective, least, gap):
    problem = {"variables": {"x": {"shape": 2, "lower": [-3, 1], "upper": 5}}, "minimize": objective}
    result = dcsolve.solve(problem, **({"gap": gap} if gap else {}))
    assert (result.status, result.certificate["optimality"]) == ("solved", "global")
    np.testing.assert_allclose(result["x"], least, atol=1e-8)


def test_the_rounding_of_a_huge_angle_excuses_no_row():
    assert dcsolve.certify({"variables": {"x": {}}, "subject_to": ["sin(x) >= 2"]}, {"x": 1e16}).status == "unknown"
