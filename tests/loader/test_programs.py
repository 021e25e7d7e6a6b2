"""Standard files become one vector and one block of rows."""

import numpy as np
import pytest

import dcsolve
from dcsolve.conversion.convert import convert
from dcsolve.formats.errors import InputError
from dcsolve.loader import load
from tests.language.oracle import atoms, value

MPS = """\
NAME demo
ROWS
 N cost
 L band
 G floor
 E fix
COLUMNS
 u cost 1 band 1
 u fix 2
 v band 1 floor 3
 w cost 0
RHS
 rhs cost -7 band 5
 rhs floor 1 fix 4
RANGES
 range band 2
QUADOBJ
 u u 4
QCMATRIX floor
 u v 0.5
 v u 0.5
ENDATA
"""


def loaded(tmp_path, name, text, **keywords):
    (tmp_path / name).write_text(text)
    return load(tmp_path / name, **keywords)


def test_rows_and_their_signs(tmp_path):
    problem = loaded(tmp_path, "p.mps", MPS)
    (x,), (rows,), point = problem.variables, problem.constraints, {"x": [10, 100, 0]}
    assert (problem.name, x.name, x.names) == ("demo", "x", ["u", "v", "w"])
    assert (rows.names, rows.equality.tolist()) == (["band", "band", "floor", "fix"], [0, 0, 0, 1])
    assert value(problem.objective, point) == 10 + 200 + 7
    assert value(rows.expression, point).tolist() == [3 - 110, 110 - 5, 1 - 1300, 20 - 4]
    assert len(atoms(problem.objective, rows.expression)) == 1


def test_a_full_objective_is_dense(tmp_path):
    problem = loaded(tmp_path, "p.in", "2\n1 -1\n2 3\n3 -4\n")
    assert [type(atom.operation).__name__ for atom in atoms(problem.objective)] == ["DenseQuadratic"]
    assert problem.maximize and not problem.constraints
    assert value(problem.objective, {"x": [1, 2]}) == 1 - 2 + (2 + 12 - 16) / 2


def test_integers(tmp_path):
    text = "Minimize\n a + b + c\nBounds\n a <= 1.5\n b <= {}\nGeneral\n a b\nEnd\n"
    (x,) = loaded(tmp_path, "p.lp", text.format(1)).variables
    assert (x.binary.tolist(), x.upper.tolist()) == ([1, 1, 0], [1, 1, np.inf])
    (x,) = loaded(tmp_path, "p.lp", text.format(5.5)).variables
    assert (x.integer.tolist(), x.binary.tolist(), x.upper.tolist()) == ([1, 1, 0], [1, 0, 0], [1, 5, np.inf])
    relaxed = loaded(tmp_path, "p.lp", text.format(5), relax=True)
    assert relaxed.relaxed and not relaxed.variables[0].binary.any() and relaxed.variables[0].upper[0] == 1.5


def bounded(bounds):
    return f"Minimize\n 10 a + b\nSubject To\n a_upper: a + b >= 1\nBounds\n {bounds}\nEnd\n"


CROSSED_NL = (
    "g3 1 1 0\n 1 0 1 0 0\n 0 1\n 0 0\n 0 1 0\n 0 0 0 1\n 0 0 0 0 0\n 0 1\n 0 0\n 0 0 0 0 0\n"
    "O0 0\no41\nv0\nb\n0 3 2\nk0\nG0 1\n0 0\n"
)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("p.lp", bounded("3 <= a <= 2")),
        ("p.lp", bounded("a <= -2")),
        ("p.lp", bounded("3 <= a <= 2\nBinaries\n b")),
        ("p.lp", bounded("4.2 <= a <= 4.8\nGenerals\n a")),
        ("p.lp", bounded("a >= 2\nBinaries\n a")),
        ("p.mps", MPS.replace("QUADOBJ", "BOUNDS\n LO b w 5\n UP b w 4\nQUADOBJ")),
        ("p.nl", CROSSED_NL),
    ],
    ids=["crossed", "negative", "beside-a-binary", "no-integer", "binary", "nonconvex", "nl"],
)
def test_bounds_that_leave_no_value_are_proved_infeasible(tmp_path, name, text):
    problem = loaded(tmp_path, name, text)
    result = dcsolve.solve(problem)
    assert result.status == "infeasible" and dcsolve.verify(tmp_path / name, result).accepted


def test_a_crossed_bound_is_a_named_row_that_survives_conversion(tmp_path):
    assert loaded(tmp_path, "p.lp", bounded("3 <= a <= 2")).constraints[0].names == ["a_upper", "a_upper_2"]
    (tmp_path / "p.yaml").write_bytes(convert(tmp_path / "p.lp", "yaml"))
    assert dcsolve.solve(tmp_path / "p.yaml").status == "infeasible"


@pytest.mark.parametrize(
    ("bounds", "fixed"),
    [
        ("0.30000000000000004 <= a <= 0.3", 0.3),
        ("3.0000000000000004e-12 <= a <= 3e-12", 3e-12),
        ("a = -3\nGenerals\n a", -3),
        ("2.5 <= a <= 3.5\nGenerals\n a", 3),
        ("a = 2.9999999999999996\nGenerals\n a", 3),
    ],
)
def test_bounds_that_leave_one_value(tmp_path, bounds, fixed):
    problem = loaded(tmp_path, "p.lp", bounded(bounds))
    (x,) = problem.variables
    assert (x.lower[0], x.upper[0], len(problem.constraints[0].names), problem.relaxed) == (fixed, fixed, 1, False)


def test_tiny_bounds_cross_like_any_others(tmp_path):
    assert len(loaded(tmp_path, "p.lp", bounded("3e-20 <= a <= 2e-20")).constraints[0].names) == 2


def test_refusals(tmp_path):
    with pytest.raises(InputError, match="no data entries"):
        loaded(tmp_path, "p.mps", MPS, set={"k": 1})
