"""`--gap` from end to end: what is proved is true, and a doctored proof is rejected."""

import json
import subprocess
import sys
from copy import deepcopy
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

import dcsolve
from dcsolve.budget import Budget
from dcsolve.checker.bound.factorable import factorable
from dcsolve.checker.bound.proof import proved_bound
from dcsolve.driver import run
from dcsolve.tree import root, search, workers
from tests.tree.small_problems import QUADRATICS, small_problem, small_quadratic

# The start is a local minimum, 1. The best is 1/8, at (3.5, 2.25).
WELLS = {
    "variables": {"x": {"lower": -5, "upper": 5, "start": -3}, "y": {"lower": -5, "upper": 5, "start": -2}},
    "minimize": "minimum(abs(x + 3) + abs(y + 2) + 1, 4*maximum(abs(x - 3.5), abs(y - 2.25))) + abs(abs(x - y) - 1)/2",
}


def spread(distance):
    """Three points of the unit square can be at most sqrt(6) - sqrt(2) = 1.035 apart."""
    row = f"sum_squares(p[i] - p[j]) >= {distance}^2 for i in range(3) for j in range(i)"
    return {"variables": {"p": {"shape": [3, 2], "lower": 0, "upper": 1}}, "subject_to": [row]}


def solved(problem, **options):
    result = json.loads(dcsolve.solve(problem, **({"gap": 1e-4, "time_limit": 1000} | options)).to_json())
    verification = dcsolve.verify(problem, result, absolute_gap=options.get("absolute_gap", 0))
    assert verification.accepted, verification.reason
    return result


class Blind:
    """No point is ever found, and the cutoff is above the optimum. Nothing but the rules holds the bound back."""

    def __init__(self, cutoff):
        self.cutoff = cutoff

    def improve_from(self, point):
        return False

    def report(self, bound, nodes):
        pass


def blind_tree(problem, cutoff=np.inf, jobs=1):
    form = factorable(dcsolve.load(problem).statement)
    with np.errstate(all="ignore"):
        tree = search.Search(form, Blind(cutoff), Budget()).run(jobs)
        assert proved_bound(form, json.loads(json.dumps(tree.witness))) == tree.least
    return tree


@pytest.mark.parametrize("seed", range(10))
def test_no_bound_passes_the_best_of_a_grid(seed, monkeypatch):
    monkeypatch.setattr(search, "MOST_BYTES", 20_000)
    problem, best = small_problem(seed)
    assert -np.inf < blind_tree(problem).least <= best


@pytest.mark.parametrize("seed", range(len(QUADRATICS)), ids=QUADRATICS)
def test_the_bound_of_a_quadratic_reaches_its_optimum_from_below(seed, monkeypatch):
    monkeypatch.setattr(search, "MOST_BYTES", 30_000)
    monkeypatch.setattr(root, "MANY_TERMS", 0)
    problem, best = small_quadratic(seed)
    tree = blind_tree(problem, best + 0.1 * abs(best))
    assert best - 1e-4 * abs(best) <= tree.least <= best
    relaxation = "semidefinite" if seed < 3 else "fit" if QUADRATICS[seed] == "fit" else "convex"
    assert relaxation in json.dumps(tree.witness)


def test_workers_grow_the_same_tree(monkeypatch):
    monkeypatch.setattr(workers, "WORTH_WORKERS", 0)
    alone, collect = blind_tree(spread(1.1)), workers.Workers._collect
    monkeypatch.setattr(workers, "grow", None)  # so that none but a worker can
    monkeypatch.setattr(workers.Workers, "_collect", lambda self, wait: _until_ready(self, collect))
    assert blind_tree(spread(1.1), jobs=2) == alone and alone.nodes > 5


def _until_ready(own, collect):
    for _ in range(3000):
        collect(own, wait=True)
        if own._is_ready:
            return


@pytest.mark.parametrize("seed", range(20, 24))
def test_small_problems_are_proved(seed):
    problem, best = small_problem(seed)
    result = solved(problem, search=0)
    if result["status"] == "infeasible":
        assert best == np.inf
    else:
        assert result["certificate"]["optimality"] == "global" and result["objective"] <= best + 1e-4 * abs(best)


def test_the_best_support_is_proved():
    random = np.random.default_rng(1)
    a, b = random.normal(size=(7, 5)), random.normal(size=7)
    best = min(np.linalg.lstsq(a[:, support], b)[1][0] for support in combinations(range(5), 2))
    variables = {"x": {"shape": 5, "lower": -4, "upper": 4}}
    problem = {"data": {"A": a, "b": b}, "variables": variables, "minimize": "sum_squares(A @ x - b)"}
    result = solved(problem | {"subject_to": ["card(x) <= 2"]})
    assert best * (1 - 1e-4) <= result["bound"]["checked"] <= best == pytest.approx(result["objective"])
    assert "support" not in result["message"]


