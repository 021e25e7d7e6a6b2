"""`with_data` and `path`. A fresh load is the reference for the first, and soft thresholding for the second."""

import json
import pickle
import random
import signal
from functools import cached_property
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import csr_array

import dcsolve
from dcsolve.algebra.pattern import Pattern
from dcsolve.algebra.sparse import Sparse
from dcsolve.cli.main import main
from dcsolve.formats.errors import Place
from dcsolve.language import parser

TEXT = """\
data: {A: a.csv, b: [1, 2, 3], lam: 0.5, n: columns(A)}
variables: {x: {shape: n, upper: 9 * lam + 4, labels: A}}
minimize: sum_squares(A @ x - b) / 2 + lam * norm1(x)
"""
SHRINK = {"data": {"b": [3, -1, 0.2], "lam": 1}, "variables": {"x": "rows(b)"}}
SHRINK["minimize"] = "sum_squares(x - b) / 2 + lam * norm1(x)"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.yaml").write_text(TEXT)
    Path("a.csv").write_text("u,v\n1,2\n0,1\n3,1\n")


def claims(problem):
    return dcsolve.solve(problem).to_dict() | {"seconds": None}


@pytest.mark.parametrize(
    "entries",
    [
        {"lam": 2},
        {"lam": np.float32(0)},
        {"lam": "1 / 3", "b": np.array([0, 0, 5])},
        {"A": np.eye(4)[:, :3], "b": [1, 2, 3, 4]},
        {"A": csr_array([[0, 1.0], [0, 0], [2, 0]])},
    ],
)
def test_it_is_a_fresh_load(entries):
    problem = dcsolve.load("p.yaml")
    before, other = claims(problem), problem.with_data(**entries)
    result = claims(other)
    assert result == claims(dcsolve.load("p.yaml", set=entries))
    assert dcsolve.verify("p.yaml", result).accepted
    assert not dcsolve.verify(problem, result).accepted and not dcsolve.verify(other, before).accepted
    assert claims(problem.with_data()) == before


def described(value, seen):
    """Every object that a problem is made of, and which of them are one and the same."""
    if isinstance(value, np.ndarray):
        return value.shape, value.tolist()
    if isinstance(value, dict | list | tuple):
        return [described(item, seen) for item in (value.items() if isinstance(value, dict) else value)]
    if isinstance(value, Sparse | Pattern):  # without the index work that they keep
        return described([value.shape, value.rows, value.columns, getattr(value, "values", None)], seen)
    if not hasattr(value, "__dict__") or isinstance(value, Place):
        return value
    if type(value).__name__ in ("Variable", "Linear", "Call", "Atom"):
        if value in seen:
            return seen[value]
        seen[value] = len(seen)
    is_cached = {key: isinstance(getattr(type(value), key, None), cached_property) for key in vars(value)}
    return type(value), described({key: item for key, item in vars(value).items() if not is_cached[key]}, seen)


def graphs(problem):
    parts = ("variables", "objective", "constraints", "cardinalities", "defined")
    return described([getattr(each, part) for each in (problem.statement, problem) for part in parts], {})


# With some values of the data, calls coincide, terms vanish, domains are implied, or a row is no row at all.
ENTANGLED = {
    "data": {"a": 1, "b": 2, "c": [1.0, 2.0], "top": 5, "twice": "2 * a"},
    "variables": {"x": {"shape": 2, "lower": "b - 1"}, "y": 2, "S": {"shape": [2, 2], "symmetric": True}},
    "define": {"pair": ["norm1(a * y - c)", "norm1(2 * y - c)"], "logs": "log(b * y + 1)"},
    "minimize": "sum(pair) + sum(square(y)) + a * max(square(y)) - sum(logs + log(2 * y + 1) + sqrt(x)) + trace(S)",
    "subject_to": {
        "wide": "y <= top",
        "chain": "-top <= abs(y - twice) + abs(y - 2) <= 9",
        "each": "x[i] * y[i] <= c[i] for i in range(2)",
        "few": "card(y) <= b",
    },
}


