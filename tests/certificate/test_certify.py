import subprocess
import sys

import numpy as np
import pytest
import yaml
from scipy.optimize import linprog

from dcsolve.certificate.certify import certify_point
from dcsolve.certificate.estimate import Multipliers
from dcsolve.checker.point import flat_point
from dcsolve.loader import load
from tests.certificate.harness import certified, problem_of, verdict

PAPER = "abs(x) - maximum(6*x, x)", ["2*x - maximum(-x, x) <= 0"]


def test_points_that_tempt_a_wrong_verdict(shared):
    files = (yaml.safe_load((shared / "cases" / name).read_text()) for name in ("verdicts.yaml", "models.yaml"))
    cases = {name: case for file in files for name, case in file.items() if "point" in case}
    assert len(cases) > 20
    for name, case in cases.items():
        problem = load(case["problem"])
        found = certified(problem, flat_point(problem.variables, case["point"], partial=False), nearby=True)
        for key in case.keys() & found["certificate"].keys():
            assert found["certificate"][key] in np.atleast_1d(case[key]).tolist(), name


@pytest.mark.parametrize(
    ("objective_piece", "row_piece", "low", "high"),
    [(0, 0, 5 / 3, 7 / 3), (0, 1, 5, 7), (1, 0, 0, 2 / 3), (1, 1, 0, 2)],
)
def test_each_tuple_of_the_papers_example_gets_a_multiplier_of_its_own(objective_piece, row_piece, low, high):
    certificate = certified(problem_of(*PAPER), 0)["certificate"]
    (tree,) = certificate["witness"]["trees"]
    nodes = iter(tree)

    def multiplier():
        node = next(nodes)
        if "split" not in node:
            return sum(weight for *_, weight in node["rows"])
        row, *_, piece = node["split"]
        counts, does_not = multiplier(), multiplier()
        return counts if piece == {"objective": objective_piece, "c1": row_piece}[row] else does_not

    assert low - 1e-12 <= multiplier() <= high + 1e-12
    assert certificate["common_multipliers"] is False


@pytest.mark.parametrize(
    ("minimize", "rows", "point", "expected"),
    [
        # A steep kink must not hide a gentle slope on its other side, or along it.
        ("1e8*pos(x[0]) + x[0]", [], [0, 0], "not-stationary"),
        ("1e8*abs(x[0] - x[1]) + x[0]", [], [0, 0], "not-stationary"),
        ("(x[0] - x[1])^2 - x[0]", [], [1e12, 1e12], "not-stationary"),
        ("(x[0] - x[1])^2 - x[0]", [], [1e16, 1e16], "undecided"),
        ("x[0]", ["x[0] + x[1] <= 1", "x[0] + x[1] >= 1.01"], [1e12, 1 - 1e12], "violated"),
        ("norm2(x) + 0.6*x[0] + 0.8*x[1]", [], [0, 0], "b-stationary"),
        ("norm2(x) + 0.6*x[0] + 0.801*x[1]", [], [0, 0], "not-stationary"),
        ("norm(x, 3) + 0.62*sum(x)", [], [0, 0], "b-stationary"),  # the dual norm is 2^(2/3) * 0.62 = 0.984
        ("norm(x, 3) + 0.64*sum(x)", [], [0, 0], "not-stationary"),
        ("norm2(hstack([x[0], 3*x[1]])) + 0.7*x[0] + 2.1*x[1]", [], [0, 0], "b-stationary"),
        ("norm2(hstack([x[0], 3*x[1]])) + 0.7*x[0] + 2.2*x[1]", [], [0, 0], "not-stationary"),
        ("sum_squares(x) - norm2(x)", [], [0, 0], "not-stationary"),
        ("2*norm1(x) - norm2(x)", [], [0, 0], "critical"),
        ("x[1] - 0.9*x[2]", ["norm2(x[:2]) <= -x[2]"], [0, 0, 0], "not-stationary"),
        ("x[0] + x[1] - 1.5*x[2]", ["norm2(x[:2]) <= -x[2]"], [0, 0, 0], "b-stationary"),
        ("x[0] + x[1] - 1.4*x[2]", ["norm2(hstack([x[0], 1.01*x[1]])) <= -x[2]"], [0, 0, 0], "not-stationary"),
        ("sqrt(x[0]) + x[1]^2", [], [0, 0], "b-stationary"),
        ("log(x[0]) + x[1]", [], [-1, 0], "violated"),
        # Repeated and dependent rows decide as one row does.
        ("x[1]", ["sum_squares(x) == 1", "2*sum_squares(x) == 2"], [1, 0], "not-stationary"),
        ("x[1]", ["1 <= sum_squares(x) <= 1"], [1, 0], "not-stationary"),
        ("x[0]", ["sum_squares(x) == 1", "2*sum_squares(x) == 2"], [-1, 0], "b-stationary"),
        # A curved equality can be followed away from its kinks, or beside them.
        ("-x[0]", ["x[1] + abs(x[0] - x[1]) == x[0]^2 + x[0]/2 - x[2]"], [0, 0, 0], "not-stationary"),
        ("x[1] + 9*abs(x[2])", ["sum_squares(x) + abs(x[2]) == 1"], [1, 0, 0], "not-stationary"),
        ("-x[0]", ["abs(x[1]) + x[0]^2 == 0"], [0, 0], "undecided"),
        ("-x[0]", ["abs(x[0] + x[1]) - x[0] - x[1] + x[0]^2 == 0"], [0, 0], "undecided"),
        ("x[1]", ["sum_squares(x) <= 0"], [1e-13, 0], "violated"),
        ("x[1]", ["sum_squares(x - 1) <= 0"], [1 + 1e-13, 1], "undecided"),
        ("x[1]", ["sum_squares(x - 1) == 0"], [1 + 1e-13, 1], "undecided"),
        # Circles that touch have one common point, and no multipliers.
        ("x[1]", ["sum_squares(x) == 1", "(x[0] - 2)^2 + x[1]^2 == 1"], [1, 0], "undecided"),
        ("x[1] - x[0]", ["sum_squares(x) <= 1"], [1, 0], "not-stationary"),
    ],
)
def test_verdicts_known_by_hand(minimize, rows, point, expected):
    assert verdict(problem_of(minimize, rows, len(point)), point) == expected


