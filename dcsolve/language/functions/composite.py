"""Functions that are written exactly with others: logarithms, divergences, means, products and filters."""

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.sparse import Sparse
from dcsolve.checker.functions.circular import Atan2
from dcsolve.checker.functions.jumps import Indicator
from dcsolve.checker.graph import Formula
from dcsolve.checker.intervals import Intervals
from dcsolve.formats.errors import InputError
from dcsolve.language import affine, products
from dcsolve.language.affine import Axis, Value
from dcsolve.language.builder import call
from dcsolve.language.functions.linear import mean, running_axis
from dcsolve.language.functions.smooth import elementwise, log_sum_exp
from dcsolve.language.functions.table import function
from dcsolve.language.limits import reserve, reserve_shape
from dcsolve.language.patterns import others


def _broadcast(*values: Value) -> list[Value]:
    shape = affine.common_shape([value.shape for value in values])
    return [affine.broadcast_to(value, shape) for value in values]


@function()
def log2(x: Value) -> Value:
    return affine.scale(1 / np.log(2), elementwise("log", x)) if isinstance(x, Formula) else np.log2(x)


@function()
def log10(x: Value) -> Value:
    return affine.scale(1 / np.log(10), elementwise("log", x)) if isinstance(x, Formula) else np.log10(x)


@function()
def atan2(y: Value, x: Value) -> Value:
    y, x = _broadcast(y, x)
    return call(Atan2(x.size, 2), [affine.stack([y, x], len(x.shape))], x.shape)


@function()
def xlogy(x: Value, y: Value) -> Value:
    x, y = _broadcast(x, y)
    used = np.arange(x.size) if isinstance(x, Formula) else np.flatnonzero(x)
    logs = elementwise("log", affine.take(y, used))
    if isinstance(x, Formula) and not isinstance(logs, Formula):
        affine.require_finite(logs)
    return affine.interleave([(used, products.multiply(affine.take(x, used), logs))], x.shape)


@function()
def rel_entr(x: Value, y: Value) -> Value:
    """Where data has a zero, the entry is 0 and has only a domain: y >= 0 if x is 0, and x == 0 if y is 0."""
    x, y = _broadcast(x, y)
    parts = []
    if not isinstance(x, Formula) and len(zeros := np.flatnonzero(x == 0)):
        parts.append((zeros, _indicator(affine.take(y, zeros))))
    elif not isinstance(y, Formula) and len(zeros := np.flatnonzero(y == 0)):
        own = affine.take(x, zeros)
        parts.append((zeros, affine.add(_indicator(own), _indicator(affine.negative(own)))))
    if parts:
        shape, rest = x.shape, others(parts, x.size)
        return affine.interleave([*parts, (rest, _divergence(affine.take(x, rest), affine.take(y, rest)))], shape)
    return _divergence(x, y)


def _divergence(x: Value, y: Value) -> Value:
    return affine.negative(affine.add(elementwise("entr", x), xlogy(x, y)))


def _indicator(x: Value) -> Value:
    if not isinstance(x, Formula):
        return np.where(x >= 0, 0.0, np.inf)
    return np.zeros(x.shape) if (Intervals().of(x.node)[0] >= 0).all() else call(Indicator(x.size), [x], x.shape)


@function()
def kl_div(x: Value, y: Value) -> Value:
    return affine.add(rel_entr(x, y), affine.negative(x), y)


@function()
def geo_mean(x: Value, *, axis: Axis = None) -> Value:
    return elementwise("exp", mean(elementwise("log", x), axis=axis))


@function()
def harmonic_mean(x: Value, *, axis: Axis = None) -> Value:
    """Written with logarithms, which add the domain x >= 0."""
    total = log_sum_exp(affine.negative(elementwise("log", x)), axis=axis)
    return affine.scale(x.size / max(total.size, 1), elementwise("exp", affine.negative(total)))


@function()
def prod(x: Value, *, axis: Axis = None) -> Value:
    rows, shape = affine.segments(x, axis)
    if not isinstance(rows, Formula) or not rows.size:
        return (np.ones(shape) if isinstance(rows, Formula) else rows.prod(axis=1)).reshape(shape)
    while (width := rows.shape[1]) > 1:
        first, second, odd = np.split(affine.positions(rows.shape), [width // 2, width // 2 * 2], axis=1)
        pairs = products.multiply(affine.take(rows, first), affine.take(rows, second))
        rows = affine.concatenate([pairs, affine.take(rows, odd)], 1)
    return affine.reshape(rows, shape)


@function()
def cumprod(x: Value, *, axis: Axis = None) -> Value:
    along = running_axis("cumprod", x.shape, axis)
    if not isinstance(x, Formula):
        return x.cumprod(axis=along)
    places = np.moveaxis(affine.positions(x.shape), along, 0)
    for step in 2 ** np.arange(max(len(places) - 1, 0).bit_length()):  # the windows double
        longer = products.multiply(affine.take(x, places[step:]), affine.take(x, places[:-step]))
        x = affine.interleave([(places[:step], affine.take(x, places[:step])), (places[step:], longer)], x.shape)
    return x


@function()
def where(mask: Floats, a: Value, b: Value) -> Value:
    chosen, *sides = _broadcast(mask, a, b)
    places = np.flatnonzero(chosen != 0), np.flatnonzero(chosen == 0)
    return affine.interleave([(at, affine.take(x, at)) for at, x in zip(places, sides, strict=True)], chosen.shape)


@function(vectorised=False)
def outer(a: Value, b: Value) -> Value:
    return products.multiply(affine.reshape(a, (a.size, 1)), affine.reshape(b, (1, b.size)))


@function(vectorised=False)
def kron(a: Value, b: Value) -> Value:
    reserve_shape((a.size, b.size))
    first = np.kron(affine.positions(a.shape), np.ones(b.shape, np.intp))
    second = np.kron(np.ones(a.shape, np.intp), affine.positions(b.shape))
    return products.multiply(affine.take(a, np.asarray(first)), affine.take(b, np.asarray(second)))


@function(vectorised=False)
def convolve(a: Value, b: Value) -> Value:
    if max(len(a.shape), len(b.shape)) > 1 or not (a.size and b.size):
        raise InputError(f"convolve cannot take the shapes {a.shape} and {b.shape}", "It takes two vectors.")
    if not isinstance(a, Formula) and not isinstance(b, Formula):
        return np.convolve(a, b)
    reserve(a.size * b.size)
    (i, j), length = np.indices((a.size, b.size)).reshape(2, -1), a.size + b.size - 1
    for taps, at, x, columns in ((a, i, b, j), (b, j, a, i)):
        if not isinstance(taps, Formula):
            band = Sparse.from_entries(i + j, columns, taps.ravel()[at], (length, x.size))
            return affine.premultiply(band, affine.flatten(x))
    return affine.sum_groups(affine.flatten(outer(a, b)), i + j, length)
