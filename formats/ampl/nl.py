"""AMPL's .nl files (D. M. Gay, "Writing .nl Files"): a header, then segments led by a letter."""

import math
import re
from collections.abc import Callable, Iterator

import numpy as np

from dcsolve.formats.ampl.binary import as_text, is_binary
from dcsolve.formats.ampl.expressions import DEFINED, VARIABLE, FunctionBuilder, read_expression
from dcsolve.formats.ampl.header import REWRITE, Header, lacking, read_header
from dcsolve.formats.ampl.records import NonlinearProgram
from dcsolve.formats.errors import InputError, Place
from dcsolve.formats.limits import Limits
from dcsolve.formats.records import Floats, OrderedSet
from dcsolve.formats.standard.sets import WeightedSet
from dcsolve.formats.standard.text import (
    Fault,
    Records,
    check_interval,
    finite,
    lines,
    number,
    quoted,
    side,
    text_of,
    whole,
)

_SOS_SUFFIXES = {"sosno": "ref", "sos": "sosref"}
"""The suffix that gives a variable's set, and the one that gives its weight. Sets of `sos` are always of type 2."""
_LIMIT_FIELDS = {"0": 3, "1": 2, "2": 2, "3": 1, "4": 2}
_COMPLEMENTS = "5"
# The sides of a complementarity row, by which bounds of its variable take part: none, lower, upper, or both.
_COMPLEMENT_SIDES = {"0": (0, 0), "1": (0, math.inf), "2": (-math.inf, 0), "3": (-math.inf, math.inf)}


class SeveralObjectives(InputError):
    """The model has several objectives, and no `objno` chooses one."""


def read_nl(
    raw: bytes,
    path: str,
    limits: Limits,
    row_names: bytes | None = None,
    column_names: bytes | None = None,
    objno: int | None = None,
) -> NonlinearProgram:
    """Read an .nl file, with the content of the .row and .col files beside it if there are any.

    `objno` chooses the objective as AMPL's solvers do: it counts from 1, and 0 is none.
    """
    text = as_text(raw, path, limits) if is_binary(raw) else text_of(raw, path)
    records = Records(text, path)
    try:
        header = read_header(records, limits)
        reader = _Reader(records, header, _chosen_objective(header.objectives, objno, path))
        reader.read_segments()
        if not text.rstrip(" \t").endswith("\n"):  # the one sign of a cut within the last number
            raise Fault("the file ends in the middle of a line", "If it is whole, end it with a line break.")
    except Fault as fault:
        raise records.locate(fault) from None
    row_file, column_file = name_files(path)
    options = header.options
    return reader.program(
        _names(column_names, column_file, options.variables, 0),
        _names(row_names, row_file, options.rows, header.objectives),
    )


def _chosen_objective(count: int, objno: int | None, path: str) -> int | None:
    """The objective's position in the file, from 0, or None for no objective."""
    if objno is None and count > 1:
        raise SeveralObjectives(f"the model has {count} objectives", "Choose one with --set objno=N.", Place(path, 2))
    if objno is not None and (type(objno) is not int or not 0 <= objno <= max(count, 1)):
        remedy = f"The model has {count}, counted from 1. With objno=0, any feasible point will do."
        raise InputError(f"there is no objective `{str(objno)[:40]}`", remedy, Place(path, 2))
    return None if objno == 0 or not count else (objno or 1) - 1


def stub_of(path: str) -> str:
    """What the names of the files beside an .nl file start with."""
    return re.sub(r"(\.nl)?(\.gz)?$", "", path, count=1, flags=re.IGNORECASE)


def name_files(path: str) -> tuple[str, str]:
    """The files that would name the rows and the variables."""
    return f"{stub_of(path)}.row", f"{stub_of(path)}.col"


def _names(raw: bytes | None, path: str, count: int, objectives: int) -> list[str] | None:
    if raw is None or not raw.strip():
        return None
    names = [line.strip() for line in lines(text_of(raw, path).rstrip())]
    remedy = "Write it again together with the .nl file, or delete it."
    if not count <= len(names) <= count + objectives:
        raise InputError(f"expected {count + objectives} names, found {len(names)}", remedy, Place(path, len(names)))
    seen = {""}
    for line_number, name in enumerate(names[:count], 1):
        if name in seen:
            raise InputError("this name is blank or repeated", remedy, Place(path, line_number), name)
        seen.add(name)
    return names[:count]


