"""Documents: sources, variables, overrides and the hash."""

import gzip
import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from dcsolve.formats.errors import InputError
from dcsolve.formats.records import Document
from dcsolve.loader import data_files, load, read_record
from tests.language.oracle import value

FIT = """\
data:
  A: table.csv
  k: 2
  b: k * ones(rows(A))
variables:
  x: {shape: columns(A), labels: table.csv}
minimize: sum_squares(A @ x - b)
options: {method: pm}
"""
TINY = {"variables": {"x": {}}, "minimize": "(x - 3)^2"}


@pytest.fixture
def fit(tmp_path):
    (tmp_path / "table.csv").write_text("u,v\n1,2\n3,4\n")
    (tmp_path / "fit.yaml").write_text(FIT)
    return tmp_path / "fit.yaml"


def at_ones(problem):
    return value(problem.objective, {variable.name: np.ones(variable.size) for variable in problem.variables})


def test_a_file_with_data(fit):
    problem = load(fit)
    assert (problem.name, problem.path, problem.variables[0].labels) == ("fit", str(fit), ["u", "v"])
    assert at_ones(problem) == 1 + 25 and problem.options["method"].value == "pm" and problem.load_seconds > 0
    assert data_files(fit) == [fit.with_name("table.csv")]
    assert isinstance(read_record(fit, None, None), Document)


@pytest.mark.parametrize(("name", "format"), [("p.JSON", None), ("p.Yml.GZ", None), ("p", None), ("p.txt", "YAML")])
def test_extensions(tmp_path, name, format):
    raw = json.dumps(TINY).encode()
    (tmp_path / name).write_bytes(gzip.compress(raw) if name.endswith("GZ") else raw)
    problem = load(tmp_path / name, format=format)
    assert (problem.name, at_ones(problem)) == ("p", 4)


@pytest.mark.parametrize(
    ("raw", "format", "wanted"),
    [
        (FIT.encode(), None, 26),
        (gzip.compress(json.dumps(TINY).encode()), None, 4),
        (b"{variables: {x: 2}, minimize: sum(x)}", None, 2),
        (b"Minimize\n 5 x\nEnd\n", "lp", 5),
    ],
    ids=["yaml", "json", "flow", "lp"],
)
def test_stdin(fit, monkeypatch, raw, format, wanted):
    monkeypatch.chdir(fit.parent)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(raw)))
    problem = load("-", format=format)
    assert (problem.name, problem.path, at_ones(problem)) == (None, "-", wanted)


def test_hdf5(tmp_path):
    import h5py

    with h5py.File(tmp_path / "p.H5", "w") as file:
        file.attrs["problem"] = "variables: {x: columns(A)}\nminimize: sum(A @ x)"
        file["data/A"] = [[1, 2], [3, 4]]
    (tmp_path / "p.h5.gz").write_bytes(gzip.compress((tmp_path / "p.H5").read_bytes()))
    plain, zipped = load(tmp_path / "p.H5"), load(tmp_path / "p.h5.gz")
    assert at_ones(plain) == at_ones(zipped) == 10 and plain.sha256 == zipped.sha256
    assert at_ones(load(tmp_path / "p.H5", set={"A": "eye(3)"})) == 3


@pytest.mark.parametrize(
    ("overrides", "wanted"),
    [
        ({"k": 3}, 16),
        ({"k": "3"}, 16),
        ({"k": np.int64(3)}, 16),
        ({"k": "rows(A) + 1"}, 16),
        ({"b": "[3, 5]"}, 4),
        ({"b": np.array([3, 5])}, 4),
        ({"b": [3, "k"]}, 25),
        ({"A": sparse.eye_array(2)}, 2),
        ({"b": Path("other.csv")}, 1),
        ({"b": "{file: table.csv, columns: [v]}"}, 10),
        ({"b": {"file": "table.csv", "columns": ["v"]}}, 10),
        ({"k": np.array([np.inf, 1]), "b": "minimum(k, 3)"}, 36),
    ],
)
def test_overrides_can_be_applied_again_from_json(fit, overrides, wanted):
    fit.with_name("other.csv").write_text("3\n6\n")
    problem = load(fit, set=overrides)
    again = load(fit, set=json.loads(json.dumps(problem.overrides, allow_nan=False)))
    assert at_ones(problem) == at_ones(again) == wanted
    assert problem.sha256 == again.sha256 != load(fit).sha256


@pytest.mark.parametrize(
    ("overrides", "words"),
    [({"K": 1}, "Did you mean `k`"), ({"k": np.nan}, "NaN"), ({"k": "1 +"}, "--set k")],
)
def test_bad_overrides(fit, overrides, words):
    with pytest.raises(InputError, match=words):
        load(fit, set=overrides)


def test_data_files_follow_overrides(fit):
    assert [path.name for path in data_files(fit, set={"b": "b.npz:v"})] == ["table.csv", "b.npz"]


def test_the_hash_follows_content_and_not_place(fit, monkeypatch):
    first = load(fit).sha256
    monkeypatch.chdir(fit.parent)
    assert load("fit.yaml").sha256 == first
    Path("table.csv").write_text("u,v\n1,2\n3,5\n")
    assert load("fit.yaml").sha256 != first


