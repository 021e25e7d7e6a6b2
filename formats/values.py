"""The values of a problem file: numbers, expressions, lists, sparse matrices and references to files."""

import math
from typing import Any

import numpy as np

from dcsolve.formats.data import names_a_file
from dcsolve.formats.data_files.arrays import as_data, number_type, refuse_nan, sparse_from_entries
from dcsolve.formats.data_files.booleans import booleans_of, has_booleans, with_booleans
from dcsolve.formats.data_files.frames import is_pandas, pandas_values
from dcsolve.formats.keys import fields
from dcsolve.formats.limits import Limits
from dcsolve.formats.records import DataFile, is_sparse
from dcsolve.formats.syntax.nodes import Node, Pairs

FILE_KEYS = ("file", "columns", "drop", "missing", "shape", "header", "decimal", "comments")
SPARSE_KEYS = ("shape", "rows", "columns", "values")
_MOST_AXES = 32


def value_of(node: Node, what: str, limits: Limits, copy: bool = True) -> Any:
    """A number, a bool, an expression, an array, or a nested list that holds expressions.

    An array is copied, since its owner may change it later. `copy=False` is for the parts of a larger, new array.
    """
    value = node.value
    if isinstance(value, list):
        return _list(node, what, limits)
    if is_pandas(value):
        return pandas_values(value, what, node.place, limits)
    if isinstance(value, Pairs) and _keys(node) == {"real", "imag"}:
        return _complex(node, what, limits)
    if isinstance(value, complex):
        value = np.array(value)
    if isinstance(value, np.ndarray) or is_sparse(value):
        array = as_data(value, what, node.place, limits, copy)
        refuse_nan(array, what, node.place)
        return array if array.ndim else array.item() + 0.0
    if isinstance(value, str) and value.strip():
        return value.strip()
    if isinstance(value, int | float):
        return _number(node, what)
    if value is None or isinstance(value, str):
        raise node.error(f"{what} has no value", "Give it one, or remove it.")
    if isinstance(value, Pairs):
        remedy = "Check the indentation. If this is an expression with a colon, quote it."
        raise node.error(f"{what} must be a number, a list or an expression, not a map", remedy)
    raise node.error(f"{what} is of type {type(value).__name__}", "Use numbers, lists, arrays or expressions.")


def _keys(node: Node) -> set[str]:
    return {str(key.value).lower() for key, _ in node.value.items}


def _complex(node: Node, what: str, limits: Limits) -> Any:
    """The map `{real: ..., imag: ...}`, in which results too hold complex values."""
    given = fields(node, what, ("real", "imag"))
    real, imag = (value_of(given[key], f"`{key}` of {what}", limits) for key in ("real", "imag"))
    if not all(isinstance(one, int | float | np.ndarray) for one in (real, imag)) or np.shape(real) != np.shape(imag):
        raise node.error(f"`real` and `imag` of {what} are not numbers of one shape", "Or write a + 1j*b.")
    return real + 1j * imag


def data_value(node: Node, what: str, limits: Limits) -> Any:
    """A value, a data file or a sparse matrix."""
    if isinstance(node.value, Pairs) and "values" in _keys(node):
        return _sparse(node, what, limits)
    if isinstance(node.value, Pairs) and _keys(node) == {"real", "imag"}:
        return _complex(node, what, limits)
    return data_file(node, what) or value_of(node, what, limits)


