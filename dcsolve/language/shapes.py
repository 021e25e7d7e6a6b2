"""Shapes, axes and broadcasting, with NumPy's meaning."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.formats.errors import InputError
from dcsolve.formats.records import is_sparse
from dcsolve.language.limits import reserve_shape

Shape = tuple[int, ...]
Axis = int | tuple[int, ...] | None


def as_floats(data: Any) -> Floats:
    if is_sparse(data):
        reserve_shape(data.shape)
        data = data.toarray()
    return np.asarray(data, dtype=float)


def positions(shape: Shape) -> Indices:
    """The place of each entry in row-major order."""
    return np.arange(prod(shape)).reshape(shape)


def common_shape(shapes: Sequence[Shape]) -> Shape:
    """The shape to which all broadcast."""
    common, *others = dict.fromkeys(shapes)
    for shape in others:
        axes = max(len(common), len(shape))
        pairs = list(zip((1,) * (axes - len(common)) + common, (1,) * (axes - len(shape)) + shape, strict=True))
        if any(a != b and 1 not in (a, b) for a, b in pairs):
            raise InputError(
                f"the shapes {common} and {shape} do not match",
                "Counted from the last axis, the lengths must be equal or 1.",
            )
        common = tuple(b if a == 1 else a for a, b in pairs)
        reserve_shape(common)
    return common


def axes_of(axis: Axis, shape: Shape) -> tuple[int, ...]:
    """The axes meant, counted from 0."""
    if axis is None:
        return tuple(range(len(shape)))
    axes = (axis,) if isinstance(axis, int) else axis
    if not all(-len(shape) <= one < len(shape) for one in axes):
        raise InputError(
            f"an array of shape {shape} has no axis {max(axes, key=lambda one: abs(one + 0.5))}",
            "Axes count from 0: axis=0 runs down the columns, and axis=1 along the rows.",
        )
    counted = tuple(sorted({one % len(shape) for one in axes}))
    if len(counted) < len(axes):
        raise InputError(f"the axes {axis} repeat", "Name each once.")
    return counted
