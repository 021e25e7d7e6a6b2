"""A block of a linear map, in the form that multiplies fastest."""

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.matrix import Matrix, absolute_times, take_columns, times_absolute
from dcsolve.algebra.sparse import Sparse

LARGE = 100_000
"""From this many entries on, a dense block looks for zeros in the vector."""
FEW_COLUMNS = 1 / 16
"""Picking columns out of a row-major array pays up to this share of them."""


class Window:
    """A matrix that reads the `columns` of one vector and adds to the `rows` of another."""

    def __init__(self, matrix: Matrix, row: int, column: int) -> None:
        self.matrix = matrix
        self.rows, self.columns = slice(row, row + matrix.shape[0]), slice(column, column + matrix.shape[1])

    def times(self, vector: Floats) -> Floats:
        return self.matrix @ vector

    def transposed_times(self, weights: Floats) -> Floats:
        return weights @ self.matrix

    def absolute_times(self, vector: Floats) -> Floats:
        return absolute_times(self.matrix, vector)

    def absolute_transposed_times(self, weights: Floats) -> Floats:
        return times_absolute(weights, self.matrix)


class LargeDense(Window):
    """A product with a sparse vector reads only the columns that it needs."""

    matrix: Floats

    def times(self, vector: Floats) -> Floats:
        if np.count_nonzero(is_used := vector != 0) > FEW_COLUMNS * len(vector):
            return self.matrix @ vector
        used = is_used.nonzero()[0]
        return take_columns(self.matrix, used) @ vector[used]


class Stripe(Window):
    """Evenly spaced entries along a slanting line, such as a diagonal: slices do the work of indices."""

    def __init__(self, matrix: Sparse, row: int, column: int) -> None:
        assert matrix.pattern.stripe
        self.matrix = matrix
        self.rows, self.columns = (
            slice(run.start + first, run.stop + first, run.step)
            for run, first in zip(matrix.pattern.stripe, (row, column), strict=True)
        )
        self._factors = matrix.values if np.count_nonzero(matrix.values != 1) else None

    def times(self, vector: Floats) -> Floats:
        return vector if self._factors is None else self._factors * vector

    def absolute_times(self, vector: Floats) -> Floats:
        return vector if self._factors is None else np.abs(self._factors) * vector

    def transposed_times(self, weights: Floats) -> Floats:
        return self.times(weights)

    def absolute_transposed_times(self, weights: Floats) -> Floats:
        return self.absolute_times(weights)


def window(matrix: Matrix, row: int, column: int) -> Window:
    """The block whose first entry is at this row and column. Its products may return their
    argument itself, uncopied."""
    if not isinstance(matrix, Sparse):
        return (LargeDense if matrix.size >= LARGE else Window)(matrix, row, column)
    if matrix.pattern.stripe:
        return Stripe(matrix, row, column)
    is_full = len(matrix.values) == matrix.shape[0] * matrix.shape[1]
    return Window(matrix.values.reshape(matrix.shape) if is_full else matrix, row, column)
