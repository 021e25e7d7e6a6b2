"""Checks that every array passes, wherever it comes from."""

import math
from typing import Any

import numpy as np

from dcsolve.formats.errors import InputError, Place
from dcsolve.formats.limits import Limits
from dcsolve.formats.records import is_sparse

_INDEX_REMEDY = "Indices are whole numbers that count from 0."


def check_header(shape: Any, dtype: np.dtype[Any], what: str, place: Place, limits: Limits) -> None:
    """Refuse an array by its shape and type, before it is read."""
    if dtype.kind not in "biufc" and not is_pair(dtype):
        held = {"O": "Python objects or text (pickles are never loaded)", "U": "text", "S": "text", "V": "records"}
        cause = f"{what} holds {held.get(dtype.kind, dtype.name)}, not numbers"
        raise InputError(cause, "Save it as a plain array of floats.", place)
    limits.check("numbers", math.prod(shape), f"{what}, of shape {tuple(shape)},", place)


def is_pair(dtype: np.dtype[Any]) -> bool:
    """Whether it is a record of two parts, as MATLAB and others store a complex number in HDF5."""
    return dtype.names in (("real", "imag"), ("r", "i")) and dtype[0].kind in "iuf" and dtype[1].kind in "iuf"


def number_type(array: Any) -> type:
    return complex if np.iscomplexobj(array) else float


def floats_or_mask(array: Any, copy: bool = False) -> Any:
    """A dense array as float64 or complex128, unless it is boolean."""
    if is_pair(array.dtype):
        return np.asarray(array[array.dtype.names[0]] + 1j * array[array.dtype.names[1]], dtype=complex)
    if hasattr(array, "filled") and array.mask.any():
        return array.astype(number_type(array)).filled(np.nan)
    return np.array(array, dtype=bool if array.dtype == bool else number_type(array), copy=copy or None)


def as_data(array: Any, what: str, place: Place, limits: Limits, copy: bool = False) -> Any:
    """A float64 or boolean ndarray, or a csr_array. Without `copy`, such an array is returned as it is."""
    if not is_sparse(array):
        check_header(array.shape, array.dtype, what, place, limits)
        return floats_or_mask(array, copy)
    from scipy.sparse import csr_array

    check_header((max(array.nnz, *array.shape),), array.dtype, what, place, limits)
    if array.ndim != 2:
        check_header(array.shape, array.dtype, what, place, limits)
        return floats_or_mask(array.toarray())
    return csr_array(array, dtype=number_type(array), copy=copy and array.format == "csr")


def first_nan(array: Any) -> tuple[int, ...] | None:
    stored = array.data if is_sparse(array) else array
    # The minimum is NaN if any entry is, and needs no temporary array.
    if stored.size == 0 or stored.dtype == bool or not np.isnan(stored.min()):
        return None
    position = int(np.isnan(stored).argmax())
    if is_sparse(array):
        return int(np.searchsorted(array.indptr, position, side="right")) - 1, int(array.indices[position])
    return tuple(map(int, np.unravel_index(position, array.shape)))


def refuse_nan(array: Any, what: str, place: Place, gap: str = "NaN") -> None:
    if (index := first_nan(array)) is not None:
        raise InputError(f"{what} holds {gap}{position_words(index)}", "Replace it with a number.", place)


def position_words(index: tuple[int, ...]) -> str:
    if len(index) == 2:
        return f" in row {index[0]}, column {index[1]} (counting from 0)"
    return f" at index {list(index)}" if index else ""


def sparse_from_entries(
    shape: Any, rows: Any, columns: Any, values: Any, what: str, place: Place, limits: Limits
) -> Any:
    """A csr_array in which repeated entries add up."""
    from scipy.sparse import csr_array

    size = _sparse_shape(shape, what, place, limits)
    if not len(rows) == len(columns) == len(values):
        cause = f"{what} has {len(rows)} row indices, {len(columns)} column indices and {len(values)} values"
        raise InputError(cause, "Give one of each for every entry.", place)
    indices = _indices(rows, size[0], what, place), _indices(columns, size[1], what, place)
    return csr_array((np.asarray(values, dtype=number_type(values)), indices), shape=size)


def sparse_from_compressed(parts: dict[str, Any], by_column: bool, what: str, place: Place, limits: Limits) -> Any:
    """A csr_array from `data`, `indices`, `indptr` and `shape`. SciPy's C code trusts them, so all are checked."""
    from scipy.sparse import csc_array, csr_array

    size = _sparse_shape(parts["shape"], what, place, limits)
    major, minor = size[::-1] if by_column else size
    data: Any = np.asarray(parts["data"], dtype=number_type(parts["data"])).ravel()
    indices = _indices(np.ravel(parts["indices"]), minor, what, place)
    starts = _indices(np.ravel(parts["indptr"]), min(len(data), len(indices)) + 1, what, place)
    if len(starts) != major + 1 or starts[0] != 0 or (np.diff(starts) < 0).any():
        cause = f"the `indptr` of {what} does not fit its shape {size}"
        raise InputError(cause, f"It must hold {major + 1} numbers that rise from 0.", place)
    stored = data[: starts[-1]], indices[: starts[-1]], starts
    matrix = csc_array(stored, shape=size).tocsr() if by_column else csr_array(stored, shape=size)
    matrix.sum_duplicates()
    return matrix


def _sparse_shape(shape: Any, what: str, place: Place, limits: Limits) -> tuple[int, int]:
    sizes = np.ravel(shape).tolist()
    if len(sizes) != 2 or np.iscomplexobj(sizes) or not all(size >= 0 and size % 1 == 0 for size in sizes):
        raise InputError(f"{what} has the shape {sizes[:5]}", "A sparse matrix needs two whole numbers.", place)
    # A compressed matrix stores a number for each row, and its transpose one for each column.
    limits.check("numbers", max(sizes) + 1, f"{what}, of shape {tuple(sizes)},", place)
    return int(sizes[0]), int(sizes[1])


def _indices(indices: Any, size: int, what: str, place: Place) -> Any:
    if indices.dtype.kind == "c":
        raise InputError(f"{what} has complex indices", _INDEX_REMEDY, place)
    wrong = ~((indices >= 0) & (indices < size))
    if indices.dtype.kind == "f":
        wrong |= indices != np.floor(indices)
    if wrong.any():
        cause = f"{what} has the index {indices[wrong.argmax()]:g}, which is not one of 0 to {size - 1}"
        raise InputError(cause, _INDEX_REMEDY, place)
    return indices.astype(np.int32 if size < 2**31 else np.int64, copy=False)