def test_the_hash_of_a_dict():
    def hashed(matrix):
        return load(TINY | {"data": {"A": matrix}}).sha256

    matrix = np.arange(6.0).reshape(2, 3)
    assert hashed(matrix) == hashed(np.asfortranarray(matrix)) == hashed(matrix.tolist())
    others = matrix, matrix.reshape(3, 2), matrix + 1, sparse.csr_array(matrix), sparse.csr_array(2 * matrix)
    assert len(set(map(hashed, others))) == len(others)


def test_the_shape_of_a_data_file(fit):
    def shaped(shape):
        data = {"n": 4, "A": {"file": str(fit.with_name("table.csv")), "shape": shape}}
        return value(load(TINY | {"data": data, "define": {"e": "A"}}).defined["e"]).tolist()

    assert shaped("n") == [1, 2, 3, 4] and shaped([1, "n"]) == [[1, 2, 3, 4]]
    with pytest.raises(InputError, match="do not fill"):
        shaped([3])


def test_variable_fields():
    fields = {"shape": ["n", 2], "lower": [0, "-inf"], "upper": "n", "start": "eye(n)", "scale": 10}
    fields |= {"start_range": [-1, "[1, n]"]}
    flags = {"shape": 3, "binary": [True, True, False], "lower": [-5, 0.5, -5]}
    document = {"data": {"n": 2}, "variables": {"X": fields, "z": flags}}
    X, z = load(document).variables
    assert (X.shape, X.lower.tolist(), X.upper.tolist()) == ((2, 2), [0, -np.inf] * 2, [2] * 4)
    assert (X.start.tolist(), X.scale.tolist()) == ([1, 0, 0, 1], [10] * 4)
    assert np.array(X.start_range).tolist() == [[-1] * 4, [1, 2, 1, 2]]
    assert (z.binary.tolist(), z.lower.tolist(), z.upper.tolist()) == ([1, 1, 0], [0, 1, -5], [1, 1, np.inf])
    relaxed = load(document, relax=True)
    assert relaxed.relaxed and not relaxed.variables[1].binary.any() and relaxed.variables[1].upper[0] == 1


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("variables:\n  x: {shape: 2, lower: [0, 3], upper: 2}", 2, "above its `upper` at x[1]"),
        ("variables:\n  x: {lower: inf}", 2, "is inf"),
        ("variables:\n  x: {shape: 2, start: [1, 2, 3]}", 2, "(3,), and the variable has the shape (2,)"),
        ("variables:\n  x: {start: inf}", 2, "infinite"),
        ("variables:\n  x: {scale: 0}", 2, "positive"),
        ("variables:\n  x: {binary: 2}", 2, "true nor false"),
        ("variables:\n  x: {binary: true, lower: 0.2, upper: 0.8}", 2, "neither 0 nor 1"),
        ("variables:\n  x: {start_range: [2, 1]}", 2, "empty"),
        ("variables:\n  x: {start_range: 2}", 2, "not a pair"),
        ("variables:\n  x: {shape: 3, labels: [a, b]}", 2, "2 labels"),
        ("variables:\n  x: 2.5", 2, "whole number"),
        ("variables:\n  x: [0, 1]", 2, "1 or more"),
        ("variables:\n  x: [1e6, 1e6]", 2, "--limit numbers"),
        ("variables:\n  x: {}\n  y: {upper: x}", 3, "depends on the variables"),
        ("data: {x: 1}\nvariables: {x: 2}", 2, "both `data` and `variables`"),
        ("data:\n  a: b\n  b: 1\nvariables: {x: 2}", 2, "not known yet"),
        ("variables: {x: 2}\nminimize: x * x", 2, "write @"),
        ("variables: {x: 2}\nminimize: inf * x[0]", 2, "infinite"),
        ("variables: {x: 2}\nsubject_to:\n  - x >= 0\n  - x[2] <= 1", 4, "count from 0"),
        ("minimize: 1", None, "no variables"),
    ],
)
def test_refusals(tmp_path, text, line, words):
    (tmp_path / "p.yaml").write_text(text)
    with pytest.raises(InputError) as caught:
        load(tmp_path / "p.yaml")
    assert words in str(caught.value) and caught.value.place.line == line and caught.value.remedy


def test_bad_sources(fit):
    for source, format, words in [
        (fit.with_name("table.csv"), None, "--format"),
        (fit, "yamml", "Did you mean `yaml`"),
        (fit.with_name("absent.csv"), None, "no such file"),
        (3, None, "type int"),
    ]:
        with pytest.raises(InputError, match=words):
            load(source, format=format)


def test_a_dense_problem_imports_nothing_heavy(fit):
    code = f"import sys, dcsolve.loader as l; l.load({str(fit)!r}); print({{'scipy', 'h5py'}} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_a_file_name_that_is_not_unicode_gives_a_name_that_is(tmp_path):
    path = tmp_path / "caf\udce9.yaml"
    try:
        path.write_text("variables: [x]")
    except (OSError, UnicodeError):
        pytest.skip("this file system takes only Unicode")
    assert load(path).name == "caf?"