@pytest.mark.parametrize(("t", "expected"), [(8, "b-stationary"), (7.9, "not-stationary")])
def test_the_origin_is_stationary_exactly_from_twice_the_maximum_cut(t, expected):
    edges = " - ".join(f"abs(x[{i}] - x[{(i + 1) % 5}])" for i in range(5))  # a cycle of five has a cut of four
    assert verdict(problem_of(f"{t}*max(abs(x)) - {edges}", x=5), 0) == expected


def test_a_spent_budget_or_clock_proves_nothing():
    problem = problem_of("10*max(abs(x)) - norm1(diff(x))", x=5)
    assert verdict(problem, 0) == "b-stationary"
    assert verdict(problem, 0, budget=3) == "critical"
    assert verdict(problem, 0, expired=lambda: True) in ("critical", "undecided")


@pytest.mark.parametrize("rows", [[], ["sum(x) == 0"]])
def test_groups_that_share_one_row_at_most_need_a_few_leaves_each(rows):
    problem = problem_of("sum(x) * 0.5 + 2*norm1(x) - norm1(x[:20] - x[20:])", rows, 40)
    certificate = certified(problem, 0)["certificate"]
    assert (certificate["verdict"], certificate["common_multipliers"]) == ("b-stationary", True)
    assert [len(tree) for tree in certificate["witness"]["trees"]] == [3] * 20


@pytest.mark.parametrize("size", [6, 400])
def test_least_absolute_deviations_against_a_linear_program(size):
    random = np.random.default_rng(size)
    A, b = random.normal(size=(2 * size, size // 2)), random.normal(size=2 * size)
    x = linprog(-b, A_eq=A.T, b_eq=np.zeros(size // 2), bounds=(-1, 1)).eqlin.marginals * -1
    problem = problem_of("norm1(A @ x - b)", x=size // 2, data={"A": A, "b": b})
    assert certified(problem, x, nearby=True)["certificate"]["optimality"] == "global"
    vertex = np.linalg.solve(A[: size // 2], b[: size // 2])
    assert verdict(problem, vertex) == "not-stationary"


def test_card_is_judged_on_every_support_that_holds_the_points():
    data = {"a": [[3, 4], [1, 0], [0, 0]]}
    for limit, expected in ((1, "b-stationary"), (2, "not-stationary")):
        problem = problem_of("sum_squares(x - a)", [f"card(norm2(x, axis=1)) <= {limit}"], {"shape": [3, 2]}, data=data)
        assert verdict(problem, [3, 4, 0, 0, 0, 0]) == expected
    assert verdict(problem_of("sum_squares(x - 1)", ["card(x) <= 1"], 2), [1, 1e-300]) == "violated"


@pytest.mark.parametrize("weights", [[1, 2, 0], [1, 1, 5], [1, -3, 0], [1, np.nan, np.inf], [1, 1e30, 0]])
def test_a_hint_changes_no_verdict(weights):
    problem, multiplier_estimate = problem_of("x^2", ["x >= 1", "x <= 7"]), Multipliers(np.array(weights, float))
    assert certified(problem, 1, estimate=multiplier_estimate)["multipliers"] == pytest.approx({"c1": 2, "c2": 0})
    assert verdict(problem, 7, estimate=multiplier_estimate) == "not-stationary"


def test_multipliers_that_cancel_buy_no_tolerance():
    problem = problem_of("x[0]", ["x[0] + x[1] <= 0", "x[0] + x[1] >= 0"], 2)
    for size in 10.0 ** np.arange(4, 30, 3):
        assert verdict(problem, 0, estimate=Multipliers(np.array([1, size, size]))) == "not-stationary"


def test_a_direction_is_given_even_where_it_cannot_be_followed():
    with np.errstate(all="ignore"):
        certificate = certify_point(problem_of("x", ["x^2 <= 0"]).statement, np.zeros(1), tol=1e-6, budget=10)
    assert (certificate.verdict, certificate.direction[0] < 0) == ("undecided", True)


def test_a_tiny_problem_imports_no_scipy():
    script = (
        "import sys; from tests.certificate.harness import *;"
        f"assert verdict(problem_of(*{PAPER}), 1e-9, nearby=True) == 'b-stationary'; assert 'scipy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True, cwd=__file__.rpartition("tests")[0])
