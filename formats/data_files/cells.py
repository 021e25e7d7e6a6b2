"""What one cell of a table is: a number in some spelling, a missing value, or text."""

import re
from collections.abc import Sequence
from functools import lru_cache

MISSING = frozenset(
    {"", "?", "NA", "na", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NAN", "-nan", "null", "NULL", "None", "\\N", "."}
)
_BOOLEANS = {"true": 1.0, "false": 0.0}
_EXPONENT_FORMS = str.maketrans("dD−–", "ee--")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9][0-9]{{0,2}}(?P<group>[{other}'’ \xa0\u202f\u2009])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*|[0-9]++)"
    return re.compile(
        rf"[-+−–]?(?:(?:{whole}(?:[{mark}][0-9]*+)?|[{mark}][0-9]++)(?:[eEdD][-+−]?[0-9]++)?|(?i:inf(?:inity)?))"
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def number(cell: str, mark: str) -> float | None:
    """The cell's value if `mark` is the decimal mark."""
    match = _NUMBER[mark].fullmatch(cell)
    if match is None:
        return _BOOLEANS.get(cell.lower())
    if match["group"]:
        cell = cell.replace(match["group"], "")
    return float(cell.replace(",", ".").translate(_EXPONENT_FORMS))


def holds_booleans(column: Sequence[str]) -> bool:
    return all(cell.lower() in _BOOLEANS or cell in MISSING for cell in column)


@lru_cache(maxsize=4096)
def is_number(cell: str) -> bool:
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell)) or cell.lower() in _BOOLEANS


@lru_cache(maxsize=4096)
def is_text(cell: str) -> bool:
    return cell not in MISSING and not is_number(cell)


def proven_mark(cell: str) -> str | None:
    """The decimal mark, if the cell is a number with only one of the two: `1,5` proves a comma, and `1,500` nothing."""
    point, comma = _NUMBER["."].fullmatch(cell), _NUMBER[","].fullmatch(cell)
    return None if bool(point) == bool(comma) else "." if point else ","
