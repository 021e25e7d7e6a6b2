"""Jumps between neighbours that are limited in number, or have a cost: by dynamic programming (Bellman, 1961)."""

from collections.abc import Callable
from functools import partial

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, largest
from dcsolve.budget import Budget
from dcsolve.certificate.estimate import Multipliers
from dcsolve.checker.graph import Call, Node, in_order
from dcsolve.checker.sweeps import coefficients, constant_terms
from dcsolve.inner.composite.forms import ZERO
from dcsolve.inner.composite.objective import Composite
from dcsolve.inner.composite.smoothing import smoothed

Partition = Callable[[Floats, Floats, Budget], Indices]

MOST_CUTS, MOST_PRICED = 1200, 12_000
"""The most places for a jump: under a limit, and at a cost. A longer sequence is cut on a grid, which is then
refined."""
BLOCK = 128
"""Rows of the table of costs that are in memory at once."""


def jumps_of(composite: Composite, budget: Budget) -> tuple[Floats, Multipliers] | None:
    """The solution, if a `card` of the differences of neighbours limits separable squares or is added to them."""
    statement, canonical = composite.statement, composite.canonical
    outputs = np.eye(1, statement.with_cusp_rows.outputs)[0]
    counts = [call for call in composite.calls if call in composite.cusps]
    if np.isfinite([composite.lower, composite.upper]).any() or len(counts) + len(statement.cardinalities) != 1:
        return None
    if statement.cardinalities:
        root, place = statement.constraints[0].formula.node, slice(1, 2)
        partition = partial(_limited, int(statement.cardinalities[0].limits[0]))
    else:
        root, costs = canonical.written[counts[0]], canonical.weights.get(counts[0], ZERO)
        if root.function.name != "nonzero" or not costs.min() == costs.max() > 0:
            return None
        place, partition = statement.with_cusp_rows.cusp_rows[root], partial(_priced, 2 * float(costs.max()))
    kinks = [node for node in in_order([root]) if isinstance(node, Call) and node.function.name == "abs"]
    factors = _differences(composite, kinks[0].arguments[0]) if len(kinks) == 1 else None
    if factors is None or (squares := _separable_squares(composite, in_order(counts))) is None:
        return None
    point = fewest_jumps(*squares, partition, MOST_PRICED if counts else MOST_CUTS, budget)
    # The multiplier of a difference is the sum of the gradient's entries before it.
    flows = (squares[0] * (point - squares[1])).cumsum()[:-1] / factors
    outputs[place] = weight = 2 * largest(flows)
    return point, Multipliers(outputs, {kinks[0]: np.column_stack([weight + flows, weight - flows]) / 2})


def _differences(composite: Composite, node: Node) -> Floats | None:
    """The factors c, if the entries of the node are `c * diff(x)` for all inputs x."""
    size, terms = composite.statement.size, coefficients(node, np.arange(node.size))
    if len(composite.statement.variables) != 1 or node.size != size - 1 or len(terms) != 1:
        return None
    ((rows, columns, values),) = terms.values()
    each = np.arange(node.size).repeat(2)
    is_chain = np.array_equal(rows, each) and np.array_equal(columns, each + np.tile([0, 1], node.size))
    is_difference = is_chain and np.array_equal(values[::2], -values[1::2]) and not constant_terms(node).any()
    return values[1::2] if is_difference else None


def _separable_squares(composite: Composite, counted: list[Node]) -> tuple[Floats, Floats] | None:
    """The w > 0 and y, if the rest of the objective is `w @ (x - y)^2 / 2` and a constant."""
    others = [call for call in composite.calls if call not in counted]
    if not all(call.function.name == "sum_squares" and composite.picked(call.arguments[0]) for call in others):
        return None
    at = smoothed(composite, np.zeros(composite.statement.size))
    weights = at.curvature(False).diagonal()
    return (weights, -at.gradient / weights) if (weights > 0).all() else None


def fewest_jumps(weights: Floats, target: Floats, partition: Partition, most: int, budget: Budget) -> Floats:
    """The sequence nearest to the target with the jumps that `partition` picks, of `most` places at first."""
    size, centred = len(target), target - weights @ target / weights.sum()
    masses, moments = (np.append(0.0, values.cumsum()) for values in (weights, weights * centred))
    spacing = -(-size // most)
    grid = np.append(np.arange(0, size, spacing), size)
    cuts = grid[partition(masses[grid], moments[grid], budget)]
    while spacing > 1:
        radius, spacing = 2 * spacing, -(-spacing // 16)
        grid = np.unique((cuts[:, None] + spacing * np.arange(-radius // spacing, radius // spacing + 1)).clip(0, size))
        cuts = grid[partition(masses[grid], moments[grid], budget)]
    levels = np.add.reduceat(weights * target, cuts[:-1]) / np.add.reduceat(weights, cuts[:-1])
    return levels.repeat(np.diff(cuts))


def _limited(limit: int, masses: Floats, moments: Floats, budget: Budget) -> Indices:
    """The places, the first and the last among them, between which the sum of `moment^2 / mass` is largest."""
    count = len(masses)
    parts = min(limit + 1, count - 1)
    best, previous = np.full((parts + 1, count), -np.inf), np.zeros((parts + 1, count), np.intp)
    best[0, 0] = 0.0
    for first in range(1, count, BLOCK):
        ends = slice(first, last := min(first + BLOCK, count))
        mass = masses[ends, None] - masses[:last]
        gains = np.where(mass > 0, (moments[ends, None] - moments[:last]) ** 2 / mass, -np.inf)
        for part in range(1, 2 if budget.is_over() else parts + 1):
            totals = gains + best[part - 1, :last]
            previous[part, ends] = chosen = totals.argmax(axis=1)
            best[part, ends] = totals[np.arange(len(chosen)), chosen]
    cuts = [count - 1]
    for part in range(int(best[:, -1].argmax()), 0, -1):
        cuts.append(previous[part, cuts[-1]])
    return np.array(cuts[::-1])


def _priced(cost: float, masses: Floats, moments: Floats, budget: Budget) -> Indices:
    """Like `_limited`, with a cost for each part in place of a limit. It prunes as Killick, Fearnhead and Eckley
    (2012) do."""
    best, previous, starts = np.zeros(len(masses)), np.zeros(len(masses), np.intp), np.zeros(1, np.intp)
    for end in range(1, len(masses)):
        totals = best[starts] + (moments[end] - moments[starts]) ** 2 / (masses[end] - masses[starts])
        best[end], previous[end] = totals[at := totals.argmax()] - cost, starts[at]
        starts = starts[at : at + 1] if budget.is_over() else np.append(starts[totals >= best[end]], end)
    cuts = [len(masses) - 1]
    while cuts[-1]:
        cuts.append(previous[cuts[-1]])
    return np.array(cuts[::-1])
