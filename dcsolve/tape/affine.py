"""An affine map of a tape's entries."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.algebra.matrix import Matrix, assemble, assemble_dense, assemble_sparse, sparse, stored
from dcsolve.algebra.sparse import Sparse
from dcsolve.algebra.window import Window, window

INPUTS = -1
"""The source of a term that reads the tape's inputs. Other sources are stages, by number."""
DENSE_TERMS = 8
"""With more dense blocks than this on one source, the small ones are merged as sparse."""
PACKED = 30_000
"""The most entries of the one dense array into which several terms are packed."""
CALL_COST, SPARSE_COST = 2_000, 4
"""What a further NumPy call and a sparse entry cost, in entries of a dense product."""
SMALL_BLOCK = 10_000
"""Below this many entries, a product with a dense block takes little longer than the call itself."""


class Term(NamedTuple):
    """A block of a map. It reads `source` from the entry `column` on, and adds to the outputs from `row` on."""

    source: int
    row: int
    column: int
    matrix: Matrix


class Affine:
    """`offset` plus the terms. The sparse blocks of each source are merged; dense ones are kept as they are."""

    def __init__(self, terms: Iterable[Term], offset: Floats, spans: dict[int, slice]) -> None:
        self.offset, self.size = offset, len(offset)
        by_source: dict[int, list[Term]] = defaultdict(list)
        for term in terms:
            by_source[term.source].append(term)
        self.terms = [
            merged
            for source, blocks in by_source.items()
            for merged in _merge(blocks, (self.size, spans[source].stop - spans[source].start))
        ]
        self._spans, self._sources = spans, [term.source for term in self.terms]
        self.reads_only_inputs = all(source == INPUTS for source in by_source)
        self._matrix: Matrix | None = None

    @cached_property
    def _windows(self) -> list[Window]:
        return [window(matrix, row, self._spans[source].start + column) for source, row, column, matrix in self.terms]

    @cached_property
    def _whole(self) -> Window | None:
        """The only term, if there is just one and it covers every output."""
        is_whole = len(self.terms) == 1 and len(range(self.size)[self._windows[0].rows]) == self.size
        return self._windows[0] if is_whole else None

    @cached_property
    def _packed(self) -> tuple[slice, Floats] | None:
        """The entries that are read, and all terms as one dense array, if that is small or well filled.

        Its zeros turn an infinite entry into NaN in every output, so such a result must be formed again term by term.
        """
        if len(self.terms) < 2:
            return None
        blocks = [(row, self._spans[source].start + column, matrix) for source, row, column, matrix in self.terms]
        first = min(column for _, column, _ in blocks)
        width = max(column + matrix.shape[1] for _, column, matrix in blocks) - first
        if self.size * width > min(
            PACKED, CALL_COST + SPARSE_COST * sum(stored(matrix).size for _, _, matrix in blocks)
        ):
            return None
        blocks = [(row, column - first, matrix) for row, column, matrix in blocks]
        return slice(first, first + width), assemble_dense((self.size, width), blocks)

    def matrix(self, width: int) -> Matrix:
        """The linear part as one matrix, for a map that reads only inputs."""
        if self._matrix is None or self._matrix.shape[1] != width:
            self._matrix = assemble((self.size, width), [term[1:] for term in self.terms])
        return self._matrix

    def __call__(self, entries: Floats) -> Floats:
        return self._added(entries, self.offset)

    def linear(self, entries: Floats) -> Floats:
        """The map without its offset."""
        return self._added(entries, np.zeros(self.size))

    def _added(self, entries: Floats, base: Floats) -> Floats:
        if packed := self._packed:
            values = packed[1] @ entries[packed[0]] + base
            if math.isfinite(values.dot(values)):
                return values
        elif block := self._whole:
            return block.times(entries[block.columns]) + base
        values = base.copy()
        for block in self._windows:
            values[block.rows] += block.times(entries[block.columns])
        return values

    def vjp(self, weights: Floats, adjoints: Floats) -> list[int]:
        """Add the gradient of `weights @ self` to `adjoints`, and return the sources that it may have reached."""
        if (packed := self._packed) and math.isfinite(weights.dot(weights)):
            adjoints[packed[0]] += weights.dot(packed[1])
            return self._sources
        reached = []
        for source, block in zip(self._sources, self._windows, strict=True):
            if len(own := weights[block.rows]) != 1 or own[0]:
                adjoints[block.columns] += block.transposed_times(own)
                reached.append(source)
        return reached

    def absolute(self, sizes: Floats) -> Floats:
        """The linear part with every coefficient replaced by its magnitude."""
        if packed := self._packed:
            values = np.abs(packed[1]) @ sizes[packed[0]]
            if math.isfinite(values.dot(values)):
                return values
        values = np.zeros(self.size)
        for block in self._windows:
            values[block.rows] += block.absolute_times(sizes[block.columns])
        return values

    def absolute_vjp(self, weights: Floats, adjoints: Floats) -> None:
        """As `vjp`, with every coefficient replaced by its magnitude."""
        for block in self._windows:
            adjoints[block.columns] += block.absolute_transposed_times(weights[block.rows])

    def reads(self, marked: Mask) -> Mask:
        """Which outputs depend on a marked entry."""
        found = np.zeros(self.size, bool)
        for block in self._windows:
            if np.count_nonzero(marked[block.columns]):
                found[block.rows] |= block.absolute_times(marked[block.columns].astype(float)) > 0
        return found

    def reads_by_sign(self, marked: Mask) -> tuple[Mask, Mask]:
        """Which outputs read a marked entry with a positive coefficient, and which with a negative one."""
        if packed := self._packed:
            read = marked[packed[0]]
            return (packed[1] > 0) @ read, (packed[1] < 0) @ read
        rising, falling = np.zeros(self.size, bool), np.zeros(self.size, bool)
        for source, row, column, matrix in self.terms:
            first = self._spans[source].start + column
            if np.count_nonzero(own := marked[first : first + matrix.shape[1]]):
                if isinstance(matrix, Sparse):
                    read = own[matrix.columns]
                    rising[row:][matrix.rows[read & (matrix.values > 0)]] = True
                    falling[row:][matrix.rows[read & (matrix.values < 0)]] = True
                else:
                    rising[row : row + len(matrix)] |= (matrix > 0) @ own
                    falling[row : row + len(matrix)] |= (matrix < 0) @ own
        return rising, falling

    def interval_bounds(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Bounds on the outputs, given bounds on the entries."""
        no_low, no_high = ~np.isfinite(low), ~np.isfinite(high)
        low, high = np.where(no_low, 0.0, low), np.where(no_high, 0.0, high)
        centre, radius = self((low + high) / 2), self.absolute((high - low) / 2)
        low_rising, low_falling = self.reads_by_sign(no_low)
        high_rising, high_falling = self.reads_by_sign(no_high)
        return (
            np.where(low_rising | high_falling, -np.inf, centre - radius),
            np.where(high_rising | low_falling, np.inf, centre + radius),
        )


def _merge(blocks: Sequence[Term], shape: tuple[int, int]) -> list[Term]:
    if len(blocks) == 1:
        return list(blocks)
    is_crowded = sum(not isinstance(term.matrix, Sparse) for term in blocks) > DENSE_TERMS
    kept, merged = [], []
    for term in blocks:
        if isinstance(term.matrix, Sparse) or (is_crowded and term.matrix.size < SMALL_BLOCK):
            merged.append(term)
        else:
            kept.append(term)
    if len(merged) <= 1:
        return [*kept, *merged]
    matrix = assemble_sparse(shape, [(row, column, sparse(block)) for _, row, column, block in merged])
    return [*kept, Term(blocks[0].source, 0, 0, matrix)]
