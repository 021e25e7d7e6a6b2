"""A result as HDF5.

Arrays are datasets, such as /variables/x, and the headline keys are root attributes. The root attribute `result` holds
the JSON of the rest, with null for whatever is stored elsewhere: no claim is written twice.
"""

import io
from collections.abc import Callable
from typing import Any

import numpy as np

from dcsolve.formats.data_files import hdf5
from dcsolve.formats.data_files.request import Request
from dcsolve.formats.errors import Place
from dcsolve.formats.limits import Limits
from dcsolve.formats.strict_json import dumps, plain

_ATTRIBUTES = ("status", "termination", "objective")
_GROUPS = ("variables", "defined", "multipliers", "bound_multipliers")
_MOST_DATASETS = 10_000
"""A dataset costs 400 bytes and 0.2 ms, so the scalars of a larger standard file stay in the JSON."""


def write_hdf5_result(keys: dict[str, Any]) -> bytes:
    import h5py

    rest, buffer = dict(keys), io.BytesIO()
    with h5py.File(buffer, "w") as file:
        for key in _ATTRIBUTES:
            if keys[key] is not None:
                file.attrs[key], rest[key] = keys[key], None
        for key in _GROUPS:
            rest[key] = _stored(file, key, keys[key])
        file.attrs["result"] = dumps(rest)
    return buffer.getvalue()


def read_hdf5_result(raw: bytes, place: Place, limits: Limits, parse: Callable[[str], Any]) -> dict[str, Any]:
    request = Request(raw, place, limits)
    with hdf5.opened(request) as file:
        text = file.attrs.get("result")
        keys = parse(text) if isinstance(text, str) else None
        if not isinstance(keys, dict):
            raise request.error("this HDF5 file holds no result", "Give what `dcsolve solve -o FILE.h5` wrote.")
        keys |= {key: plain(file.attrs[key]) for key in _ATTRIBUTES if key in file.attrs}
        return keys | {key: _restored(file, key, keys.get(key), request) for key in _GROUPS}


def _stored(file: Any, path: str, value: Any) -> Any:
    """Write the value's arrays as datasets, and return the rest with None in their places."""
    if isinstance(value, dict):
        if len(value) > _MOST_DATASETS:
            return value
        return {key: _stored(file, f"{path}/{key}", item) if _is_a_name(key) else item for key, item in value.items()}
    try:
        array = np.array(value)
    except ValueError:
        return value
    if array.dtype.kind not in "if" or not array.size:
        return value
    file[path] = array.astype(float)
    return None


def _restored(file: Any, path: str, value: Any, request: Request) -> Any:
    if isinstance(value, dict):
        return {
            key: _restored(file, f"{path}/{key}", item, request) if _is_a_name(key) else item
            for key, item in value.items()
        }
    return plain(hdf5.member(file, path, request)) if value is None else value


def _is_a_name(key: str) -> bool:
    return key.isprintable() and "/" not in key and key not in ("", ".", "..")
