"""Replacing data entries, as `--set` does."""

import json
import math
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dcsolve.formats.data_files.frames import is_pandas, labels_of
from dcsolve.formats.errors import InputError, Place, did_you_mean, nearest
from dcsolve.formats.limits import Limits
from dcsolve.formats.records import Document, Entry, is_sparse, map_of_parts

_BOOLEAN_LIST = re.compile(r"\s*+\[(?:[\[\],\s]*+(?:true|false))++[\[\],\s]*+", re.IGNORECASE)


def apply_overrides(record: Any, overrides: Mapping[str, Any], place: Place, limits: Limits) -> dict[str, Any]:
    """Replace entries of the record's data. Returns the overrides as strict JSON, from which `verify` repeats them."""
    if not overrides:
        return {}
    from dcsolve.formats.document import align_dropped_rows

    data = record.data if isinstance(record, Document) else {}
    plain = {}
    for name, value in overrides.items():
        _require_entry(name, data, place)
        where = f"--set {name}"
        given = _entry(name, value, where, limits)  # refuses what has no form in JSON
        if is_pandas(value):
            plain[name] = _plain(given.value)
        else:
            plain[name] = _plain(_number(value) if isinstance(value, str) else value)
        # The entry must be exactly what `verify` will read from the JSON. Row-major doubles need no second reading.
        is_as_recorded = type(value) is np.ndarray and value.dtype == float and value.flags.c_contiguous
        entry = given if is_as_recorded and value.size > 1 else _entry(name, plain[name], where, limits)
        data[name] = replace(entry, labels=labels_of(value))
    align_dropped_rows(data)
    return plain


def replace_entries(document: Document, arrays: Mapping[str, Any], limits: Limits) -> None:
    """Replace entries by copies of arrays, with no JSON form to record."""
    for name, value in arrays.items():
        _require_entry(name, document.data, document.place)
        entry = _entry(name, value, document.place.path, limits)
        document.data[name] = replace(entry, labels=labels_of(value))


def _require_entry(name: str, data: Mapping[str, Entry], place: Place) -> None:
    if name not in data:
        hint = did_you_mean(nearest(str(name), list(data)))
        known = f"The entries are {', '.join(list(data)[:30])}." if data else "This problem has no data entries."
        raise InputError(f"there is no data entry `{name}` to set", hint + known, place)


def _entry(name: str, value: Any, where: str, limits: Limits) -> Entry:
    from dcsolve.formats.syntax.object_tree import from_python
    from dcsolve.formats.values import data_value

    if isinstance(value, str) and (value.lstrip().startswith("{") or _BOOLEAN_LIST.fullmatch(value)):
        from dcsolve.formats.syntax.yaml_tree import parse_yaml

        node = parse_yaml(value, where, limits)
    else:
        node = from_python(value, where, limits)
    return Entry(data_value(node, f"`{name}`", limits), Place(where))


def _number(text: str) -> Any:
    """The number or boolean that the text spells, or else the text."""
    if text.lstrip().startswith(("[", "{", '"')):
        return text
    try:
        value = json.loads(text.lower())
    except ValueError:
        return text
    return value if isinstance(value, int | float) and abs(value) < 1e308 else text


def _plain(value: Any) -> Any:
    """A value as strict JSON, with infinity as the expression `inf`."""
    if parts := map_of_parts(value):
        return _plain(parts)
    if is_sparse(value):
        return _plain(value.toarray())
    if hasattr(value, "__array__"):
        array = np.asanyarray(value)
        if array.dtype.kind in "biuf" and np.isfinite(array).all():
            return array.tolist()
        value = array.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, float) and math.isinf(value):
        return str(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value
