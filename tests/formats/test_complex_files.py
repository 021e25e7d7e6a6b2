"""Complex data, as other programs save it."""

import h5py
import numpy as np
import pytest
from scipy import io, sparse

from dcsolve.formats.data import read_data
from dcsolve.formats.errors import Place
from dcsolve.formats.limits import Limits
from dcsolve.formats.records import DataFile

Z = np.array([[2, 1.5 - 1j], [1.5 + 1j, -3e-9]])


def read(folder, name, **settings):
    values = read_data(DataFile(name, **settings), folder, Place("p.yaml"), Limits())
    return values.toarray() if sparse.issparse(values) else values


def as_hdf5(path):
    with h5py.File(path, "w") as file:
        file["Z"] = Z


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("z.npy", lambda path: np.save(path, Z)),
        ("z.npz", lambda path: sparse.save_npz(path, sparse.csc_array(Z))),
        ("z.mat", lambda path: io.savemat(path, {"Z": sparse.csc_matrix(Z)})),
        ("z.h5", as_hdf5),
        ("z.txt", lambda path: np.savetxt(path, Z)),
        ("z.csv", lambda path: np.savetxt(path, Z, delimiter=",")),
        ("z.csv", lambda path: path.write_text("2,1.5-i\n1.5 + 1i,-3e-9")),
        ("z.csv", lambda path: path.write_text("i;j\n2+0i;1,5+-1i\n1,5+1im;-3E-09")),
        ("z.mtx", lambda path: io.mmwrite(path, Z, symmetry="general")),
        ("z.mtx", lambda path: io.mmwrite(path, Z, symmetry="hermitian")),
        ("z.mtx", lambda path: io.mmwrite(path, sparse.coo_array(Z), symmetry="hermitian")),
    ],
)
def test_every_way_to_save_reads_alike(tmp_path, name, save):
    save(tmp_path / name)
    np.testing.assert_array_equal(read(tmp_path, name), Z)


def test_a_real_column_beside_a_complex_one_is_real(tmp_path):
    (tmp_path / "t.csv").write_text("gain,limit\n1+2j,3\n4.5j,6")
    assert read(tmp_path, "t.csv", columns=["gain"]).tolist() == [1 + 2j, 4.5j]
    assert read(tmp_path, "t.csv", columns=["limit"]).dtype == float
