"""Operations on a matrix that may be dense or sparse. Products need none: `@` takes both kinds."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, scatter
from dcsolve.algebra.interruption import must_stop
from dcsolve.algebra.sparse import Pattern, Sparse

Matrix = Floats | Sparse
Block = tuple[int, int, Matrix]
"""A matrix with the row and the column of its first entry in a larger one."""

CHUNK, LARGEST_CHUNK = 1 << 14, 1 << 16
"""The entries whose magnitudes are taken at a time: a thirty-second of a dense matrix, within these limits."""
SPARSE_CHUNKS = 8
"""The number of runs of rows into which a large sparse matrix is cut for that."""


def dense(matrix: Matrix) -> Floats:
    return matrix.toarray() if isinstance(matrix, Sparse) else matrix


def sparse(matrix: Matrix) -> Sparse:
    """The matrix with only its nonzero entries."""
    return matrix.pruned() if isinstance(matrix, Sparse) else Sparse.from_dense(matrix)


def patterned(matrix: Matrix) -> Sparse:
    """The matrix on a pattern that does not depend on its values."""
    return matrix if isinstance(matrix, Sparse) else Sparse(_full_pattern(*matrix.shape), matrix.ravel())


@lru_cache(maxsize=16)
def _full_pattern(height: int, width: int) -> Pattern:
    return Pattern(np.arange(height).repeat(width), np.tile(np.arange(width), height), (height, width))


def stored(matrix: Matrix) -> Floats:
    """The numbers that the matrix stores."""
    return matrix.values if isinstance(matrix, Sparse) else matrix


def diagonal(values: Floats) -> Sparse:
    return Sparse(_diagonal_pattern(len(values)), values)


@lru_cache(maxsize=16)
def _diagonal_pattern(size: int) -> Pattern:
    places = np.arange(size)
    return Pattern(places, places, (size, size))


def diagonal_of(matrix: Matrix) -> Floats:
    if isinstance(matrix, Sparse):
        on = matrix.rows == matrix.columns
        return scatter(matrix.rows[on], matrix.values[on], matrix.shape[0])
    return matrix.diagonal().copy()


def scale_rows(factors: Floats, matrix: Matrix) -> Matrix:
    if isinstance(matrix, Sparse):
        return matrix.with_values(factors[matrix.rows] * matrix.values)
    return factors[:, None] * matrix


def scale_columns(matrix: Matrix, factors: Floats) -> Matrix:
    if isinstance(matrix, Sparse):
        return matrix.with_values(matrix.values * factors[matrix.columns])
    return matrix * factors


def take_rows(matrix: Matrix, rows: Indices) -> Matrix:
    return matrix.take_rows(rows) if isinstance(matrix, Sparse) else matrix[rows]


def take_columns(matrix: Matrix, columns: Indices) -> Matrix:
    """The columns named, which must increase."""
    if len(columns) == matrix.shape[1]:
        return matrix
    if isinstance(matrix, Sparse):
        return matrix.take_columns(columns)
    return matrix.take(columns, axis=1) if matrix.flags.c_contiguous else matrix[:, columns]


def row_maxima(matrix: Matrix) -> Floats:
    """The largest magnitude in each row."""
    if not isinstance(matrix, Sparse):
        return np.abs(matrix).max(axis=1, initial=0.0)
    maxima = np.zeros(matrix.shape[0])
    np.maximum.at(maxima, matrix.rows, np.abs(matrix.values))
    return maxima


def magnitudes(matrix: Matrix) -> Matrix:
    return abs(matrix) if isinstance(matrix, Sparse) else np.abs(matrix)


def squared(matrix: Matrix) -> Matrix:
    """Entry by entry."""
    return matrix.with_values(matrix.values**2) if isinstance(matrix, Sparse) else matrix**2


def absolute_times(matrix: Matrix, vector: Floats) -> Floats:
    """`abs(matrix) @ vector`, with no copy of a large matrix."""
    if stored(matrix).size <= CHUNK:
        return magnitudes(matrix) @ vector
    return np.concatenate([chunk @ vector for _, chunk in _absolute_chunks(matrix)])


def times_absolute(vector: Floats, matrix: Matrix) -> Floats:
    """`vector @ abs(matrix)`, with no copy of a large matrix."""
    if stored(matrix).size <= CHUNK:
        return vector @ magnitudes(matrix)
    product = np.zeros(matrix.shape[1])
    for rows, chunk in _absolute_chunks(matrix):
        product += vector[rows] @ chunk
    return product


def _absolute_chunks(matrix: Matrix) -> Iterator[tuple[slice, Any]]:
    """Runs of rows with their magnitudes. A dense run fits the processor's cache, and is overwritten by the next."""
    height, width = matrix.shape
    if isinstance(matrix, np.ndarray):
        buffer = np.empty((max(1, min(max(CHUNK, matrix.size // 32), LARGEST_CHUNK) // width), width))
        for start in range(0, height, len(buffer)):
            rows = slice(start, start + len(buffer))
            yield rows, np.abs(matrix[rows], out=buffer[: height - start])
    elif len(matrix.values) < SPARSE_CHUNKS * max(CHUNK, width):
        yield slice(0, height), abs(matrix)
    else:
        for start in range(0, height, step := -(-height // SPARSE_CHUNKS)):
            yield slice(start, start + step), abs(matrix.to_scipy()[start : start + step])


def assemble(shape: tuple[int, int], blocks: Sequence[Block]) -> Matrix:
    """The sum of the blocks, each in its place: dense if dense blocks fill much of it."""
    if not blocks:
        return Sparse.zeros(shape)
    if len(blocks) == 1 and blocks[0][2].shape == shape:
        return blocks[0][2]
    filled = sum(block.size for _, _, block in blocks if not isinstance(block, Sparse))
    if filled and 5 * filled >= shape[0] * shape[1]:
        return assemble_dense(shape, blocks)
    return assemble_sparse(shape, blocks)


def assemble_dense(shape: tuple[int, int], blocks: Sequence[Block]) -> Floats:
    whole = np.zeros(shape)
    for row, column, block in blocks:
        window = whole[row : row + block.shape[0], column : column + block.shape[1]]
        if isinstance(block, Sparse):
            window[block.rows, block.columns] += block.values
        else:
            window += block
    return whole


def assemble_sparse(shape: tuple[int, int], blocks: Sequence[Block]) -> Sparse:
    parts = [(row, column, patterned(block)) for row, column, block in blocks]

    def plan() -> Any:
        rows = np.concatenate([part.rows + row for row, _, part in parts])
        return Pattern.gather(rows, np.concatenate([part.columns + column for _, column, part in parts]), shape)

    key = (shape, *[(row, column, part.pattern) for row, column, part in parts])
    # Keep the plan with a pattern that will be freed. This module's caches hold full and diagonal ones for ever.
    owner = next((block for _, _, block in reversed(blocks) if _is_own(block)), None)
    pattern, slots = (owner or parts[0][2]).pattern.planned(key, plan)  # type: ignore[union-attr]
    return Sparse(pattern, scatter(slots, np.concatenate([part.values for _, _, part in parts]), len(pattern.rows)))


def _is_own(block: Matrix) -> bool:
    return isinstance(block, Sparse) and not block.pattern.is_diagonal


def add(*matrices: Matrix) -> Matrix:
    height, width = matrices[0].shape
    return total((height, width), matrices)


def total(shape: tuple[int, int], matrices: Iterable[Matrix]) -> Matrix:
    """The sum of matrices of this shape. Dense ones are added as they come, so that few are held at once."""
    thin: list[Block] = []
    filled, is_own = None, False
    for matrix in matrices:
        if isinstance(matrix, Sparse):
            thin.append((0, 0, matrix))
        elif filled is None:
            filled = matrix
        else:
            filled, is_own = np.add(filled, matrix, out=filled if is_own else None), True
    return assemble(shape, thin if filled is None else [(0, 0, filled), *thin])


def stack_rows(matrices: Sequence[Matrix]) -> Matrix:
    blocks, height = [], 0
    for matrix in matrices:
        blocks.append((height, 0, matrix))
        height += matrix.shape[0]
    return assemble((height, matrices[0].shape[1]), [block for block in blocks if block[2].shape[0]])


def congruence(outer: Matrix, inner: Matrix) -> Matrix:
    """`outer.T @ inner @ outer`."""
    if isinstance(outer, Sparse) and outer.is_identity:
        return inner
    return outer.T @ (inner @ outer)


def dense_gram(matrix: Floats, weights: Floats, height: int) -> Floats | None:
    """`matrix.T @ diag(weights) @ matrix`, summed over bands of `height` rows. None if the run must stop."""
    gram = np.zeros((matrix.shape[1],) * 2)
    for sign, accumulate in ((1.0, np.add), (-1.0, np.subtract)):
        rows = np.flatnonzero(sign * weights > 0)
        for first in range(0, len(rows), height):
            if must_stop():
                return None
            band = matrix[at := rows[first : first + height]]
            band *= np.sqrt(sign * weights[at])[:, None]
            accumulate(gram, band.T @ band, out=gram)  # of this product NumPy computes one triangle only
    return gram
