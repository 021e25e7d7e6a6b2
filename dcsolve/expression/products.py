"""Products of two expressions, as quadratic atoms."""

import numpy as np

from dcsolve.algebra.arrays import Indices
from dcsolve.algebra.matrix import Matrix
from dcsolve.algebra.sparse import Sparse
from dcsolve.components.quadratic import DenseQuadratic, Quadratic
from dcsolve.expression import affine
from dcsolve.expression.affine import Value
from dcsolve.expression.builder import apply, lowers
from dcsolve.expression.graph import Expression
from dcsolve.expression.identity import same_entries
from dcsolve.expression.squares import sum_squares
from dcsolve.language.products import matmul_entries, symmetric_part


@lowers("multiply")
def multiply(left: Value, right: Value) -> Value:
    """The elementwise product of two vectors."""
    if not isinstance(left, Expression):
        return affine.scale(left, right)
    if not isinstance(right, Expression):
        return affine.scale(right, left)
    if same_entries(left, right):
        return sum_squares(left, 1)
    each = np.arange(left.size)
    return _bilinear(left, right, each, each, each, left.size)


def _bilinear(left: Value, right: Value, k: Indices, i: Indices, j: Indices, size: int) -> Value:
    """The vector whose entry k is the sum of `left[i] * right[j]`."""
    for data, at, unknown, columns in ((left, i, right, j), (right, j, left, i)):
        if not isinstance(data, Expression):
            return affine.premultiply(Sparse.from_entries(k, columns, data[at], (size, unknown.size)), unknown)
    argument = affine.concatenate([left, right])
    return apply(Quadratic(size, argument.size, k, i, j + left.size, np.ones(len(k))), argument)


@lowers("matmul")
def matmul(left: Value, right: Value, count: int, height: int, inner: int, width: int) -> Value:
    """The product of each matrix of one flat stack with its match in another."""
    if height == width == 1 and isinstance(left, Expression) and isinstance(right, Expression):
        if same_entries(left, right):
            return sum_squares(left, inner)
        for image, vector in ((left, right), (right, left)):
            if count == 1 and (form := _map_between(vector, image)) is not None:
                return _quad_form(vector, form)
    k, i, j = matmul_entries(count, height, inner, width)
    return _bilinear(left, right, k, i, j, count * height * width)


def _map_between(vector: Expression, image: Expression) -> Matrix | None:
    """The matrix Q for which `image` is `Q @ vector`, where `vector` is a whole variable or atom."""
    if len(vector.terms) != 1 or vector.terms.keys() != image.terms.keys() or vector.offset.any() or image.offset.any():
        return None
    ((node, matrix),) = vector.terms.items()
    return image.terms[node] if isinstance(matrix, Sparse) and matrix.is_identity else None


def _quad_form(x: Expression, matrix: Matrix) -> Value:
    affine.require_finite(Expression((), {}, matrix.values if isinstance(matrix, Sparse) else matrix))
    if isinstance(matrix, Sparse):
        outputs = np.zeros(len(matrix.values), np.intp)
        return apply(Quadratic(1, x.size, outputs, matrix.rows, matrix.columns, matrix.values), x)
    symmetric = symmetric_part(matrix)
    return apply(DenseQuadratic(symmetric), x) if symmetric.any() else np.zeros(1)
