"""Eigenvalues and ranks of a matrix whose entries differ by many orders of magnitude.

A decomposition is accurate only in norm, so the rounding of the large entries can hide a violation among the small
ones. Row i and column i of a matrix are its *line* i. Here each line is measured by the size of its own terms.
"""

from collections.abc import Iterator
from itertools import permutations
from typing import TYPE_CHECKING, Literal

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.checker.functions.base import Function
from dcsolve.checker.functions.spectral import KyFan, frobenius_norm, symmetric_part
from dcsolve.checker.graph import Call
from dcsolve.checker.sweeps import reverse_rows, selection

if TYPE_CHECKING:
    from dcsolve.checker.evaluation import Evaluation

LINE_TOLERANCE = 1e-7
"""The share of its own size by which each line may be off."""
EIGENVALUE_ERROR = 1e-13
"""A generous bound on the error of a computed eigenvalue, as a share of the matrix's norm."""
SCALING_SWEEPS = 8

Reading = Literal["lowest", "actual"]
"""Which value a sum of eigenvalues is given: the lowest that the tolerance of the lines allows, or the actual one."""


def has_small_lines(function: Function, sizes: Floats) -> bool:
    """Whether this is a sum of eigenvalues whose error in norm exceeds the tolerance of the matrix's smallest lines."""
    if not isinstance(function, KyFan) or function.is_singular:
        return False
    smallest = np.sort(_line_sizes(sizes.reshape(function.height, -1)))[: function.k]
    return bool(LINE_TOLERANCE * smallest.sum() < EIGENVALUE_ERROR * sizes.sum())


def eigenvalue_sum(function: Function, argument: Floats, sizes: Floats, reading: Reading) -> tuple[float, float]:
    """The value of such a function, and an allowance to which only the lines that it depends on contribute.

    No eigenvalue rises when a diagonal entry falls. So the lowest value is that with every diagonal entry lowered.
    """
    assert isinstance(function, KyFan)
    matrix = symmetric_part(argument.reshape(function.height, -1))
    lines = _line_sizes(sizes.reshape(matrix.shape))
    lowest = _largest_eigenvalues(matrix - LINE_TOLERANCE * np.diag(lines), lines, function.k)
    value, allowance = float(lowest.sum()), LINE_TOLERANCE * float(np.abs(lowest).sum())
    if reading == "lowest":
        return value, allowance
    rise = max(float(_largest_eigenvalues(matrix, lines, function.k).sum()) - value, 0.0)
    # With half the rise as its allowance, the value cannot pass for less than the lowest, however the sum rounds.
    return value + rise, allowance + rise / 2


def _line_sizes(sizes: Floats) -> Floats:
    """The size of each diagonal entry. Where that is 0, the size that the line's other entries suggest for it."""
    table = symmetric_part(sizes)
    largest = table.max(axis=1)
    return np.where(table.diagonal() > 0, table.diagonal(), largest * (largest / (table.max() or 1.0)))


def _largest_eigenvalues(matrix: Floats, lines: Floats, k: int) -> Floats:
    """The k largest eigenvalues of a symmetric matrix, which its large negative ones do not blur.

    For t above the spectrum, they give the largest eigenvalues of the inverse of `t I - matrix`, and so have an error
    in proportion to t. Cholesky's method finds that inverse in any units. Each round brings t nearer to them.
    """
    is_used = matrix.any(axis=0)
    zeros, matrix = np.zeros(len(matrix) - is_used.sum()), matrix[np.ix_(is_used, is_used)]
    if not matrix.size or not np.isfinite(matrix).all():
        return np.full(k, np.nan if matrix.size else 0.0)
    values, scale = np.linalg.eigvalsh(matrix), frobenius_norm(matrix)
    finest = max(lines[is_used].min(), 1e-280)
    while True:
        largest, error = np.sort(np.append(values, zeros))[-k:], EIGENVALUE_ERROR * scale
        if error <= 1e-2 * LINE_TOLERANCE * max(np.abs(largest).max(), finest):
            return largest
        scale = 2 * (np.abs(largest).max() + error)
        shifted = scale * np.eye(len(matrix)) - matrix
        units = np.sqrt(shifted.diagonal())
        try:
            half = np.linalg.inv(np.linalg.cholesky(shifted / units / units[:, None])) / units
            values = scale - 1 / np.maximum(np.linalg.eigvalsh(half.T @ half), 1e-300)
        except np.linalg.LinAlgError:  # t is within the rounding of the eigenvector's own lines
            return largest


def hidden_rank(evaluation: "Evaluation") -> int | None:
    """The first row that limits a rank and holds in norm, but fails once the matrix's rows and columns are scaled."""
    for row, node, k in _rank_rows(evaluation):
        assert isinstance(node.function, KyFan)
        matrix = evaluation.value_of(node.arguments[0]).reshape(node.function.height, -1)
        if _scaled_singular_values(matrix, evaluation.size_of(node.arguments[0]))[k] > LINE_TOLERANCE:
            return row
    return None


def _rank_rows(evaluation: "Evaluation") -> Iterator[tuple[int, Call, int]]:
    """The active rows that subtract a sum of k singular values from a longer one, each with that call and its k."""
    statement = evaluation.statement
    calls = {
        node: node.function
        for node in statement.calls
        if isinstance(node.function, KyFan) and node.function.is_singular
    }
    if not calls or not len(rows := np.flatnonzero((evaluation.values >= -evaluation.floors)[1:]) + 1):
        return
    edges = {node: own for node, own in evaluation.derivatives.jacobians.items() if node not in calls}
    found = reverse_rows(lambda node: edges.get(node, ()), {statement.output: [selection(rows)]})
    slopes: dict[int, dict[Call, float]] = {}
    for node in calls:
        for place, _, slope in zip(*found.get(node, ((), (), ())), strict=True):
            slopes.setdefault(int(rows[place]), {})[node] = float(slope)
    for row, own in slopes.items():
        for (shorter, subtracted), (longer, added) in permutations(own.items(), 2):
            if (
                added == -subtracted > 0
                and calls[longer].height == calls[shorter].height
                and calls[longer].k > calls[shorter].k
                and np.array_equal(evaluation.value_of(longer.arguments[0]), evaluation.value_of(shorter.arguments[0]))
                # No other term of the row may leave room for a further singular value.
                and evaluation.constant_of(statement.output)[row] >= 0
                and evaluation.sizes[row] <= 1.001 * added * sum(map(evaluation.size_of, (longer, shorter)))
            ):
                yield row, shorter, calls[shorter].k


def _scaled_singular_values(matrix: Floats, sizes: Floats) -> Floats:
    """Geometric means undo any units of the rows and columns. Maxima then bring their largest terms to 1."""
    sizes = sizes.reshape(matrix.shape)
    for sweep, axis in enumerate((0, 1) * SCALING_SWEEPS):
        if sweep < SCALING_SWEEPS:
            logarithms = np.log(np.where(sizes > 0, sizes, 1.0)).sum(axis=axis, keepdims=True)
            units = np.exp(logarithms / np.maximum((sizes > 0).sum(axis=axis, keepdims=True), 1))
        else:
            units = np.where((tops := sizes.max(axis=axis, keepdims=True)) > 0, tops, 1.0)
        matrix, sizes = matrix / units, sizes / units
    if not np.isfinite(matrix).all():
        return np.full(min(matrix.shape), np.inf)
    return np.linalg.svd(matrix, compute_uv=False).astype(float)
