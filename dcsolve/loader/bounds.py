"""The bounds of a standard file, made fit for a `Variable`, whose bounds may not cross."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.formats.ampl.records import NonlinearProgram
from dcsolve.formats.records import QuadraticProgram
from dcsolve.formats.standard.entries import complete_names
from dcsolve.loader.domains import whole_bounds

ROUNDING = 1e-14
"""Bounds within this relative difference count as equal: one number, computed in two ways or printed with 15 digits."""

Program = TypeVar("Program", QuadraticProgram, NonlinearProgram)


def with_ordered_bounds(program: Program, relax: bool) -> Program:
    """The same program, in which no bounds cross.

    Where the bounds leave no value, the upper one becomes a row, so that the proof of infeasibility can name it.
    """
    lower, upper, integer = program.lower.copy(), program.upper.copy(), program.integer.copy()
    whole = kept_integers(program, relax)
    for bounds in (lower, upper):
        nearly_whole = whole & _is_close(bounds, np.rint(bounds))
        bounds[nearly_whole] = np.rint(bounds[nearly_whole])
    lower = np.where((lower > upper) & _is_close(lower, upper), upper, lower)

    least, most = whole_bounds(lower, upper, whole)
    crossed = (least > most) & ~semicontinuous_mask(program)
    if crossed.any():
        program = _with_upper_rows(program, np.flatnonzero(crossed))
    lower[crossed], upper[crossed] = least[crossed], np.inf
    integer[whole & crossed] = False
    return replace(program, lower=lower, upper=upper, integer=integer)


def kept_integers(program: QuadraticProgram | NonlinearProgram, relax: bool) -> Mask:
    """The columns that stay integer. With `relax`, these are only the switches of indicator rows."""
    kept = np.full(len(program.integer), not relax)
    if isinstance(program, QuadraticProgram):
        kept[[column for column, _ in program.indicators.values()]] = True
    return program.integer & kept


def semicontinuous_mask(program: QuadraticProgram | NonlinearProgram) -> Mask:
    mask = np.zeros(len(program.integer), bool)
    if isinstance(program, QuadraticProgram):
        mask[program.semicontinuous] = True
    return mask


def _is_close(first: Floats, second: Floats) -> Mask:
    return np.isclose(first, second, rtol=ROUNDING, atol=0)


def _with_upper_rows(program: Any, columns: Indices) -> Any:
    count, added = len(program.row_lower), len(columns)
    names = [f"{program.names[column] if program.names else f'x[{column}]'}_upper" for column in columns]
    entries = np.arange(count, count + added) + 1, columns, np.ones(added)

    def extended(linear: tuple[Indices, Indices, Floats]) -> Any:
        return tuple(map(np.concatenate, zip(linear, entries, strict=True)))

    program = replace(
        program,
        row_lower=np.r_[program.row_lower, np.full(added, -np.inf)],
        row_upper=np.r_[program.row_upper, program.upper[columns]],
        row_names=complete_names([*(program.row_names or [None] * count), *names], "c"),
    )
    if isinstance(program, QuadraticProgram):
        return replace(program, linear=extended(program.linear))
    functions = program.functions
    constants = np.r_[functions.constants, np.zeros(added)]
    return replace(program, functions=replace(functions, constants=constants, linear=extended(functions.linear)))
