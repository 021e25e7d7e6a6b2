"""The `conic` inner solver, and what it shares with `osqp`."""

import _thread
import csv
import operator
import signal
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import eye_array, random_array

import dcsolve
from dcsolve.algebra.matrix import diagonal
from dcsolve.algebra.sparse import Sparse
from dcsolve.budget import Budget
from dcsolve.inner.convex.convex_part import convex_part, is_semidefinite

BOTH = pytest.mark.parametrize("inner", ["conic", "osqp"])
METHODS = pytest.mark.parametrize("method", [{}, {"method": "pm", "power": 1}, {"method": "pm"}, {"method": "sca"}])
OUTSIDE_A_DISC = {
    "variables": {"x": {"shape": 2, "start": [0.1, 0.3]}},
    "minimize": "sum_squares(x - [0.6, 0.8])",
    "subject_to": {"far": "sum_squares(x) >= 4"},
}


def linear_program(seed, rows=60, columns=100, spread=0.0):
    """Sparse, with a repeated row, and columns whose units differ by up to 10 ** spread either way."""
    random = np.random.default_rng(seed)
    A = random_array((rows, columns), density=0.08, rng=random, data_sampler=random.standard_normal).toarray()
    A[-1] = A[0]
    x = random.random(columns) * (random.random(columns) < 0.4)
    c = A.T @ random.normal(size=rows) + random.random(columns) * (random.random(columns) < 0.7)
    units = 10 ** random.uniform(-spread, spread, columns)
    data = {"A": Sparse.from_dense(A * units).to_scipy(), "b": A @ x, "c": c * units}
    variables = {"x": {"shape": columns, "lower": 0}}
    problem = {"data": data, "variables": variables, "minimize": "c @ x", "subject_to": ["A @ x == b"]}
    return problem, linprog(c, A_eq=A, b_eq=data["b"]).fun


@BOTH
@METHODS
def test_a_curved_row_gets_its_multiplier(inner, method):
    result = dcsolve.solve(OUTSIDE_A_DISC, inner=inner, search=0, **method)
    assert (result.status, result.inner) == ("solved", inner)
    assert result.variables["x"] == pytest.approx([1.2, 1.6])
    assert result.multipliers["far"] == pytest.approx(0.5)


@BOTH
@pytest.mark.parametrize("seed", range(3))
def test_least_absolute_deviations_agree_with_highs(inner, seed):
    random = np.random.default_rng(seed)
    A, b = random.normal(size=(25, 4)), random.normal(size=25)
    dual = linprog(b, A_eq=A.T, b_eq=np.zeros(4), bounds=(-1, 1))
    problem = {"data": {"A": A, "b": b}, "variables": {"x": 4}, "minimize": "norm1(A @ x - b)"}
    result = dcsolve.solve(problem, inner=inner)
    assert result.status == "solved"
    assert result.objective == pytest.approx(-dual.fun, rel=1e-9)


@BOTH
def test_a_step_outside_the_domain_is_shortened(inner):
    problem = {"variables": {"x": {"start": 30}}, "minimize": "x - 2 * log(x)"}
    assert dcsolve.solve(problem, inner=inner).variables["x"] == pytest.approx(2)


@BOTH
def test_a_kink_under_a_square_keeps_its_region(inner):
    problem = {"variables": {"x": {"start": -5}}, "minimize": "(abs(x) - 2)^2 + x"}
    assert dcsolve.solve(problem, inner=inner, search=0).variables["x"] == pytest.approx(-2.5)


@BOTH
@pytest.mark.parametrize(
    ("rows", "status"), [(["x[0] + x[1] <= 1", "x[0] + 2 * x[1] >= 3"], "infeasible"), (["x[0] <= x[1]"], "unbounded")]
)
def test_programs_without_a_solution(inner, rows, status):
    problem = {"variables": {"x": {"shape": 2, "lower": 0}}, "maximize": "x[0]", "subject_to": rows}
    assert dcsolve.solve(problem, inner=inner).status == status


@pytest.mark.parametrize("inner", ["conic", "osqp", "newton"])
def test_the_published_algorithm_ends(inner):
    result = dcsolve.solve(OUTSIDE_A_DISC, inner=inner, preset="paper")
    assert result.variables["x"] == pytest.approx([1.2, 1.6], abs=1e-4)
    assert result.iterations["subproblems"] < 100


@pytest.mark.parametrize("power", [1.5, 3])
def test_other_powers_are_cones(power):
    result = dcsolve.solve(OUTSIDE_A_DISC, inner="conic", method="pm", power=power, search=0)
    assert result.status == "solved"
    assert result.variables["x"] == pytest.approx([1.2, 1.6])


