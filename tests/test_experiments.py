"""The paper's two experiments: their accuracy, and counts of work, so that a slowdown fails without a clock."""

import gc
import tracemalloc

import numpy as np
import pytest

import dcsolve
from benchmarks.experiments import first_experiment, second_experiment, sparse_recovery
from dcsolve.checker.maps import MatrixProduct
from dcsolve.inner.polish import few_rows

METHODS = {"alm": {}, "pm1": {"method": "pm", "power": 1}, "pm2": {"method": "pm", "power": 2}}


def mean_count(results, name):
    return np.mean([result.iterations[name] for result in results])


def assert_recovered(instance, result):
    """The answer is the least-squares fit on the signal's own support, and exactly zero elsewhere."""
    x, support = np.array(result.variables["x"]), np.flatnonzero(instance.signal)
    columns = instance.arrays["A"][:, support]
    fit = np.linalg.lstsq(columns if isinstance(columns, np.ndarray) else columns.toarray(), instance.arrays["b"])[0]
    assert result.status == "solved"
    assert np.array_equal(np.flatnonzero(x), support)
    assert x[support] == pytest.approx(fit, abs=1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("k", "products"), [(20, 23), (30, 26), (40, 42)])
def test_second_experiment(k, products, method):
    instances = [second_experiment(k, seed) for seed in range(5)]
    results = [dcsolve.solve(instance.problem, search=0, **METHODS[method]) for instance in instances]
    for instance, result in zip(instances, results, strict=True):
        assert_recovered(instance, result)
    assert np.mean([result.objective for result in results]) <= 2.6e-4
    assert np.mean([i.error(result.variables["x"]) for i, result in zip(instances, results, strict=True)]) <= 2.5e-3
    assert mean_count(results, "products") <= products
    assert mean_count(results, "factorisations") <= 4
    assert mean_count(results, "subproblems") <= 3


def test_a_full_budget_with_no_multiplier_keeps_its_zeros():
    """Its row is tight and flat. Were it left inactive, the final solve would free every coordinate."""
    instance = second_experiment(50, 9)
    result = dcsolve.solve(instance.problem, search=0)
    assert_recovered(instance, result)
    assert result.iterations["factorisations"] <= 4


def test_second_experiment_needs_at_most_three_times_its_data():
    instance = second_experiment(30, 0)
    dcsolve.solve(instance.problem, search=0)  # imports are not the problem's memory
    gc.collect()  # so that the collector runs at the same moments, whatever ran before
    tracemalloc.start()
    try:
        dcsolve.solve(instance.problem, search=0)
        assert tracemalloc.get_traced_memory()[1] <= 2 * instance.arrays["A"].nbytes
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("n", "ipopt"),
    [(50, [-7.9538469, -2.3017947, -3.2467814, -7.9847639]), (100, [-4.3657854, -3.8921128, -6.9535938, -8.5380553])],
)
def test_first_experiment(n, ipopt):
    instances = [first_experiment(n, seed) for seed in range(4)]
    results = [dcsolve.solve(instance.problem, search=0) for instance in instances]
    for instance, result, reference in zip(instances, results, ipopt, strict=True):
        objective, violation = instance.assess(result.variables)
        assert result.status == "solved"
        assert objective <= reference + 1e-6
        assert violation <= 1e-9
    assert any(max(result.multipliers.values()) > 0 for result in results)
    assert mean_count(results, "products") <= 15
    assert mean_count(results, "factorisations") <= 4
    assert mean_count(results, "subproblems") <= 2


def test_no_moves_follow_a_minimum_of_the_convex_objective_that_no_row_touches():
    problem = first_experiment(50, 0).problem
    result = dcsolve.solve(problem)
    assert not any(result.multipliers.values())
    assert result.iterations == dcsolve.solve(problem, search=0).iterations


def test_a_large_sparse_problem_is_finished_without_a_factorisation(monkeypatch):
    monkeypatch.setattr(few_rows, "MOST_TO_FACTOR", 50)
    instance = sparse_recovery(20_000)
    result = dcsolve.solve(instance.problem, search=0)
    assert_recovered(instance, result)
    assert result.iterations["factorisations"] == 0
    assert result.iterations["products"] <= 120


def test_a_row_of_a_thousand_caps_is_polished_at_once():
    """Each large entry keeps its value and costs one cap, so the 1,250 smaller ones must all be zero."""
    c = np.append(np.full(1250, 2.0), np.full(1250, 0.01))
    problem = {"data": {"c": c}, "variables": {"x": {"shape": 2500, "start": "c"}}, "minimize": "sum_squares(x - c)"}
    result = dcsolve.solve(problem | {"subject_to": ["capped_l1(x, 0.1) <= 125"]}, search=0)
    assert result.status == "solved" and result.objective == pytest.approx(1250 * 0.01**2)
    assert result.iterations["outer"] <= 4


def test_the_pattern_of_a_full_matrix_acts_as_its_ones():
    random = np.random.default_rng(0)
    matrix, x, weights = random.normal(size=(300, 400)), random.random((400, 2)), random.random(300)
    product, transposed = np.zeros((300, 2)), np.zeros(400)
    MatrixProduct(matrix).pattern().add_product(product, x)
    MatrixProduct(matrix).pattern().add_transposed(transposed, weights)
    assert product == pytest.approx((matrix != 0) @ x) and transposed == pytest.approx(weights @ (matrix != 0))