def test_a_chain_of_changes_builds_the_graphs_of_fresh_loads():
    choices = {"a": [0, 1, 2], "b": [0.0, 1, 2], "c": [[0, 0], np.array([1.0, 2]), [0, 3]], "top": [5, 6, "inf"]}
    draw, problem, entries = random.Random(0), dcsolve.load(ENTANGLED), {}
    for _ in range(16):
        change = {name: draw.choice(choices[name]) for name in draw.sample(sorted(choices), draw.randint(1, 2))}
        entries |= change
        problem, fresh = problem.with_data(**change), dcsolve.load(ENTANGLED, set=entries)
        assert (graphs(problem), problem.sha256) == (graphs(fresh), fresh.sha256), entries


def test_what_a_change_does_not_reach_is_not_built_again():
    problem = dcsolve.load(ENTANGLED)
    other = problem.with_data(top=7).with_data(top=8)
    assert other.objective is problem.objective and other.constraints[0].expression.offset.tolist() == [-8, -8]


def test_nothing_is_read_or_parsed_again(monkeypatch):
    problem, expected = dcsolve.load("p.yaml"), claims(dcsolve.load("p.yaml", set={"b": [3, 2, 1], "lam": 2}))
    Path("a.csv").unlink()
    Path("p.yaml").unlink()
    monkeypatch.setattr(parser, "tokenize", None)
    assert claims(pickle.loads(pickle.dumps(problem.with_data(b=[3, 2, 1]))).with_data(lam=2)) == expected


@pytest.mark.parametrize(
    ("entries", "mean"),
    [
        ({"u": {"file": "t.csv", "columns": ["u"], "missing": "drop"}}, 15),
        ({"u": {"file": "t.csv", "columns": ["v"]}}, 55),
        ({"v": 0}, 15),
    ],
)
def test_a_file_that_is_wanted_again_is_read_as_it_is_now(entries, mean):
    Path("t.csv").write_text("u,v\n1,5\n2,6\n")
    data = {name: {"file": "t.csv", "columns": [name], "missing": "drop"} for name in "uv"}
    source = {"data": data, "variables": ["x"], "minimize": "sum_squares(x - u) + 0 * sum(v)"}
    problem = dcsolve.load(source)
    Path("t.csv").write_text("u,v\n10,50\n20,60\n")
    result = dcsolve.solve(problem.with_data(**entries))
    assert result["x"] == pytest.approx(mean) and dcsolve.verify(source, result).accepted
    assert dcsolve.solve(problem.with_data())["x"] == pytest.approx(1.5)


def test_a_result_on_a_frame_is_verified_against_the_file():
    frame = pytest.importorskip("pandas").DataFrame({"p": [1.0, 0], "q": [0, 2.0]})
    Path("t.csv").write_text("u,v\n1,5\n2,6\n")
    variables = {"w": {"shape": 2, "labels": "X"}, "z": {"shape": 2, "labels": "T"}}
    source = {
        "data": {"X": "t.csv", "T": "t.csv"},
        "variables": variables,
        "minimize": "sum_squares(X @ w - 1) + z @ z",
    }
    Path("p.json").write_text(json.dumps(source))
    result = dcsolve.solve(dcsolve.load("p.json").with_data(X=frame, T="t.csv"))
    assert result.labels == {"w": ["p", "q"], "z": ["u", "v"]} and dcsolve.verify("p.json", result).accepted
    doctored = result.to_dict() | {"labels": result.labels | {"z": ["v", "u"]}}
    assert dcsolve.verify("p.json", doctored).reason == "the labels are not the problem's"


def test_rows_are_dropped_as_a_fresh_load_drops_them():
    Path("t.csv").write_text("u,v\n1,2\n5,\n3,1\n")
    data = {name: {"file": "t.csv", "columns": [name], "missing": "drop"} for name in "uv"}
    source = {"data": data, "variables": ["x"], "minimize": "sum_squares(x - u) + 0 * sum(v)"}
    problem = dcsolve.load(source)
    assert dcsolve.solve(problem.with_data(v=0))["x"] == pytest.approx(3)
    assert dcsolve.solve(problem.with_data())["x"] == pytest.approx(2)


