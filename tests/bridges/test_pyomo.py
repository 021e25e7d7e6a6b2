"""Pyomo calls the installed command. Each expected value is derived by hand; a dual is d(objective)/d(side)."""

import os
import subprocess
import sysconfig

import pytest

import dcsolve
from dcsolve.loader import read_record

pyo = pytest.importorskip("pyomo.environ")
mpec = pytest.importorskip("pyomo.mpec")
benchmark = pytest.importorskip("benchmarks.pyomo_models")

ENDS = pyo.TerminationCondition


@pytest.fixture
def solver(monkeypatch, tmp_path):
    from pyomo.common.tempfiles import TempfileManager

    monkeypatch.setenv("PATH", sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"])
    before, TempfileManager.tempdir = TempfileManager.tempdir, str(tmp_path)
    yield pyo.SolverFactory("asl:dcsolve")
    TempfileManager.tempdir = before


@pytest.fixture
def m():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=1), pyo.Var(initialize=1)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def close(*expected):
    return pytest.approx(list(expected), abs=1e-5)


def test_pyomo_reads_the_version(solver, monkeypatch):
    run = subprocess.run  # Pyomo allows five seconds, which a busy machine may exceed.
    monkeypatch.setattr(subprocess, "run", lambda *words, **keywords: run(*words, **keywords | {"timeout": None}))
    assert solver.version()[:3] == tuple(map(int, dcsolve.__version__.split(".")[:3]))


def test_the_papers_example(solver, m):
    m.goal = pyo.Objective(expr=abs(m.x) - (7 * m.x + abs(5 * m.x)) / 2)
    m.row = pyo.Constraint(expr=2 * m.x - abs(m.x) <= 0)
    assert pyo.check_optimal_termination(solver.solve(m))
    assert [m.x.value] == close(0)


def test_a_smooth_problem(solver):
    """Problem 71 of Hock and Schittkowski. The multipliers are Ipopt's."""
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.goal = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    m.volume = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    m.sphere = pyo.Constraint(expr=sum(x[i] ** 2 for i in x) == 40)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert pyo.check_optimal_termination(solver.solve(m))
    assert [x[i].value for i in x] == close(1, 4.742999, 3.821150, 1.379408)
    assert [m.dual[m.volume], m.dual[m.sphere]] == close(0.552294, -0.161469)


@pytest.mark.parametrize("sign", [1, -1])
def test_duals_of_every_kind_of_row(solver, sign):
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(6))
    m.goal = pyo.Objective(expr=sign * sum(x[i] ** 2 for i in x), sense=sign)
    m.rows = pyo.ConstraintList()
    for row in (x[0] >= 1, x[1] <= -2, x[2] == 3, (4, x[3], 9), (-9, x[4], -5), x[5] <= 6):
        m.rows.add(row)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert pyo.check_optimal_termination(solver.solve(m, symbolic_solver_labels=sign > 0, options={"tol": 1e-7}))
    assert [sign * m.dual[row] for row in m.rows.values()] == close(2, -4, 6, 8, -10, 0)


@pytest.mark.parametrize("sign", [1, -1])
def test_duals_of_bounds(solver, m, sign):
    m.x.bounds, m.y.bounds = (1, 5), (None, 2)
    m.goal = pyo.Objective(expr=sign * (3 * m.x + (m.y - 4) ** 2), sense=sign)
    m.rc, m.ipopt_zL_out, m.ipopt_zU_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(3))
    solver.solve(m, symbolic_solver_labels=sign > 0)
    found = m.ipopt_zL_out[m.x], m.ipopt_zU_out[m.x], m.ipopt_zU_out[m.y], m.rc[m.x], m.rc[m.y]
    assert [sign * value for value in found] == close(3, 0, -4, 3, -4)


def test_local_infeasibility_raises_nothing_and_claims_nothing(solver, m):
    m.goal = pyo.Objective(expr=m.x)
    m.row = pyo.Constraint(expr=m.x**4 - 2 * m.x**2 + 2 + pyo.sin(m.x) / 4 <= 0)
    outcome = solver.solve(m).solver
    assert (outcome.termination_condition, outcome.id) == (ENDS.infeasible, 201)
    assert "Nothing is proved" in outcome.message


def test_abs_on_both_sides(solver, m):
    """The squared distance from (0, 3) to |y| - |x| = b is (3 - b)^2 / 2."""
    m.x.value = 3
    m.goal = pyo.Objective(expr=m.x**2 + (m.y - 3) ** 2)
    m.row = pyo.Constraint(expr=abs(m.y) + 1 <= abs(m.x))
    assert pyo.check_optimal_termination(solver.solve(m))
    assert [abs(m.x.value), m.y.value, m.dual[m.row]] == close(2, 1, -4)


def test_complementarity(solver, m):
    """On the branch x = 0 the best is 1 at y = 2; the other branch gives 4, at x = 1."""
    m.x.value = 0
    m.goal = pyo.Objective(expr=(m.x - 1) ** 2 + (m.y - 2) ** 2)
    m.pair = mpec.Complementarity(expr=mpec.complements(m.x >= 0, m.y >= 0))
    assert pyo.check_optimal_termination(solver.solve(m))
    assert [m.x.value, m.y.value] == close(0, 2)


def test_infeasible(solver, m):
    m.goal = pyo.Objective(expr=-(m.x**2))
    m.low, m.high = pyo.Constraint(expr=m.x + m.y >= 3), pyo.Constraint(expr=m.x + m.y <= 1)
    outcome = solver.solve(m, load_solutions=False).solver
    assert outcome.termination_condition == ENDS.infeasible and ", objective" not in outcome.message


def test_a_gap_asks_for_the_global_optimum(solver, m):
    m.x.bounds = -3, 2  # the start descends to 1.13, and the least root of 4x^3 - 6x + 1 is better
    m.goal = pyo.Objective(expr=m.x**4 - 3 * m.x**2 + m.x)
    outcome = solver.solve(m, options={"gap": 1e-4, "search": 0})
    assert [m.x.value] == close(-1.30084) and "a global optimum" in outcome.solver.message


def test_unbounded(solver, m):
    m.goal = pyo.Objective(expr=m.x + abs(m.y), sense=pyo.maximize)
    m.row = pyo.Constraint(expr=m.x <= m.y)
    assert solver.solve(m, load_solutions=False).solver.termination_condition == ENDS.unbounded


@pytest.mark.parametrize("name", ["minlplib/haverly.lp", "minlplib/himmel11.mps", "randqp/qp20_10_1_2.mps"])
def test_public_files_as_pyomo_writes_them(shared, tmp_path, name):
    original = shared / "problems" / name
    path = benchmark.write_nl(benchmark.as_pyomo(read_record(original)), tmp_path / "model.nl")
    assert benchmark.objective_gap(dcsolve.load(original), dcsolve.load(path)) < 1e-12
    result = dcsolve.solve(path)
    assert result.status == "solved"
    assert dcsolve.verify(path, result).accepted


def test_scalar_rows_solve_like_their_family(tmp_path):
    model, family = benchmark.chain(30)
    by_rows, as_family = dcsolve.solve(benchmark.write_nl(model, tmp_path / "chain.nl")), dcsolve.solve(family)
    assert by_rows.status == as_family.status == "solved"
    assert dcsolve.certify(family, {"x": [by_rows.variables[f"x[{i}]"] for i in range(31)]}).status == "solved"
