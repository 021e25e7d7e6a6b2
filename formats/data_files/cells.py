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


def _complex_pattern(mark: str) -> re.Pattern[str]:
    """As NumPy, pandas, MATLAB, R, Julia and Excel write it. A bare `i` or `j` is a name."""
    part = rf"(?:[0-9]++(?:[{mark}][0-9]*+)?|[{mark}][0-9]++)(?:[eE][-+]?[0-9]++)?"
    return re.compile(rf"(\()?(?:[-+−]?{part} ?(?:\+-?|[-−]) ?(?:{part})?|[-+−]?{part})(?:im?|j)(?(1)\))")


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_COMPLEX = {mark: _complex_pattern(mark) for mark in ".,"}
_COMPLEX_FORMS = str.maketrans("i,−", "j.-", " m")


def _fits(cell: str, mark: str) -> bool:
    return bool(_NUMBER[mark].fullmatch(cell) or _COMPLEX[mark].fullmatch(cell))


def number(cell: str, mark: str) -> complex | None:
    """The cell's value if `mark` is the decimal mark. It is a float unless it has an imaginary part."""
    match = _NUMBER[mark].fullmatch(cell)
    if match is None and _COMPLEX[mark].fullmatch(cell):
        return complex(cell.translate(_COMPLEX_FORMS).replace("+-", "-"))
    if match is None:
        return _BOOLEANS.get(cell.lower())
    if match["group"]:
        cell = cell.replace(match["group"], "")
    return float(cell.replace(",", ".").translate(_EXPONENT_FORMS))


def holds_booleans(column: Sequence[str]) -> bool:
    return all(cell.lower() in _BOOLEANS or cell in MISSING for cell in column)


@lru_cache(maxsize=4096)
def is_number(cell: str) -> bool:
    return _fits(cell, ".") or _fits(cell, ",") or cell.lower() in _BOOLEANS


@lru_cache(maxsize=4096)
def is_text(cell: str) -> bool:
    return cell not in MISSING and not is_number(cell)


def proven_mark(cell: str) -> str | None:
    """The decimal mark, if the cell is a number with only one of the two: `1,5` proves a comma, and `1,500` nothing."""
    point, comma = _fits(cell, "."), _fits(cell, ",")
    return None if point == comma else "." if point else ","
