"""Rows as an aligned table for people, or as CSV for spreadsheets."""

import csv
import io
from collections.abc import Sequence
from typing import Any

from dcsolve.formats.errors import printable

Rows = Sequence[Sequence[Any]]
_FORMULA_SIGNS = tuple("=+-@＝＋－＠")


def as_table(header: Sequence[str], rows: Rows) -> str:
    """Numbers go to the right of their column, and text to the left."""
    columns = []
    for name, *values in zip(header, *rows, strict=True):
        cells = [_shown(value) for value in (name, *values)]
        width = max(map(len, cells))
        is_text = any(isinstance(value, str) for value in values)
        columns.append([cell.ljust(width) if is_text else cell.rjust(width) for cell in cells])
    return "".join("  ".join(cells).rstrip() + "\n" for cells in zip(*columns, strict=True))


def as_csv(header: Sequence[str], rows: Rows) -> str:
    """RFC 4180, with every digit of each number. Text that would be run as a formula gets a leading apostrophe."""
    text = io.StringIO()
    csv.writer(text).writerows([_not_a_formula(value) for value in row] for row in [header, *rows])
    return text.getvalue()


def _shown(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:.8g}"
    return printable(str(value))


def _not_a_formula(value: Any) -> Any:
    if isinstance(value, str) and (value.lstrip().startswith(_FORMULA_SIGNS) or value.startswith(("\t", "\r", "\n"))):
        return "'" + value
    return value
