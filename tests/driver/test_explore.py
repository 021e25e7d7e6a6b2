"""Default moves, further starts and the timed search."""

import os
import signal
from itertools import product

import numpy as np
import pytest

import dcsolve
from dcsolve.driver import run as driver
from dcsolve.settings import Settings

TWO_VALLEYS = {"variables": {"x": {"start": -1}}, "minimize": "(x - 0.1)^2", "subject_to": ["x^2 >= 1"]}


def concave(seed, size=10, rows=()):
    root = np.random.default_rng(seed).normal(size=(size, size))
    problem = {
        "data": {"R": root},
        "variables": {"x": {"shape": size, "lower": -1, "upper": 2}},
        "maximize": "sum_squares(R @ (x - 0.4))",
        "subject_to": list(rows),
    }
    return root, problem


@pytest.mark.parametrize("seed", range(5))
def test_default_moves_find_the_best_vertex_of_a_box(seed):
    root, problem = concave(seed)
    vertices = np.array(list(product([-1.0, 2.0], repeat=10)))
    assert dcsolve.solve(problem).objective == pytest.approx((((vertices - 0.4) @ root.T) ** 2).sum(axis=1).max())


def test_search_zero_stays_in_the_valley_of_the_start():
    assert dcsolve.solve(TWO_VALLEYS, search=0).objective == pytest.approx(1.21)


def test_starts_report_each_value_and_the_hits():
    result = dcsolve.solve(TWO_VALLEYS, search=0, starts=12)
    objectives = np.round(result.starts["objectives"], 6).tolist()
    assert result.objective == pytest.approx(0.81) and len(objectives) == 12 and objectives[0] == 1.21
    assert set(objectives) == {0.81, 1.21} and result.starts["hits"] == objectives.count(0.81)


def test_starts_come_from_start_range():
    problem = {"variables": {"x": {"start_range": [99, 101]}}, "minimize": "minimum(x^2, (x - 100)^2 - 1)"}
    assert dcsolve.solve(problem, search=0, starts=4).starts["objectives"] == pytest.approx([0, -1, -1, -1])


@pytest.mark.parametrize("rows", [[], ["sum(x) <= 3", "x[0] * x[1] <= 1"]])
def test_the_answer_does_not_depend_on_the_jobs(rows):
    problem = concave(0, 20, rows)[1]
    alone, together = (dcsolve.solve(problem, starts=6, seed=3, jobs=jobs) for jobs in (1, 2))
    assert (alone.variables, alone.starts, alone.iterations) == (
        together.variables,
        together.starts,
        together.iterations,
    )


def test_the_seed_changes_the_starts():
    problem = concave(0, 20, ["sum(x) <= 3"])[1]
    first, second = (dcsolve.solve(problem, starts=6, seed=seed, search=0).starts["objectives"] for seed in (1, 2))
    assert first[1:] != pytest.approx(second[1:])


def test_a_proved_optimum_is_not_searched_from():
    problem = {"variables": {"x": {"shape": 3, "lower": 0}}, "minimize": "sum_squares(x - [1, -2, 3])"}
    assert dcsolve.solve(problem, search=1000).iterations == dcsolve.solve(problem, search=0).iterations


def test_the_iteration_limit_covers_starts_and_moves():
    result = dcsolve.solve(concave(0, 10, ["sum(x) <= 3"])[1], starts=50, max_iterations=40)
    assert result.iterations["outer"] <= 40 and result.termination == "iteration-limit" and result.status == "solved"


def test_a_signal_ends_the_search_with_a_certified_point():
    def interrupt(event):
        if event["event"] == "best":
            os.kill(os.getpid(), signal.SIGINT)

    result = driver.solve(dcsolve.load(TWO_VALLEYS), Settings(search=1000), watch=interrupt)
    assert (result.status, result.termination) == ("solved", "interrupted")


def test_the_search_reports_ever_better_values():
    result = dcsolve.solve(concave(1, 20, ["sum(x) <= 3"])[1], starts=4, trace=True)
    bests = [event["objective"] for event in result.trace if event["event"] == "best"]
    assert result.status == "solved" and bests == sorted(bests) and bests[-1] == pytest.approx(result.objective)


