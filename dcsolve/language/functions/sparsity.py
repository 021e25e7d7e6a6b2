"""Penalties that favour zeros, and the constraint that counts nonzeros."""

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.checker.functions.jumps import Nonzero
from dcsolve.checker.functions.kinks import Abs, Norm
from dcsolve.checker.functions.quadratic import SumSquares
from dcsolve.checker.graph import Call, Formula
from dcsolve.checker.statement import NonzeroLimit
from dcsolve.checker.sweeps import coefficients, constant_terms
from dcsolve.formats.errors import InputError
from dcsolve.language import affine
from dcsolve.language.affine import Axis, Value
from dcsolve.language.builder import call
from dcsolve.language.functions.kinked import absolute, minimum, sum_smallest
from dcsolve.language.functions.smooth import huber
from dcsolve.language.functions.table import function


def _require(parameter: Floats, holds: Mask, rule: str) -> None:
    if not (valid := holds & np.isfinite(parameter)).all():
        raise InputError(f"{rule}, not {np.extract(~valid, parameter)[0]:g}", "Change the parameter.")


@function()
def capped_l1(x: Value, s: Floats, *, axis: Axis = None) -> Value:
    _require(s, s >= 0, "capped_l1 needs a finite s >= 0")
    return affine.total(minimum(absolute(x), s), axis)


@function()
def mcp(x: Value, lam: Floats, gamma: Floats, *, axis: Axis = None) -> Value:
    _require(lam, lam >= 0, "mcp needs a finite lam >= 0")
    _require(gamma, gamma > 0, "mcp needs a finite gamma > 0")
    relief = affine.scale(-0.5 / gamma, huber(x, gamma * lam))
    return affine.total(affine.add(affine.scale(lam, absolute(x)), relief), axis)


@function()
def scad(x: Value, lam: Floats, a: Floats, *, axis: Axis = None) -> Value:
    _require(lam, lam >= 0, "scad needs a finite lam >= 0")
    _require(a, a > 1, "scad needs a finite a > 1")
    relief = affine.scale(0.5 / (a - 1), affine.subtract(huber(x, lam), huber(x, a * lam)))
    return affine.total(affine.add(affine.scale(lam, absolute(x)), relief), axis)


@function()
def card(x: Value, *, axis: Axis = None) -> Value:
    """`card` as a cost. As a whole side of a constraint whose limit is data, it is read by `limit_nonzeros` instead."""
    if isinstance(x, Formula):
        return affine.total(call(Nonzero(x.size), [_groups(x)[1]], x.shape), axis)
    return affine.total((x != 0).astype(float), axis)


def limit_nonzeros(name: str, x: Value, k: Floats, axis: Axis = None) -> tuple[Value, NonzeroLimit | None]:
    """The rows g <= 0 that say `card(x, axis) <= k`, and their record, or None if no row can bind."""
    counted, shape = affine.segments(x, axis)
    members, groups = counted.shape
    if affine.common_shape([shape, k.shape]) != shape:
        raise InputError(f"card gives the shape {shape}, and its limit has the shape {k.shape}", "Give one limit each.")
    if (k < 0).any():
        raise InputError(f"no array has at most {k.min():g} nonzeros", "Give card a limit of 0 or more.")
    # A limit such as 0.29 * 100 falls short of the whole number that is meant.
    limits = np.floor(np.minimum(np.broadcast_to(k, shape).ravel() * (1 + 1e-12), groups)).astype(np.intp)
    if not isinstance(counted, Formula):
        return affine.reshape(affine.subtract(card(counted, axis=1), limits.astype(float)), shape), None
    entries, magnitudes = _groups(counted)
    parts = []
    for limit in np.unique(limits).tolist():
        alike = np.flatnonzero(limits == limit)
        if limit == groups:
            parts.append((alike, affine.as_value(np.full(len(alike), -1.0))))
        else:
            own = affine.take(magnitudes, affine.positions((members, groups))[alike])
            parts.append((alike, sum_smallest(own, groups - limit, axis=1)))
    record = NonzeroLimit(name, affine.as_formula(entries), limits) if (limits < groups).any() else None
    return affine.interleave(parts, shape), record


def _groups(counted: Formula) -> tuple[Value, Value]:
    """For each thing that is counted: its affine entries, along a new last axis, and its magnitude."""
    if counted.node.is_affine:
        return affine.reshape(counted, (*counted.shape, 1)), absolute(counted)
    (node, (rows, columns, weights)), *others = coefficients(counted.node, np.arange(counted.size)).items()
    is_multiple = (
        not others and np.array_equal(rows, np.arange(counted.size)) and not constant_terms(counted.node).any()
    )
    inner = node.function if is_multiple and isinstance(node, Call) else None
    if isinstance(inner, Abs | Norm) and (argument := node.arguments[0]).is_affine:
        width = argument.size // node.size
        places = columns.reshape(*counted.shape, 1) * width + np.arange(width)
        magnitudes = affine.scale(np.sign(weights).reshape(counted.shape), counted)
        return affine.take(affine.of_node(argument), places), magnitudes
    squared = isinstance(inner, SumSquares)
    raise InputError(
        "card counts the nonzeros of an affine expression, or of its norm2 along an axis",
        "Write norm2 for the square: it has the same zeros."
        if squared
        else "Add a variable y with the constraint y == e, and write card(y) <= k.",
    )
