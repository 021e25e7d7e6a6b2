"""From the values of variables by name to one flat array."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.checker.graph import Variable
from dcsolve.formats.errors import InputError, Place, nearest

ASYMMETRY = 1e-10
"""Of the largest entry. The computed inverse of a symmetric matrix is seldom nearer to its transpose."""


def flat_point(
    variables: Sequence[Variable], named: Mapping[str, Any], *, partial: bool, place: Place | None = None
) -> Floats:
    """The variables in the problem's order, each row-major. With `partial`, what is not given is NaN."""
    known = [name for variable in variables for name in variable.names or [variable.name]]
    for name in named.keys() - set(known):
        meant = nearest(str(name), known[:10_000])
        remedy = f"Did you mean `{meant}`?" if meant else f"Its variables are {_some(known)}."
        raise InputError(f"the problem has no variable `{name}`", remedy, place)
    if not partial and (missing := [name for name in known if name not in named]):
        remedy = "Give every variable a value. One number fills an array."
        raise InputError(f"the point has no value for {_some(missing)}", remedy, place)
    return np.concatenate([np.zeros(0), *(_entries(variable, named, place) for variable in variables)])


def _entries(variable: Variable, named: Mapping[str, Any], place: Place | None) -> Floats:
    if variable.names:
        return np.array([_array(name, named[name], (), place) if name in named else np.nan for name in variable.names])
    if variable.name not in named:
        return np.full(variable.size, np.nan)
    if variable.is_complex:
        parts = _parts(variable.name, named[variable.name], place)
        return np.stack([_array(variable.name, one, variable.shape[:-1], place) for one in parts], -1).ravel()
    given = _array(variable.name, named[variable.name], variable.shape, place)
    return upper_triangle(given, f"`{variable.name}`", place) if variable.is_symmetric else given.flatten()


def _parts(name: str, value: Any, place: Place | None) -> list[Any]:
    if isinstance(value, Mapping) and value.keys() == {"real", "imag"}:
        return [value["real"], value["imag"]]
    try:
        numbers = np.asarray(value).astype(complex)
    except (TypeError, ValueError, OverflowError):
        remedy = "Give {real: ..., imag: ...}, or numbers such as 1+2j."
        raise InputError(f"the value of `{name}` is not an array of complex numbers", remedy, place) from None
    return [numbers.real, numbers.imag]


def upper_triangle(matrix: Floats, what: str, place: Place | None) -> Floats:
    """The entries of a symmetric variable, from a matrix that is symmetric to the rounding of its own computation."""
    if (gaps := np.abs(matrix - matrix.T)).max() > ASYMMETRY * np.abs(matrix).max():
        i, j = np.unravel_index(gaps.argmax(), gaps.shape)
        cause = f"{what} must be symmetric, but has {matrix[i, j]:g} at [{i}, {j}] and {matrix[j, i]:g} at [{j}, {i}]"
        raise InputError(cause, "Give its symmetric part, (A + A.T) / 2.", place)
    return matrix[np.triu_indices(len(matrix))]


def _array(name: str, value: Any, shape: tuple[int, ...], place: Place | None) -> Floats:
    try:
        given = np.asarray(value)
        numbers = given.astype(float) if given.dtype.kind in "biufO" else None
    except (TypeError, ValueError, OverflowError):
        numbers = None
    if numbers is None:
        remedy = "Give one number, or a list of numbers whose rows have equal lengths. Numbers take no quotes."
        raise InputError(f"the value of `{name}` is not an array of real numbers", remedy, place)
    if not np.isfinite(numbers).all():
        raise InputError(f"the value of `{name}` is empty, NaN or infinite", "Give finite numbers.", place)
    if not numbers.ndim:
        return np.broadcast_to(numbers, shape)
    # MATLAB and R write a vector as one row or column, and a number as a list of one.
    if numbers.squeeze().shape != tuple(length for length in shape if length != 1) and numbers.size + np.prod(shape):
        cause = f"`{name}` has shape {shape} in the problem, and {numbers.shape} in the point"
        raise InputError(cause, "Check that the point belongs to this problem.", place)
    return numbers.reshape(shape)


def _some(names: list[str]) -> str:
    return ", ".join(f"`{name}`" for name in names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
