"""CPLEX LP files."""

import math
import re

import numpy as np

from dcsolve.formats.errors import Place
from dcsolve.formats.limits import Limits
from dcsolve.formats.records import QuadraticProgram
from dcsolve.formats.standard.entries import Linear, Quadratic, complete_names
from dcsolve.formats.standard.lp_names import LABEL, NAME, NUMBER, with_signs
from dcsolve.formats.standard.lp_scanner import ROW_SECTIONS, Scanner
from dcsolve.formats.standard.sets import WeightedSet
from dcsolve.formats.standard.text import Fault, check_interval, finite, quoted, side, unsupported

_SIGNS = r"\s*+([+-](?:\s*+[+-])?+)?+\s*+"
_FACTOR = rf"(?:({NUMBER})\s*+(?:\*\s*+)?+)?+"
_VALUE = rf"\s*+([+-]?+)\s*+({NUMBER}|(?i:infinity|inf)(?![^\s<>=]))"
_COMPARISON = r"\s*+(<=|=<|>=|=>|==|<|>|=)"

_LINEAR_TERM = re.compile(rf"{_SIGNS}{_FACTOR}({NAME})(?![ \t]*+:)")
_PLAIN_TERMS = re.compile(rf"(?:\s++[+-] ?+{NUMBER}\s++{NAME}(?![ \t]*+:)){{1,1000}}+")
_PRODUCT = re.compile(rf"{_SIGNS}{_FACTOR}({NAME})\s*+(?:\^\s*+2(?![0-9.])|\*\s*+({NAME}))")
_CONSTANT = re.compile(rf"{_SIGNS}({NUMBER})")
_OPEN = re.compile(rf"{_SIGNS}\[")
_SIGN = re.compile(r"\s*+[+-]")
_CLOSE = re.compile(r"\s*+\]")
_HALF = re.compile(r"\s*+/\s*+2(?:\.0*+)?+(?![0-9.eE])")
_LABEL = re.compile(rf"\s*+({NAME}|{LABEL})[ \t]*+:")
_SIDE_BEFORE = re.compile(_VALUE + _COMPARISON)
_SIDE_AFTER = re.compile(_COMPARISON + _VALUE)
_COMPARES = re.compile(_COMPARISON)
_ONLY_VALUE = re.compile(_VALUE + r"[^\S\n]*+(?:\n|\Z)")
_VARIABLE = re.compile(rf"\s*+({NAME})")
_FREE = re.compile(r"\s++free(?!\S)", re.IGNORECASE)
_LINE_END = re.compile(r"[^\S\n]*+(?:\n|\Z)")
_IMPLIES = re.compile(r"\s*+<?->")
_CONDITION = re.compile(rf"\s*+({NAME})\s*+==?+\s*+([01])(?:\.0*+)?+\s*+->")
_SOS = re.compile(rf"\s*+(?:({NAME}|{LABEL})[ \t]*+:\s*+)?[Ss]([12])\s*+::")
_MEMBER = re.compile(rf"\s*+({NAME})[ \t]*+:[ \t]*+([+-]?+{NUMBER})(?!\S)")

_UNSUPPORTED = {
    "general_constraints": "general constraints",
    "piecewise": "piecewise-linear functions (PWL)",
}
_TERMS = "Join terms with + or -, and put products and squares in [ ]."
_ROW = "Write a row as `name: 2 x + y <= 4`, with variables on the left and one number on the right."
_SET = "Write a set as `name: S2:: x:1 y:2 z:3`, with a weight after each member."
_BOUND = "Write a bound as `0 <= x <= 4`, `x >= -1`, `x = 2` or `x free`."


def read_lp(text: str, path: str, limits: Limits) -> QuadraticProgram:
    scanner = Scanner(text, path)
    try:
        program = _Reader(scanner).program()
    except Fault as fault:
        raise scanner.locate(fault) from None
    limits.check("numbers", len(program.linear[2]) + len(program.quadratic[3]), "the matrix", program.place)
    return program


class _Columns(dict[str, int]):
    """Variables are numbered as they first appear."""

    def __missing__(self, name: str) -> int:
        if name.lower() in ("inf", "infinity", "nan"):
            raise Fault(
                f"{quoted(name)} is neither a finite number nor a name", "Only bounds and sides may be infinite."
            )
        self[name] = len(self)
        return self[name]


