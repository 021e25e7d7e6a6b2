"""The functions of an .nl file as sums and calls.

A slot is a variable, a defined variable, or the value of one call. Every function, and every operand of a call, is a
sum of slots and of products of two variables. Calls of one operator and depth are gathered from all shapes.
"""

from dataclasses import dataclass, field

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.formats.ampl.records import Block, Functions
from dcsolve.loader.nonlinear.trees import Tree, tree_of


@dataclass
class Sums:
    """Sums whose terms are appended in batches. Repeated entries add up."""

    size: int = 0
    constants: list[tuple[Indices, Floats]] = field(default_factory=list)
    linear: list[tuple[Indices, Indices, Floats]] = field(default_factory=list)
    """Rows, slots and coefficients."""
    products: list[tuple[Indices, Indices, Indices, Floats]] = field(default_factory=list)
    """Rows, two variables and coefficients."""
    lines: list[tuple[Indices, Indices]] = field(default_factory=list)
    """Rows, and where in the file they stand."""


@dataclass
class Calls:
    """Calls of one operator. Call c has the `arity` operands from row `c * arity` on, and fills slot c of `slots`."""

    operator: str
    arity: int
    operands: Sums = field(default_factory=Sums)
    slots: list[Indices] = field(default_factory=list)


@dataclass
class Plan:
    """The calls, ordered so that each reads only the slots of earlier ones, and then the functions."""

    calls: list[Calls]
    functions: Sums
    slots: int
    """The number of slots in use once the calls are made."""


def plan(functions: Functions, first_slot: int, path: str) -> Plan:
    """The slots of the calls are numbered from `first_slot`."""
    planner = _Planner(first_slot)
    size = len(functions.constants)
    sums = Sums(size, [(np.arange(size), functions.constants)], [functions.linear])
    for block in functions.blocks:
        sums.lines.append((block.rows, block.lines))
        planner.add(tree_of(block, path), sums, block)
    return Plan([planner.calls[key] for key in sorted(planner.calls)], sums, planner.slots)


class _Planner:
    def __init__(self, slots: int) -> None:
        self.slots = slots
        self.calls: dict[tuple[int, str, int], Calls] = {}

    def add(self, root: Tree, functions: Sums, block: Block) -> None:
        """Add a block's summands to the functions, visiting each node once.

        A pending subtree is added to `rows` of `sums`, times `weights`, and times the variable `factor` if it has one.
        """
        count = len(block.rows)
        ones = np.ones(count)
        pending: list[tuple[Tree, Sums, Indices, Floats, Indices | None]]
        pending = [(root, functions, block.rows, block.weights, None)]
        while pending:
            tree, sums, rows, weights, factor = pending.pop()
            if tree.constant is not None and factor is None:
                sums.constants.append((rows, weights * tree.constant))
            elif tree.constant is not None and factor is not None:
                sums.linear.append((rows, factor, weights * tree.constant))
            elif tree.slots is not None and factor is None:
                sums.linear.append((rows, tree.slots, weights))
            elif tree.slots is not None and factor is not None:
                sums.products.append((rows, factor, tree.slots, weights))
            elif tree.operator == "sum":
                pending += [(operand, sums, rows, weights, factor) for operand in tree.operands]
            elif tree.operator == "scale" and (factors := tree.operands[0].constant) is not None:
                pending.append((tree.operands[1], sums, rows, weights * factors, factor))
            elif tree.operator == "quadratic" and (monomial := tree.operands[0].monomial):
                pending.append((tree.operands[1], sums, rows, weights * monomial[0], monomial[1]))
            else:
                arity = len(tree.operands)
                calls = self.calls.setdefault((tree.depth, tree.operator, arity), Calls(tree.operator, arity))
                operands, slots = calls.operands, self.slots + np.arange(count)
                calls.slots.append(slots)
                sums.linear.append((rows, slots, weights))
                for position, operand in enumerate(tree.operands):
                    own = operands.size + position + arity * np.arange(count)
                    operands.lines.append((own, block.lines))
                    pending.append((operand, operands, own, ones, None))
                operands.size += arity * count
                self.slots += count
