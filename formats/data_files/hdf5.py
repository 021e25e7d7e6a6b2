"""HDF5: datasets, sparse groups and whole problems. Nothing outside the file is ever opened."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dcsolve.formats.data_files.arrays import check_header, floats_or_mask, refuse_nan, sparse_from_compressed
from dcsolve.formats.data_files.request import Contents, Request, damaged_as_input_error
from dcsolve.formats.errors import Place
from dcsolve.formats.limits import Limits

_MOST_LINKS = 32
_NETCDF_FILL = 9.969209968386869e36
"""What netCDF leaves in floats that were never written, with no attribute to say so."""
_COPY_IT = "Copy the data into this file, or name the other file under `data`."


def read(request: Request) -> Contents:
    with opened(request) as file:
        item = find(file, request)
        return Contents(read_array(item, request), gap=_gap(item))


def read_problem(source: Path | bytes, place: Place, limits: Limits) -> tuple[bytes, dict[str, Any]]:
    """The text of the attribute `problem`, and the arrays under /data."""
    request = Request(source, place, limits)
    with opened(request) as file:
        text = _attribute(file, "problem")
        if text is None:
            remedy = "Store the YAML text there. To use the file as data, write `A: file.h5:/A` in a problem file."
            raise request.error("the file has no root attribute `problem` that holds text", remedy)
        group = _follow(file, "data", request)
        if group is not None and not _is_group(group):
            raise request.error("/data is not a group", "Make it a group, with one dataset for each data entry.")
        arrays = {}
        for name in group or ():
            if isinstance(name, bytes):
                raise request.error(f"the name {name!r} under /data is not UTF-8", "Rename it.")
            item = _follow(file, f"data/{name}", request)
            if item is None:
                raise request.error(f"/data/{name} is a link to nothing", "Remove it.")
            array = read_array(item, request)
            refuse_nan(array, f"/data/{name}", place, _gap(item))
            arrays[name] = array if array.ndim else array.item() + 0.0
        return text.encode(errors="surrogateescape"), arrays


@contextmanager
def opened(request: Request) -> Iterator[Any]:
    source = request.source if isinstance(request.source, Path) else io.BytesIO(request.source)
    with damaged_as_input_error("HDF5", request.place), _open(source) as file:
        yield file


def _open(source: Path | io.BytesIO) -> Any:
    import h5py

    try:
        # Locks fail on many cluster file systems, and a reader needs none.
        return h5py.File(source, "r", locking=False)
    except OSError as error:
        if "file locking" not in str(error):
            raise
    # The caller has the file open too, and HDF5 wants the same locking for both.
    return h5py.File(source, "r")


def find(file: Any, request: Request) -> Any:
    """The dataset or group that the request names, or the only one."""
    item = _follow(file, request.name, request) if request.name else None
    if item is not None:
        return item
    return file if not request.name and _is_sparse(file) else file[request.choose(_array_names(file))]


def read_array(item: Any, request: Request) -> Any:
    if not _is_group(item):
        return _interpreted(read_dataset(item, request), item)
    if not _is_sparse(item):
        remedy = "Name a dataset, or a sparse group with data, indices, indptr and shape."
        raise request.error(f"{item.name} is a group, not an array", remedy)
    parts = {name: member(item, name, request) for name in ("data", "indices", "indptr", "shape")}
    if parts["shape"] is None:
        parts["shape"] = item.attrs.get("shape", item.attrs.get("h5sparse_shape"))
    if lacking := [name for name, part in parts.items() if part is None]:
        remedy = "It needs data, indices, indptr and shape."
        raise request.error(f"the sparse group {item.name} has no `{lacking[0]}`", remedy)
    layout = "".join(_attribute(item, name) or "" for name in ("format", "h5sparse_format", "encoding-type"))
    if "bsr" in layout.lower():
        raise request.error(f"{item.name} is stored in blocks (BSR)", "Save it as CSR or CSC.")
    by_column = "csc" in layout.lower()
    return sparse_from_compressed(parts, by_column, item.name, request.place, request.limits)


def _interpreted(values: Any, dataset: Any) -> Any:
    """The numbers of a dataset as a mask if they are booleans, and else with NaN for its gaps."""
    from h5py import h5t

    # PyTables writes booleans as bit fields, and xarray as bytes with an attribute.
    is_bit = dataset.dtype.itemsize == 1 and dataset.id.get_type().get_class() == h5t.BITFIELD
    if dataset.dtype == bool or ((is_bit or _attribute(dataset, "dtype") == "bool") and np.isin(values, (0, 1)).all()):
        return values.astype(bool)
    for fill in _fill_values(dataset):
        values[values == fill] = np.nan
    return values


def _fill_values(dataset: Any) -> list[float]:
    """The numbers that mark a gap, by netCDF's conventions."""
    marks = [np.ravel(dataset.attrs.get(name, ())) for name in ("_FillValue", "missing_value")]
    fills = [float(fill) for mark in marks if mark.dtype.kind in "iuf" for fill in mark]
    if dataset.dtype.kind != "f":
        return fills
    if float(dataset.fillvalue) == _NETCDF_FILL:
        fills.append(_NETCDF_FILL)
    with np.errstate(over="ignore"):  # the attribute may have more digits than the data
        return np.array(fills).astype(dataset.dtype).tolist()


