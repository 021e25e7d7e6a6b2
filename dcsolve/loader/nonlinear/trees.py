"""The shape of a block of summands as a tree, with constants folded and conditions written out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.formats.ampl.records import Block, Node
from dcsolve.formats.errors import InputError, Place
from dcsolve.loader.nonlinear.operators import operator_named

_OF_NUMBERS: dict[str, Callable[..., Any]] = {
    "sum": lambda *terms: reduce(np.add, terms),
    "min": lambda *terms: reduce(np.minimum, terms),
    "max": lambda *terms: reduce(np.maximum, terms),
    "negate": np.negative,
    "subtract": np.subtract,
    "divide": np.divide,
}
_NAMED_POWERS = {2.0: "square", 0.5: "sqrt"}
_HAS_DOMAIN = {"divide": 1, **dict.fromkeys(["power", "sqrt", "log", "log10", "asin", "acos", "atanh", "acosh"], 0)}
"""The operators with a domain, and the operand that must lie in it."""


@dataclass(slots=True)
class Tree:
    """A subtree of a block's shape. Each array has an entry for each summand."""

    operator: str
    operands: "list[Tree]"
    constant: Floats | None = None
    slots: Indices | None = None
    monomial: tuple[Floats, Indices] | None = None
    """The coefficient and the variable, if the subtree is just their product."""
    is_affine: bool = False
    depth: int = 0
    """The longest chain of nested calls in it."""


def tree_of(block: Block, path: str) -> Tree:
    """Built from the leaves up, without recursion, and with its constants folded."""
    columns, numbers, ones = list(block.columns.T), list(block.numbers.T), np.ones(len(block.rows))
    stack: list[Tree] = []
    for node in reversed(block.shape):
        if node.operator == "variable":
            slots = columns.pop()
            tree = Tree("slot", [], slots=slots, monomial=(ones, slots), is_affine=True)
        elif node.operator == "defined":
            tree = Tree("slot", [], slots=columns.pop())
        elif not node.operands:
            tree = _number(numbers.pop() if node.operator == "number" else ones * node.value)
        else:
            tree = _joined(node, [stack.pop() for _ in range(node.operands)], block.lines, path)
        stack.append(tree)
    return stack.pop()


def _number(values: Floats) -> Tree:
    return Tree("number", [], constant=values, is_affine=True)


def _joined(node: Node, operands: list[Tree], lines: Indices, path: str) -> Tree:
    def finite(values: Floats) -> Floats:
        if not np.isfinite(values).all():
            cause = f"`{node.operator}` has no finite value in this expression"
            raise InputError(cause, "Check the model's data.", Place(path, int(lines[np.isfinite(values).argmin()])))
        return values

    operator, first, last = node.operator, operands[0], operands[-1]
    if (rewritten := _Rewriter(lines, path).rewritten(operator, operands)) is not None:
        return rewritten
    if all(operand.constant is not None for operand in operands):
        compute = _OF_NUMBERS.get(operator) or operator_named(operator)
        return _number(finite(np.asarray(compute(*(operand.constant for operand in operands)))))
    if operator == "negate":
        return _scaled(-np.ones(len(lines)), first)
    if operator == "subtract":
        operator, operands = "sum", [first, _scaled(-np.ones(len(lines)), last)]
    if operator == "multiply" and first.constant is not None:
        return _scaled(first.constant, last)
    if operator in ("multiply", "divide") and last.constant is not None:
        return _scaled(last.constant if operator == "multiply" else finite(1 / last.constant), first)
    if operator == "power" and last.constant is not None and (last.constant == last.constant[0]).all():
        operator = _NAMED_POWERS.get(float(last.constant[0]), operator)
        operands = operands if operator == "power" else [first]
    depth = max(operand.depth for operand in operands)
    if operator == "sum":
        return Tree("sum", operands, is_affine=all(operand.is_affine for operand in operands), depth=depth)
    if operator == "square" and first.monomial:
        return Tree("quadratic", [first, first])
    # A product of two sums stays factored: multiplied out, it would have as many terms as pairs.
    if operator == "multiply" and first.is_affine and last.is_affine and (first.monomial or last.monomial):
        return Tree("quadratic", operands if first.monomial else operands[::-1])
    return Tree(operator, operands, depth=depth + 1)


