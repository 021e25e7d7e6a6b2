"""The functions that make or measure data."""

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.formats.errors import InputError
from dcsolve.language import affine
from dcsolve.language.affine import Axis, Shape
from dcsolve.language.functions.table import Array, function
from dcsolve.language.limits import reserve, reserve_shape

CONSTANTS = {"pi": np.pi, "inf": np.inf}


@function()
def rows(x: Array, *, lead: int = 0) -> Floats:
    if len(x.shape) == lead:
        raise InputError("a scalar has no rows", "Give rows a vector or a matrix.")
    return np.full(x.shape[:lead], float(x.shape[lead]))


@function()
def columns(x: Array, *, lead: int = 0) -> Floats:
    if len(x.shape) < lead + 2:
        raise InputError(
            f"an array of shape {x.shape[lead:]} has no columns",
            "rows(v) is the length of a vector. A table of one row or column is a vector unless it is given a `shape`.",
        )
    return np.full(x.shape[:lead], float(x.shape[lead + 1]))


def _checked(shape: Shape) -> Shape:
    if min(shape, default=0) < 0:
        raise InputError(f"the shape {shape} has a negative length", "Lengths are 0 or more.")
    reserve_shape(shape)
    return shape


@function(vectorised=False)
def ones(shape: Shape, *lengths: int) -> Floats:
    return np.ones(_checked(shape + lengths))


@function(vectorised=False)
def zeros(shape: Shape, *lengths: int) -> Floats:
    return np.zeros(_checked(shape + lengths))


@function(vectorised=False)
def eye(n: int, m: int = None) -> Floats:  # type: ignore[assignment]  # noqa: RUF013
    height, width = _checked((n, n if m is None else m))
    return np.eye(height, width)


@function(vectorised=False)
def arange(start: float, stop: float = None, step: float = 1) -> Floats:  # type: ignore[assignment]  # noqa: RUF013
    if stop is None:
        start, stop = 0, start
    if step == 0 or not np.isfinite([start, stop, step]).all():
        raise InputError("a range needs finite ends and a step other than 0", "Write arange(start, stop, step).")
    count = (stop - start) / step
    reserve(count)
    return np.arange(start, stop, step, dtype=float) if count > 0 else np.zeros(0)


@function("range", vectorised=False)
def whole_range(start: int, stop: int = None, step: int = 1) -> Floats:  # type: ignore[assignment]  # noqa: RUF013
    return arange(start, stop, step)


@function(vectorised=False)
def linspace(start: Floats, stop: Floats, num: int = 50) -> Floats:
    _checked((num, *affine.common_shape([start.shape, stop.shape])))
    return np.linspace(start, stop, num)


@function()
def std(x: Floats, *, axis: Axis = None) -> Floats:
    if not x.size:
        raise InputError("an empty array has no std", "Check the slice or the range that makes it.")
    return np.asarray(x.std(axis=affine.axes_of(axis, x.shape)))


@function(vectorised=False)
def lstsq(A: Floats, b: Floats) -> Floats:
    """The x of least norm among those that minimise `sum_squares(A @ x - b)`."""
    if A.ndim != 2 or b.ndim not in (1, 2) or len(A) != len(b):
        raise InputError(
            f"lstsq cannot take the shapes {A.shape} and {b.shape}",
            "It takes a matrix, and a vector or matrix with as many rows.",
        )
    if not (np.isfinite(A).all() and np.isfinite(b).all()):
        raise InputError("lstsq needs finite data", "Remove the rows that hold inf.")
    reserve_shape((A.shape[1], *b.shape[1:]))
    return np.linalg.lstsq(A, b)[0].astype(float, copy=False)