@pytest.mark.parametrize("from_file", [False, True])
def test_large_arrays_are_copied_and_hashed_but_not_listed(from_file):
    source = {"data": {"b": [1.0], "lam": 1}, "variables": ["x"], "minimize": "(x - lam * mean(b))^2"}
    Path("p.json").write_text(json.dumps(source))
    problem, b = dcsolve.load("p.json" if from_file else source), np.full(70_000, 2.0)
    first = problem.with_data(b=b)
    b[-1] = 70_002
    second = problem.with_data(b=b)
    results = [dcsolve.solve(each.with_data(lam=5)) for each in (first, second)]
    assert [each["x"] for each in results] == pytest.approx([10, 15])
    assert results[0].problem["set"] == {"lam": 5}
    assert [dcsolve.verify(second.with_data(lam=5), each).accepted for each in results] == [False, True]
    assert results[0].problem["sha256"] != results[1].problem["sha256"]
    assert from_file or dcsolve.verify(source | {"data": {"b": b, "lam": 1}}, results[1]).accepted


def test_bad_entries_are_named():
    problem = dcsolve.load("p.yaml")
    for entries, cause in (({"lamb": 1}, "`lam`"), ({"b": [1, np.nan, 2]}, "(?i)nan"), ({"b": [1, 2]}, "shape")):
        with pytest.raises(dcsolve.InputError, match=cause):
            problem.with_data(**entries)


def test_a_path_and_its_twin():
    levels, b = np.array([4, 2, 0.5, 0.1]), np.array(SHRINK["data"]["b"])
    results = dcsolve.path(SHRINK, {"lam": levels}, tol=1e-8)
    expected = np.sign(b) * np.maximum(abs(b) - levels[:, None], 0)
    np.testing.assert_allclose([each["x"] for each in results], expected, atol=1e-8)
    assert all(dcsolve.verify(SHRINK, each).accepted for each in results)

    main(["batch", "p.yaml", "--sweep", "lam=4,2,0.5", "--warm-start", "--jobs", "1", "-o", "out.jsonl"])
    lines = map(json.loads, Path("out.jsonl").read_text().splitlines())
    for line, result in zip(lines, dcsolve.path("p.yaml", {"lam": [4, 2, 0.5]}), strict=True):
        assert (line["problem"], line["variables"]["x"]) == (result.problem, pytest.approx(result.variables["x"]))


def test_each_solve_starts_from_the_last():
    """There is a well on each side of 0, and the path stays in the one that it starts in."""
    wells = {"data": {"a": 0}, "variables": ["x"], "minimize": "(abs(x) - 5)^2 + a * x"}
    results = dcsolve.path(wells, {"a": [0, 1, 2]}, start={"x": 4}, search=0)
    assert [each["x"] for each in results] == pytest.approx([5, 4.5, 4])


def test_entries_advance_together_through_a_change_of_shape():
    results = dcsolve.path(SHRINK, {"b": [[2, 3], [2, 3, 4]], "lam": (1, 2)})
    assert [each.variables["x"] for each in results] == [pytest.approx([1, 2]), pytest.approx([0, 1, 2])]


def test_ctrl_c_ends_the_path():
    results = dcsolve.path(SHRINK, {"lam": [1, 2, 3]}, callback=lambda _: signal.raise_signal(signal.SIGINT))
    assert [each.termination for each in results] == ["interrupted"]


@pytest.mark.parametrize("entries", [{}, [1, 2], {"lam": 1}, {"lam": "12"}, {"lam": [1], "b": [1, 2]}, {"mu": [1]}])
def test_bad_paths(entries):
    with pytest.raises(dcsolve.InputError):
        dcsolve.path(SHRINK, entries)
