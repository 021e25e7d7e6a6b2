"""MPS and QPS files: what the entries of each section mean."""

import math
from collections.abc import Callable

import numpy as np

from dcsolve.formats.errors import Place
from dcsolve.formats.records import QuadraticProgram
from dcsolve.formats.standard.entries import Linear, Quadratic, has_mirror
from dcsolve.formats.standard.sets import WeightedSet
from dcsolve.formats.standard.text import Fault, check_interval, finite, quoted, side, unsupported

ROW_SECTIONS = ("ROWS", "LAZYCONS", "USERCUTS")
MATRIX_SECTIONS = {"QUADOBJ": (0.5, 1.0), "QSECTION": (0.5, 1.0), "QMATRIX": (0.5, 0.5), "QCMATRIX": (1.0, 1.0)}
"""The weight of an entry on the diagonal, and off it."""
UNSUPPORTED_SECTIONS = {
    "SETS": "sets in the layout of SETS (use an SOS section)",
    "CSECTION": "cones (CSECTION)",
    "GENCONS": "general constraints (GENCONS)",
    "PWLOBJ": "piecewise-linear objectives (PWLOBJ)",
}
_SENSES = {"MIN": False, "MINIMIZE": False, "MINIMISE": False, "MAX": True, "MAXIMIZE": True, "MAXIMISE": True}
_VALUED_BOUNDS = ("LO", "UP", "FX", "LI", "UI")
_SEMICONTINUOUS_BOUNDS = ("SC", "SI")
_PLAIN_BOUNDS = {"FR": (-math.inf, math.inf), "MI": (-math.inf, None), "PL": (None, math.inf), "BV": (0.0, 1.0)}
_OBJECTIVE, _FREE_ROW = 0, -1