def test_norms_are_cones_even_at_their_tips():
    """Each group shrinks towards zero by 1, and the shorter one reaches it."""
    problem = {
        "data": {"y": [[3, 4], [0.3, 0.4]]},
        "variables": {"x": [2, 2]},
        "minimize": "sum_squares(x - y) / 2 + sum(norm2(x, axis=1))",
    }
    result = dcsolve.solve(problem, inner="conic", search=0)
    assert (result.status, result.iterations["subproblems"]) == ("solved", 1)
    assert np.array(result.variables["x"]) == pytest.approx(np.array([[2.4, 3.2], [0, 0]]), abs=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_auto_takes_one_conic_solve_for_a_degenerate_linear_program(seed):
    problem, optimum = linear_program(seed)
    result = dcsolve.solve(problem)
    assert (result.status, result.inner, result.iterations["subproblems"]) == ("solved", "conic", 1)
    assert result.objective == pytest.approx(optimum, rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_badly_scaled_columns(seed):
    problem, optimum = linear_program(seed, spread=3)
    result = dcsolve.solve(problem, inner="conic")
    assert result.status == "solved"
    assert result.objective == pytest.approx(optimum, rel=1e-8)


def test_auto_leaves_a_nonconvex_program_to_newton():
    problem, _ = linear_program(0)
    problem |= {"minimize": "c @ x + sum_squares(x[1:]) - x[0] * x[1]"}
    assert dcsolve.solve(problem, search=0).inner == "newton"


def test_a_tiny_linear_program_imports_no_scipy():
    problem = {"variables": {"x": {"shape": 2, "lower": 0}}, "maximize": "x[0]", "subject_to": ["sum(x) <= 1"]}
    code = f"import sys, dcsolve; print(dcsolve.solve({problem}).status, {{'scipy', 'clarabel'}} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "solved set()\n"


@pytest.mark.parametrize("termination", ["interrupted", "time-limit"])
def test_clarabel_is_stopped_between_its_iterations(termination, monkeypatch):
    problem, _ = linear_program(0)
    is_over, calls = Budget.is_over, []

    def over_inside_clarabel(budget):
        calls.append(sys._getframe(1).f_code.co_filename.endswith("conic.py"))
        if sum(calls) == 3 and calls[-1]:
            if termination == "interrupted":
                signal.raise_signal(signal.SIGTERM)
            else:
                budget.deadline = 0
        return is_over(budget)

    monkeypatch.setattr(Budget, "is_over", over_inside_clarabel)
    result = dcsolve.solve(problem, inner="conic")
    assert (result.termination, sum(calls)) == (termination, 3)


def test_what_a_signal_handler_raises_inside_clarabel_is_not_lost(monkeypatch, capfd):
    import clarabel

    class Signalled:
        def __init__(self, *arguments, make=clarabel.DefaultSolver):
            self.solver = make(*arguments)
            self.set_termination_callback = self.solver.set_termination_callback

        def solve(self):
            # With no Python between the two calls, the handler first runs in Clarabel's callback.
            return list(map(operator.call, [_thread.interrupt_main, self.solver.solve]))[1]

    def second_interrupt(*arguments):
        signal.signal(signal.SIGINT, signal.default_int_handler)
        return Signalled(*arguments)

    monkeypatch.setattr(clarabel, "DefaultSolver", second_interrupt)
    with pytest.raises(KeyboardInterrupt):
        dcsolve.solve(OUTSIDE_A_DISC, inner="conic")
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("order", [6, 400])
def test_the_convex_part_is_semidefinite_and_no_lower_than_the_hessian(order):
    matrix = random_array((order, order), density=2 / order, rng=np.random.default_rng(order))
    matrix = matrix + matrix.T - 0.1 * eye_array(order)
    part = convex_part([(Sparse.identity(order), Sparse.from_scipy(matrix))], order)
    assert not part.is_whole
    assert np.linalg.eigvalsh(part.matrix.toarray())[0] > -1e-9
    assert np.linalg.eigvalsh(part.matrix.toarray() - matrix.toarray())[0] > -1e-9


@pytest.mark.parametrize("order", [6, 400])
@pytest.mark.parametrize("margin", [1e-6, -1e-6])
def test_semidefiniteness_is_decided_at_the_least_eigenvalue(order, margin):
    matrix = random_array((order, order), density=2 / order, rng=np.random.default_rng(order))
    matrix = (matrix + matrix.T).toarray()
    matrix += (margin - np.linalg.eigvalsh(matrix)[0]) * np.eye(order)
    assert is_semidefinite(Sparse.from_dense(matrix)) == (margin > 0)


def test_wide_least_squares_stay_factored():
    random = np.random.default_rng(0)
    A, step = random.normal(size=(5, 40)), random.normal(size=40)
    part = convex_part([(A, diagonal(np.full(5, 2.0)))], 40)
    assert part.is_whole and len(part.matrix.values) == 0
    assert part.times(step) == pytest.approx(2 * A.T @ A @ step)


@pytest.mark.parametrize(("folder", "tolerance"), [("netlib", 1e-6), ("maros-meszaros", 1e-5)])
def test_public_programs_reach_their_reference_values(shared, folder, tolerance):
    with open(shared / "problems" / folder / "reference.csv") as file:
        references = list(csv.DictReader(file))
    for reference in references:
        result = dcsolve.solve(shared / "problems" / folder / reference["file"], search=0)
        if reference["reference_objective"]:
            assert result.status == "solved", reference["file"]
            assert result.objective == pytest.approx(float(reference["reference_objective"]), rel=tolerance)
        else:
            assert result.status == reference["kind"], reference["file"]
