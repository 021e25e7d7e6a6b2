"""The factorable form of a statement: each function in terms of products, maxima and functions of one number."""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np

from dcsolve.checker.bound.assembly import assembled, drop_unused
from dcsolve.checker.bound.columns import SQUARE, UNIT, Affine, Columns, NoBound
from dcsolve.checker.bound.form import Form
from dcsolve.checker.bound.implied import add_implied_rows
from dcsolve.checker.functions.base import ELEMENTWISE, Function
from dcsolve.checker.functions.circular import Atan2, Cos, Sin
from dcsolve.checker.functions.jumps import Indicator, Nonzero, Step
from dcsolve.checker.functions.kinks import Abs, Largest, Norm
from dcsolve.checker.functions.powers import Huber, Power, SignedPower
from dcsolve.checker.functions.quadratic import Matmul, Multiply, QuadForm, QuadraticForms, SumSquares
from dcsolve.checker.functions.smooth import Exp, Log, LogSumExp
from dcsolve.checker.graph import Call, Linear, Node, Variable, in_order
from dcsolve.checker.statement import NonzeroLimit, Statement

Entries = list[Affine]
HALF_TURN = float(np.nextafter(np.pi, np.inf))


def factorable(statement: Statement) -> Form:
    """Raises `NoBound` for a function that has no rule here, and for a model that is too large."""
    try:
        return assembled(_written(statement))
    except OverflowError:
        raise NoBound("a coefficient is at the end of the range of doubles") from None


def _written(statement: Statement) -> Columns:
    columns, entries = Columns(statement), dict[Node, Entries]()
    constraints = [rows for rows in statement.constraints if not rows.limits_nonzeros]
    formulas = [statement.objective, *(rows.formula for rows in constraints)]
    formulas += [limit.entries for limit in statement.cardinalities]
    for node in in_order(formula.node for formula in formulas if formula):
        columns.spend(node.size)
        if isinstance(node, Variable):
            entries[node] = [{statement.spans[node].start + entry: UNIT} for entry in range(node.size)]
        elif isinstance(node, Linear):
            entries[node] = _linear(columns, node, entries)
        else:
            entries[node] = _rule(node)(columns, node.function, *(entries[own] for own in node.arguments))
    goal = entries[statement.objective.node][0] if statement.objective else {}
    for rows in constraints:
        for entry, equality in zip(entries[rows.formula.node], rows.equality.tolist(), strict=True):
            columns.require([(1, entry)], equality=equality)
    for limit in statement.cardinalities:
        _limit_nonzeros(columns, limit, entries[limit.entries.node])
    columns.require([(-1 if statement.maximize else 1, goal), (-1, {columns.objective: UNIT})], equality=True)
    has_curves_besides_squares = columns.origins.keys() - columns.curves.get(SQUARE, {}).values()
    if has_curves_besides_squares:
        drop_unused(columns)
    add_implied_rows(columns)
    return columns


def _linear(columns: Columns, node: Linear, entries: dict[Node, Entries]) -> Entries:
    parts: list[list[tuple[float, Affine]]] = [[] for _ in range(node.size)]
    for source, linear in node.edges:
        columns.spend(linear.entry_count(node.size))
        for row, entry, value in zip(*(own.tolist() for own in linear.rows(np.arange(node.size))), strict=True):
            parts[row].append((value, entries[source][entry]))
    offsets = np.zeros(node.size) + (0.0 if node.offset is None else node.offset)
    return [columns.sum(own, offset) for own, offset in zip(parts, offsets.tolist(), strict=True)]


def _segments(entries: list[Any], width: int) -> list[list[Any]]:
    return [entries[first : first + width] for first in range(0, len(entries), width)]


def _curves(columns: Columns, function: Function, argument: Entries) -> Entries:
    parameters = [np.broadcast_to(np.asarray(own), function.size).tolist() for own in function.parameters]
    return [
        columns.curve((type(function), tuple(own)), entry) for entry, *own in zip(argument, *parameters, strict=True)
    ]


