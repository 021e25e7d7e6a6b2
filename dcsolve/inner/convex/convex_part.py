"""The convex part of a Hessian, with its least-squares terms left as factors."""

from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import Floats, finite, largest
from dcsolve.algebra.cholesky import has_cholesky_factor
from dcsolve.algebra.factorisation import is_positive_definite
from dcsolve.algebra.matrix import Matrix, add, congruence, diagonal, diagonal_of, patterned
from dcsolve.algebra.sparse import Pattern, Sparse

ROUNDING = 1e-11
"""The share of the largest entry by which an eigenvalue may be negative, and still count as zero."""
DENSE_ORDER = 250


@dataclass
class ConvexPart:
    """`matrix`, plus `J.T @ diag(c) @ J` for each factor (J, c)."""

    matrix: Sparse
    factors: list[tuple[Sparse, Floats]]
    is_whole: bool
    """Whether the Hessian was convex as it stood."""

    def times(self, step: Floats) -> Floats:
        return sum((((outer @ step) * weights) @ outer for outer, weights in self.factors), self.matrix @ step)


def convex_part(pairs: list[tuple[Matrix, Matrix]], size: int) -> ConvexPart:
    """The convex part of the sum of `J.T @ H @ J`. A small matrix has its eigenvalues clipped; a large
    one is shifted."""
    factors, matrix = _split(pairs, size)
    if is_semidefinite(matrix):
        return ConvexPart(matrix, factors, True)
    if (matrix.rows == matrix.columns).all():
        return ConvexPart(matrix.with_values(np.maximum(matrix.values, 0.0)), factors, False)
    support = np.flatnonzero(matrix.pattern.counts)
    if len(support) <= DENSE_ORDER:
        values, vectors = np.linalg.eigh(_block(matrix))
        pattern = Pattern(support.repeat(len(support)), np.tile(support, len(support)), matrix.shape)
        return ConvexPart(Sparse(pattern, ((vectors * np.maximum(values, 0.0)) @ vectors.T).ravel()), factors, False)
    sums = abs(matrix) @ np.ones(size)
    for share in 4.0 ** np.arange(-8, 1):  # the last makes the diagonal dominant
        if is_semidefinite(shifted := patterned(add(matrix, diagonal(share * sums)))):
            break
    return ConvexPart(shifted, factors, False)


def is_convex(pairs: list[tuple[Matrix, Matrix]], size: int) -> bool:
    return is_semidefinite(_split(pairs, size)[1])


def is_semidefinite(matrix: Sparse) -> bool:
    floor, entries = ROUNDING * largest(matrix.values), diagonal_of(matrix)
    if (2 * entries + floor >= abs(matrix) @ np.ones(len(entries))).all():
        return True
    if not (matrix.values**2 <= (entries[matrix.rows] + floor) * np.abs(entries[matrix.columns] + floor)).all():
        return False
    order = int(np.count_nonzero(matrix.pattern.counts))
    if order <= DENSE_ORDER:
        return has_cholesky_factor(_block(matrix) + floor * np.eye(order))
    return is_positive_definite(patterned(add(matrix, diagonal(np.full(len(entries), floor)))))


def _split(pairs: list[tuple[Matrix, Matrix]], size: int) -> tuple[list[tuple[Sparse, Floats]], Sparse]:
    """The sums of squares that would fill the matrix if they were multiplied out, and the sum of the other terms."""
    factors, terms = [], []
    for outer, inner in pairs:
        is_squares = isinstance(inner, Sparse) and inner.pattern.is_diagonal and bool((inner.values >= 0).all())
        if is_squares and _fills(patterned(outer)):
            factors.append((_finite(outer), _finite(inner).values))
        else:
            terms.append(congruence(outer, inner))
    return factors, _finite(add(*terms)) if terms else Sparse.zeros((size, size))


def _fills(outer: Sparse) -> bool:
    filled = min(float((outer.pattern.counts**2.0).sum()), len(np.unique(outer.columns)) ** 2)
    return filled > 2 * (len(outer.values) + outer.shape[0])


def _finite(matrix: Matrix) -> Sparse:
    matrix = patterned(matrix)
    return matrix.with_values(finite(matrix.values))


def _block(matrix: Sparse) -> Floats:
    """The dense block of the rows and columns that hold entries."""
    support = np.flatnonzero(matrix.pattern.counts)
    return matrix.take_rows(support).take_columns(support).toarray()
