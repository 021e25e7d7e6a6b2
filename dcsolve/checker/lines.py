"""Rows on a matrix that hold in norm, but only because its large lines hide the small ones.

To scale lines changes neither the rank of a matrix nor whether it is semidefinite, so both are also tested with each
line measured by its own terms.
"""

from typing import TYPE_CHECKING

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.checker.functions.spectral import KyFan
from dcsolve.checker.graph import Call
from dcsolve.checker.sweeps import reverse_rows, selection

if TYPE_CHECKING:
    from dcsolve.checker.evaluation import Evaluation

SMALL_LINES = 1e-7
"""What such a row may miss by in those units."""
SWEEPS = 8


def hidden_by_large_lines(evaluation: "Evaluation") -> int | None:
    """The first such row."""
    statement = evaluation.statement
    calls = {node: node.function for node in statement.calls if isinstance(node.function, KyFan)}
    if not calls or not len(rows := np.flatnonzero((evaluation.values >= -evaluation.floors)[1:]) + 1):
        return None
    edges = {node: own for node, own in evaluation.derivatives.jacobians.items() if node not in calls}
    found = reverse_rows(lambda node: edges.get(node, ()), {statement.output: [selection(rows)]})
    slopes: dict[int, dict[Call, float]] = {}
    for node in calls:
        for place, _, slope in zip(*found.get(node, ((), (), ())), strict=True):
            slopes.setdefault(int(rows[place]), {})[node] = float(slope)
    for row, own in slopes.items():
        for node, slope in own.items():
            matrix, sizes = (
                of(node.arguments[0]).reshape(calls[node].height, -1)
                for of in (evaluation.value_of, evaluation.size_of)
            )
            if slope > 0 and _reads_one_eigenvalue(calls[node], matrix):
                limit = (evaluation.value_of(node)[0] - evaluation.values[row] / slope) / calls[node].k
                terms = max(evaluation.sizes[row] / slope - evaluation.size_of(node)[0], 0.0) + abs(limit)
                identity = np.eye(len(matrix))
                if _largest_eigenvalue(matrix - limit * identity, sizes + terms * identity) > SMALL_LINES:
                    return row
            elif (
                _limits_rank(evaluation, row, node, own) and _singular_value(matrix, sizes, calls[node].k) > SMALL_LINES
            ):
                return row
    return None


def _reads_one_eigenvalue(function: KyFan, matrix: Floats) -> bool:
    """The real form [[A, -B], [B, A]] of a complex matrix has its largest twice."""
    if function.is_singular or function.k != 2 or len(matrix) % 2:
        return function.is_largest_eigenvalue
    (a, b), (c, d) = (np.hsplit(half, 2) for half in np.vsplit(matrix, 2))
    return np.array_equal(a, d) and np.array_equal(b, -c)


def _limits_rank(evaluation: "Evaluation", row: int, node: Call, slopes: dict[Call, float]) -> bool:
    """Whether the row subtracts this sum of singular values from a longer one, and so asks that the next be zero."""
    if not (slopes[node] < 0 and isinstance(function := node.function, KyFan) and function.is_singular):
        return False
    return any(
        isinstance(longer := other.function, KyFan)
        and (slope, longer.is_singular, longer.height) == (-slopes[node], True, function.height)
        and longer.k > function.k
        and np.array_equal(evaluation.value_of(other.arguments[0]), evaluation.value_of(node.arguments[0]))
        and evaluation.constant_of(evaluation.statement.output)[row] >= 0
        and evaluation.sizes[row] <= 1.001 * slope * (evaluation.size_of(other) + evaluation.size_of(node))[0]
        for other, slope in slopes.items()
    )


def _largest_eigenvalue(matrix: Floats, sizes: Floats) -> float:
    units = np.sqrt(sizes.diagonal())
    units = np.where(units > 0, units, (sizes / 2 + sizes.T / 2).max(axis=1) / (units.max() or 1.0))
    units = np.where(units > 0, units, 1.0)
    scaled = matrix / units / units[:, None]
    return float(np.linalg.eigvalsh(scaled / 2 + scaled.T / 2)[-1]) if np.isfinite(scaled).all() else np.inf


def _singular_value(matrix: Floats, sizes: Floats, place: int) -> float:
    """Geometric means undo any units of the rows and columns. Maxima then bring their largest terms to 1."""
    for sweep, axis in enumerate((0, 1) * SWEEPS):
        if sweep < SWEEPS:
            logarithms = np.log(np.where(sizes > 0, sizes, 1.0)).sum(axis=axis, keepdims=True)
            units = np.exp(logarithms / np.maximum((sizes > 0).sum(axis=axis, keepdims=True), 1))
        else:
            units = np.where((tops := sizes.max(axis=axis, keepdims=True)) > 0, tops, 1.0)
        matrix, sizes = matrix / units, sizes / units
    return float(np.linalg.svd(matrix, compute_uv=False)[place]) if np.isfinite(matrix).all() else np.inf
