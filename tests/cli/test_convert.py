from pathlib import Path

import numpy as np
import pytest

from dcsolve import load
from dcsolve.loader import data_files, read_record
from dcsolve.tape.evaluation import evaluate
from dcsolve.tape.program import Program

QUADRATIC = """\
description: Every kind of quadratic term.
data: {A: [[1, 2, 0], [0, -1, 3]], Q: [[1, 4, 0], [0, -2, 1], [5, 0, 3]]}
variables:
  x: {shape: 3, lower: [-1, 0, -inf], upper: 4}
  on: {binary: true}
maximize: 7 - sum_squares(A @ x - [1, 2]) + quad_form(x + 1, Q) + 2 * on
subject_to:
  ring: 1 <= sum_squares(x) <= 9
  pairs: x[:2] * (x[1:] - on) == [0.5, 2]
"""
RANGED = """\
Maximize
 gain: 3 a.1 - b + [ 2 a.1 * b - 4 b ^ 2 ] / 2 + 5
Subject To
 cap: a.1 + 2 b <= 4
 floor: a.1 - pick >= -1.5
 ball: [ a.1 ^ 2 + b ^ 2 ] = 2
Bounds
 -1 <= a.1 <= 3
Binary
 pick
End
"""


def values(path, point):
    """The objective as minimised, then every row."""
    return evaluate(Program.of(load(path)).tape, np.array(point, float)).values


def test_quadratic_expressions_are_multiplied_out(run):
    Path("q.yaml").write_text(QUADRATIC)
    assert run("convert", "q.yaml", "q.mps").code == 0
    program = read_record("q.mps")
    assert program.names == ["x[0]", "x[1]", "x[2]", "on"]
    assert program.row_names == ["ring", "ring_2", "pairs[0]", "pairs[1]"]
    assert program.maximize and program.integer.tolist() == [False, False, False, True]
    assert (program.lower.tolist(), program.upper.tolist()) == ([-1, 0, -np.inf, 0], [4, 4, 4, 1])
    assert Path("q.mps").read_text().startswith("* Every kind of quadratic term.\n")
    A, Q = np.array([[1, 2, 0], [0, -1, 3]]), np.array([[1, 4, 0], [0, -2, 1], [5, 0, 3]])
    for *x, on in np.random.default_rng(0).normal(size=(5, 4)):
        x = np.array(x)
        objective = 7 - np.sum((A @ x - [1, 2]) ** 2) + (x + 1) @ Q @ (x + 1) + 2 * on
        wanted = [-objective, 1 - x @ x, x @ x - 9, *(x[:2] * (x[1:] - on) - [0.5, 2])]
        assert values("q.mps", [*x, on]) == pytest.approx(wanted)


@pytest.mark.parametrize("name", ["r.yaml", "r.json", "r.h5", "r.yaml.gz", "r.MPS"])
def test_a_standard_file_keeps_its_functions_and_names(run, name):
    Path("r.lp").write_text(RANGED)
    assert run("convert", "r.lp", name).code == 0
    assert values(name, [2, 3, 1]) == pytest.approx([-(6 - 3 + 6 - 18 + 5), 8 - 4, -1.5 - 1, 13 - 2])
    assert run("convert", name, "back.mps").code == 0
    back = read_record("back.mps")
    assert (back.names, back.row_names) == (["a.1", "b", "pick"], ["cap", "floor", "ball"])
    assert (back.lower.tolist(), back.upper.tolist(), back.integer.tolist()) == ([-1, 0, 0], [3, np.inf, 1], [0, 0, 1])


@pytest.mark.parametrize("density", [0.3, 1])
def test_long_rows_become_data(run, density):
    random = np.random.default_rng(1)
    c, Q = (random.integers(1, 9, shape) * (random.random(shape) < density) for shape in (120, (120, 120)))
    Q += Q.T
    Path("box.in").write_text("\n".join(" ".join(map(str, row)) for row in [[120], c, *Q]))
    assert run("convert", "box.in", "box.h5").code == 0
    assert len(read_record("box.h5").objective.value) < 40
    x = random.random(120)
    assert values("box.h5", x) == pytest.approx([-(x @ Q @ x / 2 + c @ x)])