def _scaled(factors: Floats, tree: Tree) -> Tree:
    if tree.constant is not None:
        return _number(factors * tree.constant)
    monomial = tree.monomial and (factors * tree.monomial[0], tree.monomial[1])
    return Tree("scale", [_number(factors), tree], monomial=monomial, is_affine=tree.is_affine, depth=tree.depth)


@dataclass
class _Rewriter:
    """Writes conditions, if-then-else and piecewise-linear terms with the other operators and `choose`."""

    lines: Indices
    path: str

    def apply(self, operator: str, *operands: Tree | float) -> Tree:
        trees = [one if isinstance(one, Tree) else _number(np.full(len(self.lines), one)) for one in operands]
        return _joined(Node(operator, len(trees)), trees, self.lines, self.path)

    def rewritten(self, operator: str, operands: list[Tree]) -> Tree | None:
        apply = self.apply
        match operator:
            case ">=" | "<":
                return self._condition(apply("subtract", *operands), operator == ">=")
            case "<=" | ">":
                return self._condition(apply("subtract", *operands[::-1]), operator == "<=")
            case "==" | "!=":
                return self._condition(apply("negate", apply("abs", apply("subtract", *operands))), operator == "==")
            case "and" | "or":
                least = len(operands) if operator == "and" else 1
                return self._condition(apply("sum", *operands, 0.5 - least), True)
            case "not":
                return apply("subtract", 1.0, operands[0])
            case "if":
                return self._chosen(*operands)
            case "less":
                return apply("max", apply("subtract", *operands), 0.0)
            case "piecewise":
                return self._piecewise(operands[:-1:2], operands[1:-1:2], operands[-1])
        return None

    def _condition(self, margin: Tree, holds_from_zero: bool) -> Tree:
        return self.apply("choose", margin, float(holds_from_zero), float(not holds_from_zero))

    def _chosen(self, condition: Tree, *branches: Tree) -> Tree:
        """If-then-else. A plain comparison gives its own margin, so that `choose` can find a kink."""
        margin, outcomes = self.apply("sum", condition, -0.5), [one.constant for one in condition.operands[1:]]
        if condition.operator == "choose" and all(one is not None for one in outcomes):
            if np.all(outcomes[0] == 1) and np.all(outcomes[1] == 0):
                margin = condition.operands[0]
            elif np.all(outcomes[0] == 0) and np.all(outcomes[1] == 1):
                margin, branches = condition.operands[0], branches[::-1]
        return self.apply("choose", margin, *(self._guarded(one, margin, side) for side, one in enumerate(branches)))

    def _guarded(self, branch: Tree, margin: Tree, side: int) -> Tree:
        """The branch, in which functions are given a harmless argument wherever the other branch is taken.

        Otherwise their domains would become rows of the whole problem.
        """
        done: dict[int, Tree] = {}
        pending = [branch]
        while pending:
            tree = pending[-1]
            if missing := [one for one in tree.operands if id(one) not in done]:
                pending += missing
                continue
            operands, at = [done[id(one)] for one in pending.pop().operands], _HAS_DOMAIN.get(tree.operator)
            if at is not None and operands[at].constant is None:
                sides = operands[at], 2.0 if tree.operator == "acosh" else 0.5
                operands[at] = self.apply("choose", margin, *(sides[::-1] if side else sides))
            is_same = all(new is old for new, old in zip(operands, tree.operands, strict=True))
            done[id(tree)] = tree if is_same else self.apply(tree.operator.replace("scale", "multiply"), *operands)
        return done[id(branch)]

    def _piecewise(self, slopes: list[Tree], breakpoints: list[Tree], x: Tree) -> Tree:
        """AMPL's piecewise-linear term, which is 0 at x = 0, as a sum of hinges."""
        apply, terms = self.apply, [self.apply("multiply", slopes[0], x)]
        for before, after, point in zip(slopes, slopes[1:], breakpoints, strict=False):
            hinge = apply("subtract", apply("less", x, point), apply("less", 0.0, point))
            terms.append(apply("multiply", apply("subtract", after, before), hinge))
        return apply("sum", *terms)
