"""Text tables, as people, spreadsheets, pandas, R and MATLAB write them."""

import hashlib
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from dcsolve.formats.data_files.cells import holds_booleans, is_number, is_text
from dcsolve.formats.data_files.request import OLD_INDEX, Contents, Request
from dcsolve.formats.data_files.table_layout import (
    SAY_HEADER,
    SPACES,
    Layout,
    Row,
    filled_width,
    find_layout,
    split_rows,
)
from dcsolve.formats.data_files.table_numbers import table_values
from dcsolve.formats.data_files.table_rows import refuse_rows_among_comments, refuse_summary
from dcsolve.formats.text import decode, without_fence

_INDEX_NAMES = ("", "Unnamed: 0")
_UNNAMED = re.compile(r"|Unnamed: [0-9]+|\.\.\.[0-9]+")
_YEAR = re.compile(r"(?:19|20)[0-9]{2}")
_KEPT_TABLES = 4
_parsed: dict[tuple[bytes, Request], Contents] = {}


def read(request: Request) -> Contents:
    return remembered(request, lambda raw, request: parse(without_fence(decode(raw, request.place)), request))


def remembered(request: Request, read_table: Callable[[bytes, Request], Contents]) -> Contents:
    """The table, with read-only values: a problem often takes several entries from one file, which is parsed once."""
    raw = request.content()
    key = hashlib.sha256(raw).digest(), replace(request, source=b"")
    contents = _parsed.pop(key, None) or read_table(raw, request)
    contents.values.flags.writeable = False
    _parsed[key] = contents
    for stale in list(_parsed)[:-_KEPT_TABLES]:
        _parsed.pop(stale, None)
    return contents


def parse(text: str, request: Request, separator: str | None = None) -> Contents:
    lines = text.rstrip("\n").split("\n")
    layout = find_layout(lines, request, separator)
    request.limits.check("numbers", (len(lines) + 1 - layout.first) * layout.width, "the table", request.place)
    if request.header is None and _is_numbered_header(lines, layout, request):
        return parse(text, replace(request, header=True), separator)
    contents = _plain_table(lines, layout, request) or _general_table(lines, layout, request)
    if request.comments is None:
        refuse_rows_among_comments(lines, layout, contents.lines or (), request)
    return contents


def _is_numbered_header(lines: list[str], layout: Layout, request: Request) -> bool:
    """Columns may be named by years, or 0, 1, 2, ... as pandas does when they have no names."""
    if layout.above and len(layout.above.cells) == layout.width:
        return False
    rows = split_rows(lines, layout.separator, request, layout.first)
    first, second = (next(rows, Row(0, [])).cells for _ in range(2))
    numbered = [str(column) for column in range(layout.width)]
    if first == ["", *numbered[:-1]] and len(second) > 1 and second[0]:
        return True
    counts_columns = first == numbered and _written_by_pandas(second, rows)
    years = first[1:] if first and not is_number(first[0]) else first
    names_years = len(years) > 1 and all(map(_YEAR.fullmatch, years)) and not any(map(_YEAR.fullmatch, second[1:]))
    if counts_columns or (names_years and second):
        raise request.error("this row could be data, or a header of numbers", SAY_HEADER, layout.first)
    return False


def _written_by_pandas(second: list[str], rest: Iterator[Row]) -> bool:
    """Whether the rows below `0,1,2` look as pandas writes floats: each with a point.

    A single column of data may well begin with 0, so there a number like `2.0`, or one of 17 digits, is needed too.
    """
    if not second or not all("." in cell for cell in second):
        return False
    cells = [*second, *(cell for row in rest for cell in row.cells)]
    is_distinctive = len(second) > 1 or any(cell.endswith(".0") or len(cell) > 17 for cell in cells)
    return is_distinctive and all("." in cell for cell in cells)


