"""NumPy's .npy and .npz, and the .npz of `scipy.sparse.save_npz`. Pickles are never loaded."""

import math
from typing import IO, Any

import numpy as np

from dcsolve.formats.data_files.arrays import check_header, floats_or_mask, sparse_from_compressed, sparse_from_entries
from dcsolve.formats.data_files.request import Contents, Request, damaged_as_input_error


def read_npy(request: Request) -> Contents:
    with damaged_as_input_error("a NumPy array", request.place), request.open() as stream:
        return Contents(floats_or_mask(_array(stream, request.size(), "the array", request)))


def read_npz(request: Request) -> Contents:
    import zipfile

    with (
        damaged_as_input_error("an NPZ archive", request.place),
        request.open() as file,
        zipfile.ZipFile(file) as archive,
    ):
        members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}

        def load(name: str) -> Any:
            request.limits.check("unzipped", members[name].file_size, f"`{name}`", request.place)
            with archive.open(members[name]) as stream:
                return _array(stream, members[name].file_size, f"`{name}`", request)

        if {"format", "shape", "data"} <= members.keys() and request.name not in members:
            with archive.open(members["format"]) as stream:
                _, dtype = _header(stream)
                layout = stream.read(min(dtype.itemsize, 12)).replace(b"\0", b"").decode()
            parts = {name: load(name) for name in members if name != "format"}
            return Contents(_sparse(layout, parts, request))
        return Contents(floats_or_mask(load(request.choose(list(members)))))


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    old = np.lib.format.read_magic(stream) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(stream)
    return shape, dtype


def _array(stream: IO[bytes], size: int, what: str, request: Request) -> Any:
    shape, dtype = _header(stream)
    check_header(shape, dtype, what, request.place, request.limits)
    if math.prod(shape) * dtype.itemsize > size - stream.tell():
        raise request.error(f"{what} declares the shape {shape}, but the file ends early", "Save or copy it again.")
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def _sparse(layout: str, parts: dict[str, Any], request: Request) -> Any:
    context = "the sparse matrix", request.place, request.limits
    if layout in ("csr", "csc"):
        return sparse_from_compressed(parts, layout == "csc", *context)
    if layout == "coo":
        rows, columns = parts["coords"] if "coords" in parts else (parts["row"], parts["col"])
        return sparse_from_entries(parts["shape"], rows, columns, parts["data"], *context)
    if layout == "dia":
        diagonals, columns = np.nonzero(parts["data"])
        rows = columns - parts["offsets"][diagonals]
        inside = (rows >= 0) & (rows < parts["shape"][0]) & (columns < parts["shape"][1])
        values = parts["data"][diagonals, columns]
        return sparse_from_entries(parts["shape"], rows[inside], columns[inside], values[inside], *context)
    raise request.error(f"the sparse layout `{layout}` is not supported", "Call .tocsr() before save_npz.")
