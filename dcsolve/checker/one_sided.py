"""Allowances that differ above and below a value, for rows with tied pieces.

At a tie, the rounding of any piece can raise a maximum, but it falls only as far as all its pieces do. With one
allowance for both directions, the large terms of one piece would hide the violation of another.
"""

from typing import TYPE_CHECKING

import numpy as np

from dcsolve.algebra.arrays import EPSILON, Floats
from dcsolve.checker.functions.kinks import Kink
from dcsolve.checker.graph import Linear, Node
from dcsolve.checker.sweeps import Values, applied

if TYPE_CHECKING:
    from dcsolve.checker.evaluation import Evaluation


def output_range(evaluation: "Evaluation", share: float) -> tuple[Floats, Floats]:
    """The least and the most that each output can be, if every term may be off by this share of itself."""
    # Each node that reads a tie lies within its radius of its value plus its shift.
    shifts, radii = Values(), Values()

    def radius_of(node: Node) -> Floats:
        return radii[node] if node in radii else share * evaluation.size_of(node)

    def ends_of(node: Node) -> tuple[Floats, Floats]:
        centre = evaluation.value_of(node) + shifts.get(node, 0.0)
        return centre - radius_of(node), centre + radius_of(node)

    for node in evaluation.statement.steps:
        if node not in evaluation.ties and shifts.keys().isdisjoint(node.arguments):
            continue
        if isinstance(node, Linear):
            radius = applied(evaluation.derivatives.terms[node], {a: radius_of(a) for a in node.arguments}, node.size)
            shift = applied(node.edges, shifts, node.size)
            assert radius is not None and shift is not None  # since an argument has a shift
            offset = node.offset if node.offset_terms is None else node.offset_terms
            shifts[node] = shift
            radii[node] = radius + share * np.abs(0.0 if offset is None else offset)
        else:
            value = evaluation.value_of(node)
            least, most = node.function.image([ends_of(argument) for argument in node.arguments])
            if not isinstance(node.function, Kink):  # its image may be loose, so its own allowance limits it too
                low, high = ends_of(node)
                least, most = np.clip(least, low, value), np.clip(most, value, high)
            shifts[node] = (least + most) / 2 - value
            radii[node] = (most - least) / 2 * (1 + 16 * EPSILON) + share * np.abs(value)
    return ends_of(evaluation.statement.output)
