"""From a comparison, a chain or a family of them to rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dcsolve.checker.graph import Formula
from dcsolve.checker.statement import NonzeroLimit, Rows
from dcsolve.checker.sweeps import coefficients, constant_terms
from dcsolve.formats.errors import InputError
from dcsolve.language import affine, calls, generators, operators, syntax
from dcsolve.language.affine import Value, as_value
from dcsolve.language.builder import Builder, has_infinite_offsets
from dcsolve.language.complex_rules import modulus, side_by_side
from dcsolve.language.complex_values import is_complex
from dcsolve.language.discrete import SET_ORDERS, implied, ordered_sets, switch_entries
from dcsolve.language.functions.sparsity import limit_nonzeros
from dcsolve.language.interpreter import Interpreter, is_none
from dcsolve.language.matrix_rows import is_of_matrices, matrix_rows
from dcsolve.language.namespace import Namespace
from dcsolve.language.operands import (
    ROUNDING,
    Layout,
    Operand,
    Ragged,
    aligned,
    data_of,
    item_count,
    joint_layout,
)
from dcsolve.language.parser import parse
from dcsolve.language.runtime import room_to_nest
from dcsolve.language.scope import Scope
from dcsolve.language.syntax import Source, Syntax

_STRICT = "a strict inequality has no best point on its edge"
_REFUSED = {
    "<": (_STRICT, "Write <=, with a margin if you need one: x <= 1 - 1e-6."),
    ">": (_STRICT, "Write >=, with a margin if you need one: x >= 1 + 1e-6."),
    "!=": ("!= cannot be a constraint", "Keep the two sides apart by a margin: abs(a - b) >= 1e-3."),
}


@dataclass
class _Link:
    rows: Operand
    cardinality: NonzeroLimit | None = None
    switch: Operand | None = None
    is_complex: bool = False
    """The two parts of each row then stand along a last axis."""


@dataclass
class _Count:
    """A side that is `card` of an expression."""

    call: syntax.Call
    counted: Operand
    axis: affine.Axis


_Sum = tuple[list[Operand], Layout]
_Side = _Sum | _Count


def interpret_constraint(
    source: Source, name: str, names: Namespace, builder: Builder
) -> tuple[list[Rows], list[NonzeroLimit]]:
    """The rows of each link of the chain, and a record for each limit on nonzeros."""
    tree = parse(source, builder.limits)
    family = tree if isinstance(tree, syntax.Generator) else None
    body = family.body if family else tree
    interpreter = Interpreter(source, name, names, builder)
    relations, links_in = _reading(interpreter, body)
    with room_to_nest(builder.limits):
        blocks = (
            generators.run(interpreter, family, Scope(), links_in)
            if family
            else [generators.Block(links_in(Scope()), 1)]
        )

    def whole(operands: list[Operand]) -> Value:
        if not family:
            return as_value(operands[0].value)
        return _joined([one.spread(block.count) for one, block in zip(operands, blocks, strict=True)])

    constraints, cardinalities = [], []
    for link, (relation, at) in enumerate(relations):
        links = [block.result[link] for block in blocks]
        with interpreter.site(at, body.start, body.end):
            formula = _finite_rows(whole([one.rows for one in links]), relation)
            if any(one.is_complex for one in links):
                formula = Formula(
                    formula.shape if formula.shape[-1] == 2 else (formula.size // 2, 2), formula.node, True
                )
            rows = Rows(name, formula, np.full(formula.size, relation == "=="), source.text)
            if switches := [one.switch for one in links if one.switch]:
                switch_entries(affine.as_formula(switch := whole(switches)))
                rows = implied(rows, switch)
        rows.limits_nonzeros = bool(links) and all(one.cardinality for one in links)
        constraints.append(rows)
        cardinalities += _merged([one.cardinality for one in links if one.cardinality])
    return constraints, cardinalities


def _reading(interpreter: Interpreter, tree: Syntax) -> tuple[list[tuple[str, int]], Callable[[Scope], list[_Link]]]:
    """The relation and the offset of each link, and how to build the links in a scope."""
    source = interpreter.source
    if isinstance(tree, syntax.Call) and tree.name in SET_ORDERS:
        return [("<=", tree.start)], partial(_sets, interpreter, tree)
    if isinstance(tree, syntax.Call) and tree.name == "implies":
        if len(tree.arguments) != 2 or tree.keywords:
            raise source.error(tree.start, "implies takes a switch and a row", "Write implies(b, x <= 5).")
        chain = _chain(source, tree.arguments[1])
        links_in = partial(_switched, interpreter, tree.arguments[0], chain)
    else:
        chain = _chain(source, tree)
        links_in = partial(_links, interpreter, chain)
    return list(zip(chain.operators, chain.offsets, strict=True)), links_in


def _sets(interpreter: Interpreter, tree: syntax.Call, scope: Scope) -> list[_Link]:
    if not isinstance(side := _counted(interpreter, tree, scope), _Count):
        remedy = f"Write {tree.name}(x), or {tree.name}(X, axis=1) for a set in each row."
        raise interpreter.source.error(tree.start, f"{tree.name} takes one array of variables", remedy)
    members, axis, count = side.counted.value, side.axis, item_count([side.counted])
    with interpreter.site(tree.start, tree.start, tree.end):
        if count is not None:
            members, axis = side.counted.spread(count), calls.item_axes(axis, side.counted.shape)
        rows, record = ordered_sets(interpreter.row, members, SET_ORDERS[tree.name], axis)
    return [_Link(Operand(rows, count is not None), record)]


def _switched(interpreter: Interpreter, condition: Syntax, chain: syntax.Comparison, scope: Scope) -> list[_Link]:
    if isinstance(condition, syntax.Comparison | syntax.Logic):
        remedy = "Write implies(b, ...) for b == 1, and implies(1 - b, ...) for b == 0."
        raise interpreter.source.error(condition.start, "the switch of implies is no comparison", remedy)
    switch, links = interpreter.evaluate(condition, scope), []
    for link in _links(interpreter, chain, scope):
        with interpreter.site(condition.start, condition.start, chain.end):
            if link.cardinality:
                raise InputError("implies cannot switch a limit on card", "Count with binaries instead.")
            if link.is_complex:
                raise InputError("implies cannot switch a complex row", "Give real(z) and imag(z) a row each.")
            values = [as_value(value) for value in aligned([link.rows, switch])]
            shape = affine.common_shape([value.shape for value in values])
            varying = item_count([link.rows, switch]) is not None
            rows, switches = (Operand(affine.broadcast_to(value, shape), varying) for value in values)
        links.append(_Link(rows, switch=switches))
    return links


def _chain(source: Source, tree: Syntax) -> syntax.Comparison:
    if isinstance(tree, syntax.Logic):
        raise source.error(
            tree.start,
            f"constraints cannot be joined or negated by `{tree.operator}`",
            "Give each constraint an entry of its own. For `a <= 0 or b <= 0`, write minimum(a, b) <= 0.",
        )
    if not isinstance(tree, syntax.Comparison):
        raise source.error(tree.start, "a constraint must be one comparison", "Compare two sides with <=, >= or ==.")
    for relation, at in zip(tree.operators, tree.offsets, strict=True):
        if relation in _REFUSED:
            raise source.error(at, *_REFUSED[relation])
    return tree


def _links(interpreter: Interpreter, chain: syntax.Comparison, scope: Scope) -> list[_Link]:
    if is_of_matrices(chain):
        return [_Link(Operand(rows)) for rows in matrix_rows(interpreter, chain, scope)]
    sides = [_side(interpreter, side, scope) for side in chain.operands]
    links = []
    for link, (relation, at) in enumerate(zip(chain.operators, chain.offsets, strict=True)):
        left, right = sides[link : link + 2]
        low, high = (right, left) if relation == ">=" else (left, right)
        with interpreter.site(at, chain.start, chain.end):
            if isinstance(high, _Count) or (isinstance(low, _Count) and relation == "=="):
                raise InputError(
                    "card can only be limited from above",
                    "Write card(x) <= k. To keep k entries away from zero, write kth_largest(abs(x), k) >= 1e-3.",
                )
            if isinstance(low, _Count) and any(isinstance(term.value, Formula) for term in high[0]):
                low = interpreter.summands(low.call, scope)
            if isinstance(low, _Count):
                links.append(_limit(interpreter, low, operators.add(*high), scope))
            else:
                layout = joint_layout(side[1] for side in (left, right) if not isinstance(side, _Count))
                rows = operators.add([*low[0], *map(operators.negative, high[0])], layout)
                if is_complex(rows) and relation != "==":
                    raise InputError("complex numbers have no order", "Compare real(z), imag(z) or abs(z).")
                links.append(
                    _Link(side_by_side(rows), is_complex=True)
                    if is_complex(rows)
                    else _Link(_without_rounding(rows, low, relation))
                )
    return links


def _without_rounding(rows: Operand, side: _Sum, relation: str) -> Operand:
    """Set to zero each row with no variable whose sides agree to rounding, as in `0.1 + 0.2 == 0.3`.

    It must be done here, where the sides are known. Their difference alone looks like the false `1e-17 == 0`.
    """
    gaps = affine.as_formula(as_value(rows.value))
    constants = constant_terms(gaps.node)
    if not ((excess := np.abs(constants) if relation == "==" else constants) > 0).any():
        return rows
    values = affine.as_formula(aligned([operators.add(*side), rows])[0])
    sizes = np.broadcast_to(np.abs(constant_terms(values.node)).reshape(values.shape), gaps.shape).ravel()
    if not len(close := np.flatnonzero((excess > 0) & (excess < ROUNDING * sizes))):
        return rows
    is_kept = np.ones(gaps.size, bool)
    is_kept[close] = False
    for moved, _, _ in coefficients(gaps.node, close).values():
        is_kept[close[moved]] = True
    kept = np.flatnonzero(is_kept)
    return Operand(affine.interleave([(kept, affine.take(gaps, kept))], gaps.shape), rows.varying)


def _side(interpreter: Interpreter, tree: Syntax, scope: Scope) -> _Side:
    is_card = isinstance(tree, syntax.Call) and tree.name == "card"
    return (is_card and _counted(interpreter, tree, scope)) or interpreter.summands(tree, scope)


def _counted(interpreter: Interpreter, tree: Syntax, scope: Scope) -> _Count | None:
    """The argument and the axis of a call such as `card(x, axis=0)`. None if it has other arguments, or only data."""
    if isinstance(tree, syntax.Call) and len(tree.arguments) == 1:
        counted = interpreter.evaluate(tree.arguments[0], scope)
        if is_complex(counted):
            with interpreter.site(tree.start, tree.start, tree.end):
                counted = modulus(counted)
        if isinstance(counted.value, Formula) and tree.keywords.keys() <= {"axis"}:
            if (given := tree.keywords.get("axis")) is None or is_none(given):
                return _Count(tree, counted, None)
            with interpreter.site(given.start, tree.start, tree.end):
                axis = calls.whole_numbers(interpreter.evaluate(given, scope), f"the axis of {tree.name}")
            return _Count(tree, counted, axis)
    return None


def _limit(interpreter: Interpreter, side: _Count, limit: Operand, scope: Scope) -> _Link:
    limits = data_of(limit, "the limit of card")
    counted, axis = side.counted.value, side.axis
    count = item_count([side.counted, limit])
    with interpreter.site(side.call.start, side.call.start, side.call.end):
        if count is not None:
            counted, axis = side.counted.spread(count), calls.item_axes(axis, side.counted.shape)
            kept = len(side.counted.shape) - len(axis)
            if len(limit.shape) > kept:
                raise Ragged
            limits = affine.as_floats(aligned([limit, Operand(np.zeros((1,) * kept))])[0])
        rows, record = limit_nonzeros(interpreter.row, counted, limits, axis)
    return _Link(Operand(rows, count is not None), record)


def _joined(parts: list[Value]) -> Value:
    """The rows of a family: an array with an axis over the items, or one vector if they differ in shape."""
    if not parts:
        return np.zeros(0)
    alike = all(part.shape[1:] == parts[0].shape[1:] for part in parts)
    return affine.concatenate(parts if alike else [affine.flatten(part) for part in parts])


def _finite_rows(value: Value, relation: str) -> Formula:
    """A row with an infinite limit, as in `x <= [1, inf]`, becomes `-1 <= 0`."""
    rows = affine.as_formula(value)
    if relation != "==" and has_infinite_offsets() and (free := np.isneginf(constant_terms(rows.node))).any():
        kept = np.flatnonzero(~free)
        parts = [(kept, affine.take(rows, kept)), (np.flatnonzero(free), np.full(free.sum(), -1.0))]
        rows = affine.as_formula(affine.interleave(parts, rows.shape))
    return rows


def _merged(records: list[NonzeroLimit]) -> list[NonzeroLimit]:
    if len(records) < 2 or any(record.entries.shape[1:] != records[0].entries.shape[1:] for record in records):
        return records
    entries = affine.as_formula(affine.concatenate([record.entries for record in records]))
    return [replace(records[0], entries=entries, limits=np.concatenate([record.limits for record in records]))]
