"""From a syntax tree to a value. This walks the tree, resolves names, and says where each fault and call stands."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from dcsolve.checker.graph import Variable
from dcsolve.formats.errors import InputError
from dcsolve.formats.records import is_sparse
from dcsolve.language import calls, complex_rules, families, generators, operators, syntax
from dcsolve.language.builder import LONGEST_TEXT, Builder
from dcsolve.language.complex_values import Complex
from dcsolve.language.indexing import Key, subscript
from dcsolve.language.monomials import LONG_SUM, Monomials
from dcsolve.language.namespace import Namespace
from dcsolve.language.operands import Layout, Operand, joint_layout, rearranged
from dcsolve.language.parser import parse
from dcsolve.language.runtime import collector_paused, room_to_nest
from dcsolve.language.scope import Scope
from dcsolve.language.syntax import Source, Syntax

ACROSS_ITEMS = ("sum", "mean", "max", "min")
EVEN_FUNCTIONS = ("sum_squares", "square", "huber")
REARRANGING = ("reshape", "diag", "conj")
"""These only move the entries of their first argument, if it is real."""


def interpret(source: Source, row: str, names: Namespace, builder: Builder) -> Operand:
    """The value of a text. `row` names it in the sites of its calls."""
    with collector_paused(), room_to_nest(builder.limits):
        return Interpreter(source, row, names, builder).evaluate(parse(source, builder.limits), Scope())


def is_none(tree: Syntax) -> bool:
    return isinstance(tree, syntax.Name) and tree.name == "None"


def _decides(operator: str, operand: Operand) -> bool:
    """Whether the operand is one truth value that settles an `and` or an `or`."""
    value = operand.value
    return isinstance(value, np.ndarray) and not value.ndim and bool(value) == (operator == "or")


class Interpreter:
    """Evaluates the parts of one text."""

    def __init__(self, source: Source, row: str, names: Namespace, builder: Builder) -> None:
        self.source, self.row, self.names, self.builder = source, row, names, builder

    def evaluate(self, tree: Syntax, scope: Scope) -> Operand:
        rule = _RULES[type(tree)]
        try:
            if scope.parent or isinstance(tree, syntax.Name | syntax.Number):
                return rule(self, tree, scope)
            return self.builder.memo.step((self.row, tree), lambda: rule(self, tree, scope))
        except InputError as error:
            raise self.located(error, tree.start) from None

    def located(self, error: InputError, at: int) -> InputError:
        """The error with a caret at an offset, unless it has one."""
        if error.excerpt:
            return error
        return type(error)(error.cause, error.remedy, self.source.place, self.source.text, at)

    @contextmanager
    def site(self, at: int, start: int, end: int) -> Iterator[None]:
        """The work of the operator or call at an offset, whose text runs from `start` to `end`."""
        self.builder.locate(self.row, at, self.source.text[start : min(end, start + LONGEST_TEXT + 1)], self.source)
        try:
            yield
        except InputError as error:
            raise self.located(error, at) from None

    def number(self, tree: syntax.Number, scope: Scope) -> Operand:
        return Operand(np.array(tree.value))

    def imaginary(self, tree: syntax.Imaginary, scope: Scope) -> Operand:
        return Operand(Complex(np.zeros(()), np.array(tree.value)))

    def name(self, tree: syntax.Name, scope: Scope) -> Operand:
        if found := scope.find(tree.name):
            return found
        return self.names.find(tree.name)

    def sum(self, tree: syntax.Sum, scope: Scope) -> Operand:
        terms, layout = self.summands(tree, scope)
        with self.site(tree.start, tree.start, tree.end):
            return operators.add(terms, layout)

    def summands(self, tree: Syntax, scope: Scope) -> tuple[list[Operand], Layout]:
        """The terms of a sum and of the sums within it, so that they can be added in one exact step."""
        if not isinstance(tree, syntax.Sum):
            operand = self.evaluate(tree, scope)
            return [operand], Layout(operand.shape, operand.widened)
        pending = list(zip(tree.terms, tree.signs, strict=True))
        terms: list[Operand] = []
        if len(pending) >= LONG_SUM:
            monomials = Monomials(lambda name: self._plain_array(name, scope))
            pending = [(term, sign) for term, sign in pending if not monomials.take(term, sign)]
            with self.site(tree.start, tree.start, tree.end):
                terms += map(Operand, monomials.parts())
        layout = Layout((), False)
        for term, sign in pending:
            parts, own = self.summands(term, scope)
            terms += parts if sign > 0 else map(operators.negative, parts)
            try:
                layout = joint_layout([layout, own])
            except InputError as error:
                raise self.located(error, term.start) from None
        return terms or [Operand(np.zeros(()))], layout

    def _plain_array(self, name: str, scope: Scope) -> Variable | np.ndarray | None:
        if scope.find(name) or name not in self.names.values:
            return None
        value = self.names.find(name).value
        if isinstance(value, Complex):
            return None
        return value if isinstance(value, np.ndarray) else self.names.variables.get(name)

    def product(self, tree: syntax.Product, scope: Scope) -> Operand:
        result = self.evaluate(tree.operands[0], scope)
        for operator, at, factor in zip(tree.operators, tree.offsets, tree.operands[1:], strict=True):
            right = self.evaluate(factor, scope)
            with self.site(at, tree.start, tree.end if factor is tree.operands[-1] else factor.end):
                result = complex_rules.product(operator, result, right)
        return result

    def power(self, tree: syntax.Power, scope: Scope) -> Operand:
        base, exponent = self.evaluate(tree.base, scope), self.evaluate(tree.exponent, scope)
        with self.site(tree.offset, tree.start, tree.end):
            return complex_rules.power(base, exponent)

    def comparison(self, tree: syntax.Comparison, scope: Scope) -> Operand:
        sides, masks = [self.evaluate(side, scope) for side in tree.operands], []
        for link, (relation, at) in enumerate(zip(tree.operators, tree.offsets, strict=True)):
            with self.site(at, tree.start, tree.end):
                masks.append(operators.compare(sides[link], relation, sides[link + 1]))
        return operators.logic("and", masks)

    def logic(self, tree: syntax.Logic, scope: Scope) -> Operand:
        operands: list[Operand] = []
        for part in tree.operands:
            try:
                operands.append(self.evaluate(part, scope))
            except InputError:
                # As in Python, `i == n - 1 or a[i + 1] > 0` is safe. A part with no fault counts for its shape.
                if not any(_decides(tree.operator, operand) for operand in operands):
                    raise
                break
        return operators.logic(tree.operator, operands)

    def transpose(self, tree: syntax.Transpose, scope: Scope) -> Operand:
        return operators.transpose(self.evaluate(tree.operand, scope))

    def subscript(self, tree: syntax.Subscript, scope: Scope) -> Operand:
        operand = self.evaluate(tree.operand, scope)
        keys = [self._key(key, scope) for key in tree.keys]
        with self.site(tree.keys[0].start, tree.start, tree.end):
            return subscript(operand, keys)

    def _key(self, tree: Syntax, scope: Scope) -> Key:
        if isinstance(tree, syntax.Slice):
            return [None if bound is None or is_none(bound) else self.evaluate(bound, scope) for bound in tree.bounds]
        return None if is_none(tree) else self.evaluate(tree, scope)

    def listing(self, tree: syntax.Listing, scope: Scope) -> Operand:
        numbers = [item.value for item in tree.items if isinstance(item, syntax.Number)]
        if len(numbers) == len(tree.items):
            return Operand(np.array(numbers, dtype=float))
        return rearranged(operators.listed, [self.evaluate(item, scope) for item in tree.items])

    def generator(self, tree: syntax.Generator, scope: Scope) -> Operand:
        return families.array(self._blocks(tree, scope), scope.count)

    def _blocks(self, tree: syntax.Generator, scope: Scope) -> list[generators.Block[Operand]]:
        return generators.run(self, tree, scope, lambda inner: self.evaluate(tree.body, inner))

    def call(self, tree: syntax.Call, scope: Scope) -> Operand:
        tree = calls.without_overflow(tree)
        name = tree.name
        function = calls.find_function(name, name in self.names.values or scope.find(name) is not None)
        if calls.takes_items(function):
            return rearranged(lambda items: calls.call_with_items(items, function), self._items(tree, scope))
        keywords = {key: self.evaluate(value, scope) for key, value in tree.keywords.items() if not is_none(value)}
        only = tree.arguments[0] if len(tree.arguments) == 1 else None
        if isinstance(only, syntax.Generator) and not only.listed and not keywords and name in ACROSS_ITEMS:
            if name == "sum":
                return families.total(self._blocks(only, scope), scope.count)
            keywords = {"axis": Operand(np.zeros(()))}
        trees = [self._residual(only, scope)] if only and name in EVEN_FUNCTIONS else tree.arguments
        arguments = [self.evaluate(argument, scope) for argument in trees]
        with self.site(tree.start, tree.start, tree.end):
            if name in REARRANGING:
                return rearranged(
                    lambda own: complex_rules.call(function, own + arguments[1:], keywords), arguments[:1]
                )
            if name == "where" and not keywords:
                return rearranged(lambda own: complex_rules.call(function, arguments[:1] + own, {}), arguments[1:])
            return complex_rules.call(function, arguments, keywords)

    def _residual(self, tree: Syntax, scope: Scope) -> Syntax:
        """`b - A @ x` as `A @ x - b`, for a function that cannot tell them apart: negating A would copy it."""
        if not (isinstance(tree, syntax.Sum) and isinstance(first := tree.terms[0], syntax.Name)):
            return tree
        is_data = isinstance(self._plain_array(first.name, scope), np.ndarray)
        return replace(tree, signs=[-sign for sign in tree.signs]) if is_data and tree.signs[:2] == [1, -1] else tree

    def _items(self, tree: syntax.Call, scope: Scope) -> list[Operand]:
        """The parts that `hstack` or `vstack` is to join."""
        if tree.keywords:
            raise InputError(f"{tree.name} takes no named argument", f"Write {tree.name}([a, b]).")
        if len(tree.arguments) != 1:
            return [self.evaluate(item, scope) for item in tree.arguments]
        (only,) = tree.arguments
        if isinstance(only, syntax.Listing):
            return [self.evaluate(item, scope) for item in only.items]
        if isinstance(only, syntax.Generator):
            return families.stacked(self._blocks(only, scope), scope.count, tree.name)
        array = self.evaluate(only, scope)
        return [families.joined(array, tree.name) if array.shape and not is_sparse(array.value) else array]


_RULES: dict[type, Callable[[Interpreter, Any, Scope], Operand]] = {
    syntax.Number: Interpreter.number,
    syntax.Imaginary: Interpreter.imaginary,
    syntax.Name: Interpreter.name,
    syntax.Sum: Interpreter.sum,
    syntax.Product: Interpreter.product,
    syntax.Power: Interpreter.power,
    syntax.Comparison: Interpreter.comparison,
    syntax.Logic: Interpreter.logic,
    syntax.Transpose: Interpreter.transpose,
    syntax.Subscript: Interpreter.subscript,
    syntax.Listing: Interpreter.listing,
    syntax.Generator: Interpreter.generator,
    syntax.Call: Interpreter.call,
}
