"""The smooth functions, with powers and quotients."""

from math import prod

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.checker.functions import powers, smooth
from dcsolve.checker.functions.base import ELEMENTWISE, Elementwise
from dcsolve.checker.functions.quadratic import SumSquares
from dcsolve.checker.graph import Call, Formula
from dcsolve.checker.sweeps import coefficients, constant_terms
from dcsolve.formats.errors import InputError
from dcsolve.formats.records import is_sparse
from dcsolve.language import affine, fused, products
from dcsolve.language.affine import Axis, Value, as_value
from dcsolve.language.builder import call
from dcsolve.language.functions.kinked import norm2
from dcsolve.language.functions.table import Array, function
from dcsolve.language.patterns import others


def elementwise(name: str, x: Value) -> Value:
    return fused.log(x) if name == "log" else call(ELEMENTWISE[name](x.size), [x], x.shape)


def _enter(definition: type[Elementwise]) -> None:
    @function(definition.name)
    def of_each_entry(x: Value) -> Value:
        return elementwise(definition.name, x)


for _definition in ELEMENTWISE.values():
    _enter(_definition)


@function()
def square(x: Value) -> Value:
    return products.square(x)


@function()
def sum_squares(x: Value, *, axis: Axis = None) -> Value:
    return products.sum_squares(x, axis)


@function()
def quad_form(x: Value, Q: Array, *, lead: int = 0) -> Value:
    """With `lead`, an operand that is the same for all items has a first axis of length 1."""
    shape, form = x.shape[lead:], Q.shape if is_sparse(Q) else Q.shape[lead:]
    length = max(shape, default=1)
    if sum(one != 1 for one in shape) > 1 or form not in ((length, length), *([()] if length == 1 else [])):
        raise InputError(
            f"quad_form cannot take the shapes {shape} and {form}",
            "It takes a vector of length n and then an n by n matrix.",
        )
    if not lead:
        vector, matrix = affine.flatten(x), Q if is_sparse(Q) else affine.reshape(as_value(Q), (length, length))
        if isinstance(matrix, Formula):
            return products.matmul(vector, products.matmul(matrix, vector))
        return products.quad_form(vector, matrix)
    if is_sparse(Q) or Q.shape[0] == 1:
        vectors = affine.reshape(x, (x.shape[0], length))
        images = products.matmul(vectors, Q if is_sparse(Q) else affine.reshape(Q, (length, length)))
    elif x.shape[0] == 1:
        images = products.matmul(affine.reshape(Q, (Q.shape[0] * length, length)), affine.flatten(x))
        vectors = affine.broadcast_to(affine.flatten(x), (Q.shape[0], length))
    else:
        vectors = affine.reshape(x, (x.shape[0], 1, length))
        images = products.stacked_matmul(vectors, affine.reshape(Q, (Q.shape[0], length, length)))
    count = vectors.shape[0]
    pairs = affine.reshape(vectors, (count, 1, length)), affine.reshape(images, (count, length, 1))
    return affine.flatten(products.stacked_matmul(*pairs))


@function()
def huber(x: Value, M: Floats = 1.0) -> Value:  # type: ignore[assignment]
    thresholds = np.asarray(M, dtype=float)
    if not (np.isfinite(thresholds) & (thresholds >= 0)).all():
        raise InputError("the threshold of huber must be finite and not negative", "Write huber(x, M) with M > 0.")
    shape = affine.common_shape([x.shape, thresholds.shape])
    x = affine.broadcast_to(x, shape)
    # A threshold of zero makes the function zero, which the operation need not know.
    flat = np.broadcast_to(np.where(thresholds > 0, thresholds, 1.0), shape).ravel()
    return affine.scale(np.sign(thresholds), call(powers.Huber(x.size, flat), [x], shape))


@function()
def sqrt(x: Value) -> Value:
    return power(x, np.array(0.5))


