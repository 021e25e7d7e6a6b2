"""The cells of a text table as numbers, with the decimal mark that each column uses."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from dcsolve.formats.data_files.cells import MISSING, is_number, number, proven_mark
from dcsolve.formats.data_files.request import Request
from dcsolve.formats.data_files.table_layout import Layout
from dcsolve.formats.errors import InputError

_SAY_DECIMAL = 'Name the decimal mark, as in {file: ..., decimal: ","} or {file: ..., decimal: "."}.'
_PLAIN = {mark: re.compile(f"[-+0-9eE{mark}]*") for mark in ".,"}


def table_values(
    columns: list[Sequence[str]], header: list[str] | None, lines: list[int], layout: Layout, request: Request
) -> tuple[Any, dict[int, InputError]]:
    """The matrix, and the error of each column that is not numbers. An error counts only if its column is used."""
    marks = [_proven_marks(column) for column in columns]
    file_marks = set().union(*marks)
    values, faults = np.full((len(lines), len(columns)), np.nan), {}
    for index, column in enumerate(columns):
        name = header[index] if header and header[index] else index
        proven = {request.decimal} if request.decimal else marks[index] or file_marks
        try:
            own = _numbers(column, name, _mark(column, proven, layout, lines, request), lines, request)
        except InputError as fault:
            faults[index] = fault
        else:
            values = values.astype(np.result_type(values, own), copy=False)
            values[:, index] = own
    return values, faults


def _proven_marks(column: Sequence[str]) -> set[str]:
    text = "".join(column)
    proofs = filter(None, map(proven_mark, (cell for cell in column if "." in cell or "," in cell)))
    return set(proofs if "." in text and "," in text else islice(proofs, 1))


def _mark(column: Sequence[str], proven: set[str], layout: Layout, lines: list[int], request: Request) -> str:
    """The column's decimal mark. Where no cell proves one, `1,234` and `1.234` may each mean two things."""
    if len(proven) == 1:
        return next(iter(proven))
    usual = "," if layout.separator == ";" else "."
    if own := next(filter(None, map(proven_mark, column)), None):
        usual = own
    for line, cell in zip(lines, column, strict=True):
        if (proven or ("." if usual == "," else ",") in cell) and is_number(cell):
            point, comma = number(cell, "."), number(cell, ",")
            if None not in (point, comma) and point != comma:
                raise request.error(f"`{cell}` could mean {point:g} or {comma:g}", _SAY_DECIMAL, line)
    return usual


def _numbers(column: Sequence[str], name: str | int, mark: str, lines: list[int], request: Request) -> Any:
    if _PLAIN[mark].fullmatch("".join(column)):
        with suppress(ValueError):
            return np.array([cell.replace(",", ".") or "nan" for cell in column], dtype=float)
    known = {cell: np.nan if cell in MISSING else number(cell, mark) for cell in set(column)}
    values = [known[cell] for cell in column]
    if None not in known.values():
        return np.array(values)
    row = values.index(None)
    cell = " ".join(column[row].split())[:40]
    if is_number(column[row]):
        cause = f"`{cell}` in column `{name}` does not fit the decimal mark `{mark}` of the other numbers"
        raise request.error(cause, "Use one decimal mark throughout.", lines[row])
    remedy = f"leave the column out with {{file: ..., drop: [{name}]}}."
    if any(map(is_number, known)):
        remedy = f"Correct it, write NA if it is missing, or {remedy}"
    else:
        remedy = f"Write plain numbers, with no units or signs such as % and $, or {remedy}"
    raise request.error(f"`{cell}` in column `{name}` is not a number", remedy, lines[row])