class _Reader:
    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner
        self.columns = _Columns()
        self.linear, self.quadratic = Linear(), Quadratic()
        self.maximize, self.constant = False, 0.0
        self.labels: list[str | None] = []
        self.sides: list[tuple[float, float]] = []
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.listed: dict[str, list[int]] = {"generals": [], "binaries": [], "semicontinuous": []}
        self.sets: list[WeightedSet] = []
        self.indicators: dict[int, tuple[int, bool]] = {}

    def program(self) -> QuadraticProgram:
        for section in self.scanner.sections():
            if section in ("minimize", "maximize"):
                self.maximize = section == "maximize"
                self._objective()
            while not self.scanner.at_end():
                self._statement(section)
            if section in self.listed and self.scanner.next_keyword in self.columns:
                raise Fault(f"{quoted(self.scanner.next_keyword)} is both a keyword and a variable", "Rename it.")
        if not self.columns:
            raise Fault("the file has no variables", "Give the objective or a row a term.")
        size, binaries = len(self.columns), self.listed["binaries"]
        lower, upper, integer = np.zeros(size), np.full(size, np.inf), np.zeros(size, bool)
        lower[list(self.lower)] = list(self.lower.values())
        upper[list(self.upper)] = list(self.upper.values())
        lower[binaries], upper[binaries] = np.maximum(lower[binaries], 0), np.minimum(upper[binaries], 1)
        integer[binaries + self.listed["generals"]] = True
        row_lower, row_upper = np.array(self.sides).reshape(-1, 2).T.copy()
        return QuadraticProgram(
            place=Place(self.scanner.path),
            name=self.scanner.title,
            maximize=self.maximize,
            constant=self.constant,
            linear=self.linear.arrays(),
            quadratic=self.quadratic.arrays(),
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
            integer=integer,
            names=list(map(with_signs, self.columns)),
            row_names=complete_names(self.labels, "c"),
            semicontinuous=self.listed["semicontinuous"],
            sets=[one.ordered() for one in self.sets],
            indicators=self.indicators,
        )

    def _statement(self, section: str) -> None:
        if section == "sos" or (section in ROW_SECTIONS and self.scanner.sees(_SOS)):
            self._set()
        elif section in ROW_SECTIONS:
            self._row()
        elif section == "bounds":
            self._bound()
        elif section in self.listed:
            name = self.scanner.expect(_VARIABLE, "a variable", "List names alone, with spaces between them.")[1]
            self.listed[section].append(self.columns[name])
        else:
            raise unsupported(_UNSUPPORTED[section])

    def _set(self) -> None:
        heading = self.scanner.expect(_SOS, "S1:: or S2::", _SET)
        self.sets.append(members := WeightedSet(heading[1], int(heading[2])))
        member: re.Match[str] | None = self.scanner.expect(_MEMBER, "a variable and its weight", _SET)
        while member:
            members.add(self.columns[member[1]], finite(member[2]))
            member = self.scanner.take(_MEMBER)

    def _objective(self) -> None:
        self.scanner.take(_LABEL)
        self.constant = self._expression(0)
        if not self.scanner.at_end():
            raise self.scanner.unexpected("+, - or Subject To", _TERMS)

    def _row(self) -> None:
        scanner = self.scanner
        label = scanner.take(_LABEL)
        self.labels.append(label[1] if label else None)
        if condition := scanner.take(_CONDITION):
            self.indicators[len(self.sides)] = self.columns[condition[1]], condition[2] == "1"
        start = scanner.position
        before = scanner.take(_SIDE_BEFORE)
        if before and scanner.sees(_ONLY_VALUE):  # a row with no variables, such as 0 >= -1
            before, scanner.position = None, start
        constant = self._expression(len(self.labels))
        after = scanner.take(_SIDE_AFTER)
        if after is None:
            raise self._unfinished_row()
        # Anything else on the line would be taken for the start of the next row.
        if not (scanner.sees(_LINE_END) or scanner.sees(_LABEL)):
            if scanner.sees(_IMPLIES):
                raise Fault(
                    "an indicator row needs one condition, `b = 0` or `b = 1`, and then ->",
                    "Write `name: b = 1 -> x <= 4`. For <->, add the opposite row for the other value.",
                )
            raise scanner.unexpected("the end of the row", _ROW)
        lower, upper = _interval(before, after)
        self.sides.append(
            (-math.inf if lower is None else lower - constant, math.inf if upper is None else upper - constant)
        )

    def _unfinished_row(self) -> Fault:
        if self.scanner.take(_COMPARES):
            return self.scanner.unexpected("a number", _ROW)
        return self.scanner.unexpected("+, - or a comparison", f"{_TERMS} {_ROW}")

    def _bound(self) -> None:
        scanner = self.scanner
        before = scanner.take(_SIDE_BEFORE)
        column = self.columns[scanner.expect(_VARIABLE, "a variable", _BOUND)[1]]
        after = scanner.take(_SIDE_AFTER)
        lower, upper = _interval(before, after)
        if not (before or after):
            scanner.expect(_FREE, "a comparison with a number, or `free`", _BOUND)
            lower, upper = -math.inf, math.inf
        if lower is not None:
            self.lower[column] = lower
        if upper is not None:
            self.upper[column] = upper

    def _expression(self, row: int) -> float:
        """Read terms for as long as signs join them, and return the sum of the constant ones."""
        scanner, constant, start = self.scanner, 0.0, self.scanner.position
        while True:
            self._linear_terms(row, start)
            position = scanner.position
            term = scanner.take(_OPEN) or scanner.take(_CONSTANT)
            if term is None or (term[1] is None and position != start):
                scanner.position = position
                if scanner.take(_SIGN):
                    raise scanner.unexpected("a term after the sign", _TERMS)
                return constant
            if term.re is _OPEN:
                self._products(row, _coefficient(term[1], None))
            else:
                constant += _coefficient(term[1], term[2])
                if math.isinf(constant):
                    raise Fault("the constant terms overflow", "Scale the problem down.")

    def _linear_terms(self, row: int, start: int) -> None:
        scanner, columns, add, match = self.scanner, self.columns, self.linear.add, _LINEAR_TERM.match
        in_runs = True
        while term := match(scanner.text, scanner.position, scanner.end):
            signs, factor, name = term.groups()
            if signs is None and scanner.position != start:
                return
            scanner.position = term.end()
            add(row, columns[name], _coefficient(signs, factor))
            in_runs = in_runs and self._plain_run(row)

    def _plain_run(self, row: int) -> bool:
        """Read a run of terms like `+ 2 x` at once. A faulty run is left unread, to be located term by term."""
        scanner = self.scanner
        run = _PLAIN_TERMS.match(scanner.text, scanner.position, scanner.end)
        if run is None:
            return False
        words = run[0].replace("+ ", "+").replace("- ", "-").split()
        values = list(map(float, words[::2]))
        try:
            columns = list(map(self.columns.__getitem__, words[1::2]))
        except Fault:
            return False
        if not math.isfinite(sum(values)):
            return False
        self.linear.extend(row, columns, values)
        scanner.position = run.end()
        return True

    def _products(self, row: int, sign: float) -> None:
        scanner, values = self.scanner, self.quadratic.values
        first = len(values)
        while not scanner.take(_CLOSE):
            position = scanner.position
            term = scanner.take(_PRODUCT)
            if term is None or (term[1] is None and len(values) > first):
                scanner.position = position
                raise scanner.unexpected("a product, a square or ]", "Write terms like `+ 2 x * y` and `- x^2` in [ ].")
            signs, factor, name, other = term.groups()
            self.quadratic.add(row, self.columns[name], self.columns[other or name], sign * _coefficient(signs, factor))
        if scanner.take(_HALF):
            for position in range(first, len(values)):
                values[position] /= 2
        elif row == 0:
            raise Fault(
                "the objective's [ ] is not followed by / 2, and solvers differ on whether to halve it",
                "Write `[ ... ] / 2`, with the coefficients doubled if they are not to be halved.",
            )


def _coefficient(signs: str | None, factor: str | None) -> float:
    value = float(factor) if factor else 1.0
    if value == math.inf:
        raise Fault(f"{quoted(str(factor))} is not a finite number", "Scale the problem down.")
    return -value if signs and signs.count("-") == 1 else value


def _interval(before: re.Match[str] | None, after: re.Match[str] | None) -> tuple[float | None, float | None]:
    """The limits that `3 <=` before something and `<= 5` after it set."""
    lower = upper = None
    if before:
        value = side(before[1] + before[2])
        lower, upper = None if ">" in before[3] else value, None if "<" in before[3] else value
    if after:
        value = side(after[2] + after[3])
        if before and before[3].strip("=") + after[1].strip("=") not in ("<<", ">>"):
            raise Fault("these two comparisons do not make a range", "Write a range as `1 <= ... <= 4`.")
        lower, upper = lower if "<" in after[1] else value, upper if ">" in after[1] else value
    check_interval(lower or 0.0, upper or 0.0)
    return lower, upper