def _power(columns: Columns, function: Power, argument: Entries) -> Entries:
    return list(map(columns.power, argument, np.broadcast_to(function.exponents, function.size).tolist()))


def _multiply(columns: Columns, _: Multiply, left: Entries, right: Entries) -> Entries:
    products = list(map(columns.product, left, right))
    if any(isinstance(call.function, Log) for call in columns.statement.calls):
        for product, factors in zip(products, zip(left, right, strict=True), strict=True):
            if all(own.keys() - {columns.one} and max(own) < max(product) for own in factors if product):
                columns.factors[frozenset(product.items())] = factors
    return products


def _sum_squares(columns: Columns, function: SumSquares | Norm, argument: Entries) -> Entries:
    segments = _segments(argument, function.width)
    return [columns.sum((1, columns.product(entry, entry)) for entry in segment) for segment in segments]


def _norm(columns: Columns, function: Norm, argument: Entries) -> Entries:
    p, segments = function.order, _segments(argument, function.width)
    if p == 2:
        sums = _sum_squares(columns, function, argument)
    else:
        powers = ([columns.curve((Power, (p,)), columns.magnitude(entry)) for entry in own] for own in segments)
        sums = [columns.sum((1, power) for power in own) for own in powers]
    norms = [columns.curve((Power, (1 / p,)), total) for total in sums]
    for norm, segment in zip(norms, segments, strict=True):
        for entry in segment:
            for sign in (1, -1):
                columns.require([(sign, entry), (-1, norm)])
    return norms


def _log_sum_exp(columns: Columns, function: LogSumExp, argument: Entries) -> Entries:
    segments = _segments(argument, function.width)
    sums = (columns.sum((1, columns.curve((Exp, ()), entry)) for entry in segment) for segment in segments)
    return [columns.curve((Log, ()), total) for total in sums]


def _matmul(columns: Columns, function: Matmul, left: Entries, right: Entries) -> Entries:
    lefts = _segments(_segments(left, function.inner), function.height)
    rights = _segments(_segments(right, function.width), function.inner)
    return [
        columns.sum((1, columns.product(a, b)) for a, b in zip(row, column, strict=True))
        for first, second in zip(lefts, rights, strict=True)
        for row in first
        for column in zip(*second, strict=True)
    ]


def _quadratic_forms(columns: Columns, function: QuadraticForms, argument: Entries) -> Entries:
    parts: list[list[tuple[float, Affine]]] = [[] for _ in range(function.size)]
    for k, i, j, v in zip(*(own.tolist() for own in (function.k, function.i, function.j, function.v)), strict=True):
        parts[k].append((v, columns.product(argument[i], argument[j])))
    return [columns.sum(own) for own in parts]


def _quad_form(columns: Columns, function: QuadForm, argument: Entries) -> Entries:
    i, j = function.matrix.nonzero()
    return _quadratic_forms(columns, QuadraticForms(1, len(argument), 0 * i, i, j, function.matrix[i, j]), argument)


def _largest(columns: Columns, function: Largest, argument: Entries) -> Entries:
    segments = _segments(argument, function.width)
    return [_maximum(columns, own) if function.k == 1 else _sum_largest(columns, own, function.k) for own in segments]


