"""Arithmetic on the coefficient matrices of expressions.

Unlike the products in `algebra/`, each is formed only once, so no index work is cached. Every allocation is checked
against the limits, and SciPy is imported only for products too large for NumPy alone.
"""

from collections.abc import Callable, Sequence

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, ranges, scatter
from dcsolve.algebra.matrix import Matrix, dense, sparse
from dcsolve.algebra.sparse import Pattern, Sparse
from dcsolve.algebra.summation import exact_sum, gathered
from dcsolve.language.limits import reserve

LARGE_PRODUCT = 20_000_000
"""Beyond this many multiplications, NumPy's temporary arrays cost more than importing SciPy does."""
DENSE_FILL = 1 / 3
"""A sparse entry is three numbers, so a matrix that is fuller than this is smaller as a dense one."""
MOST_ADDED_DENSELY = 16
"""A sum of more matrices than this is formed as sparse, even if some of them are dense."""
BLAS_SPEEDUP = 8
"""About how much faster a dense product does each multiplication."""


def take(matrix: Matrix, rows: Indices) -> Matrix:
    if not isinstance(matrix, Sparse):
        reserve(len(rows) * matrix.shape[1])
        return matrix[rows]
    if matrix.pattern.one_per_row:
        return Sparse.selection(matrix.columns[rows], matrix.shape[1], matrix.values[rows])
    reserve(matrix.pattern.counts[rows].sum())
    return matrix.take_rows(rows)


def refolded(matrix: Matrix, shape: tuple[int, int]) -> Matrix:
    """The same entries, in row-major order, in another shape."""
    if matrix.shape == shape:
        return matrix
    if not isinstance(matrix, Sparse):
        return matrix.reshape(shape)
    rows, columns = np.divmod(matrix.rows * matrix.shape[1] + matrix.columns, shape[1])
    return Sparse(Pattern(rows, columns, shape), matrix.values)


def placed(blocks: Sequence[tuple[Indices, Matrix]], height: int) -> Matrix:
    """The matrix that holds the rows of each block at the given places, and zeros elsewhere."""
    width = blocks[0][1].shape[1]
    if sum(block.size for _, block in blocks if not isinstance(block, Sparse)) > DENSE_FILL * height * width:
        reserve(height * width)
        whole = np.zeros((height, width))
        for rows, block in blocks:
            whole[rows] = dense(block)
        return whole
    reserve(sum(len(block.values) if isinstance(block, Sparse) else block.size for _, block in blocks))
    parts = [(rows, sparse(block)) for rows, block in blocks]
    return Sparse.from_entries(
        np.concatenate([rows[part.rows] for rows, part in parts]),
        np.concatenate([part.columns for _, part in parts]),
        np.concatenate([part.values for _, part in parts]),
        (height, width),
    )


def total(matrices: Sequence[Matrix]) -> Matrix:
    """The sum of matrices of one shape, in which equal and opposite entries cancel exactly."""
    if len(matrices) == 1:
        return matrices[0]
    height, width = matrices[0].shape
    if len(matrices) <= MOST_ADDED_DENSELY and not all(isinstance(matrix, Sparse) for matrix in matrices):
        return exact_sum([dense(matrix) for matrix in matrices])
    thin = [sparse(matrix) for matrix in matrices]
    rows, columns = np.concatenate([part.rows for part in thin]), np.concatenate([part.columns for part in thin])
    return gathered(rows, columns, np.concatenate([part.values for part in thin]), (height, width))


def product(left: Matrix, right: Matrix) -> Matrix:
    """`left @ right`. The identity on the right gives `left` itself."""
    if isinstance(right, Sparse):
        if right.is_identity:
            return left
        return _sparse_times_sparse(left, right) if isinstance(left, Sparse) else _dense_times_sparse(left, right)
    reserve(left.shape[0] * right.shape[1])
    return _sparse_times_dense(left, right) if isinstance(left, Sparse) else left @ right


def _sparse_times_dense(left: Sparse, right: Floats) -> Floats:
    (height, inner), width = left.shape, right.shape[1]
    if width == 1:
        return scatter(left.rows, left.values * right[left.columns, 0], height)[:, None]
    if left.pattern.one_per_row:
        return left.values[:, None] * right[left.columns]
    if height * inner <= BLAS_SPEEDUP * len(left.values):
        return left.toarray() @ right
    if len(left.values) * width > LARGE_PRODUCT:
        return left.to_scipy() @ right
    result, filled = np.zeros((height, width)), np.flatnonzero(left.pattern.counts)
    if len(filled):
        result[filled] = np.add.reduceat(left.values[:, None] * right[left.columns], left.pattern.starts[filled])
    return result


def _dense_times_sparse(left: Floats, right: Sparse) -> Matrix:
    def multiply(narrow: Sparse) -> Floats:
        reserve(len(left) * narrow.shape[1])
        return _sparse_times_dense(narrow.T, left.T).T

    return _on_used_columns(right, multiply)


def _sparse_times_sparse(left: Sparse, right: Sparse) -> Matrix:
    shape = left.shape[0], right.shape[1]
    if right.pattern.one_per_row:
        values = left.values * right.values[left.columns]
        return Sparse.from_entries(left.rows, right.columns[left.columns], values, shape)
    counts = right.pattern.counts[left.columns]
    pairs = float(counts.sum())
    reserve(min(pairs, shape[0] * shape[1]))
    if pairs > LARGE_PRODUCT:
        return _on_used_columns(right, lambda narrow: left @ narrow)
    slots = ranges(right.pattern.starts[left.columns], counts)
    values = left.values.repeat(counts) * right.values[slots]
    return Sparse.from_entries(left.rows.repeat(counts), right.columns[slots], values, shape)


def _on_used_columns(right: Sparse, multiply: Callable[[Sparse], Matrix]) -> Matrix:
    """A product with `right`, formed without its empty columns, which may be nearly all."""
    used, columns = np.unique(right.columns, return_inverse=True)
    narrow = multiply(Sparse(Pattern(right.rows, columns, (right.shape[0], len(used))), right.values))
    shape = narrow.shape[0], right.shape[1]
    if isinstance(narrow, Sparse) or len(used) <= DENSE_FILL * shape[1]:
        thin = sparse(narrow)
        return Sparse(Pattern(thin.rows, used[thin.columns], shape), thin.values)
    reserve(shape[0] * shape[1])
    whole = np.zeros(shape)
    whole[:, used] = narrow
    return whole