def data_file(node: Node, what: str) -> DataFile | None:
    """The file that a string or a map refers to, if it refers to one."""
    if isinstance(node.value, str) and names_a_file(node.value.strip()):
        return DataFile(node.value.strip())
    if not isinstance(node.value, Pairs):
        return None
    written = fields(node, what, FILE_KEYS)
    if "decimal" in written and written["decimal"].written == "":  # YAML took a bare comma for a separator
        raise written["decimal"].error(f"`decimal` of {what} has no value", 'Quote the mark, as in decimal: ",".')
    given = {key: value for key, value in written.items() if value.value is not None}
    if "file" not in given:
        raise node.error(f"{what} is a map with no `file`", "Write, say, {file: table.csv, columns: [price]}.")
    reference = DataFile(given["file"].text(f"the file of {what}"))
    if "columns" in given:
        reference.columns = _whole_or_text(given["columns"], f"a column of {what}")
    if "drop" in given:
        reference.drop = _whole_or_text(given["drop"], f"a dropped column of {what}")
    if shape := given.get("shape"):
        reference.shape = shape.value if isinstance(shape.value, str) else _whole_or_text(shape, f"a size of {what}")
    if "missing" in given:
        reference.missing = _choice(given["missing"], "missing", ("error", "drop"))
    if "header" in given:
        reference.header = _choice(given["header"], "header", ("true", "false")) == "true"
    if "comments" in given:
        reference.comments = _choice(given["comments"], "comments", ("true", "false")) == "true"
    if "decimal" in given:
        reference.decimal = _choice(given["decimal"], "decimal", (".", ","))
    return reference


def _choice(node: Node, key: str, valid: tuple[str, str]) -> str:
    word = node.text(f"`{key}`").lower()
    if word not in valid:
        raise node.error(f"`{key}` cannot be `{word}`", f'Use "{valid[0]}" or "{valid[1]}".')
    return word


def _whole_or_text(node: Node, what: str) -> list[str | int]:
    def convert(item: Node) -> str | int:
        is_number = type(item.value) in (int, float)
        return int(item.value) if is_number and item.value % 1 == 0 else item.text(what)

    return [convert(item) for item in node.elements()]


def _number(node: Node, what: str) -> Any:
    try:
        if math.isnan(node.value):
            raise node.error(f"{what} holds NaN", "Replace it with a number.")
    except OverflowError:
        raise node.error(f"{what} holds a number beyond 1.8e308", "Rescale it, or write inf.") from None
    return node.value


def _list(node: Node, what: str, limits: Limits) -> Any:
    items = [value_of(item, what, limits, copy=False) for item in node.value]
    kinds = set(map(type, items))
    if kinds <= {int, float, bool}:
        limits.check("numbers", len(items), what, node.place)
        return with_booleans(np.array(items, dtype=float), bool in kinds and [type(item) is bool for item in items])
    if any(map(is_sparse, items)):
        raise node.error(f"{what} is a list of sparse matrices", "Give each a name, and join them with vstack.")
    if str in kinds or list in kinds:
        return [item.tolist() if isinstance(item, np.ndarray) else item for item in items]
    first = np.shape(items[0])
    for index, item in enumerate(items):
        if np.shape(item) != first:
            cause = f"{what} is ragged: item 0 has shape {first}, and item {index} has shape {np.shape(item)}"
            raise node.value[index].error(cause, "Give every row the same length.")
    if len(first) >= _MOST_AXES:
        raise node.error(f"{what} has more than {_MOST_AXES} axes", "Remove the extra brackets.")
    limits.check("numbers", len(items) * math.prod(first), what, node.place)
    is_boolean = any(map(has_booleans, items)) and np.array([booleans_of(item) for item in items])
    if any(map(np.iscomplexobj, items)):
        return np.array(items, dtype=complex)
    return with_booleans(np.array(items, dtype=float), is_boolean)


def _sparse(node: Node, what: str, limits: Limits) -> Any:
    given = fields(node, what, SPARSE_KEYS)
    parts: list[Any] = []
    for key in SPARSE_KEYS:
        part = value_of(given[key], f"`{key}` of {what}", limits, copy=False) if key in given else None
        if not isinstance(part, np.ndarray) or part.ndim != 1:
            remedy = "Write {shape: [m, n], rows: [...], columns: [...], values: [...]}."
            raise node.error(f"the sparse matrix {what} needs a list of numbers under `{key}`", remedy)
        parts.append(np.asarray(part, dtype=number_type(part)))
    shape, rows, columns, values = parts
    return sparse_from_entries(shape, rows, columns, values, what, node.place, limits)