def _plain_table(lines: list[str], layout: Layout, request: Request) -> Contents | None:
    """The fast path, for a body of nothing but plain numbers."""
    header = layout.above.cells if layout.above else None
    body = lines[layout.first - 1 :]
    plain_header = header is None or (len(header) == layout.width and not any(map(_is_index_name, header)))
    if not (body and body[0].strip()) or not plain_header or layout.separator == ";" or request.decimal == ",":
        return None
    separator = None if layout.separator == SPACES else layout.separator
    try:
        values = np.loadtxt(body, delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        return None
    if values.shape != (len(body), layout.width):
        return None
    return Contents(values, True, header, range(layout.first, len(lines) + 1))


def _general_table(lines: list[str], layout: Layout, request: Request) -> Contents:
    rows = list(split_rows(lines, layout.separator, request, layout.first))
    columns = _columns(rows, layout, request)
    header = _header(columns, lines, layout, request)
    if rows:
        refuse_summary(rows, request)
        header, columns = _without_index(header, columns, layout, request)
    line_numbers = [row.line for row in rows]
    values, faults = table_values(columns, header, line_numbers, layout, request)
    is_boolean = np.array([holds_booleans(column) for column in columns])
    return Contents(values, True, header, line_numbers, faults, is_boolean, _old_indices(header or [], columns))


def _is_index_name(name: str) -> bool:
    return bool(OLD_INDEX.fullmatch(name) or _UNNAMED.fullmatch(name))


def _old_indices(header: list[str], columns: list[Sequence[str]]) -> list[int]:
    """The columns that were once row labels. pandas adds one each time that it reads and saves a table."""
    found: list[int] = []
    for index, name in enumerate(header):
        could_label = len(found) == index and _UNNAMED.fullmatch(name) and not _holds_fractions(columns[index])
        if could_label or OLD_INDEX.fullmatch(name):
            found.append(index)
    return found if len(found) < len(header) else []


def _holds_fractions(column: Sequence[str]) -> bool:
    return any(is_number(cell) and not cell.lstrip("-").isdigit() for cell in column)


def _columns(rows: list[Row], layout: Layout, request: Request) -> list[Sequence[str]]:
    """The cells by column. Rows may differ only in separators at their ends."""
    width = layout.width
    filled = max((filled_width(row.cells) for row in rows if len(row.cells) == width), default=width)
    for row in rows:
        if len(row.cells) < filled or any(row.cells[width:]):
            cause = f"this row has {len(row.cells)} cells, where most have {width}"
            remedy = "Give every row the same cells, and begin a note with #."
            if layout.separator == ",":
                remedy += ' If a comma is a decimal mark, quote the number or say {file: ..., decimal: ","}.'
            raise request.error(cause, remedy, row.line)
    return list(zip(*((row.cells + [""] * width)[:width] for row in rows), strict=True)) or [()] * width


def _header(columns: list[Sequence[str]], lines: list[str], layout: Layout, request: Request) -> list[str] | None:
    """The names of the columns, unless the text above them is only a title."""
    if layout.above is None:
        return None
    names = layout.above.cells[: filled_width(layout.above.cells)]
    width = filled_width(["x" * any(column) for column in columns]) or len(columns)
    is_title = len(names) == 1 < width
    if len(names) <= len(columns) and (
        len(names) >= width or (len(layout.above.cells) == len(columns) and not is_title)
    ):
        return names + [""] * (len(columns) - len(names))
    line = layout.above.line
    # R writes no name above its row names.
    row_names = columns[0] == tuple(str(row + 1) for row in range(len(columns[0]))) or all(map(is_text, columns[0]))
    quoted = all(text.startswith('"') for text in lines[line - 1 : layout.first])
    if len(names) == width - 1 and (quoted or (row_names and not is_title and layout.separator != SPACES)):
        return ["", *names] + [""] * (len(columns) - width)
    unpadded = len(layout.above.cells) == len(names)
    whole = all(cell.lstrip("-+").isdigit() for column in columns for cell in column)
    if layout.separator == "," and unpadded and whole and len(names) < width <= 2 * len(names):
        cause = f"{len(names)} name(s) stand above {width} columns, so the commas could be decimal marks"
        remedy = 'If so, save with semicolons, or for one column say {file: ..., decimal: ","}. Begin a title with #.'
        raise request.error(cause, remedy, line)
    if is_title or layout.separator == SPACES:
        return None
    cause = f"the header has {len(names)} names, but the rows have {width} cells"
    raise request.error(cause, "Name every column. If this line is a title, begin it with #.", line)


def _without_index(
    header: list[str] | None, columns: list[Sequence[str]], layout: Layout, request: Request
) -> tuple[list[str] | None, list[Sequence[str]]]:
    """Leave out the empty margins of a spreadsheet, and the unnamed column that labels the rows."""
    kept = [index for index, column in enumerate(columns) if any(column) or (header and header[index])] or [0]
    if header is None:
        return None, columns[kept[0] : kept[-1] + 1]
    if header[kept[0]] in _INDEX_NAMES and len(kept) > 1:
        if _holds_fractions(columns[kept[0]]):
            cause = "the first column has no name, and could be data or the labels of the rows"
            raise request.error(cause, "Name it, and `drop` it if it is not data.", layout.first)
        kept = kept[1:]
    return [header[index] for index in kept], [columns[index] for index in kept]
