"""Affine steps, with NumPy's meaning. A value is a `Formula`, or an array where nothing is unknown.

Each step is recorded as it was written. Nothing is multiplied out, and no terms are collected.
"""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.algebra.matrix import Matrix
from dcsolve.algebra.sparse import Sparse
from dcsolve.algebra.summation import exact_sum
from dcsolve.checker.graph import Edge, Formula, Node
from dcsolve.checker.maps import IDENTITY, Diagonal, Gather, MatrixProduct, Placement, SegmentSums
from dcsolve.formats.errors import InputError
from dcsolve.language.builder import linear
from dcsolve.language.limits import reserve_shape
from dcsolve.language.shapes import Axis, Shape, as_floats, axes_of, common_shape, positions

Value = Formula | Floats


def as_value(value: Any) -> Value:
    """A formula as it is, and any data as a dense array of floats."""
    return value if isinstance(value, Formula) else as_floats(value)


def as_formula(value: Value) -> Formula:
    return value if isinstance(value, Formula) else linear(value.shape, [], value.ravel())


def of_node(node: Node) -> Formula:
    return Formula((node.size,), node)


def require_finite(*coefficients: Floats) -> None:
    if not all(np.isfinite(part).all() for part in coefficients):
        raise InputError(
            "a coefficient of this expression is infinite or not a number",
            "Look for inf in the data that it uses, and for products that overflow.",
        )


def reshape(value: Value, shape: Shape) -> Value:
    return Formula(shape, value.node) if isinstance(value, Formula) else value.reshape(shape)


def flatten(value: Value) -> Value:
    return reshape(value, (value.size,))


def take(value: Value, places: Indices) -> Value:
    """The entries at the given row-major places, in the shape of `places`."""
    if not isinstance(value, Formula):
        return np.asarray(value.ravel()[places])
    if not len(flat := places.ravel()):
        return np.zeros(places.shape)
    if len(flat) == value.size and (flat == np.arange(len(flat))).all():
        return reshape(value, places.shape)
    return linear(places.shape, [(value.node, Gather(flat))])


def transpose(value: Value, axes: Sequence[int] | None = None) -> Value:
    return take(value, positions(value.shape).transpose(axes)) if isinstance(value, Formula) else value.transpose(axes)


def broadcast_to(value: Value, shape: Shape) -> Value:
    if value.size == prod(shape):
        return reshape(value, shape)
    reserve_shape(shape)
    if isinstance(value, Formula):
        return take(value, np.broadcast_to(positions(value.shape), shape))
    return np.broadcast_to(value, shape).copy()


def negative(value: Value) -> Value:
    return scale(-1.0, value) if isinstance(value, Formula) else np.asarray(0.0 - value)


def add(*values: Value) -> Value:
    shape = common_shape([value.shape for value in values])
    data = [value for value in values if not isinstance(value, Formula)]
    if len(data) == len(values):
        return exact_sum(data)
    if not prod(shape):
        return np.zeros(shape)
    spread = [broadcast_to(value, shape) for value in values if isinstance(value, Formula)]
    edges: list[Edge] = [(as_formula(value).node, IDENTITY) for value in spread]
    data = [np.broadcast_to(value, shape).ravel() for value in data if value.any()]
    if not data:
        return spread[0] if len(spread) == 1 else linear(shape, edges)
    return linear(shape, edges, exact_sum(data), sum(map(np.abs, data[1:]), np.abs(data[0])) if data[1:] else None)


def subtract(left: Value, right: Value) -> Value:
    return add(left, negative(right))


def scale(factors: Floats | float, value: Value) -> Value:
    """The elementwise product with data."""
    factors = np.asarray(factors, dtype=float)
    shape = common_shape([factors.shape, value.shape])
    if not isinstance(value, Formula):
        return np.asarray(factors * value)
    if not isinstance(spread := broadcast_to(value, shape), Formula) or (factors == 1).all():
        return spread
    flat = factors.reshape(()) if factors.size == 1 else np.broadcast_to(factors, shape).ravel()
    return linear(shape, [(spread.node, Diagonal(flat))])