class Sections:
    """The problem so far. `open` starts a section and returns the function that reads its entries."""

    def __init__(self, place: Place) -> None:
        self.place = place
        self.current, self.line_number = "", 1
        self.name: str | None = None
        self.maximize: bool | None = None
        self.commented_maximize = False
        self.objective_name: str | None = None
        self.rows: dict[str, int] = {}
        self.row_kinds = ["N"]
        self.columns: dict[str, int] = {}
        self.unlisted: dict[str, list[int]] = {}
        self.linear, self.quadratic = Linear(), Quadratic()
        self.in_marker = False
        self.marked: set[int] = set()
        self.integer: set[int] = set()
        self.semicontinuous: set[int] = set()
        self.sets: list[WeightedSet] = []
        self.indicators: dict[int, tuple[int, bool]] = {}
        self.row_values: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self.first_sets: dict[str, str] = {}
        self.bounds: dict[str, dict[int, float]] = {kind: {} for kind in (*_VALUED_BOUNDS, *_SEMICONTINUOUS_BOUNDS)}
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.matrix_row, self.matrix_start = _OBJECTIVE, 0
        self.matrix_rows: set[int] = set()

    def open(self, heading: str, argument: str) -> Callable[[list[str]], None]:
        self._close()
        self.current = heading
        if heading in MATRIX_SECTIONS:
            self._open_matrix(argument)
            return self._matrix_entry
        if heading == "NAME":
            self.name = argument or None
        elif heading.startswith("OBJ"):
            read = self._objective_name if heading == "OBJNAME" else self._sense
            if argument:
                read([argument])
            return read
        elif heading == "CSECTION":
            raise unsupported(UNSUPPORTED_SECTIONS[heading])
        return {
            **dict.fromkeys(ROW_SECTIONS, self._row),
            "COLUMNS": self._column,
            "RHS": self._row_values,
            "RANGES": self._row_values,
            "BOUNDS": self._bound,
            "SOS": self._set_entry,
            "INDICATORS": self._indicator,
        }.get(heading, self._refuse)

    def note_comment(self, line: str) -> None:
        """PuLP records the sense only in a comment, `*SENSE:Maximize`."""
        key, _, sense = line.upper().partition(":")
        if key == "*SENSE" and not self.rows:
            self.commented_maximize = _SENSES.get(sense.strip(), False)

    def program(self) -> QuadraticProgram:
        if not self.columns:
            raise Fault("the file has no variables", "List them under COLUMNS.")
        if self.objective_name is not None and self.rows.get(self.objective_name) != _OBJECTIVE:
            raise Fault(f"OBJNAME {quoted(self.objective_name)} is not an N row", "Name an N row, above ROWS.")
        self._check_unlisted()
        size = len(self.columns)
        lower, upper, integer = np.zeros(size), np.full(size, np.inf), np.zeros(size, bool)
        upper[list(self.marked - self.lower.keys())] = 1
        lower[[column for column, bound in self.upper.items() if bound < 0]] = -np.inf
        lower[list(self.lower)] = list(self.lower.values())
        upper[list(self.upper)] = list(self.upper.values())
        upper[[column for column in self.semicontinuous if upper[column] == 0 <= lower[column]]] = np.inf
        integer[list(self.marked | self.integer)] = True
        row_lower, row_upper = np.array([self._sides(row) for row in range(len(self.row_kinds))])[1:].T.copy()
        return QuadraticProgram(
            place=self.place,
            name=self.name,
            maximize=self.commented_maximize if self.maximize is None else self.maximize,
            constant=0.0 - self.row_values["RHS"].get(_OBJECTIVE, 0.0),
            linear=self.linear.arrays(),
            quadratic=self.quadratic.arrays(),
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
            integer=integer,
            names=list(self.columns),
            row_names=[name for name, row in self.rows.items() if row > 0],
            semicontinuous=sorted(self.semicontinuous),
            sets=[one.ordered() for one in self.sets],
            indicators=self.indicators,
        )

    def _close(self) -> None:
        if self.current.startswith("OBJSENS") and self.maximize is None:
            raise Fault("OBJSENSE gives no sense", "Follow it with MIN or MAX.")
        if self.current in MATRIX_SECTIONS and self.current != "QCMATRIX":
            self._check_triangles()

    def _refuse(self, words: list[str]) -> None:
        if self.current in UNSUPPORTED_SECTIONS:
            raise unsupported(UNSUPPORTED_SECTIONS[self.current])
        raise Fault(f"expected a section, found {quoted(words[0])}", "Follow NAME with OBJSENSE or ROWS.")

    def _sense(self, words: list[str]) -> None:
        sense = " ".join(words)
        if sense.upper() not in _SENSES or self.maximize is not None:
            raise Fault(f"unexpected objective sense {quoted(sense)}", "Give either MIN or MAX, once.")
        self.maximize = _SENSES[sense.upper()]

    def _objective_name(self, words: list[str]) -> None:
        if self.objective_name is not None:
            raise Fault("OBJNAME gives a second name", "Name one N row.")
        self.objective_name = " ".join(words)

    def _row(self, words: list[str]) -> None:
        if len(words) == 6 and words[0] == "N":
            raise Fault("several weighted objectives are not supported", "Combine them into one N row.")
        if len(words) != 2 or words[0].upper() not in ("N", "L", "G", "E"):
            raise _malformed("ROWS", "a type (N, L, G or E) and a name")
        kind, name = words[0].upper(), words[1]
        if name in self.rows:
            raise Fault(f"the row {quoted(name)} is declared twice", "Give each row its own name.")
        if kind != "N":
            self.rows[name] = len(self.row_kinds)
            self.row_kinds.append(kind)
        elif self.objective_name in (None, name):
            self.objective_name, self.rows[name] = name, _OBJECTIVE
        else:
            self.rows[name] = _FREE_ROW

    def _column(self, words: list[str]) -> None:
        count = len(words)
        if count > 1 and words[-2] not in self.rows and any(word.upper() == "'MARKER'" for word in words[-3:-1]):
            self._marker(words[-1])
            return
        if (count != 3 and count != 5) or not words[0]:
            raise _malformed("COLUMNS", "a column, then one or two pairs of a row and a value")
        column = self.columns.setdefault(words[0], len(self.columns))
        if self.in_marker:
            self.marked.add(column)
        row, value = self._row_index(words[1]), finite(words[2])
        if row != _FREE_ROW:
            self.linear.add(row, column, value)
        if count == 5:
            row, value = self._row_index(words[3]), finite(words[4])
            if row != _FREE_ROW:
                self.linear.add(row, column, value)

    def _marker(self, word: str) -> None:
        kind = word.strip("'").upper()
        if kind.startswith("SOS"):
            raise Fault("sets between markers are not supported", "List them in an SOS section.")
        if kind != ("INTEND" if self.in_marker else "INTORG"):
            raise Fault(f"unexpected marker {quoted(word)}", "Put integer columns between 'INTORG' and 'INTEND'.")
        self.in_marker = not self.in_marker

    def _row_values(self, words: list[str]) -> None:
        if not 2 <= len(words) <= 5:
            raise _malformed(self.current, "the name of a set, then one or two pairs of a row and a value")
        set_name, *pairs = words if len(words) % 2 else ["", *words]
        is_first_set = self.first_sets.setdefault(self.current, set_name) == set_name
        values = self.row_values[self.current]
        for name, word in zip(pairs[::2], pairs[1::2], strict=True):
            row = self._row_index(name)
            value = finite(word) if row == _OBJECTIVE else side(word)
            if not is_first_set or row == _FREE_ROW:
                continue
            if values.setdefault(row, value) != value:
                raise Fault(f"{self.current} gives the row {quoted(name)} a second value", "Keep one of them.")
            if math.isinf(self.row_values["RHS"].get(row, 0.0)):
                check_interval(*self._sides(row))

    def _sides(self, row: int) -> tuple[float, float]:
        kind, value = self.row_kinds[row], self.row_values["RHS"].get(row, 0.0)
        width = self.row_values["RANGES"].get(row)
        if width is None:
            return -math.inf if kind == "L" else value, math.inf if kind == "G" else value
        if math.isinf(value):
            return value, value
        return (
            (value - abs(width), value) if kind == "L" or (kind == "E" and width < 0) else (value, value + abs(width))
        )

    def _bound(self, words: list[str]) -> None:
        kind = words[0].upper()
        set_name, column, value = self._bound_fields(kind, words[1:])
        if self.first_sets.setdefault("BOUNDS", set_name) != set_name:
            raise Fault(
                f"BOUNDS has a second set, {quoted(set_name)}, which some solvers apply and others skip",
                "Give the bounds that count one set name, and remove the others.",
            )
        if kind in _PLAIN_BOUNDS:
            lower, upper = _PLAIN_BOUNDS[kind]
        elif self.bounds[kind].setdefault(column, value) != value:
            raise Fault(f"this column has another {kind} bound above", "Keep one of them.")
        else:
            lower, upper = None if kind[0] in "US" else value, None if kind[0] == "L" else value
        check_interval(lower or 0.0, upper or 0.0)
        if lower is not None:
            self.lower[column] = lower
        if upper is not None:
            self.upper[column] = upper
        if kind in ("BV", "LI", "UI", "SI"):
            self.integer.add(column)
        if kind in _SEMICONTINUOUS_BOUNDS:
            self.semicontinuous.add(column)

    def _bound_fields(self, kind: str, fields: list[str]) -> tuple[str, int, float]:
        """The set, the column and the value. The set may be left out, and a value that is not needed may be given."""
        if kind not in self.bounds and kind not in _PLAIN_BOUNDS:
            kinds = ", ".join([*self.bounds, *_PLAIN_BOUNDS])
            raise Fault(f"unknown bound type {quoted(kind)}", f"Use one of {kinds}.")
        names_only = len(fields) == 2 and (fields[1] in self.columns or fields[0] not in self.columns)
        if kind not in _VALUED_BOUNDS and (len(fields) == 1 or names_only):
            fields = [*fields, "0"]
        if len(fields) == 2 and (fields[0] in self.columns or kind in _PLAIN_BOUNDS):
            fields = ["", *fields]
        if len(fields) != 3:
            raise _malformed("BOUNDS", "a type, the name of a set, a column and a value")
        return fields[0], self._column_index(fields[1]), side(fields[2])

    def _set_entry(self, words: list[str]) -> None:
        """`S2 SOS name priority`, of which only the type is needed; or a member, perhaps after its set's name."""
        if words[0].upper() in ("S1", "S2") and not self._is_member(words):
            names = words[2:3] if words[1:2] == ["SOS"] else words[1:2]
            self.sets.append(WeightedSet(names[0] if names else None, int(words[0][1])))
            return
        if words[-1] not in self.columns and ":" in words[-1]:
            words = [*words[:-1], *words[-1].rsplit(":", 1)]
        if self.sets and len(words) == 1:
            words = [words[0], str(len(self.sets[-1].members) + 1)]
        if not self.sets or len(words) not in (2, 3) or (len(words) == 3 and words[0] != self.sets[-1].name):
            raise _malformed("SOS", "S1 or S2 and the name of a set, or else a column of that set and its weight")
        self.sets[-1].add(self._column_index(words[-2]), finite(words[-1]))

    def _is_member(self, words: list[str]) -> bool:
        """A column or a set may itself be called S1."""
        if len(words) == 3:
            return bool(self.sets) and words[0] == self.sets[-1].name and words[1] in self.columns
        return len(words) == 2 and words[0] in self.columns and words[1][0] in "+-.0123456789"

    def _indicator(self, words: list[str]) -> None:
        if len(words) != 4 or words[0].upper() != "IF" or finite(words[3]) not in (0, 1):
            raise _malformed("INDICATORS", "IF, a row, a binary column, and 0 or 1")
        row = self._row_index(words[1]) - 1
        if row < 0 or row in self.indicators:
            raise Fault(f"the row {quoted(words[1])} cannot take this indicator", "Give an L, G or E row at most one.")
        self.indicators[row] = self._column_index(words[2]), finite(words[3]) == 1

    def _open_matrix(self, row_name: str) -> None:
        if self.current == "QCMATRIX" and not row_name:
            raise Fault("QCMATRIX names no row", "Write the row's name after QCMATRIX.")
        self.matrix_row = self._row_index(row_name) if row_name else _OBJECTIVE
        if self.matrix_row in self.matrix_rows - {_FREE_ROW}:
            raise Fault("this row already has a quadratic section", "Join the two sections.")
        self.matrix_rows.add(self.matrix_row)
        self.matrix_start = len(self.quadratic.values)

    def _matrix_entry(self, words: list[str]) -> None:
        if len(words) not in (3, 5):
            raise _malformed(self.current, "two columns and a value")
        first, weights = self._column_index(words[0]), MATRIX_SECTIONS[self.current]
        for position in range(1, len(words), 2):
            second, value = self._column_index(words[position]), finite(words[position + 1])
            if self.matrix_row != _FREE_ROW and value:
                self.quadratic.add(self.matrix_row, first, second, value * weights[first != second])

    def _check_triangles(self) -> None:
        """Solvers differ by a factor of two on a section that lists the wrong number of triangles."""
        firsts = np.array(self.quadratic.firsts[self.matrix_start :], np.intp)
        seconds = np.array(self.quadratic.seconds[self.matrix_start :], np.intp)
        mirrored, both = has_mirror(firsts, seconds), self.current == "QMATRIX"
        wrong = np.flatnonzero((firsts != seconds) & (mirrored != both))
        if len(wrong):
            names = list(self.columns)
            pair = f"{quoted(names[firsts[wrong[0]]])} and {quoted(names[seconds[wrong[0]]])}"
            raise Fault(
                f"the {self.current} section above lists {pair} in {'one order only' if both else 'both orders'}",
                "Use QUADOBJ for one triangle of the matrix, and QMATRIX for both.",
            )

    def _row_index(self, name: str) -> int:
        try:
            return self.rows[name]
        except KeyError:
            raise Fault(f"unknown row {quoted(name)}", "Declare it under ROWS.") from None

    def _column_index(self, name: str) -> int:
        if name not in self.columns or name in self.unlisted:
            self.unlisted.setdefault(name, []).append(self.line_number)
        return self.columns.setdefault(name, len(self.columns))

    def _check_unlisted(self) -> None:
        """Some writers leave a column with only quadratic terms out of COLUMNS. A name seen only once is a typo."""
        in_products = {*self.quadratic.firsts, *self.quadratic.seconds} if self.unlisted else set()
        for name, line_numbers in self.unlisted.items():
            if len(line_numbers) == 1 or self.columns[name] not in in_products:
                fault = Fault(f"unknown column {quoted(name)}", "List it under COLUMNS, if only with a cost of 0.")
                raise fault.at(self.place.path, line_numbers[0])


def _malformed(section: str, fields: str) -> Fault:
    return Fault(f"malformed line in {section}", f"Each line holds {fields}.")
