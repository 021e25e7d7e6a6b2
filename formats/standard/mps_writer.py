"""Writing free MPS, with every number exact."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from dcsolve.formats.errors import InputError
from dcsolve.formats.records import Floats, Indices, QuadraticProgram
from dcsolve.formats.standard.entries import complete_names, unused_name
from dcsolve.formats.standard.text import INFINITY, quoted

Row = tuple[str, float, float | None]
"""A type, a right-hand side and a range."""

_NO_LIMIT = 1e30


def write_mps(program: QuadraticProgram) -> bytes:
    """The program as an MPS file, or an InputError if that cannot hold all of it."""
    names = program.names or complete_names([None] * len(program.lower), "x")
    row_names = program.row_names or complete_names([None] * len(program.row_lower), "c")
    _check(program, names, row_names)
    program, row_names, rows = _with_exact_rows(program, row_names)
    # Other readers tell a set from a row or a column by its name alone.
    taken = {*names, *row_names}
    objective, rhs, ranges, bounds = (unused_name(name, taken) for name in ("obj", "rhs", "rng", "bnd"))
    lines = [f"NAME {' '.join((program.name or 'problem').split())}"]
    lines += ["OBJSENSE", "    MAX"] if program.maximize else []
    lines += ["ROWS", f" N  {objective}", *(f" {row[0]}  {name}" for name, row in zip(row_names, rows, strict=True))]
    lines += ["COLUMNS", *_columns(program, names, [objective, *row_names]), "RHS"]
    lines += [_entry(rhs, objective, -program.constant)] if program.constant else []
    lines += [_entry(rhs, name, row[1]) for name, row in zip(row_names, rows, strict=True) if row[1]]
    widths = [_entry(ranges, name, row[2]) for name, row in zip(row_names, rows, strict=True) if row[2] is not None]
    lines += ["RANGES", *widths] if widths else []
    lines += ["BOUNDS", *_bounds(program, names, bounds), *_sets(program, names), *_matrices(program, names, row_names)]
    lines += ["INDICATORS"] if program.indicators else []
    lines += [f" IF {row_names[row]:<8}  {names[j]:<8}  {value:d}" for row, (j, value) in program.indicators.items()]
    return "\n".join([*lines, "ENDATA", ""]).encode()


def _lost(program: QuadraticProgram, what: str, remedy: str) -> InputError:
    return InputError(f"MPS cannot hold {what}", f"{remedy}, or convert to YAML, JSON or HDF5.", program.place)


def _check(program: QuadraticProgram, names: list[str], row_names: list[str]) -> None:
    if program.start is not None:
        raise _lost(program, "a starting point", "Remove it")
    for group in (names, row_names):
        for name in group:
            if name.split() != [name] or not name.isprintable() or name[0] == "$" or name.upper() == "'MARKER'":
                raise _lost(program, f"the name {quoted(name)}", "Rename it")
        if len(set(group)) < len(group):
            raise _lost(program, "a name that is used twice", "Rename one")
    lower, upper = np.r_[program.lower, program.row_lower], np.r_[program.upper, program.row_upper]
    if not np.all((abs(lower) < INFINITY) | (lower == -np.inf)) or not np.all(
        (abs(upper) < INFINITY) | (upper == np.inf)
    ):
        raise _lost(program, f"a limit of size {INFINITY:g} or more, which it takes for none", "Scale it down")


def _with_exact_rows(program: QuadraticProgram, names: list[str]) -> tuple[QuadraticProgram, list[str], list[Row]]:
    """Split each two-sided row that no range reproduces exactly. A copy at the end takes the upper side."""
    taken = set(names)
    rows: list[Row] = []
    copies: dict[str, Row] = {}
    copy_of = np.zeros(len(names) + 1, np.intp)
    for position, (lower, upper) in enumerate(zip(program.row_lower.tolist(), program.row_upper.tolist(), strict=True)):
        row = _row(lower, upper)
        rows.append(row or ("G", lower, None))
        if row is None:
            copies[unused_name(f"{names[position]}_upper", taken)] = ("L", upper, None)
            copy_of[position + 1] = len(names) + len(copies)

    def with_copies(entries: tuple) -> Any:
        owners, *rest = entries
        copied = copy_of[owners] > 0
        return np.r_[owners, copy_of[owners[copied]]], *(np.r_[part, part[copied]] for part in rest)

    copied = {int(copy_of[row + 1]) - 1: switch for row, switch in program.indicators.items() if copy_of[row + 1]}
    program = replace(program, linear=with_copies(program.linear), quadratic=with_copies(program.quadratic))
    program.indicators = program.indicators | copied
    return program, [*names, *copies], [*rows, *copies.values()]


def _row(lower: float, upper: float) -> Row | None:
    if lower == upper:
        return "E", lower, None
    if lower == -math.inf:
        return "L", min(upper, _NO_LIMIT), None  # readers drop an N row
    if upper == math.inf:
        return "G", lower, None
    # A reader finds the second side by one rounded addition, which must give it back.
    nearest = upper - lower
    for width in (nearest, math.nextafter(nearest, 0), math.nextafter(nearest, math.inf)):
        if 0 < width < INFINITY and lower + width == upper:
            return "G", lower, width
        if 0 < width < INFINITY and upper - width == lower:
            return "L", upper, width
    return None


def _columns(program: QuadraticProgram, names: list[str], row_names: list[str]) -> Iterator[str]:
    rows, columns, values = program.linear
    # A column exists only through an entry, so each gets a cost, if only 0.
    every = np.arange(len(names))
    keys = np.r_[columns, every], np.r_[rows, np.zeros_like(every)]
    in_marker = False
    for column, entries in groupby(_summed(keys, np.r_[values, np.zeros(len(names))]), itemgetter(0)):
        if program.integer[column] != in_marker:
            in_marker = not in_marker
            yield _marker(in_marker)
        cost, *others = entries
        for _, row, value in [entry for entry in (cost, *others) if entry[2]] or [cost]:
            yield _entry(names[column], row_names[row], _coefficient(program, value))
    if in_marker:
        yield _marker(False)


def _marker(opens: bool) -> str:
    return f"    MARKER    'MARKER'                 '{'INTORG' if opens else 'INTEND'}'"


def _bounds(program: QuadraticProgram, names: list[str], set_name: str) -> Iterator[str]:
    limits = zip(names, program.lower.tolist(), program.upper.tolist(), program.integer.tolist(), strict=True)
    semicontinuous = set(program.semicontinuous)
    for column, (name, lower, upper, integer) in enumerate(limits):
        where = f"{set_name:<8}  {name:<8}"
        if column in semicontinuous and not lower <= 0 <= upper and upper:
            yield f" MI {where}".rstrip() if lower == -math.inf else f" LO {where}  {lower!r}"
            yield f" SC {where}  {min(upper, _NO_LIMIT)!r}"
        elif lower == upper or (column in semicontinuous and lower > upper):
            yield f" FX {where}  {upper!r}"
        elif lower == -math.inf and upper == math.inf:
            yield f" FR {where}".rstrip()
        else:
            if lower == -math.inf:
                yield f" MI {where}".rstrip()
            elif lower or upper < 0 or integer:
                yield f" LO {where}  {lower!r}"
            if upper < math.inf:
                yield f" UP {where}  {upper!r}"
            elif integer:
                yield f" PL {where}".rstrip()


def _sets(program: QuadraticProgram, names: list[str]) -> Iterator[str]:
    yield from ["SOS"] if program.sets else []
    for number, one in enumerate(program.sets, 1):
        yield f" S{one.order} SOS       {'_'.join((one.name or f'sos{number}').split())}"
        yield from (f"    {names[column]:<8}  {weight}" for weight, column in enumerate(one.columns, 1))


def _matrices(program: QuadraticProgram, names: list[str], row_names: list[str]) -> Iterator[str]:
    rows, firsts, seconds, values = program.quadratic
    terms = _summed((rows, np.minimum(firsts, seconds), np.maximum(firsts, seconds)), values)
    for row, entries in groupby((term for term in terms if term[3]), itemgetter(0)):
        yield f"QCMATRIX   {row_names[row - 1]}" if row else "QUADOBJ"
        for _, i, j, value in entries:
            if row == 0 or i == j:
                yield _entry(names[i], names[j], _coefficient(program, 2 * value if row == 0 and i == j else value))
            else:
                yield _entry(names[i], names[j], _coefficient(program, value / 2))
                yield _entry(names[j], names[i], value - value / 2)


def _summed(keys: tuple[Indices, ...], values: Floats) -> Iterator[tuple]:
    """Each distinct key in order, followed by the sum of its values."""
    order = np.lexsort(keys[::-1])
    ordered = np.array(keys)[:, order]
    is_first = np.diff(ordered, prepend=-1).any(axis=0)
    sums = np.bincount(is_first.cumsum() - 1, values[order])
    return zip(*ordered[:, is_first].tolist(), sums.tolist(), strict=True)


def _coefficient(program: QuadraticProgram, value: float) -> float:
    if not math.isfinite(value):
        raise _lost(program, "a coefficient that overflows", "Scale it down")
    return value


def _entry(first: str, second: str, value: float) -> str:
    return f"    {first:<8}  {second:<8}  {float(value)!r}"
