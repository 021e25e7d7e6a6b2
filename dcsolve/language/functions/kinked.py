"""The functions with kinks. Each is written with `Abs`, `Largest` or `Norm`."""

import warnings

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.checker.functions.kinks import Abs, Largest, Norm
from dcsolve.checker.functions.powers import Power
from dcsolve.checker.graph import Formula
from dcsolve.formats.errors import InputError, InputWarning
from dcsolve.formats.records import is_sparse
from dcsolve.language import affine
from dcsolve.language.affine import Axis, Value, as_value, negative
from dcsolve.language.builder import call
from dcsolve.language.functions.table import Array, function


@function("abs")
def absolute(x: Array) -> Array:
    return abs(x) if is_sparse(x) else call(Abs(x.size), [as_value(x)], x.shape)


@function()
def pos(x: Value) -> Value:
    return maximum(x, np.zeros(()))


@function()
def neg(x: Value) -> Value:
    return pos(negative(x))


@function()
def maximum(x: Value, y: Value, *others: Value) -> Value:
    values = x, y, *others
    shape = affine.common_shape([value.shape for value in values])
    return largest(affine.stack([affine.broadcast_to(value, shape) for value in values], len(shape)), axis=-1)


@function()
def minimum(x: Value, y: Value, *others: Value) -> Value:
    return negative(maximum(*map(negative, (x, y, *others))))


@function("max")
def largest(x: Value, *, axis: Axis = None) -> Value:
    return sum_largest(x, 1, axis=axis)


@function("min")
def smallest(x: Value, *, axis: Axis = None) -> Value:
    return sum_smallest(x, 1, axis=axis)


@function()
def sum_largest(x: Value, k: int, *, axis: Axis = None) -> Value:
    rows, shape = affine.segments(x, axis)
    size, width = rows.shape
    if k > 0 and not width:
        raise InputError("an empty array has no largest or smallest entry", "Check the slice or range that makes it.")
    if not 0 <= k <= width:
        raise InputError(f"k is {k}, but there are {width} entries", f"Choose k from 1 to {width}.")
    if k == 0:
        return np.zeros(shape)
    return affine.total(x, axis) if k == width else call(Largest(size, width, k), [rows], shape)


@function()
def sum_smallest(x: Value, k: int, *, axis: Axis = None) -> Value:
    return negative(sum_largest(negative(x), k, axis=axis))


@function()
def kth_largest(x: Value, k: int, *, axis: Axis = None) -> Value:
    if k < 1:
        raise InputError(f"k is {k}, but it counts from 1", "kth_largest(x, 1) is the largest entry.")
    if isinstance(x, np.ndarray):  # a difference of sums would round, and fail on inf
        rows, shape = affine.segments(x, axis)
        if k <= rows.shape[1]:
            return np.sort(affine.as_floats(rows))[:, -k].reshape(shape)
    return affine.subtract(sum_largest(x, k, axis=axis), sum_largest(x, k - 1, axis=axis))


@function()
def norm1(x: Value, *, axis: Axis = None) -> Value:
    return affine.total(absolute(x), axis)


@function()
def norm2(x: Value, *, axis: Axis = None) -> Value:
    return _norm(x, 2, axis)


@function()
def norm_inf(x: Value, *, axis: Axis = None) -> Value:
    return largest(absolute(x), axis=axis) if x.size else affine.total(x, axis)


@function()
def norm(x: Value, p: float = 2, *, axis: Axis = None) -> Value:
    axes = affine.axes_of(axis, x.shape)
    if p == 2 and len(axes) == 2 and min(x.shape[one] for one in axes) > 1:
        meaning = "In CVXPY and NumPy, norm(X, 2) is sigma_max(X). Write that, or norm2(X) to keep this meaning."
        warnings.warn(f"the norm of a matrix is taken entry by entry. {meaning}", InputWarning, stacklevel=1)
    return _norm(x, p, axis)


def _norm(x: Value, p: float, axis: Axis) -> Value:
    if p <= 0:
        raise InputError(f"a norm needs p > 0, not {p:g}", "To limit the number of nonzeros, write card(x) <= k.")
    if p == np.inf:
        return norm_inf(x, axis=axis)
    rows, shape = affine.segments(x, axis)
    size, width = rows.shape
    if p == 1 or width <= 1 or not size:
        return norm1(x, axis=axis)
    if p > 1:
        return call(Norm(size, width, float(p)), [rows], shape)
    powers = call(Power(rows.size, np.array(p)), [absolute(rows)], rows.shape)
    return call(Power(size, np.array(1 / p)), [affine.total(powers, 1)], shape)


@function()
def median(x: Value, *, axis: Axis = None) -> Value:
    rows, shape = affine.segments(x, axis)
    width = rows.shape[1]
    if not width:
        raise InputError("an empty array has no median", "Check the slice or the range that makes it.")
    if not isinstance(rows, Formula):
        return np.median(rows, axis=1).reshape(shape)
    above, through = (width - 1) // 2, width // 2 + 1
    middle = affine.subtract(sum_largest(x, through, axis=axis), sum_largest(x, above, axis=axis))
    return affine.scale(1 / (through - above), middle)


@function()
def clip(x: Value, lo: Value, hi: Value) -> Value:
    return minimum(maximum(x, lo), hi)


@function(vectorised=False)
def dotsort(x: Value, w: Floats) -> Value:
    if w.size > x.size:
        raise InputError(f"dotsort has {w.size} weights for {x.size} entries", "The weights come second.")
    weights = np.sort(np.pad(w.ravel(), (0, x.size - w.size)))[::-1]
    steps = -np.diff(weights, append=0)
    return affine.add(np.zeros(()), *(affine.scale(steps[k], sum_largest(x, int(k) + 1)) for k in steps.nonzero()[0]))


@function(vectorised=False)
def tv(x: Value) -> Value:
    places = affine.positions(x.shape)
    if len(x.shape) == 1:
        return norm1(affine.subtract(affine.take(x, places[1:]), affine.take(x, places[:-1])))
    if len(x.shape) != 2:
        raise InputError(f"tv takes a vector or a matrix, not the shape {x.shape}", "Add up the tv of its slices.")
    neighbours = affine.take(x, np.stack([places[:-1, 1:], places[1:, :-1]], axis=2))
    return affine.total(norm2(affine.subtract(neighbours, affine.take(x, places[:-1, :-1, None])), axis=2))
