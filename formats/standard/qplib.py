"""QPLIB files: values in a fixed order, each line ending in an optional comment."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from dcsolve.formats.errors import Place
from dcsolve.formats.limits import Limits
from dcsolve.formats.records import Floats, QuadraticProgram
from dcsolve.formats.standard.entries import Linear, Quadratic, complete_names
from dcsolve.formats.standard.text import (
    INFINITY,
    Fault,
    Records,
    check_interval,
    check_size,
    finite,
    index,
    number,
    quoted,
    whole,
)

_TYPE = re.compile("[LDCQ][CBMIG][NBLDCQ]")
_NUMERIC = re.compile(r"[-+]?+\.?+[0-9][-+0-9.eEdD]*+")
_SENSE = re.compile("(min|max)(imi[sz]e)?")
_CONTINUOUS, _BINARY = 0, 2


def read_qplib(text: str, path: str, limits: Limits) -> QuadraticProgram:
    reader = _Reader(text, path, limits)
    try:
        return reader.program()
    except Fault as fault:
        raise reader.records.locate(fault) from None


class _Reader:
    def __init__(self, text: str, path: str, limits: Limits) -> None:
        self.text, self.limits = text, limits
        self.records = Records(text, path, cuts_comments=False)  # a name may hold a #
        self.linear, self.quadratic = Linear(), Quadratic()

    def program(self) -> QuadraticProgram:
        name = self.records.take("the name")[0]
        objective_type, variable_type, row_type = self._type()
        maximize = self._sense()
        n = self._size("variables")
        if not n:
            raise Fault("the file has no variables", "Check the lines above this one.")
        has_rows = row_type not in "NB"
        m = self._size("rows") if has_rows else 0
        constant = self._objective(n, objective_type != "L")
        if has_rows:
            self._rows(n, m, row_type != "L")
        infinity = number(self._values(1, "the value of infinity")[0])
        if infinity <= 0:
            raise Fault("the value of infinity is not positive", "Check the counts above this line.")
        row_lower, row_upper = self._intervals(m, "row", infinity) if has_rows else (np.zeros(0), np.zeros(0))
        lower, upper = (np.zeros(n), np.ones(n)) if variable_type == "B" else self._intervals(n, "variable", infinity)
        integer = np.full(n, variable_type in "BI")
        if variable_type in "MG":
            types = self._vector(n, "variable", "types", _variable_type)
            integer, binary = types != _CONTINUOUS, types == _BINARY
            lower[binary], upper[binary] = np.maximum(lower[binary], 0), np.minimum(upper[binary], 1)
        start = self._vector(n, "variable", "starting values", finite)
        if has_rows:
            self._vector(m, "row", "multipliers", finite)
        self._vector(n, "variable", "multipliers", finite)
        names = self._names(n, "variable", "x")
        row_names = self._names(m, "row", "c", optional=not has_rows)
        self.records.expect_end()
        return QuadraticProgram(
            place=Place(self.records.path),
            name=name,
            maximize=maximize,
            constant=constant,
            linear=self.linear.arrays(),
            quadratic=self.quadratic.arrays(),
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
            integer=integer,
            names=names,
            row_names=row_names,
            start=start if start.any() else None,  # the format must give one, and all zeros stands for none
        )

    def _type(self) -> tuple[str, str, str]:
        word = self.records.take("the type")[0].upper()
        if not _TYPE.fullmatch(word):
            raise Fault(f"{quoted(word)} is not a QPLIB type", "Give three letters, such as QCL, on the second line.")
        return word[0], word[1], word[2]

    def _sense(self) -> bool:
        word = self.records.take("the sense")[0]
        if not _SENSE.fullmatch(word.lower()):
            raise Fault(f"unexpected objective sense {quoted(word)}", "Write minimize or maximize.")
        return word.lower().startswith("max")

    def _size(self, what: str) -> int:
        size = whole(self._values(1, f"the number of {what}")[0], f"the number of {what}")
        check_size(size, what, self.text, self.limits, self.records.place)
        return size

    def _objective(self, n: int, is_quadratic: bool) -> float:
        if is_quadratic:
            for i, j, value in self._list(3, "quadratic terms of the objective"):
                self.quadratic.add(0, index(i, n, "variable"), index(j, n, "variable"), finite(value) / 2)
        costs = self._vector(n, "variable", "costs", finite)
        for column in np.flatnonzero(costs).tolist():
            self.linear.add(0, column, costs[column])
        return finite(self._values(1, "the objective's constant")[0])

    def _rows(self, n: int, m: int, are_quadratic: bool) -> None:
        if are_quadratic:
            for k, i, j, value in self._list(4, "quadratic terms of the rows"):
                row = index(k, m, "row") + 1
                self.quadratic.add(row, index(i, n, "variable"), index(j, n, "variable"), finite(value) / 2)
        for k, j, value in self._list(3, "linear terms of the rows"):
            self.linear.add(index(k, m, "row") + 1, index(j, n, "variable"), finite(value))

    def _intervals(self, size: int, owner: str, infinity: float) -> tuple[Floats, Floats]:
        def limit(word: str) -> float:
            value = number(word)
            return value if abs(value) < min(infinity, INFINITY) else value * np.inf

        lower, upper = (
            self._vector(size, owner, "lower limits", limit),
            self._vector(size, owner, "upper limits", limit),
        )
        check_interval(lower.max(initial=0), upper.min(initial=0))
        return lower, upper

    def _vector(self, size: int, owner: str, what: str, read: Callable[[str], float]) -> Floats:
        """A default, then the entries that differ from it."""
        what = f"{what} of the {owner}s"
        vector = np.full(size, read(self._values(1, f"the default for the {what}")[0]), float)
        given = np.zeros(size, bool)
        for word, value in self._list(2, what):
            position = index(word, size, owner)
            if given[position]:
                raise Fault(f"{owner} {position + 1} is listed twice", "Keep one of its values.")
            given[position], vector[position] = True, read(value)
        return vector

    def _names(self, size: int, owner: str, prefix: str, optional: bool = False) -> list[str] | None:
        if optional:
            words = next(iter(self.records), ["0"])
            if whole(words[0], f"the number of names of {owner}s"):
                raise Fault(f"there are no {owner}s to name", "Check the counts above this line.")
            return None
        names: dict[int, str] = {}
        used = set()
        for word, name in self._list(2, f"names of {owner}s"):
            position = index(word, size, owner)
            if name[0] == "#":
                raise Fault(f"expected the name of {owner} {position + 1}", "Check the number of names above.")
            if position in names or name in used:
                raise Fault(f"the {owner} or the name {quoted(name)} is listed twice", "Give each its own name.")
            names[position] = name
            used.add(name)
        return complete_names([names.get(position) for position in range(size)], prefix) if names else None

    def _list(self, width: int, what: str) -> Iterator[list[str]]:
        """A count, then that many lines."""
        counted = f"the number of {what}"
        count = whole(self._values(1, counted)[0], counted)
        self.records.expect_lines(count, what)
        self.limits.check("numbers", count, counted, self.records.place)
        entry = f"one of the {what}"
        for _ in range(count):
            yield self._values(width, entry)

    def _values(self, count: int, what: str) -> list[str]:
        words = self.records.take(what)
        if len(words) == count:
            return words
        # Further numbers are no comment: a wrong count above has led to a line of another list.
        comment = " ".join(words[count:])
        if len(words) < count or (
            comment[0] != "#" and all(map(_NUMERIC.fullmatch, comment.partition("#")[0].split()))
        ):
            raise Fault(
                f"expected {count} value{'s' * (count > 1)} for {what}", "Check this line and the counts above."
            )
        return words[:count]


def _variable_type(word: str) -> float:
    value = number(word)
    if value not in (0, 1, 2):
        raise Fault(f"unknown variable type {quoted(word)}", "Use 0 for continuous, 1 for integer or 2 for binary.")
    return value
