"""Affine algebra on values, with NumPy's meaning. A value is an `Expression`, or an array where nothing is unknown."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.algebra.matrix import Matrix, scale_rows, stored
from dcsolve.algebra.sparse import Sparse
from dcsolve.algebra.summation import exact_sum, gathered
from dcsolve.expression import coefficients
from dcsolve.expression.graph import Expression, Node
from dcsolve.language import affine as written
from dcsolve.language.limits import reserve_shape
from dcsolve.language.shapes import Axis, Shape, as_floats, axes_of, common_shape, positions

Value = Expression | Floats


def as_value(value: Any) -> Value:
    """An expression as it is, and any data as a dense array of floats."""
    return value if isinstance(value, Expression) else as_floats(value)


def of_node(node: Node, shape: Shape) -> Expression:
    """The entries of a variable or an atom."""
    return Expression(shape, {node: Sparse.identity(node.size)} if node.size else {}, np.zeros(node.size))


def as_expression(value: Value) -> Expression:
    return value if isinstance(value, Expression) else Expression(value.shape, {}, value.ravel())


def from_terms(shape: Shape, terms: dict[Node, Matrix], offset: Floats) -> Value:
    """The expression without the terms that are zero, or its offset if all are."""
    kept: dict[Node, Matrix] = {}
    for node, matrix in terms.items():
        if isinstance(matrix, Sparse):
            if len((matrix := matrix.pruned()).values):
                kept[node] = matrix
        elif matrix[:1].any() or matrix.any():
            kept[node] = matrix
    return Expression(shape, kept, offset) if kept else offset.reshape(shape)


def constant_entries(expression: Expression) -> Mask:
    """A flat mask of the entries that depend on no node."""
    moved = np.zeros(expression.size, bool)
    for matrix in expression.terms.values():
        moved[matrix.rows if isinstance(matrix, Sparse) else matrix.any(axis=1)] = True
    return ~moved


def require_finite(expression: Expression) -> None:
    written.require_finite(expression.offset, *map(stored, expression.terms.values()))


def reshape(value: Value, shape: Shape) -> Value:
    if value.shape == shape:
        return value
    return Expression(shape, value.terms, value.offset) if isinstance(value, Expression) else value.reshape(shape)


def flatten(value: Value) -> Value:
    return reshape(value, (value.size,))


def take(value: Value, places: Indices) -> Value:
    """The entries at the given row-major places, in the shape of `places`."""
    if not isinstance(value, Expression):
        return np.asarray(value.ravel()[places])
    rows = places.ravel()
    if len(rows) == value.size and (rows == np.arange(len(rows))).all():
        return reshape(value, places.shape)
    terms = {node: coefficients.take(matrix, rows) for node, matrix in value.terms.items()}
    return from_terms(places.shape, terms, value.offset[rows])


def broadcast_to(value: Value, shape: Shape) -> Value:
    if value.size == prod(shape):
        return reshape(value, shape)
    reserve_shape(shape)
    return take(value, np.broadcast_to(positions(value.shape), shape))


def negative(value: Value) -> Value:
    if not isinstance(value, Expression):
        return np.asarray(0.0 - value)
    return Expression(value.shape, {node: -matrix for node, matrix in value.terms.items()}, 0.0 - value.offset)


def add(*values: Value) -> Value:
    """The sum, in which whatever is both added and subtracted cancels exactly."""
    shape = common_shape([value.shape for value in values])
    if not any(isinstance(value, Expression) for value in values):
        return exact_sum(values)  # type: ignore[arg-type]
    groups: dict[Node, list[Matrix]] = {}
    offsets = []
    for value in values:
        part = as_expression(broadcast_to(value, shape))
        if part.offset.any():
            offsets.append(part.offset)
        for node, matrix in part.terms.items():
            groups.setdefault(node, []).append(matrix)
    terms = {node: coefficients.total(matrices) for node, matrices in groups.items()}
    return from_terms(shape, terms, exact_sum(offsets) if offsets else np.zeros(prod(shape)))


def subtract(left: Value, right: Value) -> Value:
    return add(left, negative(right))


def scale(factors: Floats | float, value: Value) -> Value:
    """The elementwise product with data."""
    factors = np.asarray(factors, dtype=float)
    shape = common_shape([factors.shape, value.shape])
    if not isinstance(value, Expression):
        return np.asarray(factors * value)
    spread = as_expression(broadcast_to(value, shape))
    if factors.size == 1:
        if (factor := factors.item()) == 1:
            return spread
        terms = {node: matrix * factor for node, matrix in spread.terms.items()}
        return from_terms(shape, terms, spread.offset * factor)
    flat = np.broadcast_to(factors, shape).ravel()
    terms = {node: scale_rows(flat, matrix) for node, matrix in spread.terms.items()}
    return from_terms(shape, terms, spread.offset * flat)


def premultiply(matrix: Matrix, value: Value) -> Value:
    """The product of a matrix with a value, along the value's first axis."""
    (height, inner), rest = matrix.shape, value.shape[1:]
    shape, count = (height, *rest), prod(rest)
    reserve_shape(shape)
    if 0 in (height, inner, count):
        return np.zeros(shape)

    def times(block: Matrix) -> Any:
        width = block.shape[1]
        folded = coefficients.product(matrix, coefficients.refolded(block, (inner, count * width)))
        return coefficients.refolded(folded, (height * count, width))

    operand = as_expression(value)
    offset = times(operand.offset[:, None]).ravel() if operand.offset.any() else np.zeros(height * count)
    return from_terms(shape, {node: times(block) for node, block in operand.terms.items()}, offset)


