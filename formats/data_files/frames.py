"""pandas frames and series, read without importing pandas."""

from typing import Any

import numpy as np

from dcsolve.formats.data_files.booleans import with_booleans
from dcsolve.formats.errors import InputError, Place
from dcsolve.formats.limits import Limits


def is_pandas(value: Any) -> bool:
    return hasattr(value, "iloc")


def labels_of(value: Any) -> list[str] | None:
    """The names of a frame's columns, or a series's index."""
    return [str(label) for label in value.axes[-1]] if is_pandas(value) else None


def pandas_values(table: Any, what: str, place: Place, limits: Limits) -> Any:
    """A new array of the values, by position."""
    limits.check("numbers", table.size, f"{what}, of shape {table.shape},", place)
    columns = table.items() if table.ndim == 2 else [(None, table)]
    values = np.empty((len(table), table.shape[1] if table.ndim == 2 else 1), order="F")
    is_boolean = np.zeros(values.shape[1], bool)
    for index, (name, column) in enumerate(columns):
        title = what if name is None else f"the column `{name}` of {what}"
        if (gaps := column.isna()).any():
            cause = f"{title} has a missing value (NaN) at the index {column.index[gaps.argmax()]}"
            raise InputError(cause, "Fill it in with fillna, or leave out such rows with dropna.", place)
        cells = _numbers(column, title, place)
        values[:, index], is_boolean[index] = cells, cells.dtype == bool
    return with_booleans(values.reshape(table.shape), is_boolean)


def _numbers(column: Any, title: str, place: Place) -> Any:
    cells = (column.astype(object).infer_objects() if column.dtype.kind == "O" else column).to_numpy()
    if cells.dtype.kind in "biuf" or not len(cells):
        return cells
    # A database gives Decimals, and a column of objects may mix kinds of number.
    if cells.dtype.kind == "O" and all(hasattr(cell, "as_integer_ratio") for cell in cells):
        return cells.astype(float)
    remedy = "Leave it out, or make numbers of it, as pandas.to_numeric and pandas.get_dummies do."
    raise InputError(f"{title} is of type {column.dtype}, and does not hold real numbers", remedy, place)
