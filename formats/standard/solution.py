"""QPLIB's solution files: the objective, then the nonzeros of a point, one `name value` on each line."""

import re

import numpy as np
from numpy.typing import NDArray

from dcsolve.formats.records import Floats
from dcsolve.formats.standard.text import Fault, finite, lines, number, quoted, text_of

_OBJECTIVE = "objvar"
_NUMBERED = re.compile(r"[xbi]([0-9]{1,18})")
_FIRST_NUMBER = 2
"""QPLIB counts the objective as its first variable."""


def read_solution(raw: bytes, path: str, size: int, names: list[str] | None) -> Floats:
    """The point in a file. Without `names`, `x2`, `b2` or `i2` is the first variable."""
    columns = None if names is None else {name: column for column, name in enumerate(names)}
    x, given, has_objective = np.zeros(size), np.zeros(size, bool), False
    for line_number, line in enumerate(lines(text_of(raw, path)), 1):
        words = line.strip().rsplit(None, 1)
        if not words or (words[0][0] == "#" and words[0] not in (columns or ())):
            continue
        try:
            if len(words) != 2:
                raise Fault("expected a name and a value", "Write one variable on each line, as in `x2 0.5`.")
            name, word = words
            if name == _OBJECTIVE and not has_objective:
                has_objective, objective = True, number(word)
                if columns and name in columns:  # a variable is called so; a second line may correct this
                    x[columns[name]] = objective if np.isfinite(objective) else 0.0
                continue
            column = _column(name, size, columns)
            if given[column]:
                raise Fault(f"{quoted(name)} is listed twice", "Keep one of its values.")
            given[column], x[column] = True, finite(word)
        except Fault as fault:
            raise fault.at(path, line_number, line) from None
    if not (has_objective or given.any()):
        raise Fault("the file holds no point", "Write one variable on each line, as in `x2 0.5`.").at(path, 1)
    return x


def _column(name: str, size: int, columns: dict[str, int] | None) -> int:
    if columns is not None:
        if name not in columns:
            raise Fault(f"the problem has no variable {quoted(name)}", "Check that the point belongs to this problem.")
        return columns[name]
    numbered = _NUMBERED.fullmatch(name)
    if not (numbered and 0 <= int(numbered[1]) - _FIRST_NUMBER < size):
        raise Fault(f"the problem has no variable {quoted(name)}", f"Its variables are x2 to x{size + 1}.")
    return int(numbered[1]) - _FIRST_NUMBER


def write_solution(
    x: Floats, objective: float | None, binary_mask: NDArray[np.bool_], names: list[str] | None
) -> bytes:
    """A file that gives back exactly `x`."""
    if names is None:
        names = [f"{'b' if binary else 'x'}{count}" for count, binary in enumerate(binary_mask, _FIRST_NUMBER)]
    entries = [] if objective is None else [(_OBJECTIVE, objective)]
    entries += [(name, value) for name, value in zip(names, x, strict=True) if value or name == _OBJECTIVE]
    return "".join(f"{name:<31} {float(value)!r}\n" for name, value in entries or [(names[0], 0.0)]).encode()