def premultiply(matrix: Matrix, value: Value) -> Value:
    """The product of a matrix with a value, along the value's first axis."""
    (height, inner), rest = matrix.shape, value.shape[1:]
    shape, count = (height, *rest), prod(rest)
    reserve_shape(shape)
    if 0 in (height, inner, count):
        return np.zeros(shape)
    if isinstance(value, Formula):
        return linear(shape, [(value.node, MatrixProduct(matrix, count))])
    return (matrix @ (value.ravel() if count == 1 else value.reshape(inner, count))).reshape(shape)


def sum_groups(value: Value, groups: Indices, count: int) -> Value:
    """Along the first axis, the sum of the members of each of `count` groups."""
    members = len(groups)
    return premultiply(Sparse.from_entries(groups, np.arange(members), np.ones(members), (count, members)), value)


def interleave(parts: Sequence[tuple[Indices, Value]], shape: Shape) -> Value:
    """The array that holds the entries of each part at the given row-major places, and zeros elsewhere."""
    reserve_shape(shape)
    offset, edges = np.zeros(prod(shape)), list[Edge]()
    for places, value in parts:
        if not isinstance(value, Formula):
            offset[places.ravel()] = value.ravel()
        elif places.size == len(offset) and (places.ravel() == np.arange(len(offset))).all():
            return reshape(value, shape)
        else:
            edges.append((value.node, Placement(places.ravel())))
    return linear(shape, edges, offset if offset.any() else None) if edges else offset.reshape(shape)


def concatenate(values: Sequence[Value], axis: int = 0) -> Value:
    first = values[0].shape
    before, after = first[:axis], first[axis + 1 :]
    for value in values:
        if len(value.shape) != len(first) or value.shape[:axis] != before or value.shape[axis + 1 :] != after:
            raise InputError(
                f"the shapes {first} and {value.shape} cannot be stacked",
                "They must agree in every other axis; v[:, None] makes a column of a vector.",
            )
    if len(values) == 1:
        return values[0]
    shape = (*before, sum(value.shape[axis] for value in values), *after)
    reserve_shape(shape)
    if not any(isinstance(value, Formula) for value in values):
        return np.concatenate(values, axis)  # type: ignore[arg-type]
    places = np.split(positions(shape), np.cumsum([value.shape[axis] for value in values[:-1]]), axis)
    return interleave(list(zip(places, values, strict=True)), shape)


def stack(values: Sequence[Value], axis: int = 0) -> Value:
    """Values of one shape along a new axis."""
    shape = values[0].shape
    for value in values:
        if value.shape != shape:
            raise InputError(
                f"the items of this list have the shapes {shape} and {value.shape}",
                "Give them one shape, or join them with hstack or vstack.",
            )
    return concatenate([reshape(value, (*shape[:axis], 1, *shape[axis:])) for value in values], axis)


def segments(value: Value, axis: Axis) -> tuple[Value, Shape]:
    """A matrix with a row for each result of a reduction along `axis`, and the shape of the results."""
    reduced = axes_of(axis, value.shape)
    kept = [one for one in range(len(value.shape)) if one not in reduced]
    shape = tuple(value.shape[one] for one in kept)
    if kept != list(range(len(kept))):
        value = transpose(value, [*kept, *reduced])
    return reshape(value, (prod(shape), prod(value.shape[len(kept) :]))), shape


def total(value: Value, axis: Axis = None) -> Value:
    """The sum along `axis`."""
    if not isinstance(value, Formula):
        return np.asarray(value.sum(axis=axes_of(axis, value.shape)))
    rows, shape = segments(value, axis)
    if rows.shape[1] == 1:
        return reshape(rows, shape)
    return linear(shape, [(as_formula(rows).node, SegmentSums(rows.shape[1]))]) if rows.size else np.zeros(shape)