def test_a_maximum_over_integers_has_no_scope_left():
    variables = {"n": {"shape": 2, "integer": True, "lower": 0, "upper": 9}}
    result = solved({"variables": variables, "maximize": "n[0]*n[1]", "subject_to": ["3*n[0] + 5*n[1] <= 32"]})
    assert result["objective"] == 16 <= result["bound"]["checked"] <= 16.0016
    assert (result["certificate"]["optimality"], result["certificate"]["scope"]) == ("global", None)


def test_the_message_rounds_its_bound_outwards(proof):
    assert 0 <= proof["bound"]["checked"] - float(proof["message"].split()[-1].rstrip(".")) < 1e-7


@pytest.fixture(scope="module")
def proof():
    return solved(WELLS, search=0)


def test_the_tree_finds_what_descent_misses(proof):
    assert dcsolve.solve(WELLS, search=0).objective == pytest.approx(1)
    assert proof["objective"] == pytest.approx(0.125) and proof["certificate"]["optimality"] == "global"
    assert 0.125 * (1 - 1e-4) <= proof["bound"]["checked"] <= 0.125


@pytest.mark.parametrize(("x", "y", "objective", "is_best"), [(-3, -2, 1, False), (3.5, 2.25, 0.125, True)])
def test_certify_keeps_the_point_and_bounds_the_optimum(x, y, objective, is_best):
    result = dcsolve.certify(WELLS, {"x": x, "y": y}, gap=1e-4)
    assert result.objective == objective and 0.1249 < result.bound["checked"] <= 0.125
    assert result.message.endswith("the search found one of 0.125.") != is_best
    assert (result.certificate["optimality"] == "global") == is_best and dcsolve.verify(WELLS, result).accepted


def _splits(steps):
    return [place for place, step in enumerate(steps) if isinstance(step, dict) and "split" in step]


def drop_a_leaf(result, steps):
    steps.remove("leaf")


def add_a_leaf(result, steps):
    steps.append("leaf")


def shrink_a_box(result, steps):
    steps[_splits(steps)[0]]["at"] = 0.01


def split_at_no_number(result, steps):
    steps[_splits(steps)[0]]["at"] = "nan"


def cut_the_tree_short(result, steps):
    steps[:] = ["propagate", "leaf"]


def raise_the_bound(result, steps):
    result["bound"] = {"value": 0.125, "gap": 0.0, "checked": 0.125}


def drop_the_bound(result, steps):
    result["bound"] = None


def drop_the_tree(result, steps):
    del result["certificate"]["witness"]["tree"]


def take_a_worse_point(result, steps):
    tree, checked = result["certificate"]["witness"]["tree"], result["bound"]["checked"]
    result |= dcsolve.solve(WELLS, search=0).to_dict()
    result["bound"] = {"value": checked, "gap": 1 - checked, "checked": checked}
    result["certificate"]["witness"]["tree"] = tree
    assert dcsolve.verify(WELLS, result).accepted
    result["certificate"]["optimality"] = "global"


@pytest.mark.parametrize(
    "doctor",
    [
        drop_a_leaf,
        add_a_leaf,
        shrink_a_box,
        split_at_no_number,
        cut_the_tree_short,
        raise_the_bound,
        drop_the_bound,
        drop_the_tree,
        take_a_worse_point,
    ],
)
def test_a_doctored_proof_is_rejected(proof, doctor):
    result = deepcopy(proof)
    doctor(result, result["certificate"]["witness"]["tree"]["steps"])
    assert not dcsolve.verify(WELLS, result).accepted


@pytest.fixture(scope="module")
def quadratic_proofs():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(root, "MANY_TERMS", 0)
        problems = {"semidefinite": small_quadratic(1)[0], "convex": small_quadratic(4)[0]}
        return {key: (problem, solved(problem, search=0)) for key, problem in problems.items()}


@pytest.mark.parametrize(
    ("kind", "key", "change"),
    [
        ("semidefinite", "level", lambda level: level + abs(level)),
        ("semidefinite", "level", lambda level: "nan"),
        ("semidefinite", "products", lambda products: [[a, b, -weight] for a, b, weight in products]),
        ("semidefinite", "products", lambda products: [[-1, 0, 1.0]]),
        ("semidefinite", "squares", lambda squares: [1e300] * len(squares)),
        ("convex", "point", lambda point: [3 * value for value in point]),
        ("convex", "weights", lambda weights: [-weight for weight in weights]),
    ],
)
def test_a_doctored_quadratic_step_is_rejected(quadratic_proofs, kind, key, change):
    problem, result = deepcopy(quadratic_proofs[kind])
    assert result["certificate"]["optimality"] == "global"
    for step in result["certificate"]["witness"]["tree"]["steps"]:
        if isinstance(step, dict) and kind in step:
            step[kind][key] = change(step[kind][key])
    assert not dcsolve.verify(problem, result).accepted


