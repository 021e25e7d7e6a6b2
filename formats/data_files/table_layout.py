"""The layout of a text table: its separator, its header, and where its rows begin."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from dcsolve.formats.data_files.cells import MISSING, is_number, is_text
from dcsolve.formats.data_files.request import Request

SPACES = " "
SAY_HEADER = "Say which with `header: true` or `header: false`, as in {file: ..., header: true}."

# Excel's #N/A and #DIV/0! are cells, not comments.
_COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?])|%|//)[#%/]*")
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?\s*')
_SPACED_CELL = re.compile(r'"([^"]*)"(?![^ \t])|([^ \t]+)')
_MISTYPED_NUMBER = re.compile(r"[-+<>~($€£]{0,2}[.,]?\d[\d.,]*+\D?\d*|[-–—*]+|#[A-Z/0]+[!?]")
_DECIMAL_AMONG_WORDS = re.compile(r"(?<![\w.])\d+[.,]\d")
_UNIT = re.compile(r"|-|[(\[](?![\d.,]+[)\]]).*[)\]]")
_SAMPLE_LETTERS = 5000
_SAMPLE_ROWS = 60


@dataclass
class Row:
    line: int
    cells: list[str]


@dataclass
class Layout:
    separator: str
    width: int
    first: int
    """The line of the first row of data."""
    above: Row | None = None
    """The text just above the data, which is the header if it is as wide."""


def filled_width(cells: Sequence[object]) -> int:
    """The number of cells up to the last that is not empty."""
    return next((width for width in range(len(cells), 0, -1) if cells[width - 1]), 0)


def is_comment(line: str, request: Request) -> bool:
    return request.comments is not False and _COMMENT.match(line) is not None


def split_rows(lines: list[str], separator: str, request: Request, first: int = 1) -> Iterator[Row]:
    """The rows from the line `first` on, without comments and empty rows."""
    kept = ("" if is_comment(line, request) else line for line in islice(lines, first - 1, None))
    for offset, cells in _records(kept, separator, request, first):
        # A lone "" is how pandas writes a missing value in a single column.
        if any(cells) or lines[first + offset - 1].strip() == '""':
            yield Row(first + offset, cells)


def _records(lines: Iterable[str], separator: str, request: Request, first: int) -> Iterator[tuple[int, list[str]]]:
    if separator == SPACES:
        yield from enumerate(split_line(line, separator) for line in lines)
        return
    reader = csv.reader((line.rstrip(" ") + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    start = 0
    try:
        for cells in reader:
            if cells and cells[-1].endswith("\n") and reader.line_num > start + 1:
                raise csv.Error
            yield start, [cell.strip() for cell in cells]
            start = reader.line_num
    except csv.Error:
        remedy = "Close the quote, or check the separators."
        raise request.error("a cell that begins here does not end", remedy, first + start) from None


def split_line(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [(quoted or bare).strip() for quoted, bare in _SPACED_CELL.findall(line)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def find_layout(lines: list[str], request: Request, separator: str | None = None) -> Layout:
    declared = _DECLARED_SEPARATOR.fullmatch(lines[0])
    start = 2 if declared else 1
    sample = _sample(lines[start - 1 :], request)
    if not sample:
        if any(is_comment(line, request) for line in lines):
            remedy = "If lines that begin with #, % or // are rows, say {file: ..., comments: false}."
            raise request.error("the table is empty but for comments", remedy)
        raise request.error("the table is empty", "Check that the file was saved whole.")
    if separator is None:
        separator = declared[1] if declared and declared[1] in ",;\t| " else _separator(sample, request.decimal)
    cells = [split_line(line, separator) for line in sample]
    width = _usual_width([row for row in cells if any(map(is_number, row))] or cells)
    numeric = _numeric_columns(cells, width)

    above: list[Row] = []
    blank = None  # A lone "" is a missing value before numbers, and an empty row before text.
    for row in split_rows(lines, separator, request, start):
        if not any(row.cells):
            blank = blank or row.line
        elif _is_data(row, numeric, width) and not (request.header and not _has_header(above, width)):
            return _with_header(Layout(separator, width, blank or row.line), above, numeric, lines, request)
        else:
            above.append(row)
            blank = None
    # With no numbers at all, the table may still give labels.
    full = next((row for row in above if len(row.cells) == width), above[0] if above else None)
    return Layout(separator, width, full.line + 1 if full else len(lines) + 1, full)


def _sample(lines: list[str], request: Request) -> list[str]:
    """Lines spread over the table. They are counted from the last, so that titles and headers are rarely among them."""
    filled = [line for line in lines if line.strip(" \t,;|") and not is_comment(line, request)]
    if not filled:
        return []
    wanted = max(3, min(_SAMPLE_ROWS, _SAMPLE_LETTERS // len(filled[len(filled) // 2])))
    return filled[:: -max(1, len(filled) // wanted)][:wanted]


def _usual_width(rows: list[list[str]]) -> int:
    return Counter(map(len, rows)).most_common(1)[0][0]


def _separator(sample: list[str], decimal: str | None) -> str:
    """The separator that best splits the lines into numbers."""

    def rows(separator: str) -> list[list[str]]:
        """The first cells of the lines in which this separator finds numbers."""
        found = (split_line(line[:400], separator)[:20] for line in sample if separator in line or separator == SPACES)
        return [row for row in found if any(map(is_number, row))]

    def score(separator: str) -> float:
        # `1, 2` is not the two numbers `1,` and `2`.
        return sum(sum(not is_text(cell) and cell[-1:] != "," for cell in row) / len(row) for row in rows(separator))

    commas, spaces = score(","), score(SPACES)
    # These two never stand inside a number, as a comma or a space may.
    for separator in ";|":
        if len(rows(separator)) > len(rows(",")) / 2:
            return separator
    tabbed = rows("\t")
    pads_commas = any(cell.endswith(",") and is_number(cell[:-1]) for row in tabbed for cell in row)
    only_pads = not any("\t" in line.strip() for line in sample)
    if len(tabbed) > len(rows(",")) / 2 and not pads_commas and not only_pads and score("\t") >= spaces:
        return "\t"
    if not commas and not spaces:
        return max(",;\t|", key="".join(sample).count)
    if decimal == "," and not any('"' in line for line in sample):
        return SPACES
    spaced = rows(SPACES)
    with_stray_commas = sum(any("," in cell and is_text(cell) for cell in row) for row in spaced)
    if sum(len(row) > 1 for row in spaced) < len(spaced) / 2 or (commas and with_stray_commas > len(spaced) / 2):
        return ","
    return SPACES if spaces > commas else ","


def _numeric_columns(sample: list[list[str]], width: int) -> list[int]:
    rows = [row for row in sample if len(row) == width and any(map(is_number, row))]
    columns = enumerate(zip(*rows, strict=True))
    return [index for index, cells in columns if sum(map(is_number, cells)) >= sum(map(is_text, cells))]


def _is_data(row: Row, numeric: list[int], width: int) -> bool:
    cells = row.cells if len(row.cells) != width else [row.cells[column] for column in numeric]
    if len(row.cells) != width and len(numeric) < width:
        return sum(map(is_number, cells)) > len(cells) / 2
    return any(cells) and not any(map(is_text, cells))


def _has_header(above: list[Row], width: int) -> bool:
    """Whether the last row names all columns but an index, where a title would fill only the first."""
    if not above:
        return False
    names = sum(map(bool, above[-1].cells))
    is_title = names == 1 < width and bool(above[-1].cells[0])
    return names >= width - 1 and not is_title


def _with_header(layout: Layout, above: list[Row], numeric: list[int], lines: list[str], request: Request) -> Layout:
    """Pick the header among the rows of text above the data. A row of units below the names is skipped."""
    below_names = len(above) > 1 and len(above[-2].cells) == layout.width
    if below_names and above[-1].cells != ["-"] and all(map(_UNIT.fullmatch, above[-1].cells)):
        above = above[:-1]
    if request.header is False:
        full = [row for row in above if len(row.cells) == layout.width and _has_header([row], layout.width)]
        layout.first = full[-1].line if full else layout.first
        return layout
    layout.above = _commented_header(lines, layout, above[-1].line if above else 0) or (above[-1] if above else None)
    if above and request.header is None and len(above[-1].cells) == layout.width:
        cells = [cell for column in numeric if (cell := above[-1].cells[column]) not in MISSING]
        if _could_be_data(cells, above, layout.width):
            text = next(filter(is_text, cells), cells[0])
            cause = f"this row could be a header, or data in which `{text}` is not a number"
            raise request.error(cause, f"Correct the value, if it is one. {SAY_HEADER}", above[-1].line)
    return layout


def _could_be_data(cells: list[str], above: list[Row], width: int) -> bool:
    """Whether the cells above the numeric columns may be mistyped numbers rather than names."""
    like_numbers = sum(bool(is_number(cell) or _MISTYPED_NUMBER.fullmatch(cell)) for cell in cells)
    if cells and like_numbers >= len(cells) / 2:
        return True
    below_a_header = len(above) > 1 and above[-2].line == above[-1].line - 1 and _has_header(above[:-1], width)
    if not cells or not below_a_header or len(above[-2].cells) != width:
        return False
    below_a_title = width == 1 and " " in above[-2].cells[0]
    return (
        bool(like_numbers)
        or any(map(_DECIMAL_AMONG_WORDS.search, cells))
        or (len(set(cells)) == 1 and not below_a_title)
    )


def _commented_header(lines: list[str], layout: Layout, after: int) -> Row | None:
    """NumPy's savetxt writes the header as a comment."""
    line = layout.first - 1
    comment = _COMMENT.match(lines[line - 1]) if line > after else None
    if comment is None or (after and len(split_line(lines[after - 1], layout.separator)) >= layout.width - 1):
        return None
    cells = split_line(lines[line - 1][comment.end() :], layout.separator)
    if len(cells) != layout.width or any(map(is_number, cells)):
        return None
    return Row(line, [cells[0] or comment[0].strip(), *cells[1:]])
