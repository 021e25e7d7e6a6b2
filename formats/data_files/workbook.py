"""A sheet of an Excel workbook. It is read as its CSV export would be, but with every digit."""

import csv
import io
import warnings
from contextlib import closing
from typing import Any

from dcsolve.formats.data_files import table
from dcsolve.formats.data_files.cells import is_number
from dcsolve.formats.data_files.request import Contents, Request, damaged_as_input_error
from dcsolve.formats.data_files.table_layout import SAY_HEADER
from dcsolve.formats.extras import require_extra

Cells = list[Any]


def read(request: Request) -> Contents:
    require_extra("openpyxl", request.place)
    return table.remembered(request, _read)


def _read(raw: bytes, request: Request) -> Contents:
    import zipfile

    with damaged_as_input_error("an Excel workbook", request.place), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            unzipped = sum(member.file_size for member in archive.infolist())
        request.limits.check("unzipped", unzipped, "the workbook", request.place)
        rows = _values(raw, request)
    _refuse_counted_columns(rows, request)
    width, text = max(map(len, rows), default=0), io.StringIO()
    lines = ([_typed(cell, request.decimal or ".") for cell in row] + [""] * (width - len(row)) for row in rows)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(line if any(line) else [] for line in lines)
    return table.parse(text.getvalue(), request, "\t")


def _values(raw: bytes, request: Request) -> list[Cells]:
    """A formula stands for the value that was last computed for it."""
    written = _rows(raw, request, computed=False)
    formulas = [(line, cell) for line, row in enumerate(written) for cell in row if cell.data_type == "f"]
    rows = _rows(raw, request, computed=True) if formulas else written
    for line, formula in formulas:
        cell = rows[line][formula.column - 1]
        if cell.value is None and cell.data_type == "n":  # a formula that gave "" has the type of text
            remedy = "Open the workbook in a spreadsheet program and save it, or write the value itself."
            raise request.error(f"the formula in {formula.coordinate} has never been computed", remedy, line + 1)
    return [[cell.value for cell in row] for row in rows]


def _rows(raw: bytes, request: Request, computed: bool) -> list[Cells]:
    from openpyxl import load_workbook

    with closing(load_workbook(io.BytesIO(raw), read_only=True, data_only=computed, keep_links=False)) as book:
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # which some writers get wrong
        names = [sheet.title for sheet in book.worksheets]
        if request.name is None and len(names) > 1:
            names = [name for name in names if _holds_numbers(book[name])] or names
        rows, width = [], 0
        for row in book[request.choose(names, "sheet")].iter_rows():
            rows.append(list(row))
            width = max(width, len(row))
            request.limits.check("numbers", len(rows) * width, "the sheet", request.place)
        return rows


def _holds_numbers(sheet: Any) -> bool:
    cells = (str(cell).strip() for row in sheet.values for cell in row)
    return any(is_number(cell) or cell.startswith("=") for cell in cells)


def _refuse_counted_columns(rows: list[Cells], request: Request) -> None:
    """pandas names columns 0, 1, 2, ... when they have no names, and a sheet stores these like any other numbers."""
    first = [cell for cell in rows[0] if not isinstance(cell, bool)] if len(rows) > 1 else []
    if request.header is None and first and first == list(range(len(rows[0]))):
        raise request.error("this row could be data, or a header of numbers", SAY_HEADER, 1)


def _typed(value: Any, mark: str) -> str:
    """A cell as the text of a CSV export."""
    if not isinstance(value, float):
        return "" if value is None else " ".join(str(value).split())
    text = repr(value).replace(".", mark)
    return text + "0" if text[-4:-3] == mark else text  # so that 1.234 cannot be taken for 1234