def _gap(item: Any) -> str:
    fills = [f"{fill:g}" for fill in _fill_values(item) if fill == fill] if _is_dataset(item) else []
    return f"a missing value (NaN, or the fill value {' or '.join(dict.fromkeys(fills))})" if fills else "NaN"


def member(group: Any, name: str, request: Request) -> Any:
    """The values of a dataset in a group, or None."""
    item = _follow(group.file, f"{group.name}/{name}", request)
    return None if item is None else read_dataset(item, request)


def read_dataset(dataset: Any, request: Request) -> Any:
    name = dataset.name
    if not _is_dataset(dataset):
        raise request.error(f"{name} is not a dataset", "Store an array under that name.")
    if dataset.is_virtual or dataset.external:
        raise request.error(f"{name} is stored outside the file (virtual or external storage)", _COPY_IT)
    check_header(dataset.shape or (), dataset.dtype, name, request.place, request.limits)
    if dataset.shape is None or (dataset.size and not dataset.id.get_storage_size()):
        raise request.error(f"{name} was created but never written", "Write its values, and close the file.")
    if dataset.chunks:
        unzipped = max(dataset.size, math.prod(dataset.chunks)) * dataset.dtype.itemsize
        request.limits.check("unzipped", unzipped, name, request.place)
    try:
        return _floats(dataset)
    except OSError:
        _require_filters(dataset, request)
        raise


def _floats(dataset: Any) -> Any:
    if dataset.dtype.kind in "cV":
        return floats_or_mask(np.asarray(dataset[()]))
    # HDF5 converts neither h5py's booleans nor the bit fields that PyTables writes for them.
    if dataset.dtype.itemsize == 1:
        return np.asarray(dataset[()], dtype=float)
    values = np.empty(dataset.shape)
    if values.size:
        dataset.read_direct(values)
    return values


def _require_filters(dataset: Any, request: Request) -> None:
    from h5py import h5z

    properties = dataset.id.get_create_plist()
    for code, _, _, label in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5z.filter_avail(code):
            named = f" ({label.decode(errors='replace')[:40]})" if label else ""
            cause = f"{dataset.name} is compressed with filter {code}{named}, which HDF5 has no plugin for here"
            raise request.error(cause, "Save it with gzip compression, or set HDF5_PLUGIN_PATH to the plugin's folder.")


def _is_group(item: Any) -> bool:
    return hasattr(item, "keys")


def _is_dataset(item: Any) -> bool:
    """Besides groups and datasets, a file may hold named types."""
    return hasattr(item, "read_direct")


def _is_sparse(group: Any) -> bool:
    return "indptr" in list(group)


def _attribute(item: Any, name: str) -> str | None:
    value = item.attrs.get(name)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        return value.decode(errors="surrogateescape")
    return value if isinstance(value, str) else None


def _follow(file: Any, path: str, request: Request) -> Any:
    """Walk a path one link at a time: the library would follow a link into another file."""
    import h5py

    item, ahead, followed = file, path.split("/"), 0
    while ahead:
        step = ahead.pop(0)
        if step in ("", "."):
            continue
        link = item.get(step, getlink=True) if _is_group(item) else None
        if link is None:
            return None
        if isinstance(link, h5py.HardLink):
            item = item[step]
        elif not isinstance(link, h5py.SoftLink):
            raise request.error(f"/{path.lstrip('/')} is an external link to another file", _COPY_IT)
        elif (followed := followed + 1) > _MOST_LINKS:
            raise request.error(f"the links of /{path.lstrip('/')} form a loop", "Store the data under that name.")
        else:
            item = file if link.path.startswith("/") else item
            ahead = link.path.split("/") + ahead
    return item


def _array_names(file: Any) -> list[str]:
    names: list[str] = []

    def note(name: str | bytes, item: Any) -> None:
        is_part = _is_dataset(item) and (_is_sparse(item.parent) or "MATLAB_sparse" in item.parent.attrs)
        is_array = (_is_sparse(item) or "MATLAB_sparse" in item.attrs) if _is_group(item) else _is_dataset(item)
        # A name that is not UTF-8 comes as bytes, and no problem file could spell it.
        if is_array and not is_part and isinstance(name, str) and not name.startswith("#"):
            names.append(f"/{name}")

    file.visititems(note)
    return names