def test_data_files_and_overrides_are_written_into_the_new_file(run):
    Path("t.csv").write_text("salt,fat\n1,2\n3,4\n")
    Path("p.yaml").write_text(
        "data: {n: 2, T: t.csv, flat: {file: t.csv, shape: 2 * n}, w: 1}\n"
        "variables: {x: {shape: n, labels: t.csv, binary: true}}\nminimize: w * sum(T @ x) + flat[2]\n"
    )
    assert run("convert", "p.yaml", "whole.json", "--set", "w=10", "--relax").code == 0
    assert data_files("whole.json") == []
    assert values("whole.json", [1, 0.5]) == pytest.approx([10 * (2 + 5) + 3])
    (x,) = load("whole.json").variables
    assert (x.labels, x.binary.any(), x.lower.tolist(), x.upper.tolist()) == (["salt", "fat"], False, [0, 0], [1, 1])


@pytest.mark.parametrize(
    ("text", "lost"),
    [
        ("variables: {x: 2}\nminimize: norm1(x)", "norm1(x)"),
        ("variables: {x: 2}\nminimize: sum_squares(x * x[0])", "is not quadratic"),
        ("variables: {x: 2}\ndefine: {s: sum(x)}", "`s` under `define`"),
        ("variables: {x: 2}\noptions: {seed: 1}", "`seed`"),
        ("variables: {x: {start: 1}}", "starting point"),
        ("variables: {x: {scale: 10}}", "`scale`"),
        ("variables: {x: {start_range: [0, 1]}}", "`start_range`"),
        ("variables: {x: {shape: [2, 3], labels: [a, b]}}", "`labels`"),
    ],
)
def test_what_mps_cannot_hold_is_refused(run, text, lost):
    Path("p.yaml").write_text(text)
    assert run("convert", "p.yaml", "p.mps").refuses("p.yaml", lost)
    assert not Path("p.mps").exists()


def test_general_integers_stay_unless_relaxed(run):
    Path("g.lp").write_text("Minimize\n n\nBounds\n n <= 5\nGeneral\n n\nEnd\n")
    assert run("convert", "g.lp", "g.mps").code == 0
    assert read_record("g.mps").integer.all()
    assert "integer: true" in run("convert", "g.lp", "-").out
    relaxed = run("convert", "g.lp", "-", "--relax").out
    assert "upper: 5" in relaxed and "integer" not in relaxed


def test_relaxing_keeps_a_matrix_symmetric(run):
    """A symmetric X is nearest to the target with 1/2 on both sides of the diagonal."""
    variable = "{shape: [2, 2], symmetric: true, binary: true, upper: [[1, 1], [1, 0]]}"
    text = f"variables: {{X: {variable}}}\nminimize: sum_squares(X - [[0, 1], [0, 0]])"
    relaxed = run("convert", "-", "-", "--relax", stdin=text).out
    assert run("solve", "-", stdin=relaxed).json["objective"] == pytest.approx(0.5)


def test_one_of_several_objectives_can_be_converted(run):
    """The objectives are x and -7 x."""
    header = "g3 1 1 0\n1 0 2 0 0\n0 0\n0 0\n0 0 0\n0 0 0 1\n0 0 0 0 0\n0 2\n0 0\n0 0 0 0 0\n"
    Path("m.nl").write_text(header + "O0 0\nn0\nO1 0\nn0\nb\n3\nG0 1\n0 1\nG1 1\n0 -7\n")
    assert run("convert", "m.nl", "m.mps").refuses("--set objno=N")
    assert run("convert", "m.nl", "m.mps", "--set", "objno=2").code == 0
    assert values("m.mps", [2]).tolist() == [-14]


def test_sets_indicators_and_semicontinuous_columns_survive_a_round_trip(run):
    Path("p.lp").write_text(
        "Minimize\n a + b + c + on\nSubject To\n shut: on = 0 -> a + b <= 2\n plain: a + c >= 1\n"
        "Bounds\n 2 <= c <= 7\nBinary\n on\nSemi-Continuous\n c\nSOS\n curve: S2:: a:3 b:-1 c:2\nEnd\n"
    )
    for source, target in (("p.lp", "direct.mps"), ("p.lp", "p.yaml"), ("p.yaml", "back.mps")):
        assert run("convert", source, target).code == 0
    for record in map(read_record, ("p.lp", "direct.mps", "back.mps")):
        assert (record.semicontinuous, record.lower[2], record.upper[2]) == ([2], 2, 7)
        assert [(one.name, one.order, one.columns) for one in record.sets] == [("curve", 2, [1, 2, 0])]
        assert (record.indicators, record.row_upper[0]) == ({0: (3, False)}, 2)


def test_a_bad_target_is_refused(run):
    assert run("convert", "nearest.yaml", "nearest.lp").refuses(".mps")
    assert run("convert", "nearest.yaml", "./nearest.yaml").refuses("overwrite")
