"""Lines of a table that may or may not be data: totals, and rows that look like comments."""

import re
from collections.abc import Sequence
from itertools import zip_longest

from dcsolve.formats.data_files.cells import is_number, is_text
from dcsolve.formats.data_files.request import Request
from dcsolve.formats.data_files.table_layout import Layout, Row, filled_width, is_comment, split_line

_SUMMARY = re.compile(r"(?:grand |sub)?totals?:?|sum:?|summe|average|mean", re.IGNORECASE)
_BEGINS_AS_SUMMARY = re.compile(rf"(?:{_SUMMARY.pattern})(?!\w)", re.IGNORECASE)


def refuse_summary(rows: list[Row], request: Request) -> None:
    label = next(filter(None, rows[-1].cells), "")
    if _SUMMARY.fullmatch(label) and sum(any(map(_SUMMARY.fullmatch, row.cells[:2])) for row in rows) == 1:
        remedy = "Delete it, or begin it with #. If it is data, give it another label."
        raise request.error(f"the last row, `{label}`, looks like a summary of the others", remedy, rows[-1].line)


def refuse_rows_among_comments(lines: list[str], layout: Layout, rows: Sequence[int], request: Request) -> None:
    """An ID such as `#2` or `#ff0000` makes its row look like a comment. `rows` are the lines that were read."""
    start = layout.above.line if layout.above else 0
    below = range(start + 1, len(lines) + 1) if len(lines) - start > len(rows) else ()
    comments = {
        line: split_line(lines[line - 1], layout.separator) for line in below if is_comment(lines[line - 1], request)
    }
    comments = {line: cells for line, cells in comments.items() if len(cells) > 1 and not all(map(is_text, cells))}
    if not comments:
        return
    columns = list(zip_longest(*(split_line(lines[line - 1], layout.separator) for line in rows), fillvalue=""))
    holds_text = [any(map(is_text, column)) for column in columns] or [True] * layout.width
    width = filled_width([any(column) for column in columns])
    for line, cells in comments.items():
        if len(cells) < width or filled_width(cells) > len(holds_text):
            continue
        first = next(index for index, cell in enumerate(cells) if cell)
        label = cells[first].lstrip("#%/ ")
        numbers = [cell for cell, is_label in zip(cells, holds_text, strict=False) if not is_label]
        fits = any(numbers) and not any(map(is_text, numbers)) if numbers else any(map(is_number, cells))
        if fits and holds_text[first] and label and not _BEGINS_AS_SUMMARY.match(label):
            cause = f"this line could be a comment, or a row whose ID is `{cells[first][:40]}`"
            remedy = "Say `comments: true` to skip such lines, or {file: ..., comments: false} to read them."
            raise request.error(cause, remedy, line)