class _Reader:
    def __init__(self, records: Records, header: Header, objective: int | None) -> None:
        self.records, self.header, self.objective = records, header, objective
        self.n, self.m = header.options.variables, header.options.rows
        self.maximize = False
        self.functions = FunctionBuilder(self.m + 1)
        self.stages: list[FunctionBuilder] = []
        self.stage_of: dict[int, int] = {}
        self.bounds, self.sides = np.zeros((2, self.n)), np.zeros((2, self.m))
        self.complements: list[tuple[int, int]] = []
        self.start = np.full(self.n, np.nan)
        self.seen: set[tuple[str, int]] = set()
        self.entries = {"J": 0, "G": 0}
        self.column_sizes = [0] * self.n
        self.declared_sizes: list[int] | None = None
        self.in_rows: set[int] = set()
        self.in_objective: set[int] = set()
        self.integer = np.zeros(self.n, bool)
        self.suffixes: dict[str, Floats] = {}
        self.sets: list[OrderedSet] = []

    def read_segments(self) -> None:
        segments: dict[str, tuple[Callable[..., object], int]] = {
            "C": (self._row, 1),
            "O": (self._objective, 2),
            "V": (self._defined, 3),
            "J": (self._row_entries, 2),
            "G": (self._objective_entries, 2),
            "r": (self._sides, 0),
            "b": (self._bounds, 0),
            "x": (self._start, 1),
            "d": (self._dual_start, 1),
            "k": (self._column_ends, 1),
            "K": (self._column_lengths, 1),
        }
        for words in self.records:
            letter, arguments = words[0][0], " ".join(words)[1:].split()
            if letter in "FL":
                raise lacking("imported functions" if letter == "F" else "logical constraints")
            if letter == "S" and len(arguments) == 3:
                self._suffix(*arguments)
            elif letter in segments and len(arguments) == segments[letter][1]:
                segments[letter][0](*(whole(word, "a count or an index") for word in arguments))
            else:
                raise Fault(f"expected the start of a segment, found {quoted(' '.join(words))}", REWRITE)
        self._check_complete()
        if (integer := self.header.order.integer(self.in_rows, self.in_objective)) is None:
            raise Fault("the header's counts of discrete variables do not fit its counts of nonlinear ones", REWRITE)
        self.integer, self.sets = integer, list(self._sets())

    def _sets(self) -> Iterator[OrderedSet]:
        """A positive `sosno` makes a set of type 1, and a negative one a set of type 2."""
        for suffix, weighing in _SOS_SUFFIXES.items():
            numbers, weights = (self.suffixes.get(name, np.zeros(self.n)).tolist() for name in (suffix, weighing))
            found: dict[float, WeightedSet] = {}
            for column in np.flatnonzero(numbers).tolist():
                order = 1 if suffix == "sosno" and numbers[column] > 0 else 2
                found.setdefault(numbers[column], WeightedSet(None, order)).add(column, weights[column])
            yield from (one.ordered() for one in found.values())

    def program(self, names: list[str] | None, row_names: list[str] | None) -> NonlinearProgram:
        # The sort is stable, so a stage keeps the order in which its functions were added.
        new_columns = np.arange(self.n + self.header.defined)
        new_columns[sorted(self.stage_of, key=self.stage_of.__getitem__)] = new_columns[self.n :].copy()
        (lower, upper), binary = self.bounds, self.header.order.binary()
        lower[binary], upper[binary] = np.maximum(lower[binary], 0), np.minimum(upper[binary], 1)
        complement_rows, complement_columns = np.array(self.complements, np.intp).reshape(-1, 2).T
        return NonlinearProgram(
            place=Place(self.records.path),
            name=self.header.name,
            options=self.header.options,
            has_objective=self.objective is not None,
            maximize=self.maximize,
            defined=[stage.functions(new_columns) for stage in self.stages],
            functions=self.functions.functions(new_columns),
            row_lower=self.sides[0],
            row_upper=self.sides[1],
            complements=(complement_rows, complement_columns),
            lower=lower,
            upper=upper,
            integer=self.integer,
            start=None if np.isnan(self.start).all() else self.start,
            names=names,
            row_names=row_names,
            sets=self.sets,
        )

    def _check_complete(self) -> None:
        needed = [("b", 0), *[("r", 0)] * bool(self.m), *(("O", k) for k in range(self.header.objectives))]
        needed += [("C", row) for row in range(self.m)] + [("V", self.n + k) for k in range(self.header.defined)]
        for letter, position in needed:
            if (letter, position) not in self.seen:
                segment = letter if letter.islower() else f"{letter}{position}"
                raise Fault(f"the file ends without its segment `{segment}`", "Check that it was written in full.")
        for letter, declared in (("J", self.header.row_entries), ("G", self.header.objective_entries)):
            if self.entries[letter] != declared:
                cause = (
                    f"the header counts {declared} entries in `{letter}` segments, but {self.entries[letter]} follow"
                )
                raise Fault(cause, "Check that the file was written in full.")
        if self.declared_sizes not in (None, self.column_sizes[:-1]):
            raise Fault("the `J` segments do not match the column counts of segment `k`", REWRITE)

    def _once(self, letter: str, position: int = 0, valid: range = range(1)) -> None:
        if position not in valid:
            raise Fault("the header does not count this segment", REWRITE)
        if (letter, position) in self.seen:
            raise Fault("this segment appears twice", REWRITE)
        self.seen.add((letter, position))

    def _row(self, row: int) -> None:
        self._once("C", row, range(self.m))
        self._function(row + 1, self.in_rows)

    def _objective(self, position: int, sense: int) -> None:
        self._once("O", position, range(self.header.objectives))
        if sense > 1:
            raise Fault("the objective's sense is neither 0 nor 1", REWRITE)
        if position == self.objective:
            self.maximize = bool(sense)
        self._function(0 if position == self.objective else None, self.in_objective)

    def _function(self, position: int | None, named: set[int]) -> None:
        """With no position, the function is read and left out."""
        expression = read_expression(self.records, self.n, self.stage_of)
        if any(self.header.order.nonlinear_integers):
            leaves = zip(expression.nodes, expression.values, strict=True)
            named.update(int(value) for node, value in leaves if node is VARIABLE)
        if position is not None:
            self.functions.add(position, expression)

    def _defined(self, column: int, count: int, _first_use: int) -> None:
        self._once("V", column, range(self.n, self.n + self.header.defined))
        entries = list(self._pairs(count, self.n, finite))
        expression = read_expression(self.records, self.n, self.stage_of)
        used = (int(value) for node, value in zip(expression.nodes, expression.values, strict=True) if node is DEFINED)
        stage = self.stage_of[column] = 1 + max((self.stage_of[other] for other in used), default=-1)
        if stage == len(self.stages):
            self.stages.append(FunctionBuilder())
        builder = self.stages[stage]
        row = len(builder.constants)
        builder.constants.append(0.0)
        for variable, value in entries:
            builder.linear.add(row, variable, value)
        builder.add(row, expression)

    def _row_entries(self, row: int, count: int) -> None:
        self._once("J", row, range(self.m))
        self.entries["J"] += count
        for column, value in self._pairs(count, self.n, finite):
            self.functions.linear.add(row + 1, column, value)
            self.column_sizes[column] += 1

    def _objective_entries(self, position: int, count: int) -> None:
        self._once("G", position, range(self.header.objectives))
        self.entries["G"] += count
        for column, value in self._pairs(count, self.n, finite):
            if position == self.objective:
                self.functions.linear.add(0, column, value)

    def _sides(self) -> None:
        self._once("r")
        for row in range(self.m):
            words = self.records.take("the sides of the last row")
            if words[0] == _COMPLEMENTS and len(words) == 3:
                column = whole(words[2], "the number of a variable") - 1
                if words[1] not in _COMPLEMENT_SIDES or not 0 <= column < self.n:
                    raise Fault("this complementarity condition is malformed", REWRITE)
                self.complements.append((row, column))
                self.sides[:, row] = _COMPLEMENT_SIDES[words[1]]
            else:
                self.sides[:, row] = _interval(words)

    def _bounds(self) -> None:
        self._once("b")
        for column in range(self.n):
            self.bounds[:, column] = _interval(self.records.take("the bounds of the last variable"))

    def _start(self, count: int) -> None:
        self._once("x")
        self._read_into(self.start, count, finite)

    def _dual_start(self, count: int) -> None:
        self._once("d")
        self._read_into(np.zeros(self.m), count, number)

    def _suffix(self, kind: str, count: str, name: str) -> None:
        """Only the suffixes that declare special ordered sets change the model. The others are read and dropped."""
        owner = whole(kind, "the kind of a suffix") % 4
        values = np.zeros((self.n, self.m, max(self.header.objectives, 1), 1)[owner])
        declares_sets = owner == 0 and name in (*_SOS_SUFFIXES, *_SOS_SUFFIXES.values())
        self._read_into(values, whole(count, "a count"), finite if declares_sets else number)
        if declares_sets:
            self.suffixes[name] = values

    def _column_lengths(self, count: int) -> list[int]:
        self._once("k")
        if count != self.n - 1:
            raise Fault(f"expected {self.n - 1} column counts, not {count}", REWRITE)
        self.declared_sizes = [whole(" ".join(self.records.take("its column counts")), "a count") for _ in range(count)]
        return self.declared_sizes

    def _column_ends(self, count: int) -> None:
        ends = self._column_lengths(count)
        self.declared_sizes = [end - start for start, end in zip([0, *ends], ends, strict=False)]

    def _read_into(self, vector: Floats, count: int, read: Callable[[str], float]) -> None:
        for position, value in self._pairs(count, len(vector), read):
            vector[position] = value

    def _pairs(self, count: int, size: int, read: Callable[[str], float]) -> Iterator[tuple[int, float]]:
        listed = set()
        for _ in range(count):
            words = self.records.take("the end of a segment")
            if len(words) != 2:
                raise Fault("expected an index and a value", REWRITE)
            position = whole(words[0], "an index")
            if position >= size or position in listed:
                raise Fault(f"the index {quoted(words[0])} is repeated or out of range", REWRITE)
            listed.add(position)
            yield position, read(words[1])


def _interval(words: list[str]) -> tuple[float, float]:
    kind = words[0]
    if _LIMIT_FIELDS.get(kind) != len(words):
        raise Fault("expected a kind of limit from 0 to 4, then its values", REWRITE)
    lower = side(words[1]) if kind in "024" else -math.inf
    upper = side(words[-1]) if kind in "014" else math.inf
    check_interval(lower, upper)
    return lower, upper
