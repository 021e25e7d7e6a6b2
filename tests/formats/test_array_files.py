import gzip
import io
import pickle
import tracemalloc

import h5py
import numpy as np
import pytest
import scipy.io
from scipy import sparse

from dcsolve.formats.data import data_path, read_data
from dcsolve.formats.errors import InputError, Place
from dcsolve.formats.limits import Limits
from dcsolve.formats.records import DataFile

A = np.array([[1.0, 0, 2], [0, 3, 4]])


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def read(tmp_path):
    def read(file, limits=None, **settings):
        return read_data(DataFile(file, **settings), tmp_path, Place("p.yaml", 2), limits or Limits())

    return read


def is_sparse_copy(found, expected):
    return isinstance(found, sparse.csr_array) and found.dtype == float and np.array_equal(found.toarray(), expected)


def save_hdf5(path, **items):
    with h5py.File(path, "w") as file:
        for name, item in items.items():
            file[name] = item


def save_matlab_7_3(path):
    matrix = sparse.csc_array(A)
    with h5py.File(path, "w", userblock_size=512) as file:
        file["A"], file["text"], file["b"] = A.T, np.array([[104]], "u2"), [[1.0, 2.0]]
        file["S/data"], file["S/ir"], file["S/jc"] = (
            matrix.data,
            matrix.indices.astype("u8"),
            matrix.indptr.astype("u8"),
        )
        file["S"].attrs["MATLAB_sparse"] = np.uint64(2)
        for name in file:
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if name == "text" else "double")
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


SAVERS = {
    "a.npy": lambda path: np.save(path, np.asfortranarray(A.astype(">i2"))),
    "a.npz:A": lambda path: np.savez_compressed(path, A=A, b=[1]),
    "a.npz": lambda path: np.savez(path, A),
    "a.mtx": lambda path: scipy.io.mmwrite(path, A),
    "a.mat:A": lambda path: scipy.io.savemat(path, {"A": A, "b": "text"}, do_compression=True),
    "v4.mat:A": lambda path: scipy.io.savemat(path, {"A": A}, format="4"),
    "v73.mat:A": save_matlab_7_3,
    "a.h5:/g/A": lambda path: save_hdf5(path, **{"g/A": h5py.SoftLink("/B"), "B": A.astype("f4")}),
    "a.H5": lambda path: save_hdf5(path, A=A),
}


