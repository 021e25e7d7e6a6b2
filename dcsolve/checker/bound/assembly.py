"""Turns the builder's columns into the arrays of a `Form`, and finds the special structure of its objective."""

import math
from collections.abc import Iterable
from functools import partial

import numpy as np

from dcsolve.algebra.arrays import Mask
from dcsolve.checker.bound.box import OVERFLOW, Box, LinearRows
from dcsolve.checker.bound.columns import SQUARE, Columns, Kind
from dcsolve.checker.bound.curves import Curves
from dcsolve.checker.bound.form import Form
from dcsolve.checker.bound.terms import Maxima, Products
from dcsolve.checker.functions.base import Function


def drop_unused(columns: Columns) -> None:
    """Drop the terms that no row depends on, such as a product whose logarithm was expanded."""
    defining = {column: columns.rows[row][0] for row, column in columns.definitions}
    reads: dict[int, Iterable[int]] = {output: pair for pair, output in columns.products.items()}
    reads |= defining
    reads |= {output: [column] for known in columns.curves.values() for column, output in known.items()}
    is_definition = {row for row, _ in columns.definitions}
    used = {column for number, (row, _) in enumerate(columns.rows) if number not in is_definition for column in row}
    used |= {column for pair, output in columns.maxima.items() for column in (*pair, output)}
    pending = list(used)
    while pending:
        found = set(reads.get(pending.pop(), ())) - used
        used |= found
        pending += found
    for row, column in columns.definitions:
        columns.rows[row] = columns.rows[row] if column in used else ({}, True)
    columns.products = {pair: output for pair, output in columns.products.items() if output in used}
    for kind, known in list(columns.curves.items()):
        columns.curves[kind] = {column: output for column, output in known.items() if output in used}


def assembled(columns: Columns) -> Form:
    root, is_selector = Box(np.array(columns.lower), np.array(columns.upper)), np.zeros(len(columns.lower), bool)
    is_selector[columns.selectors] = True
    curves = [_curves(kind, known) for kind, known in columns.curves.items() if known]
    for own in curves:  # a point outside a function's domain is not feasible
        np.maximum.at(root.lower, own.arguments, own.function.domain_ends[0])
        np.minimum.at(root.upper, own.arguments, own.function.domain_ends[1])
    products, maxima = (
        np.array([(output, *pair) for pair, output in known.items()], np.intp).reshape(-1, 3).T
        for known in (columns.products, columns.maxima)
    )
    defining, defined = np.array(columns.definitions, np.intp).reshape(-1, 2).T
    return Form(
        columns.one,
        root,
        columns.statement.domains,
        is_selector,
        _rounded_rows(columns),
        Products(*products),
        Maxima(*maxima),
        curves,
        columns.stated_rows,
        (defining, defined),
        [(np.array(selectors), np.array(inputs), most) for selectors, inputs, most in columns.limits],
        _at_an_end(columns),
        _lattice(columns),
    )


def _at_an_end(columns: Columns) -> Mask:
    """The bounded inputs that no row depends on, and in which the objective is linear or a concave quadratic."""
    goal, squares = columns.rows[-1][0], columns.curves.get(SQUARE, {})
    terms = [*columns.products.items(), *(((i, i), output) for i, output in squares.items())]
    is_tied = np.zeros(len(columns.lower), bool)
    is_tied[[column for row, _ in columns.rows[:-1] for column in row]] = True
    is_tied[[column for kind, known in columns.curves.items() if kind != SQUARE for column in known]] = True
    is_tied[[column for pair in columns.maxima for column in pair] + list(columns.maxima.values())] = True
    is_inner = is_tied.copy()
    is_inner[[column for pair, _ in terms for column in pair]] = True
    for (i, j), output in terms:
        if is_inner[output] or (i == j and goal.get(output, 0) > 0):
            is_tied[i] = is_tied[j] = True
    widths = columns.statement.upper - columns.statement.lower
    return ~is_tied[: columns.one] & np.isfinite(widths) & (widths > 0) & ~columns.statement.domains.has_gaps


def _lattice(columns: Columns) -> tuple[float, float]:
    """The offset and spacing of the objective's values, if all its columns are whole numbers; else zeros."""
    whole = {*np.flatnonzero(columns.statement.domains.integer).tolist(), *columns.selectors}
    whole |= {output for i, output in columns.curves.get(SQUARE, {}).items() if i in whole}
    whole |= {output for pair, output in columns.products.items() if whole.issuperset(pair)}
    goal = {column: value for column, value in columns.rows[-1][0].items() if column != columns.objective}
    offset = goal.pop(columns.one, 0)
    if not (goal and whole.issuperset(goal)):
        return 0.0, 0.0
    numerators, denominators = zip(*(value.as_integer_ratio() for value in goal.values()), strict=True)
    spacing = math.gcd(*numerators) / math.lcm(*denominators)
    return float(offset), spacing if spacing > 1 / OVERFLOW else 0.0


def _rounded_rows(columns: Columns) -> LinearRows:
    values = np.array([float(value) for row, _ in columns.rows for value in row.values()])
    if not ((np.abs(values) > 1 / OVERFLOW) & (np.abs(values) < OVERFLOW)).all():
        raise OverflowError
    return LinearRows(
        np.arange(len(columns.rows)).repeat([len(row) for row, _ in columns.rows]),
        np.array([column for row, _ in columns.rows for column in row], np.intp),
        values,
        np.array([equality for _, equality in columns.rows]),
    )


def _curves(kind: Kind, outputs: dict[int, int]) -> Curves:
    return Curves(partial(_sized, kind), np.array(list(outputs.values())), np.array(list(outputs)))


def _sized(kind: Kind, size: int) -> Function:
    function, parameters = kind
    return function(size, *(parameters if kind == SQUARE else map(np.array, parameters)))  # type: ignore[call-arg]
