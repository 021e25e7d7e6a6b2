"""Binary variables, against enumeration."""

from itertools import permutations, product

import numpy as np
import pytest

import dcsolve


def binary(shape, **more):
    return {"shape": shape, "binary": True, **more}


def corners(size):
    return np.array(list(product([0.0, 1.0], repeat=size)))


def qubo(seed, size):
    matrix = np.random.default_rng(seed).integers(-9, 10, (size, size)).astype(float)
    return matrix, {"data": {"Q": matrix}, "variables": {"x": binary(size)}, "minimize": "quad_form(x, Q)"}


@pytest.mark.parametrize("options", [{"search": 0}, {"preset": "paper"}, {"method": "pm", "search": 0}])
@pytest.mark.parametrize("seed", range(3))
def test_no_single_flip_improves_even_with_no_search(seed, options):
    matrix, problem = qubo(seed, 40)
    result = dcsolve.solve(problem, **options)
    x = np.array(result.variables["x"])
    flips = np.abs(x - np.eye(40))
    assert result.status == "solved" and set(x) <= {0.0, 1.0}
    assert ((flips @ matrix) * flips).sum(axis=1).min() >= x @ matrix @ x == result.objective


@pytest.mark.parametrize("seed", range(5))
def test_default_moves_find_the_best_corner(seed):
    matrix, problem = qubo(seed, 12)
    assert dcsolve.solve(problem).objective == ((corners(12) @ matrix) * corners(12)).sum(axis=1).min()


def test_a_long_even_ring_is_cut_at_nearly_every_edge():
    problem = {
        "variables": {"x": binary(600)},
        "maximize": "sum_squares(x[1:] - x[:-1]) + (x[0] - x[-1])^2",
    }
    assert 580 <= dcsolve.solve(problem).objective <= 600


@pytest.mark.parametrize("seed", range(4))
def test_knapsack(seed):
    worth, weight = np.random.default_rng(seed).integers(5, 40, (2, 12)).astype(float)
    problem = {
        "data": {"worth": worth, "weight": weight},
        "variables": {"x": binary(12)},
        "maximize": "worth @ x",
        "subject_to": ["weight @ x <= 100"],
    }
    assert dcsolve.solve(problem).objective == (corners(12) @ worth)[corners(12) @ weight <= 100].max()


def test_quadratic_assignment():
    flow, distance = np.random.default_rng(0).integers(0, 9, (2, 5, 5)).astype(float)
    problem = {
        "data": {"F": flow, "D": distance},
        "variables": {"X": binary([5, 5])},
        "minimize": "sum(F * (X @ D @ X.T))",
        "subject_to": ["sum(X, axis=0) == 1", "sum(X, axis=1) == 1"],
    }
    best = min((flow * distance[np.ix_(order, order)]).sum() for order in permutations(range(5)))
    assert dcsolve.solve(problem).objective == best


@pytest.mark.parametrize("search", [0, None])
def test_the_continuous_part_is_solved_again_for_each_flip(search):
    # Switching on costs 1 and saves a^2, which a flip with x held cannot see.
    problem = {
        "data": {"a": [3, 0.5, 1.2, 0.9]},
        "variables": {"x": {"shape": 4, "lower": 0}, "on": binary(4)},
        "minimize": "sum_squares(x - a) + sum(on)",
        "subject_to": ["x <= 100 * on"],
    }
    result = dcsolve.solve(problem, search=search)
    assert result.status == "solved" and result.variables["on"] == [1, 0, 1, 0]
    assert result.variables["x"] == pytest.approx([3, 0, 1.2, 0], abs=1e-9)


def test_a_rounding_that_breaks_a_row_is_mended():
    problem = {
        "variables": {"x": binary(4), "y": {"lower": 0, "upper": 0.1}},
        "minimize": "exp(y) + sum_squares(x - 0.9)",
        "subject_to": ["[3, 5, 7, 11] @ x + y == 12.05"],
    }
    result = dcsolve.solve(problem, search=0)
    assert result.status == "solved" and result.variables["x"] == [0, 1, 1, 0]


@pytest.mark.parametrize("row", ["sum(x) == 1.5", "0.2 <= x[0] <= 0.8"])
def test_rows_that_only_fractions_meet_give_no_feasible_point(row):
    result = dcsolve.solve({"variables": {"x": binary(3)}, "minimize": "sum(x)", "subject_to": [row]})
    assert result.status in ("unknown", "infeasible") and set(result.variables["x"]) <= {0.0, 1.0}


def test_a_feasible_start_is_never_lost():
    matrix, problem = qubo(1, 12)
    values = ((corners(12) @ matrix) * corners(12)).sum(axis=1)
    assert dcsolve.solve(problem, search=0, start={"x": corners(12)[values.argmin()]}).objective == values.min()


def test_binaries_are_whole_at_a_limit():
    result = dcsolve.solve(qubo(0, 30)[1], max_iterations=1)
    assert set(result.variables["x"]) <= {0.0, 1.0}
