"""Data means the same from every source: masks, gaps, pandas objects, and arrays that their owner changes."""

import json
import pickle
import tracemalloc
from decimal import Decimal
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from scipy import sparse

from dcsolve.conversion.convert import convert
from dcsolve.formats.errors import InputError
from dcsolve.loader import load, read_record
from tests.language.oracle import value

KEEP = np.array([True, False, True, True])
V = [10, 20, 30, 40]
MIXED = [[1.5, True], [0, False], [1, True], [2, True]]


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def pd():
    return pytest.importorskip("pandas")


def model(expression, **data):
    return {"data": {"v": V, **data}, "variables": {"x": {}}, "define": {"e": expression}}


def defined(source, **keywords):
    return value(load(source, **keywords).defined["e"]).tolist()


def hdf5(name, values, **attributes):
    with h5py.File(name, "w") as file:
        file["k"] = values
        file["k"].attrs.update(attributes)
    return name


def text(name, content):
    Path(name).write_text(content)
    return name


MASKS = {
    "array": lambda: KEEP,
    "masked array": lambda: np.ma.array(KEEP),
    "list": KEEP.tolist,
    "list with comparisons": lambda: [True, "v[1] > 20", "v[2] > 20", True],
    "list of scalars": lambda: list(KEEP),
    "sparse vector": lambda: sparse.coo_array(KEEP),
    "npy": lambda: np.save("k.npy", KEEP) or "k.npy",
    "npz": lambda: np.savez("k.npz", k=KEEP) or "k.npz",
    "with a shape": lambda: np.save("k.npy", KEEP.reshape(2, 2)) or {"file": "k.npy", "shape": 4},
    "matlab": lambda: scipy.io.savemat("k.mat", {"k": KEEP}) or "k.mat",
    "sparse matlab": lambda: scipy.io.savemat("k.mat", {"k": sparse.csc_array(KEEP[:, None])}) or "k.mat",
    "matlab 7.3": lambda: hdf5("k.mat", KEEP[None].astype("u1"), MATLAB_class="logical"),
    "h5py": lambda: hdf5("k.h5", KEEP),
    "xarray": lambda: hdf5("k.h5", KEEP.astype("i1"), dtype="bool"),
    "table": lambda: text("k.csv", "k\nTRUE\nFALSE\nTRUE\nTRUE\n"),
    "column": lambda: {"file": text("k.csv", "a,k\n1,True\n2,False\n3,True\n4,True\n"), "columns": ["k"]},
}


@pytest.mark.parametrize("source", MASKS)
def test_booleans_are_a_mask_when_they_index_and_numbers_elsewhere(source):
    found = defined(model("hstack([v[k], v[~k], k + k, -k, k @ k, v[1*k]])", k=MASKS[source]()))
    assert found == [10, 30, 40, 20, 2, 0, 2, 2, -1, 0, -1, -1, 3, 20, 10, 20, 20]


@pytest.mark.parametrize(
    "index",
    [
        "hstack([k[:1], k[1:]])",
        "hstack(k[i] for i in range(4))",
        "vstack([k, k])[1]",
        "reshape(reshape(k, (2, 2)), 4)",
        "[k[0], k[1], k[2], k[3]]",
        "[v[i] != 20 for i in range(4)]",
        "where(v > 25, k, v < 15)",
        "diag(diag(k))",
        "k.H",
    ],
)
def test_a_mask_stays_one_when_it_is_rearranged(index):
    assert defined(model(f"v[{index}]", k=KEEP)) == [10, 30, 40]


@pytest.mark.parametrize("kind", [None, "yaml", "json", "h5"])
@pytest.mark.parametrize("table", [MIXED, "t.csv"], ids=["list", "table"])
def test_a_boolean_column_beside_numbers_is_a_mask_even_after_conversion(table, kind):
    text("t.csv", "a,k\n1.5,True\n0,False\n1,True\n2,True\n")
    source = model("hstack([v[T[:, 1]], v[T.T[1]], v[T[1:][:, 0]], v[k], sum(T + T)])", T=table, k=KEEP)
    if kind:
        Path(f"p.{kind}").write_bytes(convert(source, kind))
    assert defined(f"p.{kind}" if kind else source) == [10, 30, 40, 10, 30, 40, 10, 20, 30, 10, 30, 40, 15]


