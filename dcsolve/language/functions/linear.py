"""The affine functions."""

from math import prod

import numpy as np

from dcsolve.algebra.arrays import ranges
from dcsolve.algebra.sparse import Pattern, Sparse
from dcsolve.checker.graph import Formula
from dcsolve.formats.errors import InputError
from dcsolve.formats.records import is_sparse
from dcsolve.language import affine
from dcsolve.language.affine import Axis, Shape, Value, as_value
from dcsolve.language.functions.table import Array, Items, function
from dcsolve.language.limits import reserve, reserve_shape


@function("sum")
def total(x: Array, *, axis: Axis = None) -> Value:
    if is_sparse(x) and (axes := affine.axes_of(axis, x.shape)):
        return np.asarray(x.sum(axis=axes[0] if len(axes) == 1 else None), dtype=float)
    return affine.total(as_value(x), axis)


@function()
def mean(x: Array, *, axis: Axis = None) -> Value:
    count = prod(x.shape[one] for one in affine.axes_of(axis, x.shape))
    if not count:
        raise InputError("an empty array has no mean", "Check the slice or the range that makes it.")
    summed = total(x, axis=axis)
    return affine.scale(1 / count, summed) if isinstance(summed, Formula) else np.asarray(summed / count)


def running_axis(name: str, shape: Shape, axis: Axis) -> int:
    axes = affine.axes_of(axis, shape)
    if len(axes) != 1:
        raise InputError(
            f"{name} runs along one axis, and its argument has the shape {shape}",
            "Give it a vector, or say which: axis=0 runs down the columns, and axis=1 along the rows.",
        )
    return axes[0]


@function()
def diff(x: Value, k: int = 1, *, axis: Axis = None) -> Value:
    along = running_axis("diff", x.shape, axis)
    if not 0 <= k <= x.shape[along]:
        raise InputError(f"there are no differences of order {k} of {x.shape[along]} entries", "Lower the order.")
    reserve(k * x.size)
    for _ in range(k):
        places, before = affine.positions(x.shape), (slice(None),) * along
        x = affine.subtract(affine.take(x, places[*before, 1:]), affine.take(x, places[*before, :-1]))
    return x


@function()
def cumsum(x: Value, *, axis: Axis = None) -> Value:
    along = running_axis("cumsum", x.shape, axis)
    if not isinstance(x, Formula):
        return x.cumsum(axis=along)
    length = x.shape[along]
    reserve(x.size * (length + 1) / 2)
    counts = np.arange(1, length + 1)
    pattern = Pattern(np.arange(length).repeat(counts), ranges(np.zeros_like(counts), counts), (length, length))
    order = list(range(len(x.shape)))
    order[0], order[along] = along, 0
    sums = affine.premultiply(Sparse(pattern, np.ones(len(pattern.rows))), affine.transpose(x, order))
    return affine.transpose(sums, order)


def _joined(items: Items, least: int, axis: int, lead: int) -> Array:
    """The items, each with at least `least` axes, joined along `axis`."""
    if not items:
        raise InputError("there is nothing to stack", "Check the list or the range that makes it.")
    if not lead and any(map(is_sparse, items)) and not any(isinstance(item, Formula) for item in items):
        return _joined_sparse(items, axis)
    values = [as_value(item) for item in items]
    padded = [(*x.shape[:lead], *(1,) * (least + lead - len(x.shape)), *x.shape[lead:]) for x in values]
    return affine.concatenate(list(map(affine.reshape, values, padded)), lead + axis)


def _joined_sparse(items: Items, axis: int) -> Array:
    from scipy import sparse

    blocks = [item[None] if axis == 0 and item.ndim == 1 else item for item in items]
    model = next(filter(is_sparse, items)).shape
    for block in blocks:
        if block.ndim != 2 or block.shape[1 - axis] != model[1 - axis]:
            raise InputError(
                f"the shapes {model} and {block.shape} cannot be stacked",
                "They must agree in the other axis; v[:, None] makes a column of a vector.",
            )
    return (sparse.hstack if axis else sparse.vstack)([sparse.csr_array(block) for block in blocks], format="csr")


@function()
def hstack(items: Items, *, lead: int = 0) -> Array:
    return _joined(items, 1, int(any(len(item.shape) - lead > 1 for item in items)), lead)


@function()
def vstack(items: Items, *, lead: int = 0) -> Array:
    return _joined(items, 2, 0, lead)


@function()
def reshape(x: Value, shape: Shape, *, lead: int = 0) -> Value:
    size, known = prod(x.shape[lead:]), prod(length for length in shape if length != -1)
    if shape.count(-1) == 1 and known > 0 and size % known == 0:
        shape = tuple(size // known if length == -1 else length for length in shape)
    if min(shape, default=0) < 0 or prod(shape) != size:
        raise InputError(
            f"the {size} entries of shape {x.shape[lead:]} do not fill the shape {shape}",
            "The lengths must multiply to the number of entries; one of them may be -1.",
        )
    reserve_shape(shape)
    return affine.reshape(x, x.shape[:lead] + shape)


@function()
def diag(x: Array, *, lead: int = 0) -> Value:
    """The diagonal of a matrix, or the diagonal matrix of a vector."""
    if is_sparse(x) and not lead:
        return x.diagonal()
    x, front, shape = as_value(x), x.shape[:lead], x.shape[lead:]
    starts = affine.positions(front)[..., None]
    if len(shape) == 2:
        return affine.take(x, starts * prod(shape) + np.arange(min(shape)) * (shape[1] + 1))
    if len(shape) != 1:
        raise InputError(f"diag takes a vector or a matrix, not the shape {shape}", "For a scalar s, write s * eye(n).")
    (length,) = shape
    return affine.interleave([(starts * length**2 + np.arange(length) * (length + 1), x)], (*front, length, length))


@function()
def trace(x: Array, *, lead: int = 0) -> Value:
    shape = x.shape[lead:]
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"trace takes a square matrix, not the shape {shape}", "Use sum to add up all entries.")
    return affine.total(diag(x, lead=lead), -1)


@function("real", "conj")
def unchanged(x: Array) -> Array:
    """For a real value. Complex values are handled in `complex_rules.py`."""
    return x


@function()
def imag(x: Array) -> Value:
    return np.zeros(x.shape)
