"""A start under a loss that gives up on large residuals: least squares on all rows, or on the half that fit best.

That half is sought from a few rows at a time, as by Rousseeuw and Van Driessen (2006).
"""

from typing import Any

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.algebra.interruption import must_stop
from dcsolve.checker.graph import Linear, Node, in_order
from dcsolve.checker.sweeps import Edges, coefficients, forward
from dcsolve.inner.composite.envelopes import Maximum
from dcsolve.inner.composite.expansion import Expansion
from dcsolve.inner.composite.forms import ONE
from dcsolve.inner.composite.objective import Composite
from dcsolve.inner.composite.smoothing import exact_value, smoothed

MOST_COLUMNS = 150
"""With more inputs, only those with no penalty are fitted, such as an intercept."""
LEAST_ROWS, ROWS_EACH = 400, 8
"""The sample has at least LEAST_ROWS rows, and ROWS_EACH for each input."""
DRAWS, WORK = 100, 2e7
"""The most draws, and a bound on their number times the work of one fit."""
FIRST_STEPS, LAST_STEPS = 2, 10


def residuals_of(composite: Composite) -> Node | None:
    """The longest affine argument of a call, if it is not just inputs and the objective may not be convex in it."""
    if any(len(call.arguments) > 1 or composite.envelopes.get(call) is Maximum for call in composite.calls):
        return None  # hidden units, or the pieces of a maximum, would all get the same fit
    calls = [
        call for call in composite.calls if call.arguments[0].is_affine and not composite.picked(call.arguments[0])
    ]
    calls = [call for call in calls if call.arguments[0].size == max(one.arguments[0].size for one in calls)]
    splines = [call for call in calls if call.function.name == "spline"]
    is_nonconvex = any(not call.function.parameters[0].is_convex for call in splines)  # type: ignore[attr-defined]
    is_nonconvex |= any(
        (composite.canonical.weights.get(call, ONE) < 0).any() for call in calls if call in composite.envelopes
    )
    if not composite.matrices or not (is_nonconvex or any(call in composite.arguments for call in calls)):
        return None
    return (splines or calls)[0].arguments[0]


def residual_start(at: Expansion, residuals: Node, is_open: Mask, random: Generator) -> Floats:
    """The point at hand, the least-squares fit or the trimmed fit, whichever has the least objective."""
    composite = at.composite
    columns = np.flatnonzero(is_open if is_open.sum() <= MOST_COLUMNS else is_open & ~composite.is_penalised)
    if not 0 < len(columns) <= min(MOST_COLUMNS, residuals.size / 3):
        return at.point
    rows = np.sort(random.permutation(residuals.size)[: max(LEAST_ROWS, ROWS_EACH * len(columns))])
    matrix, target = _jacobian(composite, residuals, rows, columns), -at.values[residuals][rows]
    matrix /= (units := np.abs(matrix).max(axis=0) + 1e-300)

    def fitted(chosen: Indices, steps: int) -> tuple[float, Any]:
        for _ in range(steps + 1):
            own = matrix[chosen]
            fit = np.linalg.solve(own.T @ own + 1e-10 * np.eye(len(columns)), target[chosen] @ own)
            misses = (matrix @ fit - target) ** 2
            chosen = np.argpartition(misses, half := (len(rows) + len(columns)) // 2)[:half]
        return float(misses[chosen].sum()), fit

    table = np.column_stack([matrix, target])
    distances = np.abs(table - np.median(table, axis=0))
    central = np.argsort((distances / (np.median(distances, axis=0) + 1e-3 * table.std(axis=0) + 1e-300)).sum(axis=1))
    count = min(DRAWS, int(WORK / (len(rows) * len(columns) ** 2)))
    subsets = [central[: len(rows) // 2], *(random.permutation(len(rows))[: len(columns) + 1] for _ in range(count))]
    best = min((fitted(one, 0 if must_stop() else FIRST_STEPS) for one in subsets), key=lambda found: found[0])[1]
    best = fitted(np.argsort(np.abs(matrix @ best - target))[: len(rows) // 2], LAST_STEPS)[1]
    points = [at.point, at.point.copy(), at.point.copy()]
    points[1][columns] += fitted(np.arange(len(rows)), 0)[1] / units
    points[2][columns] += best / units
    return min(
        (one.clip(composite.lower, composite.upper) for one in points),
        key=lambda one: exact_value(smoothed(composite, one)),
    )


def _jacobian(composite: Composite, node: Node, rows: Indices, columns: Indices) -> Floats:
    statement = composite.statement
    if len(columns) < statement.size / 20:
        directions = np.zeros((statement.size, len(columns)))
        directions[columns, np.arange(len(columns))] = 1.0
        edges: Edges = {one: one.edges for one in in_order([node]) if isinstance(one, Linear)}
        return forward(edges, statement.split(directions))[node][rows]
    matrix = np.zeros((len(rows), statement.size))
    for variable, (own, entries, values) in coefficients(node, rows).items():
        matrix[own, statement.spans[variable].start + entries] = values  # type: ignore[index]
    return matrix[:, columns]