def sum_groups(value: Value, groups: Indices, count: int) -> Value:
    """Along the first axis, the sum of the members of each of `count` groups."""
    members = len(groups)
    sums = premultiply(Sparse.from_entries(groups, np.arange(members), np.ones(members), (count, members)), value)
    if not (isinstance(sums, Expression) and isinstance(value, Expression) and value.offset.any()):
        return sums
    # The constants of a long sum may all but cancel a row's own, so they are added exactly.
    width = value.size // members
    places = groups.repeat(width), np.tile(np.arange(width), members)
    return Expression(sums.shape, sums.terms, gathered(*places, value.offset, (count, width)).toarray().ravel())


def interleave(parts: Sequence[tuple[Indices, Value]], shape: Shape) -> Value:
    """The array that holds the entries of each part at the given row-major places, and zeros elsewhere."""
    reserve_shape(shape)
    offset = np.zeros(prod(shape))
    blocks: dict[Node, list[tuple[Indices, Matrix]]] = {}
    for places, value in parts:
        rows, part = places.ravel(), as_expression(value)
        offset[rows] = part.offset
        for node, matrix in part.terms.items():
            blocks.setdefault(node, []).append((rows, matrix))
    return from_terms(shape, {node: coefficients.placed(own, len(offset)) for node, own in blocks.items()}, offset)


def concatenate(vectors: Sequence[Value]) -> Value:
    if len(vectors) == 1:
        return vectors[0]
    ends = np.cumsum([vector.size for vector in vectors]).tolist()
    parts = [(np.arange(end - vector.size, end), vector) for vector, end in zip(vectors, ends, strict=True)]
    return interleave(parts, (ends[-1],))


def total(value: Value, axis: Axis = None) -> Value:
    """The sum along `axis`."""
    reduced = axes_of(axis, value.shape)
    if not isinstance(value, Expression):
        return np.asarray(value.sum(axis=reduced))
    shape = tuple(length for one, length in enumerate(value.shape) if one not in reduced)
    if prod(shape) == value.size:
        return reshape(value, shape)
    groups = np.broadcast_to(np.expand_dims(positions(shape), reduced), value.shape).ravel()
    return reshape(sum_groups(flatten(value), groups, prod(shape)), shape)