def test_ranges_with_an_infinite_end_are_no_obstacle():
    """Twice the first row and the second give y + z <= 3 - 3x, which no row does alone. So x = 1/2 is best."""
    variables = {"x": {"lower": 0, "upper": 1}, "y": {"lower": 0}, "z": {"lower": 0}}
    rows = ["2*y - z <= 1 - x", "3*z - 3*y <= 1 - x"]
    result = solved({"variables": variables, "maximize": "x*(y + z)", "subject_to": rows}, search=0)
    assert result["certificate"]["optimality"] == "global" and result["objective"] == pytest.approx(0.75)


def test_a_box_far_from_the_origin_loses_no_digits():
    variables = {"x": {"shape": 2, "lower": 1e7, "upper": 1e7 + 1}}
    result = solved({"variables": variables, "maximize": "(x[0] - 1e7 + 1)*(x[1] - 1e7 - 0.25)"}, search=0)
    assert result["objective"] == 1.5 <= result["bound"]["checked"] <= 1.5 * (1 + 1e-4)


def test_stored_trees_still_prove_their_bounds():
    """Their steps name columns and rows by number. A change that fails here needs a new version of the tree."""
    for stored in json.loads((Path(__file__).parent / "trees-1.json").read_text()):
        with np.errstate(all="ignore"):
            least = proved_bound(factorable(dcsolve.load(stored["problem"]).statement), stored["tree"])
        assert least == pytest.approx(stored["bound"], rel=1e-9)


def test_an_optimum_whose_terms_are_all_zero_is_proved():
    variables = {"x": {"shape": 2, "lower": 0, "upper": 1}}
    result = solved({"variables": variables, "minimize": "2*x[0] - x[0]*x[1] + 3*x[1] - x[1]^2"}, search=0)
    assert (result["objective"], result["bound"]["gap"], result["certificate"]["optimality"]) == (0, 0, "global")


def test_a_multiple_of_an_entropy_keeps_its_sign():
    """With the sign of the first term turned, nothing beyond the local maximum near 1.6 would be seen."""
    problem = {"variables": {"x": {"lower": 0.1, "upper": 3, "start": 1.5}}, "maximize": "x*log(x^3) + 5*sin(5*x)"}
    best = (3 * (x := np.linspace(0.1, 3, 10_001)) * np.log(x) + 5 * np.sin(5 * x)).max()
    assert best <= solved(problem, search=0)["bound"]["checked"] <= best * (1 + 2e-4)


def test_a_geometric_mean_of_zero_is_within_the_bound():
    """At x = 0, y may be -1."""
    variables = {"x": {"lower": 0, "upper": 1}, "y": {"lower": -1, "upper": 1}, "z": {"lower": 1, "upper": 2}}
    problem = dcsolve.load({"variables": variables, "minimize": "geo_mean([x*y, z]) + y"})
    result, form = dcsolve.certify(problem, {"x": 0, "y": -1, "z": 1}), factorable(problem.statement)
    assert (result.status, result.objective) == ("feasible", -1)
    with np.errstate(all="ignore"):
        assert -1.1 < proved_bound(form, {"version": 1, "steps": ["propagate", "leaf"]}) <= -1


def test_a_count_in_the_objective_is_bounded():
    variables = {"x": {"shape": 3, "lower": -3, "upper": 3}}
    result = solved({"variables": variables, "minimize": "sum_squares(x - [2, 0.5, -1.5]) + card(x)"}, search=0)
    assert 2.25 * (1 - 1e-4) <= result["bound"]["checked"] <= 2.25 == pytest.approx(result["objective"])


def test_a_bound_that_is_not_checked_is_not_listed_as_checked(proof):
    problem = {"variables": {"n": {"shape": 2, "integer": True, "lower": 0, "upper": 9}}, "maximize": "n @ [2, 3]"}
    result = dcsolve.solve(problem := problem | {"subject_to": ["3*n[0] + 5*n[1] <= 32"]})
    assert result.bound["checked"] is None and "bound" not in dcsolve.verify(problem, result).checked
    assert "bound" in dcsolve.verify(WELLS, proof).checked


def test_a_run_with_no_time_left_still_has_a_checked_bound():
    result = solved(WELLS, time_limit=1e-9)
    assert result["termination"] == "time-limit" and result["bound"]["checked"] <= 0.125