@pytest.mark.parametrize("file", SAVERS)
def test_dense_arrays_plain_and_gzipped(read, file, tmp_path):
    path = data_path(DataFile(file), tmp_path)
    SAVERS[file](str(path))
    (tmp_path / f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
    for name in (file, file.replace(path.name, f"{path.name}.gz")):
        assert read(name).dtype == float and np.array_equal(read(name), A)
    assert read(file, columns=[2]).tolist() == [2, 4]
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(InputError):
        read(file)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia"])
def test_scipy_sparse_files(read, layout):
    sparse.save_npz("s.npz", sparse.coo_array(A).asformat(layout))
    assert is_sparse_copy(read("s.npz"), A)
    assert is_sparse_copy(read("s.npz", drop=[1]), A[:, [0, 2]])


def test_matlab(read):
    scipy.io.savemat("old.mat", {"S": sparse.csc_array(A), "b": [[1.0], [2.0]], "text": "h"})
    save_matlab_7_3("new.mat")
    for file in ("old.mat", "new.mat"):
        assert is_sparse_copy(read(f"{file}:S"), A)
        assert read(f"{file}:b").tolist() == [1, 2]
        assert read(f"{file}:b", shape=[2, 1]).shape == (2, 1)
        with pytest.raises(InputError, match="char"):
            read(f"{file}:text")
        with pytest.raises(InputError, match="several arrays"):
            read(file)


@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_hdf5_sparse_groups(read, layout):
    matrix = sparse.coo_array(A).asformat(layout)
    save_hdf5("s.h5", **{f"S/{part}": getattr(matrix, part) for part in ("data", "indices", "indptr", "shape")})
    with h5py.File("s.h5", "r+") as file:
        file["S"].attrs["format"] = layout
    assert is_sparse_copy(read("s.h5:S"), A)
    with h5py.File("s.h5", "r+") as file:
        file["S/indices"][0] = 99
    with pytest.raises(InputError, match="index 99"):
        read("s.h5:S")
    with h5py.File("s.h5", "r+") as file:
        file["S"].attrs["format"] = "bsr"
    with pytest.raises(InputError, match="BSR"):
        read("s.h5:S")


def test_hdf5_never_leaves_the_file(read):
    save_hdf5("other.h5", **{"g/A": A})
    A.tofile("raw.bin")
    outside = h5py.ExternalLink("other.h5", "/g")
    save_hdf5("a.h5", out=outside, soft=h5py.SoftLink("/out/A"), loop=h5py.SoftLink("/loop"))
    with h5py.File("a.h5", "r+") as file:
        file.create_dataset("stored", A.shape, float, external=[("raw.bin", 0, A.nbytes)])
        layout = h5py.VirtualLayout(A.shape, float)
        layout[:] = h5py.VirtualSource("other.h5", "g/A", A.shape)
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("huge", (10**6, 10**6), float, chunks=(10, 10))
        file.create_dataset("hollow", (10**9,), float, chunks=(10,))
    refusals = {"out/A": "external link", "soft": "external link", "loop": "loop", "stored": "outside the file"}
    refusals |= {"virtual": "outside the file", "huge": "`numbers`", "hollow": "never written", "hug": "`/huge`"}
    for name, words in refusals.items():
        with pytest.raises(InputError, match=words):
            read(f"a.h5:{name}")


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_hdf5_that_the_caller_has_open(read, mode):
    save_hdf5("a.h5", A=A)
    with h5py.File("a.h5", mode) as file:
        assert np.array_equal(read("a.h5:A"), A)
        assert np.array_equal(file["A"], A)


def test_hdf5_types(read):
    kinds = [bool, "i1", ">u8", "f2", np.longdouble, h5py.enum_dtype({"off": 0, "on": 1}, "i2")]
    with h5py.File("a.h5", "w") as file:
        for number, kind in enumerate(kinds):
            file.create_dataset(str(number), data=np.array([1, 0], kind), compression="lzf")
        space, bits = h5py.h5s.create_simple((2,)), h5py.h5t.STD_B8LE
        h5py.h5d.create(file.id, b"bits", bits, space).write(space, space, np.array([1, 0], "u1"), bits)
    for name in (*range(len(kinds)), "bits"):
        assert read(f"a.h5:{name}").tolist() == [1, 0]


def test_hdf5_members_that_are_not_arrays(read):
    save_hdf5("a.h5", A=A, T=np.dtype(float))
    with h5py.File("a.h5", "r+") as file:
        file[b"caf\xe9"] = [1.0]
    assert np.array_equal(read("a.h5"), A)
    with pytest.raises(InputError, match="/T is not a dataset"):
        read("a.h5:T")


def test_hdf5_names_a_filter_that_it_lacks(read):
    with h5py.File("a.h5", "w") as file:
        # HDF5 keeps the numbers from 256 to 511 for tests.
        packed = file.create_dataset("A", (4,), float, chunks=(4,), compression=300, allow_unknown_filter=True)
        packed.id.write_direct_chunk((0,), b"packed")
    with pytest.raises(InputError, match=r"(?s)filter 300.*gzip"):
        read("a.h5:A")


def test_hdf5_is_read_without_a_second_copy(read):
    save_hdf5("a.h5", A=np.ones((1000, 1000), "f4"))
    read("a.h5:A")  # so that no import is counted
    tracemalloc.start()
    values = read("a.h5:A")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert values.sum() == 1e6 and peak < 1.1 * values.nbytes


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
def test_matrix_market_symmetries(read, symmetry):
    square = np.random.default_rng(0).integers(-9, 9, (4, 4)) / 4
    matrix = {"general": square, "symmetric": square + square.T, "skew-symmetric": square - square.T}[symmetry]
    scipy.io.mmwrite("dense.mtx", matrix, symmetry=symmetry)
    scipy.io.mmwrite("sparse.mtx", sparse.coo_array(matrix), symmetry=symmetry)
    assert np.array_equal(read("dense.mtx"), matrix)
    assert is_sparse_copy(read("sparse.mtx"), matrix)


def test_matrix_market_with_fortran_exponents(read, tmp_path):
    (tmp_path / "a.mtx").write_text("%%MatrixMarket matrix array real general\n% note\n\n2 1\n1.5D3\n2\n")
    assert read("a.mtx").tolist() == [1500, 2]


def test_public_matrices_agree_with_scipy(read, shared):
    for path in (shared / "problems" / "matrixmarket").glob("*.mtx"):
        assert is_sparse_copy(read(str(path)), scipy.io.mmread(path).toarray())


def npy(array, promised=None):
    buffer = io.BytesIO()
    if promised:
        np.lib.format.write_array_header_1_0(buffer, {"descr": "<f8", "fortran_order": False, "shape": promised})
    else:
        np.save(buffer, array)
    return buffer.getvalue()


MARKET = b"%%MatrixMarket matrix coordinate real "


@pytest.mark.parametrize(
    ("file", "content", "words"),
    [
        ("a.npy", npy([None]), "pickles"),
        ("a.npy", pickle.dumps([1]), "pickle"),
        ("a.npy", npy([[1, 2], [3, np.nan]]), "row 1, column 1"),
        ("a.npy", npy(None, (10**9,)), "ends early"),
        ("a.npy", npy(None, (10**6, 10**6)), "`numbers`"),
        ("a.xls", b"", "workbook"),
        ("a.mtx", b"1 2 3", "banner"),
        ("a.mtx", b"%%MatrixMarket matrix array complex general\n1 1\n2\n", "two numbers"),
        ("a.mtx", MARKET + b"general\n2 2 1000000000\n1 1 1\n", "declares"),
        ("a.mtx", MARKET + b"general\n99999999999 2 1\n1 1 1\n", "`numbers`"),
        ("a.mtx", MARKET + b"general\n2 2 3\n1 1 1\n2 1 2,5\n2 2 1\n", "line 4"),
        ("a.mtx", MARKET + b"general\n2 2 1\n0 1 1\n", "from 1"),
        ("a.mtx", MARKET + b"general\n2 2 1\n2 1 nan\n", "row 1, column 0"),
        ("a.mtx", MARKET + b"symmetric\n2 2 2\n1 2 1\n2 1 1\n", "both sides"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(read, tmp_path, file, content, words):
    (tmp_path / file).write_bytes(content)
    with pytest.raises(InputError, match=words):
        read(file)


def test_compressed_arrays_obey_the_limit(read):
    zeros = np.zeros((100, 100))
    np.savez_compressed("a.npz", A=zeros)
    scipy.io.savemat("a.mat", {"A": zeros}, do_compression=True)
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("A", data=zeros, compression="gzip")
    for name in ("a.npz:A", "a.mat:A", "a.h5:A"):
        with pytest.raises(InputError, match="`unzipped`"):
            read(name, Limits(unzipped=1e4))


def test_a_missing_file_names_the_nearest(read):
    np.save("prices.npy", A)
    with pytest.raises(InputError, match=r"(?s)p.yaml, line 2.*Did you mean prices.npy"):
        read("price.npy")


@pytest.mark.parametrize("file", ["tables\new.csv", "tables\0.csv"])
def test_a_path_that_yaml_unescaped(read, file):
    with pytest.raises(InputError, match="single quotes"):
        read(file)
