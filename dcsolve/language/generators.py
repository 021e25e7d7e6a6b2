"""Runs a generator over arrays of indices, all items at once. Where that fails, it takes them one at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, ranges
from dcsolve.formats.errors import InputError
from dcsolve.language import affine, limits, syntax
from dcsolve.language.indexing import subscript
from dcsolve.language.operands import Operand, Ragged, item_count, rearranged, rows_at, scalar_of, whole
from dcsolve.language.scope import Scope
from dcsolve.language.syntax import Loop, Syntax

Result = TypeVar("Result")


class Evaluator(Protocol):
    def evaluate(self, tree: Syntax, scope: Scope) -> Operand: ...

    def located(self, error: InputError, at: int) -> InputError: ...


class _ItemError(InputError):
    """A fault that has been traced to one item."""


@dataclass
class Block(Generic[Result]):
    """What the body gives for a run of items."""

    result: Result
    count: int
    owners: Indices | None = None
    """Inside another generator that is run at once: for each item, the outer item that it belongs to."""


def run(
    evaluator: Evaluator, tree: syntax.Generator, scope: Scope, body: Callable[[Scope], Result]
) -> list[Block[Result]]:
    """The blocks of items, in order. There is at most one if they depend on outer items that are run at once."""
    runner = _Runner(evaluator, body)
    if scope.count is not None and any((found := scope.find(name)) and found.varying for name in tree.names):
        opened = runner.opened(tree.loops[0], scope)
        return runner.at_once(tree.loops, opened, scope)
    return runner.in_steps(tree.loops, scope.inner({}) if scope.parent else Scope(parent=scope))


class _Runner(Generic[Result]):
    def __init__(self, evaluator: Evaluator, body: Callable[[Scope], Result]) -> None:
        self.evaluator, self.body = evaluator, body

    def at_once(self, loops: Sequence[Loop], scope: Scope, outer: Scope | None = None) -> list[Block[Result]]:
        """All items as one block. `scope` holds the items of the first loop, before its conditions."""
        for depth, loop in enumerate(loops):
            if depth and scope.count:
                scope = self.opened(loop, scope)
            for condition in loop.conditions:
                if scope.count:
                    scope = scope.inner({}, np.flatnonzero(np.broadcast_to(self.holds(condition, scope), scope.count)))
        if not scope.count:
            return []
        return [Block(self.body(scope), scope.count, None if outer is None else scope.owners_in(outer))]

    def in_steps(self, loops: Sequence[Loop], scope: Scope) -> list[Block[Result]]:
        """The items in as few blocks as their shapes allow."""
        if not loops:
            return [Block(self.body(scope), 1)]
        opened = self.opened(loops[0], scope)
        return self.stretch(loops, opened, scope, range(opened.count or 0))

    def stretch(self, loops: Sequence[Loop], opened: Scope, outer: Scope, items: range) -> list[Block[Result]]:
        """A range of the first loop's items: at once if possible, else one by one."""
        if len(items) > 1:
            tally, faulty = opened.tally.copy(), False
            some = opened if len(items) == opened.count else opened.inner({}, np.arange(items.start, items.stop))
            try:
                return self.at_once(loops, some)
            except (limits.OverLimit, _ItemError):
                raise
            except (Ragged, InputError) as failure:
                faulty = isinstance(failure, InputError)
            opened.tally.subtract(opened.tally - tally)
            if faulty:  # halving finds the item at fault, whose message then speaks of its own shapes
                halves = items[: len(items) // 2], items[len(items) // 2 :]
                return [block for half in halves for block in self.stretch(loops, opened, outer, half)]
        return [block for item in items for block in self.single(loops, opened, outer, item)]

    def single(self, loops: Sequence[Loop], opened: Scope, outer: Scope, item: int) -> list[Block[Result]]:
        key = [Operand(np.array(item))]
        names = {name: subscript(Operand(opened.names[name].value), key) for name in loops[0].targets}
        scope = outer.inner(names)
        try:
            if all(self.holds(condition, scope) for condition in loops[0].conditions):
                return self.in_steps(loops[1:], scope)
        except limits.OverLimit:
            raise
        except InputError as error:
            numbers = {name: one.value for name, one in names.items() if isinstance(one.value, np.ndarray)}
            where = "".join(f", for {name} = {float(value):g}" for name, value in numbers.items() if not value.ndim)
            raise _ItemError(error.cause + where, *error.args[1:]) from None
        return []

    def holds(self, condition: Syntax, scope: Scope) -> np.ndarray:
        try:
            return scalar_of(self.evaluator.evaluate(condition, scope), "the condition of a generator") != 0
        except InputError as error:
            raise self.evaluator.located(error, condition.start) from None

    def opened(self, loop: Loop, scope: Scope) -> Scope:
        """The scope that holds the items of a loop, for each item of the given scope."""
        try:
            parts, counts = self.items(loop, loop.iterable, scope)
            if len(parts) != len(loop.targets):
                parts = _unpacked(parts, len(loop.targets))
        except InputError as error:
            raise self.evaluator.located(error, loop.iterable.start) from None
        scope.tally[loop] += int(counts.sum())
        return scope.inner(dict(zip(loop.targets, parts, strict=True)), np.arange(len(counts)).repeat(counts))

    def items(self, loop: Loop, tree: Syntax, scope: Scope) -> tuple[list[Operand], Indices]:
        """The values that a loop runs over, and how many belong to each item of the scope."""
        outer = scope.count or 1

        def admitted(counts: Floats | int) -> Indices:
            spread = np.broadcast_to(counts, outer)
            total = scope.tally[loop] + spread.sum(dtype=float)
            limits.check("items", total, f"a generator of {total:.3g} items")
            return spread.astype(np.intp)

        if isinstance(tree, syntax.Call) and not tree.keywords:
            name, arguments = tree.name, tree.arguments
            if name in ("range", "arange") and 1 <= len(arguments) <= 3:
                bounds = [scalar_of(self.evaluator.evaluate(one, scope), f"a bound of {name}") for one in arguments]
                start, stop, step = (np.broadcast_to(one, outer) for one in _range_bounds(name, bounds))
                counts = admitted(np.maximum(np.ceil((stop - start) / step), 0))
                return [Operand(start.repeat(counts) + step.repeat(counts) * _ranks(counts), True)], counts
            if name == "enumerate" and len(arguments) == 1:
                parts, counts = self.items(loop, arguments[0], scope)
                return [Operand(_ranks(counts).astype(float), True), *parts], counts
            if name == "zip" and arguments:
                zipped = [self.items(loop, one, scope) for one in arguments]
                if any((counts != zipped[0][1]).any() for _, counts in zipped):
                    lengths = " and ".join(str(counts[0]) for _, counts in zipped)
                    raise InputError(f"zip cannot pair the lengths {lengths}", "Slice them to one length.")
                return [part for parts, _ in zipped for part in parts], zipped[0][1]
        array = self.evaluator.evaluate(tree, scope)
        if not array.shape:
            raise InputError("a generator cannot run over one number", "Write range(n) for 0, 1, ..., n - 1.")
        counts = admitted(array.shape[0])
        if array.varying:
            shape = outer * array.shape[0], *array.shape[1:]
            return [rearranged(lambda own: Operand(affine.reshape(own[0].spread(outer), shape), True), [array])], counts
        return [Operand(array.value if outer == 1 else rows_at(array.value, _ranks(counts)), True)], counts


def _ranks(counts: Indices) -> Indices:
    return ranges(np.zeros_like(counts), counts)


def _range_bounds(name: str, given: list[Floats]) -> list[Floats]:
    bounds = [np.zeros(()), given[0], np.ones(())] if len(given) == 1 else [*given, np.ones(())][:3]
    if not bounds[2].all() or not all(np.isfinite(bound).all() for bound in bounds):
        raise InputError("a range needs finite ends and a step other than 0", f"Write {name}(start, stop, step).")
    if name == "arange":
        return bounds
    for bound in bounds:
        whole(np.clip(bound, -1e18, 1e18), "a bound of range")
    return [np.rint(bound) for bound in bounds]


def _unpacked(parts: list[Operand], names: int) -> list[Operand]:
    width = len(parts) if len(parts) > 1 else parts[0].shape[0] if parts[0].shape else 1
    if width != names:
        raise InputError(
            f"the loop has {names} name{'s' * (names > 1)}, and each item has {width} part{'s' * (width != 1)}",
            "Write `for i, j in pairs` for a table of two columns, or `for i in range(m) for j in range(n)`.",
        )
    if not item_count(parts):
        return parts * names
    return [subscript(parts[0], [Operand(np.array(column))]) for column in range(names)]