@pytest.mark.parametrize(
    "text",
    [
        "v[T[[0, 1, 2, 3]][:, 1]]",
        "v[T[v > 0][:, 1]]",
        "v[vstack([T[:2], T[2:]])[:, 1]]",
        "v[hstack([T, T])[:, 3]]",
        "v[reshape(T, 8)[1::2]]",
        "v[[T[i] for i in range(4)][:, 1]]",
        "v[T[:4][:, 1]]",
        "sum(v[(T[:, j:j + 2]).T[1]] for j in [0, 0]) / 2",
        "sum(v[m] for i in range(2) for m in [v != 20 + 0 * i]) / 2",
        "sum(v[m] for pair in [[k, k], [k, k]] for m in pair) / 4",
    ],
)
def test_a_mask_stays_one_in_rows_that_are_picked_or_stacked_and_in_inner_loops(text):
    assert defined(model(text, T=MIXED, k=KEEP)) == [10, 30, 40]


def test_a_loop_over_columns_tells_masks_from_indices():
    table = [[3, True], [3, False], [0, True], [1, True]]
    assert defined(model("[sum(v[column]) for column in T.T]", T=table)) == [110, 80]


def test_one_truth_value_is_broadcast_against_a_mask():
    source = model("hstack([sum((n > 0) | k), sum(~((n < 0) & k)), v[(n > 0) | k]])", k=KEEP, n=1)
    assert defined(source) == [4, 4, 10, 20, 30, 40]


def test_a_boolean_column_survives_pickling():
    table = pickle.loads(pickle.dumps(read_record(model("T", T=MIXED)).data["T"].value))
    assert table[:, 1].dtype == bool and table[:, 0].tolist() == [1.5, 0, 1, 2]


@pytest.mark.parametrize("mask", [KEEP, "[true, false, True, TRUE]"], ids=["array", "text"])
def test_a_mask_can_be_set_and_set_again_from_the_result(mask):
    stored = json.loads(json.dumps(load(model("v[k]", k=0), set={"k": mask}).overrides))
    assert defined(model("v[k]", k=0), set=stored) == [10, 30, 40]


def test_zeros_and_ones_stay_indices_and_a_sparse_index_is_refused():
    assert defined(model("v[k]", k=KEEP.astype(int))) == [20, 10, 20, 20]
    with pytest.raises(InputError, match="A != 0"):
        load(model("eye(2)[k]", k=sparse.eye_array(2, dtype=bool)))


def test_the_hash_of_a_dict_is_that_of_format_1():
    text("t.csv", "a,b\n1,2\n")
    problem = load(model("v", k=KEEP, m=MIXED, T={"file": "t.csv", "columns": ["a"]}))
    assert problem.sha256.startswith("108f3f0f8f585783")


OWNED = {
    "dense": lambda: np.array([[1.0, 2], [0, 3]]),
    "view": lambda: np.array([[1.0, 0, 9], [2, 3, 9]])[:, :2].T,
    "rows": lambda: [np.array([1.0, 2]), np.array([0.0, 3])],
    "csr": lambda: sparse.csr_array([[1.0, 2], [0, 3]]),
    "csr of integers": lambda: sparse.csr_matrix([[1, 2], [0, 3]]),
    "csc": lambda: sparse.csc_array([[1.0, 2], [0, 3]]),
    "coo": lambda: sparse.coo_array([[1.0, 2], [0, 3]]),
}


@pytest.mark.parametrize("kind", OWNED)
def test_a_problem_does_not_change_with_the_arrays_that_it_was_given(kind):
    A, b = OWNED[kind](), np.ones(2)
    problem = load({"data": {"A": A, "b": b}, "variables": {"x": {"shape": 2, "lower": b}}, "define": {"e": "A@x + b"}})
    for array in (b, *((A.data, getattr(A, "indices", b)) if sparse.issparse(A) else A)):
        array[:] = 0
    assert value(problem.defined["e"], {"x": [1, 10]}).tolist() == [22, 31] and problem.variables[0].lower.all()


