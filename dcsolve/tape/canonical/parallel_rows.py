"""Finding the rows of linear maps that are multiples of each other, such as those of `A @ x - b` and `b - A @ x`."""

from collections.abc import Sequence

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.algebra.matrix import sparse, take_rows
from dcsolve.algebra.piecewise import net
from dcsolve.algebra.sparse import Sparse
from dcsolve.tape.affine import Term
from dcsolve.tape.canonical.draft import first_entry
from dcsolve.tape.tape import Tape

ZERO_ROW = -1
SAME_ANGLE = 1e-11
"""Parallel rows have the same angle up to the rounding of a long sum. Rows this close are compared entry by entry."""
ROUNDS = 3
"""Rows that share an angle by chance with one that is not parallel are matched again, up to so many times."""
HASH_FACTORS = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9], np.uint64)
"""Any large odd numbers with irregular bits would do."""


def parallel_rows(tape: Tape, terms: Sequence[Term], ranks: Floats) -> tuple[Indices, Floats]:
    """For each row: its *leader*, the row of least rank that it is a multiple of or `ZERO_ROW`, and the factor."""
    projections = _projections(tape, terms, len(ranks))
    leaders, factors = np.where(projections == 0, ZERO_ROW, np.arange(len(ranks))), (projections != 0).astype(float)
    angles, rows = np.arctan(projections.imag / projections.real), np.flatnonzero(projections)
    for _ in range(ROUNDS):
        rows = rows[angles[rows].argsort(kind="stable")]
        is_first = ~(np.diff(angles[rows], prepend=np.nan) <= SAME_ANGLE)
        if is_first.all():
            break
        runs = is_first.cumsum() - 1
        rows = rows[np.lexsort((ranks[rows], runs))]
        rows, tried = rows[~is_first], rows[is_first][runs[~is_first]]
        is_multiple, ratios = _multiples(_gathered(tape, terms, rows), _gathered(tape, terms, tried))
        leaders[rows[is_multiple]], factors[rows[is_multiple]] = tried[is_multiple], ratios[is_multiple]
        rows = rows[~is_multiple]
    return leaders, factors


def _projections(tape: Tape, terms: Sequence[Term], size: int) -> np.ndarray:
    """Each row's products with two fixed random vectors, as a complex number. Parallel rows share its angle."""
    projections = np.zeros(size, complex)
    for term in terms:
        (height, width), first = term.matrix.shape, first_entry(tape, term)
        real, imaginary = (term.matrix @ vector for vector in _noise(first, width))
        projections[term.row : term.row + height] += real + 1j * imaginary
    return projections


def _noise(first: int, count: int) -> Floats:
    """Two numbers between -1 and 1 for each of these entries of the tape, which depend on its place alone."""
    bits = np.arange(first + 1, first + count + 1, dtype=np.uint64) * HASH_FACTORS[:, None]
    bits ^= bits >> np.uint64(31)
    return (bits * HASH_FACTORS[0]).view(np.int64) / 2.0**63


def _gathered(tape: Tape, terms: Sequence[Term], rows: Indices) -> Sparse:
    """These rows, as one matrix over the tape's entries."""
    parts = []
    for term in terms:
        own = np.flatnonzero((term.row <= rows) & (rows < term.row + term.matrix.shape[0]))
        block = sparse(take_rows(term.matrix, rows[own] - term.row))
        parts.append((own[block.rows], block.columns + first_entry(tape, term), block.values))
    places, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return Sparse.from_entries(places, columns, values, (len(rows), tape.length))


def _multiples(rows: Sparse, leaders: Sparse) -> tuple[Mask, Floats]:
    """Which rows are multiples of their leaders, and by what factor. No row is empty."""
    is_multiple = rows.pattern.counts == leaders.pattern.counts
    ratios = rows.values[rows.pattern.starts[:-1]] / leaders.values[leaders.pattern.starts[:-1]]
    rows, leaders = rows.kept(is_multiple[rows.rows]), leaders.kept(is_multiple[leaders.rows])
    differs = (rows.columns != leaders.columns) | (net(rows.values, -ratios[rows.rows] * leaders.values) != 0)
    is_multiple[rows.rows[differs]] = False
    return is_multiple, ratios
