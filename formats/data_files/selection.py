"""Picking columns and dropping rows: the same for every format."""

from copy import copy
from typing import Any

import numpy as np

from dcsolve.formats.data_files.arrays import first_nan, position_words
from dcsolve.formats.data_files.booleans import with_booleans
from dcsolve.formats.data_files.request import Contents
from dcsolve.formats.errors import InputError, Place, did_you_mean, nearest
from dcsolve.formats.records import DataFile, is_sparse

_DROP_THEM = "Fill it in, or leave out such rows with {file: ..., missing: drop}."


def select(contents: Contents, reference: DataFile, place: Place, file: str) -> Any:
    """The array with the columns and rows that `reference` keeps. `place` is where the reference stands."""
    values, is_boolean = contents.values, contents.is_boolean
    columns = _usable_columns(contents, reference, place)
    if columns is not None:
        values = values[:, columns]
        if contents.lines is not None and not values.imag.any():  # only other columns of the table are complex
            values = values.real
        is_boolean = is_boolean[columns] if np.ndim(is_boolean) else is_boolean
    if contents.lines is not None and not contents.lines:
        raise InputError("the table has no rows of numbers", "Check that the file was saved whole.", Place(file))

    if reference.missing == "drop" and values.ndim:
        gaps = _rows_with_gaps(values)
        for other in reference.alongside:
            theirs = _usable_columns(contents, other, place)
            gaps |= _rows_with_gaps(contents.values if theirs is None else contents.values[:, theirs])
        if gaps.all():
            raise InputError("every row has a missing value", "`drop` the columns that are empty.", Place(file))
        values = values[np.flatnonzero(~gaps)] if gaps.any() else values
    elif (index := first_nan(values)) is not None:
        raise _missing(contents, (index[0], columns[index[1]]) if columns else index, file)
    if (contents.always_matrix or columns) and reference.shape is None and values.ndim == 2 and 1 in values.shape:
        values = (values.toarray() if is_sparse(values) else values).ravel()
    if not is_sparse(values):
        values = with_booleans(values if values.flags.writeable else values.copy(), is_boolean)
    return values


def picked_columns(contents: Contents, reference: DataFile, place: Place) -> list[int]:
    if contents.values.ndim != 2:
        cause = f"{reference.file} has the shape {contents.values.shape}, and so no columns"
        raise InputError(cause, "Remove `columns` and `drop`, and index it in an expression.", place)
    width = contents.values.shape[1]
    data_columns = [column for column in range(width) if column not in contents.index_columns]

    def find(column: str | int) -> int:
        found = _find(column, contents.header, width, reference.file, place)
        if contents.index_columns and contents.header and isinstance(column, int):
            is_same = -len(data_columns) <= column < len(data_columns) and data_columns[column] == found
            if not is_same and contents.header[found] != str(column):
                index = contents.header[contents.index_columns[0]] or "with no name"
                cause = f"the number {column} may or may not count the index column `{index}` of {reference.file}"
                raise InputError(cause, "Pick the columns by name, or save the table with index=False.", place)
        return found

    dropped = set(map(find, reference.drop or ()))
    wanted = data_columns if reference.columns is None else map(find, reference.columns)
    if columns := [column for column in wanted if column not in dropped]:
        return columns
    raise InputError(f"no column of {reference.file} is left", "Check `columns` and `drop`.", place)


def _find(column: str | int, header: list[str] | None, width: int, file: str, place: Place) -> int:
    if isinstance(column, int):
        named = header.index(str(column)) if header and str(column) in header else column
        if -width <= column < width and named != column:
            cause = f"{column} is both the name of one column of {file} and the number of another"
            raise InputError(cause, f'Write "{column}" in quotes for the name, or name the other column.', place)
        if -width <= named < width:
            return named % width
        raise InputError(f"{file} has no column {column}", f"Its columns count from 0 to {width - 1}.", place)
    if header is None:
        remedy = "Pick columns by number, counting from 0, or say `header: true` if the first row holds their names."
        raise InputError(f"{file} has no header, and so no column `{column}`", remedy, place)
    matches = [index for index, name in enumerate(header) if name == column]
    matches = matches or [index for index, name in enumerate(header) if _folded(name) == _folded(column)]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"{file} has {len(matches)} columns `{column}`", f"Pick one by number: {matches}.", place)
    meant = nearest(column, header)
    listed = f"Its columns are {', '.join(header[:30])}{', ...' if width > 30 else '.'}"
    raise InputError(f"{file} has no column `{column}`", did_you_mean(meant) + listed, place)


def _folded(name: str) -> str:
    import unicodedata

    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _usable_columns(contents: Contents, reference: DataFile, place: Place) -> list[int] | None:
    """The picked columns, all of which hold numbers. None stands for the whole array."""
    picks = reference.columns is not None or reference.drop or contents.index_columns
    columns = picked_columns(contents, reference, place) if picks else None
    for column in contents.faults if columns is None else columns:
        if column in contents.faults:
            raise copy(contents.faults[column])
    return columns


def _rows_with_gaps(values: Any) -> Any:
    if is_sparse(values):
        entries = values.tocoo()
        return np.isin(np.arange(values.shape[0]), entries.row[np.isnan(entries.data)])
    return np.isnan(values).any(axis=tuple(range(1, values.ndim)))


def _missing(contents: Contents, index: tuple[int, ...], file: str) -> InputError:
    if contents.lines is None and contents.header is None:
        return InputError(f"the array holds {contents.gap}{position_words(index)}", _DROP_THEM, Place(file))
    row, column = index
    name = f"`{contents.header[column]}`" if contents.header else f"{column} (counting from 0)"
    if contents.lines is None:
        return InputError(f"a value is missing in column {name}, row {row} (counting from 0)", _DROP_THEM, Place(file))
    return InputError(f"a value is missing in column {name}", _DROP_THEM, Place(file, contents.lines[row]))
