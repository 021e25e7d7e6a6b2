"""From the model as it was written to the solver's expressions: affine steps multiplied out, like terms collected."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from dcsolve.checker.graph import Call, Formula, Linear, Node, Site, Variable, in_order
from dcsolve.checker.maps import Diagonal, Gather, LinearMap, MatrixProduct, Placement, SegmentSums
from dcsolve.checker.statement import Statement
from dcsolve.components import COMPONENTS
from dcsolve.components.base import Operation
from dcsolve.expression import affine
from dcsolve.expression.affine import Value
from dcsolve.expression.builder import RULES, Builder, apply, lowers, require_nonnegative
from dcsolve.expression.graph import Expression
from dcsolve.expression.problem import Cardinality, Constraint, Problem
from dcsolve.expression.squares import separate_squares, with_squares_joined, without_vanishing_squares
from dcsolve.formats.errors import InputError
from dcsolve.formats.limits import Limits
from dcsolve.language.memo import Memo

LARGE = 100_000
"""With more coefficients, lowering is deferred. It may take longer than a large fit, which does not need it."""
LOWERED = "objective", "constraints", "cardinalities", "defined"


class Deferred(Problem):
    """A problem that is lowered when one of its expressions is first read."""

    limits: Limits | None = None

    def __getattr__(self, name: str) -> Any:
        if name not in LOWERED:
            raise AttributeError(name)
        lowered = lower(self.statement, self.limits)
        vars(self).update({key: getattr(lowered, key) for key in LOWERED if key not in vars(self)})
        return vars(self)[name]


def lower_if_small(statement: Statement, limits: Limits | None = None, memo: Memo | None = None) -> Problem:
    steps = [(node, step) for node in in_order(statement.roots) if isinstance(node, Linear) for _, step in node.edges]
    if sum(step.entry_count(node.size) for node, step in steps) < LARGE:
        return lower(statement, limits, memo)
    problem = Deferred(None, statement.variables, None, statement.maximize, statement=statement)
    problem.limits = limits
    for name in LOWERED:
        delattr(problem, name)
    return problem


def lower(statement: Statement, limits: Limits | None = None, memo: Memo | None = None) -> Problem:
    with Builder(limits, memo) as builder:
        limited = [limit.entries for limit in statement.cardinalities]
        lowering = _Lowering(
            builder, [*statement.roots, *(one.node for one in (*limited, *statement.defined.values()))]
        )
        problem = Problem(None, statement.variables, None, statement.maximize, statement=statement)
        if statement.objective:
            problem.objective = lowering.expression(statement.objective)
        problem.constraints = [
            Constraint(rows.name, lowering.expression(rows.formula), rows.equality, rows.text, rows.names)
            for rows in statement.constraints
        ]
        problem.constraints = [*map(without_vanishing_squares, problem.constraints), *builder.domain_constraints()]
        problem.cardinalities = [
            Cardinality(limit.name, lowering.expression(limit.entries), limit.limits)
            for limit in statement.cardinalities
            if not limit.is_adjacent
        ]
        problem.defined = {name: lowering.expression(formula) for name, formula in statement.defined.items()}
    return problem


@contextmanager
def _faults_at(site: Site) -> Iterator[None]:
    """Give an input error the place of this call."""
    try:
        yield
    except InputError as error:
        if site.place is None:
            raise
        raise type(error)(error.cause, error.remedy, site.place, site.expression, site.at) from None


class _Lowering:
    """Lowers each node once, and holds its flat value until its last use."""

    def __init__(self, builder: Builder, roots: Sequence[Node]) -> None:
        self._builder, self._values = builder, dict[Node, Value]()
        nodes = in_order(roots)
        self._uses = Counter([*roots, *(argument for node in nodes for argument in node.arguments)])
        builder.separate_squares = separate_squares(nodes)
        self._separate = frozenset(builder.separate_squares)

    def expression(self, formula: Formula) -> Expression:
        value = self._value(formula.node)
        key = formula.node, formula.shape, self._separate
        return self._builder.memo.step(key, partial(_finished, formula, value), value)

    def _value(self, root: Node) -> Value:
        pending = [root]
        while pending:  # not recursive, as a chain of definitions may be long
            node = pending[-1]
            if node in self._values:
                pending.pop()
            elif missing := [argument for argument in node.arguments if argument not in self._values]:
                pending += missing[::-1]
            else:
                self._values[pending.pop()] = self._step(node, [self._used(one) for one in node.arguments])
        return self._used(root)

    def _used(self, node: Node) -> Value:
        self._uses[node] -= 1
        return self._values[node] if self._uses[node] > 0 else self._values.pop(node)

    def _step(self, node: Node, arguments: list[Value]) -> Value:
        return self._builder.memo.step((node, self._separate), partial(self._lowered, node, arguments), *arguments)

    def _lowered(self, node: Node, arguments: list[Value]) -> Value:
        if isinstance(node, Variable):
            return affine.of_node(node, (node.size,))
        self._builder.site = node.site
        with _faults_at(node.site):
            return _call(node, arguments) if isinstance(node, Call) else _linear(node, arguments)


def _finished(formula: Formula, value: Value) -> Expression:
    expression = affine.as_expression(affine.reshape(with_squares_joined(value), formula.shape))
    if not isinstance(formula.node, Variable):
        with _faults_at(formula.node.site):
            affine.require_finite(expression)
    return expression


def _linear(node: Linear, arguments: list[Value]) -> Value:
    pairs = [(step, argument) for (_, step), argument in zip(node.edges, arguments, strict=True)]
    parts = [_mapped(step, argument) for step, argument in pairs if not isinstance(step, Placement)]
    if placed := [(step.places, argument) for step, argument in pairs if isinstance(step, Placement)]:
        parts.append(affine.interleave(placed, (node.size,)))
    if node.offset is not None or not parts:
        parts.append(np.zeros(node.size) if node.offset is None else node.offset)
    return parts[0] if len(parts) == 1 else affine.add(*parts)


def _mapped(step: LinearMap, value: Value) -> Value:
    match step:
        case Diagonal(factors):
            return affine.scale(factors, value)
        case Gather(places):
            return affine.take(value, places)
        case SegmentSums(width):
            return affine.total(affine.reshape(value, (value.size // width, width)), 1)
        case MatrixProduct(matrix, count):
            return affine.flatten(affine.premultiply(matrix, affine.reshape(value, (matrix.shape[1], count))))
    raise NotImplementedError(step)


def _call(node: Call, arguments: list[Value]) -> Value:
    function, arguments = node.function, list(map(with_squares_joined, arguments))
    if rule := RULES.get(function.name):
        return rule(*arguments, *function.parameters)
    operation = COMPONENTS[function.name].of_primitive(function.size, *function.parameters)
    return _within_domain(operation, affine.concatenate(arguments))


@lowers("indicator")
def _indicator(x: Value) -> Value:
    require_nonnegative(affine.as_expression(x))
    return np.zeros(x.size)


def _within_domain(operation: Operation, x: Value) -> Value:
    if operation.domain == "all":
        return apply(operation, x)
    if not isinstance(x, Expression):
        if not np.isfinite(values := operation.value(x)).all():
            raise InputError(
                "an entry of the argument is a constant outside the domain, such as 0 in a divisor or a logarithm",
                "Leave that entry out with a slice, a mask or an `if`.",
            )
        return values
    if (fixed := affine.constant_entries(x)).any():
        # An entry that no variable moves must not bring an infinite derivative or a row that is always active.
        groups = np.flatnonzero(fixed), np.flatnonzero(~fixed)
        parts = [(at, part[0]) for at in groups if (part := operation.take(at))]
        return affine.interleave([(at, _within_domain(part, affine.take(x, at))) for at, part in parts], x.shape)
    for sign, end in zip((1.0, -1.0), operation.domain_ends, strict=True):
        if np.isfinite(end):
            require_nonnegative(affine.as_expression(affine.scale(sign, affine.add(x, np.array(-end)))) if end else x)
    return apply(operation, x)