def test_a_long_local_search_leaves_time_for_the_tree(monkeypatch):
    monkeypatch.setattr(run, "LOCAL_SHARE", 1e-4)
    result = solved(WELLS, starts=2000)
    assert len(result["starts"]["objectives"]) < 2000
    assert (result["termination"], result["certificate"]["optimality"]) == ("converged", "global")


@pytest.mark.parametrize(
    ("goal", "most_bytes"),
    [
        ("sum(cos(3*x)) - lambda_max(x + x.T)", 1e6),
        ("sum(cos(3*x)) + sin(sum(x))", 0),
        ("sum(cos(3*x))", 1e6),
        ("sum(exp(x) - 2*x)", 1e6),
    ],
    ids=["no rule", "too large", "closed", "convex"],
)
def test_a_local_solve_that_made_way_for_the_tree_is_finished(goal, most_bytes, monkeypatch):
    monkeypatch.setattr(run, "LOCAL_SHARE", 0)
    monkeypatch.setattr(search, "MOST_BYTES", most_bytes)
    variables = {"x": {"shape": [2, 2], "lower": 0.1, "upper": 2}}
    result = solved({"variables": variables, "minimize": goal}, search=0)
    assert (result["status"], result["termination"]) == ("solved", "converged")


def test_the_iteration_limit_ends_the_tree_too():
    """No local solve may follow, so the gap could never close."""
    result = solved({"variables": {"x": {"lower": -3, "upper": 2}}, "minimize": "x^4 - 3*x^2 + x"}, max_iterations=1)
    assert result["termination"] == "iteration-limit" and result["iterations"]["nodes"] <= 1
    assert result["bound"]["checked"] < -3.5139


def test_the_point_and_the_tree_agree_that_a_divisor_is_not_zero():
    variables = {"n": {"integer": True, "lower": 0, "upper": 3}, "x": {"lower": 1, "upper": 2}}
    problem = {"variables": variables, "maximize": "minimum(x/n, 5)"}
    assert dcsolve.certify(problem, {"n": 0, "x": 1}).status == "unknown"
    assert 2 == (result := solved(problem))["objective"] <= result["bound"]["checked"] <= 2.0002


def test_empty_leaves_prove_infeasibility_of_this_problem_alone():
    result = solved(spread(1.1), search=0)
    assert result["status"] == "infeasible"
    other = dcsolve.load(spread(1.03))
    result["problem"]["sha256"] = other.sha256
    assert dcsolve.verify(other, result).reason == "a leaf of the tree is not empty"


def test_a_search_that_is_stopped_has_a_checked_bound(monkeypatch):
    monkeypatch.setattr(search, "MOST_BYTES", 0)
    result = solved(WELLS, search=0)
    assert result["bound"]["checked"] < 0.12 and result["certificate"]["optimality"] != "global"
    assert "largest size" in result["message"]


def test_a_loose_gap_claims_no_optimum_and_an_absolute_one_is_the_verifiers_own():
    problem = {"variables": {"x": {"lower": -3, "upper": 2}}, "minimize": "x^4 - 3*x^2 + x"}
    result = solved(problem, gap=0.5)
    assert 1e-4 < result["bound"]["gap"] <= 0.5 and result["certificate"]["optimality"] != "global"
    result = solved(problem, gap=None, absolute_gap=0.5)
    assert result["certificate"]["optimality"] == "global"
    assert not dcsolve.verify(problem, result).accepted


@pytest.mark.parametrize(
    ("variable", "goal", "named"),
    [
        ({}, "sin(x)", "no finite range follows from the model for x"),
        ({"shape": [2, 2], "lower": -1, "upper": 1}, "-lambda_max(x + x.T)", "`lambda_max(x + x.T)` cannot be bounded"),
    ],
)
def test_what_cannot_be_bounded_is_named(variable, goal, named):
    problem = {"variables": {"x": variable}, "minimize": f"2*({goal}) + sum(cos(3*x))"}
    result = solved(problem, search=0)
    assert named in result["message"] and result["objective"] is not None
    assert result["certificate"]["optimality"] != "global"


def test_the_flag_and_that_nothing_is_loaded_without_it(tmp_path):
    (path := tmp_path / "wells.json").write_text(json.dumps(WELLS))
    command = [sys.executable, "-X", "importtime", "-m", "dcsolve", "solve", str(path), "--search", "0"]
    plain, proved = (subprocess.run(command + flags, capture_output=True, text=True) for flags in ([], ["--global"]))
    assert "dcsolve.tree" in proved.stderr and json.loads(proved.stdout)["options"]["gap"] == 1e-4
    assert "dcsolve.tree" not in plain.stderr and "checker.bound" not in plain.stderr