@function()
def log_sum_exp(x: Value, *, axis: Axis = None) -> Value:
    rows, shape = affine.segments(x, axis)
    size, width = rows.shape
    if not width:
        raise InputError("log_sum_exp needs at least one entry", "Check the slice or the range that makes it.")
    return affine.reshape(rows, shape) if width == 1 else call(smooth.LogSumExp(size, width), [rows], shape)


def divide(top: Value, bottom: Value) -> Value:
    if parts := fused.quotients(top, bottom):
        shape = affine.common_shape([top.shape, bottom.shape])
        rest = others(parts, prod(shape))
        top, bottom = (affine.take(affine.broadcast_to(x, shape), rest) for x in (top, bottom))
        return affine.interleave([*parts, (rest, products.multiply(top, power(bottom, np.array(-1.0))))], shape)
    if isinstance(bottom, Formula):
        return products.multiply(top, power(bottom, np.array(-1.0)))
    if not bottom.all():
        raise InputError("division by zero", "Check the data in the divisor: a constant column has a std of 0.")
    if isinstance(top, Formula):
        return affine.scale(1 / bottom, top)
    affine.common_shape([top.shape, bottom.shape])
    return np.asarray(top / bottom)


@function()
def power(x: Value, p: Value) -> Value:
    shape = affine.common_shape([x.shape, p.shape])
    if isinstance(p, Formula):
        if not isinstance(x, Formula) and not (x > 0).all():
            raise InputError("a power with an unknown exponent needs a positive base", "Check the data in the base.")
        return elementwise("exp", products.multiply(elementwise("log", x), p))
    if not isinstance(x, Formula):
        return np.asarray(x**p)
    if not np.isfinite(p).all():
        raise InputError("the exponent is infinite", "For the largest magnitude, write norm_inf(x).")
    x = affine.broadcast_to(x, shape)
    if p.size == 1 or not x.size:
        return _power_of_one_kind(x, p.reshape(())) if x.size else x
    exponents = np.broadcast_to(p, shape).ravel()
    kinds = np.where(np.isin(exponents, (0, 1, 2)), exponents, 3 + 2 * (exponents < 0) + (exponents % 1 != 0))
    groups = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]
    return affine.interleave([(at, _power_of_one_kind(affine.take(x, at), exponents[at])) for at in groups], shape)


def _power_of_one_kind(x: Value, exponents: Floats) -> Value:
    """The exponents are all 0, all 1 or all 2, or else none is and they share a domain."""
    first = exponents.flat[0]
    if first in (0, 1, 2):
        return np.ones(x.shape) if first == 0 else x if first == 1 else products.square(x)
    is_root = ((exponents > 0) & (exponents < 1)).all()
    if isinstance(x, Formula) and is_root and (roots := _squared_entries(x)) is not None:
        lengths = norm2(roots, axis=-1)  # which, unlike the root, has directional derivatives at zero
        return power(lengths, 2 * exponents.reshape(x.shape if exponents.size > 1 else ()))
    return call(powers.Power(x.size, exponents), [x], x.shape)


def _squared_entries(x: Formula) -> Value | None:
    """If each entry is a sum of equally many squares: what is squared, along a new last axis."""
    if x.node.is_affine or constant_terms(x.node).any():
        return None
    owners, roots = [], []
    for node, (rows, columns, weights) in coefficients(x.node, np.arange(x.size)).items():
        if not (isinstance(node, Call) and isinstance(node.function, SumSquares)) or (weights < 0).any():
            return None
        width = node.function.width
        picked = affine.take(affine.of_node(node.arguments[0]), columns[:, None] * width + np.arange(width))
        owners.append(rows.repeat(width))
        roots.append(affine.flatten(affine.scale(np.sqrt(weights)[:, None], picked)))
    if not roots or np.ptp(counts := np.bincount(np.concatenate(owners), minlength=x.size)):
        return None
    order = np.concatenate(owners).argsort(kind="stable")
    return affine.take(affine.concatenate(roots), order.reshape(*x.shape, counts[0]))
