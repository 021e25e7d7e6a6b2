"""A sparse matrix whose pattern is an object of its own.

A solver multiplies matrices of unchanging patterns thousands of times. The index work of each product is therefore
kept with the pattern, and repeating it costs a few microseconds, where SciPy's checks alone cost fifty. Entries that
happen to be zero are kept, so a factorisation can reuse its symbolic analysis. Large products go to SciPy, and small
problems never import it.
"""

from functools import cached_property
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask, ranges, scatter
from dcsolve.algebra.pattern import CompressedPattern, Pattern
from dcsolve.algebra.product import plan_product

__all__ = ["Pattern", "Sparse"]

SCIPY_ENTRIES = 20_000
"""With more entries, SciPy's products are quicker."""


class Sparse:
    """A matrix of float64 values on a `Pattern`. It is never changed in place."""

    __array_ufunc__ = None  # so that `array @ sparse` reaches __rmatmul__

    def __init__(self, pattern: Pattern, values: Floats) -> None:
        self.pattern, self.values, self.shape = pattern, values, pattern.shape
        self._scipy: Any = None

    @classmethod
    def from_entries(cls, rows: Indices, columns: Indices, values: Floats, shape: tuple[int, int]) -> "Sparse":
        """Entries in any order; repeated ones add up."""
        pattern, slots = Pattern.gather(rows, columns, shape)
        return cls(pattern, scatter(slots, values, len(pattern.rows)))

    @classmethod
    def from_dense(cls, matrix: Floats) -> "Sparse":
        is_entry = matrix != 0
        rows, columns = np.divmod(np.flatnonzero(is_entry), matrix.shape[1] or 1)
        return cls(Pattern(rows, columns, (matrix.shape[0], matrix.shape[1])), matrix[is_entry])

    @classmethod
    def from_scipy(cls, matrix: Any) -> "Sparse":
        matrix = matrix.tocsr().astype(float, copy=False)
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        result = cls(CompressedPattern(matrix.indices, matrix.indptr, matrix.shape), matrix.data)
        result._scipy = matrix
        return result

    @classmethod
    def selection(cls, columns: Indices, width: int, values: Floats | None = None) -> "Sparse":
        """The matrix whose row i picks entry `columns[i]`, times `values[i]`."""
        pattern = Pattern(np.arange(len(columns)), columns, (len(columns), width))
        return cls(pattern, np.ones(len(columns)) if values is None else values)

    @classmethod
    def identity(cls, size: int) -> "Sparse":
        return cls.selection(np.arange(size), size)

    @classmethod
    def zeros(cls, shape: tuple[int, int]) -> "Sparse":
        return cls(Pattern(np.zeros(0, np.intp), np.zeros(0, np.intp), shape), np.zeros(0))

    @property
    def rows(self) -> Indices:
        return self.pattern.rows

    @property
    def columns(self) -> Indices:
        return self.pattern.columns

    @property
    def T(self) -> "Sparse":
        pattern, order = self.pattern.transposed
        return Sparse(pattern, self.values[order])

    @cached_property
    def is_identity(self) -> bool:
        return self.pattern.is_diagonal and not np.count_nonzero(self.values != 1)

    def with_values(self, values: Floats) -> "Sparse":
        return Sparse(self.pattern, values)

    def kept(self, keep: Mask) -> "Sparse":
        """The matrix of the entries that a mask over `values` keeps."""
        slots = keep.nonzero()[0]
        return Sparse(Pattern(self.rows[slots], self.columns[slots], self.shape), self.values[slots])

    def pruned(self) -> "Sparse":
        return self if self.values.all() else self.kept(self.values != 0)

    def take_rows(self, rows: Indices) -> "Sparse":
        if self.pattern.one_per_row:
            return Sparse.selection(self.columns[rows], self.shape[1], self.values[rows])
        counts = self.pattern.counts[rows]
        slots = ranges(self.pattern.starts[rows], counts)
        pattern = Pattern(np.arange(len(rows)).repeat(counts), self.columns[slots], (len(rows), self.shape[1]))
        return Sparse(pattern, self.values[slots])

    def window(self, start: int, stop: int) -> "Sparse":
        """The rows from `start` up to `stop`."""
        slots = slice(self.pattern.starts[start], self.pattern.starts[stop])
        pattern = self.pattern.planned(
            (start, stop), lambda: Pattern(self.rows[slots] - start, self.columns[slots], (stop - start, self.shape[1]))
        )
        return Sparse(pattern, self.values[slots])

    def take_columns(self, columns: Indices) -> "Sparse":
        """The columns named, which must increase."""
        if len(self.values) > SCIPY_ENTRIES and isinstance(self.pattern, CompressedPattern):
            return Sparse.from_scipy(self.to_scipy()[:, columns])
        is_taken, place = np.zeros(self.shape[1], bool), np.empty(self.shape[1], np.intp)
        is_taken[columns], place[columns] = True, np.arange(len(columns))
        slots = is_taken[self.columns].nonzero()[0]
        pattern = Pattern(self.rows[slots], place[self.columns[slots]], (self.shape[0], len(columns)))
        return Sparse(pattern, self.values[slots])

    def toarray(self) -> Floats:
        matrix = np.zeros(self.shape)
        matrix[self.rows, self.columns] = self.values
        return matrix

    def to_scipy(self) -> Any:
        """A SciPy CSR array that shares this matrix's memory: do not change it."""
        if self._scipy is None:
            from scipy.sparse import csr_array

            self._scipy = csr_array((self.values, *self.pattern.compressed), shape=self.shape)
        return self._scipy

    def __abs__(self) -> "Sparse":
        return Sparse(self.pattern, np.abs(self.values))

    def __neg__(self) -> "Sparse":
        return Sparse(self.pattern, -self.values)

    def __mul__(self, factor: float) -> "Sparse":
        return Sparse(self.pattern, self.values * factor)

    __rmul__ = __mul__

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, Sparse):
            return self._times_sparse(other)
        pattern = self.pattern
        if other.ndim == 2:
            return self._times_dense(other)
        if pattern.is_diagonal:
            return self.values * other
        if pattern.one_per_row:
            return self.values * other[pattern.columns]
        if len(self.values) > SCIPY_ENTRIES:
            return self.to_scipy() @ other
        return scatter(pattern.rows, self.values * other[pattern.columns], self.shape[0])

    def __rmatmul__(self, other: Floats) -> Any:
        if other.ndim == 2:
            return self.T._times_dense(other.T).T
        pattern = self.pattern
        if pattern.is_diagonal:
            return self.values * other
        if len(self.values) > SCIPY_ENTRIES and not pattern.one_per_row:
            return self.to_scipy().T @ other
        return scatter(pattern.columns, self.values * other[pattern.rows], self.shape[1])

    def _times_dense(self, other: Floats) -> Floats:
        if self.pattern.one_per_row:
            return self.values[:, None] * other[self.columns]
        cells = self.shape[0] * self.shape[1]
        if cells <= max(8 * len(self.values), 2_500):
            return self.toarray() @ other
        if 0 < len(self.values) * other.shape[1] <= SCIPY_ENTRIES:
            filled, product = self.pattern.counts.nonzero()[0], np.zeros((self.shape[0], other.shape[1]))
            product[filled] = np.add.reduceat(self.values[:, None] * other[self.columns], self.pattern.starts[filled])
            return product
        return self.to_scipy() @ other

    def _times_sparse(self, other: "Sparse") -> Any:
        if self.pattern.is_diagonal:
            return Sparse(other.pattern, self.values[other.rows] * other.values)
        if other.pattern.is_diagonal:
            return Sparse(self.pattern, self.values * other.values[self.columns])
        plan = self.pattern.planned(other.pattern, lambda: plan_product(self.pattern, other.pattern))
        if plan == "dense":
            return self.toarray() @ other.toarray()
        if plan == "rows":
            return np.array([row @ other for row in self.toarray()])
        if plan == "scipy":
            return Sparse.from_scipy(self.to_scipy() @ other.to_scipy())
        return Sparse(plan.pattern, plan.values(self.values, other.values))
