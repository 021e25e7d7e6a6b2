"""Products of values. With data they are affine steps; of two formulas they are calls."""

from math import prod
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.algebra.matrix import Matrix
from dcsolve.algebra.sparse import Sparse
from dcsolve.checker.functions.quadratic import Matmul, Multiply, QuadForm, QuadraticForms, SumSquares
from dcsolve.checker.graph import Call, Formula
from dcsolve.checker.maps import LARGE
from dcsolve.formats.errors import InputError
from dcsolve.formats.records import is_sparse
from dcsolve.language import affine, fused
from dcsolve.language.affine import Axis, Shape, Value
from dcsolve.language.builder import call
from dcsolve.language.limits import reserve, reserve_shape
from dcsolve.language.patterns import others


def _is_same(left: Value, right: Value) -> bool:
    return isinstance(left, Formula) and isinstance(right, Formula) and left.node is right.node


def multiply(left: Value, right: Value) -> Value:
    """The elementwise product."""
    if not isinstance(left, Formula):
        return affine.scale(left, right)
    if not isinstance(right, Formula):
        return affine.scale(right, left)
    shape = affine.common_shape([left.shape, right.shape])
    factors = [affine.broadcast_to(side, shape) for side in (left, right)]
    if _is_same(*factors):
        return square(factors[0])
    if not (parts := fused.products(*factors)):
        return call(Multiply(prod(shape)), factors, shape)
    rest = others(parts, prod(shape))
    plain = call(Multiply(len(rest)), [affine.take(factor, rest) for factor in factors], rest.shape)
    return affine.interleave([*parts, (rest, plain)], shape)


def square(value: Value) -> Value:
    return call(SumSquares(value.size, 1), [value], value.shape)


def sum_squares(value: Value, axis: Axis = None) -> Value:
    rows, shape = affine.segments(value, axis)
    return call(SumSquares(*rows.shape), [rows], shape) if rows.size else np.zeros(shape)


def _as_matrix(data: Any) -> Matrix:
    return Sparse.from_scipy(data) if is_sparse(data) else data


def matmul_shape(left: Shape, right: Shape) -> Shape:
    """The shape of `left @ right`."""
    shapes = f"the shapes {left} and {right}"
    if not left or not right:
        raise InputError(f"@ cannot multiply {shapes}", "Write * for a product with a scalar.")
    if len(left) > 2 or len(right) > 2:
        raise InputError(f"@ cannot multiply {shapes}", "It takes vectors and matrices; use * and sum for more axes.")
    if left[-1] != right[0]:
        turned = left[0] == right[0] or left[-1] == right[-1]
        raise InputError(
            f"@ cannot multiply {shapes}",
            "The last length on the left must be the first on the right." + (" Is a .T missing?" if turned else ""),
        )
    return left[:-1] + right[1:]


def matmul(left: Any, right: Any) -> Any:
    """`left @ right`, for vectors and matrices. Either may be a SciPy sparse array."""
    shape = matmul_shape(left.shape, right.shape)
    if not isinstance(left, Formula) and not isinstance(right, Formula):
        if is_sparse(left) and is_sparse(right):
            reserve(min(prod(shape), np.diff(right.tocsr().indptr)[left.tocsr().indices].sum(dtype=float)))
            return (left @ right).tocsr()
        reserve_shape(shape)
        return np.asarray(left @ right)
    if not isinstance(left, Formula):
        matrix = _as_matrix(left if len(left.shape) == 2 else left[None])
        return affine.reshape(affine.premultiply(matrix, right), shape)
    if not isinstance(right, Formula):
        return affine.transpose(matmul(right.T, affine.transpose(left)))
    height, inner, width = prod(left.shape[:-1]), right.shape[0], prod(right.shape[1:])
    stacks = affine.reshape(left, (1, height, inner)), affine.reshape(right, (1, inner, width))
    return affine.reshape(stacked_matmul(*stacks), shape)


def stacked_matmul(left: Value, right: Value) -> Value:
    """The product of each matrix of one stack with its match in another."""
    (count, height, inner), width = left.shape, right.shape[2]
    shape = count, height, width
    reserve_shape(shape)
    if not isinstance(left, Formula) and not isinstance(right, Formula):
        return left @ right
    if not inner:
        return np.zeros(shape)
    if height == width == 1 and _is_same(left, right):
        return affine.reshape(sum_squares(left, (1, 2)), shape)
    if height == width == 1 and fused.products(left, right):  # as in x @ log(x)
        return affine.reshape(affine.total(multiply(left, affine.reshape(right, left.shape)), 2), shape)
    if isinstance(left, Formula) and isinstance(right, Formula):
        return call(Matmul(count, height, inner, width), [left, right], shape)
    k, i, j = matmul_entries(count, height, inner, width)
    data, at, unknown, columns = (right, j, left, i) if isinstance(left, Formula) else (left, i, right, j)
    matrix = Sparse.from_entries(k, columns, affine.as_floats(data).ravel()[at], (prod(shape), unknown.size))
    return affine.reshape(affine.premultiply(matrix, affine.flatten(unknown)), shape)


def take(value: Formula, places: Indices) -> Value:
    """As `affine.take`. A few entries of a large product of two formulas are computed alone, and the rest never."""
    function = value.node.function if isinstance(value.node, Call) else None
    if not isinstance(function, Matmul) or function.count > 1 or value.size <= max(LARGE, places.size * function.inner):
        return affine.take(value, places)
    (rows, columns), along = np.divmod(places[..., None], function.width), np.arange(function.inner)
    left, right = map(affine.of_node, value.node.arguments)
    factors = affine.take(left, rows * function.inner + along), affine.take(right, along * function.width + columns)
    return affine.total(multiply(*factors), -1)


def matmul_entries(count: int, height: int, inner: int, width: int) -> list[np.ndarray]:
    """The places (k, i, j) such that entry k of a stacked product is the sum of `left[i] * right[j]`."""
    shape = count, height, width
    reserve(prod(shape) * inner)
    return [
        np.broadcast_to(places, (*shape, inner)).ravel()
        for places in (
            affine.positions(shape)[..., None],
            affine.positions((count, height, inner))[:, :, None],
            affine.positions((count, inner, width)).transpose(0, 2, 1)[:, None],
        )
    ]


def quad_form(x: Value, matrix: Any) -> Value:
    """`x @ matrix @ x` for a vector and a square matrix of data, dense or sparse."""
    matrix = _as_matrix(matrix)
    affine.require_finite(matrix.values if isinstance(matrix, Sparse) else matrix)
    if isinstance(matrix, Sparse):
        thin = matrix.pruned()
        outputs = np.zeros(len(thin.values), np.intp)
        function = QuadraticForms(1, x.size, outputs, thin.rows, thin.columns, thin.values)
        return call(function, [x], ()) if len(outputs) else np.zeros(())
    symmetric = symmetric_part(matrix)
    return call(QuadForm(symmetric), [x], ()) if symmetric.any() else np.zeros(())


def symmetric_part(matrix: Floats) -> Floats:
    """The matrix itself if it is symmetric."""
    if np.array_equal(matrix, matrix.T):
        return matrix
    part = matrix + matrix.T
    part *= 0.5
    return part