@pytest.mark.parametrize("source", ["array", "rows", "a.npy", "a.h5"])
def test_a_large_matrix_is_stored_once(source):
    A = np.ones((2000, 500))
    np.save("a.npy", A), hdf5("a.h5", A)
    document = {"data": {"A": {"array": A, "rows": list(A)}.get(source, source)}, "variables": {"x": 500}}
    document["minimize"] = "sum_squares(A @ x - 1)"
    load(document)  # so that no import is counted
    tracemalloc.start()
    try:
        load(document)
        assert tracemalloc.get_traced_memory()[1] < 1.5 * A.nbytes
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("values", "attributes"),
    [
        ([2, -9999.0, 4], {"_FillValue": [-9999.0]}),
        (np.array([2, -32767, 4], "i2"), {"_FillValue": np.int16(-32767)}),
        (np.array([2, 1e20, 4], "f4"), {"missing_value": 1e20}),
    ],
)
def test_a_fill_value_is_a_gap(values, attributes):
    file = hdf5("d.h5", values, **attributes)
    with pytest.raises(InputError, match=r"fill value.*index \[1\]"):
        load(model("k", k=file))
    assert defined(model("k", k={"file": file, "missing": "drop"})) == [2, 4]


def test_what_netcdf_left_unwritten_is_a_gap_in_a_problem_file_too():
    with h5py.File("p.h5", "w") as file:
        file.attrs["problem"] = "variables: [x]"
        file.create_dataset("data/k", 3, "f4", fillvalue=9.969209968386869e36)[:2] = 1
    with pytest.raises(InputError, match=r"/data/k.*fill value"):
        load("p.h5")


def test_a_frame_with_columns_of_every_numeric_kind(pd):
    frame = pd.get_dummies(pd.DataFrame({"size": [1.5, 2, 3, 4], "kind": list("abaa")}))
    frame["count"], frame["flag"] = pd.array([1, 2, 3, 4], "Int64"), pd.array(KEEP, "boolean")
    frame["price"], frame["grade"] = [Decimal("0.5"), 1, 2.0, 3], pd.Categorical([5, 7, 5, 9])
    problem = load(model("hstack([X[1], v[X[:, 1]], v[X[:, 4]], v[k]])", X=frame, k=frame["flag"]))
    frame.iloc[1, 0] = 99
    assert value(problem.defined["e"]).tolist() == [2, 0, 1, 2, 0, 1, 7, *[10, 30, 40] * 3]


def test_pandas_data_that_is_not_numbers_is_refused_by_column(pd):
    for column, words in [
        (["1", "2"], "`c` of `X` is of type"),
        (pd.to_datetime(["2024-01-01", "2024-01-02"]), "`c` of `X` is of type datetime"),
        (pd.array([1, None], "Int64"), "`c` of `X` has a missing value .* second"),
    ]:
        with pytest.raises(InputError, match=words):
            load(model("X", X=pd.DataFrame({"a": [1, 2], "c": column}, index=["first", "second"])))


def test_labels_follow_the_data_entry_that_they_name(pd):
    def labels(X, labels="X", **keywords):
        document = {"data": {"X": X}, "variables": {"x": {"shape": 2, "labels": labels}}}
        return load(document, **keywords).variables[0].labels

    frame = pd.DataFrame({"a": [1, 2], "b": [3, 4]}, index=["p", "q"])
    assert labels(frame) == labels(0, frame) == labels(0, frame.columns) == labels(0, pd.Series(["a", "b"]))
    assert labels(frame) == labels({"file": text("t.csv", "a,z,b\n1,2,3\n"), "drop": ["z"]}) == ["a", "b"]
    assert labels(frame["a"]) == ["p", "q"] and labels(frame, set={"X": frame[["b", "a"]]}) == ["b", "a"]
    with pytest.raises(InputError, match="a data entry that has a header"):
        labels([1, 2])