def test_idle_centres_are_moved_to_the_data():
    clusters = np.array([[50, 50], [60, 50], [50, 62]])[:, None] + np.random.default_rng(0).normal(size=(3, 10, 2))
    problem = {
        "data": {"P": clusters.reshape(30, 2)},
        "variables": {"c": [3, 2]},
        "minimize": "sum(min(sum_squares(c - P[i], axis=1)) for i in range(30))",
    }
    assert dcsolve.solve(problem).objective == pytest.approx(10 * clusters.var(axis=1).sum())


def test_a_shrinking_cap_recovers_more_signals_than_the_plain_solve():
    recovered = {0: 0, None: 0}
    for seed in range(8):
        random = np.random.default_rng(seed)
        A, planted = np.linalg.qr(random.normal(size=(400, 100)))[0].T, np.zeros(400)
        planted[:24] = random.choice([-1, 1], 24)
        problem = {
            "data": {"A": A, "b": A @ planted + 1e-3 * random.normal(size=100)},
            "variables": {"x": 400},
            "minimize": "sum_squares(A @ x - b)",
            "subject_to": ["capped_l1(x, 0.1) <= 2.4"],
        }
        for search in recovered:
            recovered[search] += np.abs(dcsolve.solve(problem, search=search).variables["x"] - planted).max() < 0.05
    assert recovered[None] > recovered[0]


@pytest.mark.parametrize("seed", range(3))
def test_default_moves_find_the_best_vertex_under_a_row(seed):
    # A convex function is largest at a vertex, and these vertices are the points with four entries at 2.
    root, problem = concave(seed, 12, ["sum(x) == 0"])
    vertices = np.array([vertex for vertex in product([-1.0, 2.0], repeat=12) if sum(vertex) == 0])
    assert dcsolve.solve(problem).objective == pytest.approx((((vertices - 0.4) @ root.T) ** 2).sum(axis=1).max())


def test_points_that_start_in_the_middle_of_their_box_part():
    """Five points in a square lie on its corners and its centre."""
    variables = {"c": {"shape": [5, 2], "lower": 0, "upper": 1}, "t": {}}
    rows = ["sum_squares(c[i] - c[j]) >= t for i in range(n) for j in range(i)"]
    problem = {"data": {"n": 5}, "variables": variables, "maximize": "t", "subject_to": rows}
    assert dcsolve.solve(problem, search=0).objective >= 0.25
    assert dcsolve.solve(problem, starts=5).objective == pytest.approx(0.5)


def test_squares_that_start_on_their_bounds_are_not_put_in_one_row():
    rows = ["x + 1 <= side", "norm_inf(x[i] - x[j]) >= 1 for i in range(9) for j in range(i)"]
    problem = {"variables": {"x": {"shape": [9, 2], "lower": 0}, "side": {}}, "minimize": "side", "subject_to": rows}
    assert dcsolve.solve(problem).objective <= 5  # one row needs 9, and the best grid 3


@pytest.mark.parametrize("start", [{}, {"start": 0}])
def test_many_nonnegative_factors_leave_zero(start):
    random = np.random.default_rng(0)
    variables = {"w": {"shape": [600, 1], "lower": 0} | start, "h": {"shape": [1, 5], "lower": 0} | start}
    data = {"N": np.outer(random.uniform(1, 2, 600), random.uniform(1, 2, 5))}
    result = dcsolve.solve({"data": data, "variables": variables, "minimize": "sum_squares(w @ h - N)"}, search=0)
    assert result.objective < 1e-12


@pytest.mark.parametrize(("unit", "origin"), [(1, 40), (100, 3000), (1e-2, 5)])
def test_a_mixture_far_from_zero_starts_amid_its_data(unit, origin):
    """The two groups are so far apart that each mean is that of its own group."""
    y = origin + unit * np.array([-0.5, 0, 0.2, 9.5, 10, 10.8])
    likelihood = "sum(log(exp(-(y - m[0])^2 / (2 * s^2)) + exp(-(y - m[1])^2 / (2 * s^2))))"
    result = dcsolve.solve({"data": {"y": y, "s": unit}, "variables": {"m": 2}, "maximize": likelihood})
    assert result.status == "solved"
    assert sorted(result.variables["m"]) == pytest.approx([y[:3].mean(), y[3:].mean()])