def _maximum(columns: Columns, pieces: Entries) -> Affine:
    if not (half := len(pieces) // 2):
        return pieces[0]
    return columns.maximum(_maximum(columns, pieces[:half]), _maximum(columns, pieces[half:]))


def _sum_largest(columns: Columns, pieces: Entries, k: int) -> Affine:
    """Selectors mark the k largest pieces, which bounds their sum from above.

    From below it is bounded by `k * level + sum(pos(pieces - level))`, where the level is the k-th largest piece.
    """
    pieces = [{columns.column(piece): UNIT} for piece in pieces]
    selectors, level = [columns.selector() for _ in pieces], {columns.new(): UNIT}
    columns.require([(1, selector) for selector in selectors], -k, equality=True)
    chosen = columns.sum((1, columns.product(*pair)) for pair in zip(selectors, pieces, strict=True))
    total, excesses = {columns.column(chosen): UNIT}, [{columns.new(0.0): UNIT} for _ in pieces]
    for piece, excess in zip(pieces, excesses, strict=True):
        columns.require([(1, piece), (-1, level), (-1, excess)])
    columns.require([(k, level), *((1, excess) for excess in excesses), (-1, total)], equality=True)
    # The level is at least the mean of the pieces that are left out.
    columns.require([*((1, piece) for piece in pieces), (-1, total), (k - len(pieces), level)])
    return total


def _angle(columns: Columns, function: Atan2, argument: Entries) -> Entries:
    """`atan2(y, x)` is an angle with `y == radius * sin(angle)` and `x == radius * cos(angle)`."""
    angles = [{columns.new(-HALF_TURN, HALF_TURN): UNIT} for _ in range(function.size)]
    radii = _norm(columns, Norm(function.size, 2), argument)
    for (y, x), radius, angle in zip(_segments(argument, 2), radii, angles, strict=True):
        for entry, share in ((y, columns.curve((Sin, ()), angle)), (x, columns.curve((Cos, ()), angle))):
            columns.require([(1, columns.product(radius, share)), (-1, entry)], equality=True)
    return angles


def _switch(columns: Columns, selector: Affine, entry: Affine) -> Affine:
    """Requires the entry to be zero unless the selector is 1."""
    own = {columns.column(entry): UNIT}
    columns.require([(1, columns.product(selector, own)), (-1, own)], equality=True)
    return selector


def _limit_nonzeros(columns: Columns, limit: NonzeroLimit, entries: Entries) -> None:
    """A selector is 1 for each group that holds a nonzero."""
    _, count, width = limit.entries.shape
    for groups, most in zip(_segments(_segments(entries, width), count), limit.limits.tolist(), strict=True):
        selectors = [columns.selector() for _ in groups]
        columns.require([(1, selector) for selector in selectors], -most)
        for selector, group in zip(selectors, groups, strict=True):
            for entry in group:
                _switch(columns, selector, entry)
        inputs = [column for group in groups for entry in group for column in entry]
        if all(len(entry) == 1 for group in groups for entry in group) and width == 1 and max(inputs) < columns.one:
            columns.limits.append(([column for selector in selectors for column in selector], inputs, most))
        for i, j in combinations(range(count if limit.is_adjacent else 0), 2):
            if j - i >= most:
                columns.require([(1, selectors[i]), (1, selectors[j])], -1)


_RULES: dict[type[Function], Callable[..., Entries]] = {
    Abs: lambda columns, _, argument: list(map(columns.magnitude, argument)),
    Multiply: _multiply,
    Log: lambda columns, _, argument: list(map(columns.logarithm, argument)),
    Power: _power,
    SumSquares: _sum_squares,
    Norm: _norm,
    LogSumExp: _log_sum_exp,
    Matmul: _matmul,
    QuadraticForms: _quadratic_forms,
    QuadForm: _quad_form,
    Largest: _largest,
    Atan2: _angle,
    Indicator: lambda columns, _, argument: [{} for entry in argument],
    Nonzero: lambda columns, _, argument: [_switch(columns, columns.selector(), entry) for entry in argument],
    **dict.fromkeys([SignedPower, Huber, Step], _curves),
}


def _rule(node: Call) -> Callable[..., Entries]:
    """Looked up by the exact class, since a subclass is another function."""
    kind = type(node.function)
    if kind not in _RULES and kind not in ELEMENTWISE.values():
        raise NoBound(f"`{node.site.text or kind.name}` cannot be bounded")
    return _RULES.get(kind, _curves)
