"""MATLAB's .mat files: up to version 7 through SciPy, and version 7.3, which is HDF5."""

import struct
import zlib
from typing import Any, BinaryIO

import numpy as np

from dcsolve.formats.data_files import hdf5
from dcsolve.formats.data_files.arrays import as_data, check_header, sparse_from_compressed
from dcsolve.formats.data_files.request import Contents, Request, damaged_as_input_error
from dcsolve.formats.records import is_sparse

_NUMERIC = {"double", "single", "logical", "sparse", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64))}
_HEADER_BYTES = 128
_COMPRESSED = 15


def read(request: Request) -> Contents:
    with request.open() as stream:
        head = stream.read(516)
    if head.startswith(b"# Created by Octave"):
        raise request.error("this is Octave's text format", "Save it with `save -v7`.")
    is_hdf5 = b"\x89HDF" in (head[:4], head[512:])
    values, kind = _version_7_3(request) if is_hdf5 else _version_5(request)
    return Contents(values, always_matrix=True, is_boolean=kind == "logical")


def _require_numeric(name: str, kind: str, request: Request) -> None:
    if kind not in _NUMERIC:
        raise request.error(f"`{name}` is a MATLAB {kind}, not a numeric array", "Save it as a matrix of doubles.")


def _version_5(request: Request) -> tuple[Any, str]:
    from scipy.io import loadmat, whosmat

    with damaged_as_input_error("a MATLAB file", request.place), request.open() as stream:
        _check_sizes(stream, request)
        listed = {name: (shape, kind) for name, shape, kind in whosmat(stream)}
        name = request.choose(list(listed))
        shape, kind = listed[name]
        _require_numeric(name, kind, request)
        context = f"`{name}`", request.place, request.limits
        # A sparse logical matrix is listed as logical.
        check_header((max(shape),) if kind in ("sparse", "logical") else shape, np.dtype(float), *context)
        array = loadmat(stream, variable_names=[name], spmatrix=False)[name]
        if is_sparse(array) and array.format == "csc":
            check_header(array.data.shape, array.dtype, *context)
            parts = {part: getattr(array, part) for part in ("data", "indices", "indptr", "shape")}
            return sparse_from_compressed(parts, True, *context), kind
        return as_data(array, *context), kind


def _check_sizes(stream: BinaryIO, request: Request) -> None:
    """Check the length that each variable declares, and its unzipped length, before SciPy allocates for it."""
    order = {b"IM": "<", b"MI": ">"}.get(stream.read(_HEADER_BYTES)[-2:])
    while order and len(tag := stream.read(8)) == 8:
        kind, length = struct.unpack(f"{order}II", tag)
        end = stream.tell() + length
        if end > request.size():
            raise request.error("the file ends in the middle of a variable", "Save or copy it again.")
        if kind == _COMPRESSED:
            _, unzipped = struct.unpack(
                f"{order}II", zlib.decompressobj().decompress(stream.read(min(length, 4096)), 8)
            )
            request.limits.check("unzipped", unzipped, "a compressed variable", request.place)
        stream.seek(end)
    stream.seek(0)


def _version_7_3(request: Request) -> tuple[Any, str]:
    with hdf5.opened(request) as file:
        item = hdf5.find(file, request)
        name = item.name.lstrip("/")
        kind = item.attrs.get("MATLAB_class", "double")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        _require_numeric(name, kind, request)
        if item.attrs.get("MATLAB_empty"):
            raise request.error(f"`{name}` is empty", "Save it again with its values.")
        if "MATLAB_sparse" not in item.attrs:
            # MATLAB stores by columns, so HDF5 sees the axes reversed.
            return hdf5.read_array(item, request).T, kind
        data, rows, starts = (hdf5.member(item, part, request) for part in ("data", "ir", "jc"))
        if data is None:
            data = rows = np.zeros(0)
        shape = int(item.attrs["MATLAB_sparse"]), starts.size - 1
        parts = {"data": data, "indices": rows, "indptr": starts, "shape": shape}
        return sparse_from_compressed(parts, True, f"`{name}`", request.place, request.limits), kind
