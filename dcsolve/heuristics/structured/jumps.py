"""At most k jumps between neighbours: the projection on such sequences, by dynamic programming (Bellman, 1961)."""

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.budget import Budget
from dcsolve.checker.graph import Node
from dcsolve.checker.sweeps import coefficients, constant_terms
from dcsolve.inner.composite.expansion import Expansion
from dcsolve.inner.composite.objective import Composite

MOST_CUTS = 1200
"""The program is quadratic in the places that it tries. A longer sequence is cut on a grid, which is then refined."""
BLOCK = 128
"""Rows of the table of costs that are in memory at once."""


def differences_of(composite: Composite, node: Node) -> Floats | None:
    """The factors c, if the entries of the node are `c * diff(x)` for all inputs x."""
    size, terms = composite.statement.size, coefficients(node, np.arange(node.size))
    if len(composite.statement.variables) != 1 or node.size != size - 1 or len(terms) != 1:
        return None
    ((rows, columns, values),) = terms.values()
    each = np.arange(node.size).repeat(2)
    is_chain = np.array_equal(rows, each) and np.array_equal(columns, each + np.tile([0, 1], node.size))
    is_difference = is_chain and np.array_equal(values[::2], -values[1::2]) and not constant_terms(node).any()
    return values[1::2] if is_difference else None


def separable_squares(composite: Composite) -> tuple[Floats, Floats] | None:
    """The w > 0 and y, if the objective is `w @ (x - y)^2 / 2` and a constant."""
    if not all(call.function.name == "sum_squares" and composite.picked(call.arguments[0]) for call in composite.calls):
        return None
    at = Expansion(composite, np.zeros(composite.statement.size), {})
    weights = at.curvature(False).diagonal()
    return (weights, -at.gradient / weights) if (weights > 0).all() else None


def fewest_jumps(weights: Floats, target: Floats, limit: int, budget: Budget) -> Floats:
    """The sequence with at most `limit` jumps that is nearest to the target."""
    size, centred = len(target), target - weights @ target / weights.sum()
    masses, moments = (np.append(0.0, values.cumsum()) for values in (weights, weights * centred))
    spacing = -(-size // MOST_CUTS)
    grid = np.append(np.arange(0, size, spacing), size)
    cuts = grid[_partition(masses[grid], moments[grid], limit, budget)]
    while spacing > 1:
        reach, spacing = 2 * spacing, -(-spacing // 16)
        grid = np.unique((cuts[:, None] + spacing * np.arange(-reach // spacing, reach // spacing + 1)).clip(0, size))
        cuts = grid[_partition(masses[grid], moments[grid], limit, budget)]
    levels = np.add.reduceat(weights * target, cuts[:-1]) / np.add.reduceat(weights, cuts[:-1])
    return levels.repeat(np.diff(cuts))


def _partition(masses: Floats, moments: Floats, limit: int, budget: Budget) -> Indices:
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
