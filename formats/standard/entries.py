"""The coefficients and names that a reader collects. `array` stores numbers as compactly as NumPy does."""

from array import array
from collections.abc import Sequence

import numpy as np

from dcsolve.formats.records import Floats, Indices


class Linear:
    def __init__(self) -> None:
        self.rows, self.columns, self.values = array("q"), array("q"), array("d")

    def add(self, row: int, column: int, value: float) -> None:
        self.rows.append(row)
        self.columns.append(column)
        self.values.append(value)

    def extend(self, row: int, columns: list[int], values: list[float]) -> None:
        self.rows.fromlist([row] * len(columns))
        self.columns.fromlist(columns)
        self.values.fromlist(values)

    def arrays(self) -> tuple[Indices, Indices, Floats]:
        return np.asarray(self.rows, np.intp), np.asarray(self.columns, np.intp), np.asarray(self.values)


class Quadratic:
    def __init__(self) -> None:
        self.rows, self.firsts, self.seconds, self.values = array("q"), array("q"), array("q"), array("d")

    def add(self, row: int, first: int, second: int, value: float) -> None:
        self.rows.append(row)
        self.firsts.append(first)
        self.seconds.append(second)
        self.values.append(value)

    def arrays(self) -> tuple[Indices, Indices, Indices, Floats]:
        rows, firsts, seconds = (np.asarray(part, np.intp) for part in (self.rows, self.firsts, self.seconds))
        return rows, firsts, seconds, np.asarray(self.values)


def has_mirror(firsts: Indices, seconds: Indices) -> np.ndarray:
    """For each entry (i, j), whether (j, i) is listed. The diagonal is its own mirror."""
    size = int(max(firsts.max(initial=0), seconds.max(initial=0))) + 1
    return np.isin(seconds * size + firsts, firsts * size + seconds)


def unused_name(name: str, taken: set[str]) -> str:
    """`name`, with a suffix if it is taken. The result is added to `taken`."""
    candidate, suffix = name, 1
    while candidate in taken:
        suffix += 1
        candidate = f"{name}_{suffix}"
    taken.add(candidate)
    return candidate


def complete_names(names: Sequence[str | None], prefix: str) -> list[str]:
    """Distinct names: a missing one is `prefix` and its position from 1, and a repeated one gets a suffix."""
    taken = {name for name in names if name}
    counts: dict[str, int] = {}
    complete = []
    for position, name in enumerate(names, 1):
        if not name:
            complete.append(unused_name(f"{prefix}{position}", taken))
            continue
        count = counts[name] = counts.get(name, 0) + 1
        complete.append(name if count == 1 else unused_name(f"{name}_{count}", taken))
    return complete
