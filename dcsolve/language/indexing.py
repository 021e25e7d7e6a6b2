"""Indexing as in NumPy, for one array or for all the items of a generator at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Indices
from dcsolve.checker.graph import Formula
from dcsolve.formats.data_files.booleans import has_booleans
from dcsolve.formats.errors import InputError
from dcsolve.formats.records import is_sparse
from dcsolve.language import affine, products
from dcsolve.language.affine import Shape
from dcsolve.language.complex_values import by_parts
from dcsolve.language.limits import reserve_shape
from dcsolve.language.operands import Operand, Ragged, item_count, rearranged, scalar_of, shared_by_all, whole

Bounds = list[Operand | None]
Key = Operand | Bounds | None
"""An index, the start, stop and step of a slice, or a new axis."""


@dataclass
class _Picks:
    """Places along one axis. Their first axis runs over the items, or has length 1 if all items share them."""

    places: Indices
    sliced: bool = False


_Resolved = int | slice | _Picks | None


@by_parts
def subscript(operand: Operand, keys: Sequence[Key]) -> Operand:
    keys = _without_masks(keys, operand.shape)
    spare = len(operand.shape) - sum(key is not None for key in keys)
    if spare < 0:
        raise InputError(
            f"an array of shape {operand.shape} cannot take {len(operand.shape) - spare} indices"
            if operand.shape
            else "a scalar cannot be indexed",
            "Give at most one index for each axis. A variable is a scalar unless it has a `shape`.",
        )
    lengths = iter(operand.shape)
    resolved = [None if key is None else _resolve(key, next(lengths)) for key in keys] + [slice(None)] * spare
    parts = [part for key in keys for part in (key if isinstance(key, list) else [key]) if part is not None]
    count = item_count([operand, *parts])
    widened = operand.widened or any(key is None for key in keys)
    value = operand.value
    if is_sparse(value) and operand.varying:
        value = affine.as_floats(value)
    if is_sparse(value):
        if (block := _sparse_block(value, resolved, count)) is not None:
            return Operand(block, count is not None)
    elif operand.varying == (count is not None) and not any(isinstance(key, _Picks) for key in resolved):
        return Operand(_view(value, (slice(None),) * operand.varying + tuple(resolved)), operand.varying, widened)

    def gathered(own: list[Operand]) -> Operand:
        picked = _gather(own[0].value, operand.varying, resolved, count or 1)
        return Operand(picked if count else affine.reshape(picked, picked.shape[1:]), count is not None, widened)

    return rearranged(gathered, [Operand(value, operand.varying)])


def _without_masks(keys: Sequence[Key], shape: Shape) -> list[Key]:
    plain: list[Key] = []
    for key in keys:
        if isinstance(key, Operand) and key.varying and has_booleans(key.value):
            raise Ragged
        if not (isinstance(key, Operand) and isinstance(key.value, np.ndarray) and key.value.dtype == bool):
            plain.append(key)
            continue
        axis = sum(earlier is not None for earlier in plain)
        if not key.shape or shape[axis : axis + len(key.shape)] != key.shape:
            raise InputError(
                f"a mask of shape {key.shape} does not fit an array of shape {shape}",
                "A mask has an entry for each place along the axes that it picks from. For the indices 0 and 1, "
                "multiply it by 1.",
            )
        plain += [Operand(places) for places in key.value.nonzero()]
    return plain


def _resolve(key: Operand | Bounds, length: int) -> _Resolved:
    if isinstance(key, list):
        return _slice(key, length)
    if isinstance(key.value, Formula):
        raise InputError("an index depends on the variables", "To choose an entry, write a @ z for a binary vector z.")
    if is_sparse(key.value):
        raise InputError("an index is a sparse matrix", "For the entries where A is not zero, write X[A != 0].")
    places = whole(affine.as_floats(key.value), "an index")
    if (outside := (places < -length) | (places >= length)).any():
        place = np.extract(outside, places)[0]
        remedy = f"Indices count from 0, so the last is {length - 1}, or -1." if length else "The axis is empty."
        if place == length > 0:
            remedy += " If yours count from 1, subtract 1."
        raise InputError(f"the index {place} is outside an axis of length {length}", remedy)
    if not places.ndim:
        return int(places) % length
    places = np.where(places < 0, places + length, places)
    return _Picks(places if key.varying else places[None])


def _slice(bounds: Bounds, length: int) -> slice | _Picks:
    what = "a bound of a slice"
    given = [*bounds[:2], bounds[2] and shared_by_all(bounds[2], what)]
    start, stop, stride = (None if bound is None else whole(scalar_of(bound, what), what) for bound in given)
    step = 1 if stride is None else int(stride)
    if step == 0:
        raise InputError("the step of a slice is 0", "A slice is start:stop:step.")
    if not any(bound is not None and bound.ndim for bound in (start, stop)):
        return slice(None if start is None else int(start), None if stop is None else int(stop), step)
    low, high = (0, length) if step > 0 else (-1, length - 1)
    first, last = (
        np.array([default]) if bound is None else np.clip(np.where(bound < 0, bound + length, bound), low, high)
        for bound, default in zip((start, stop), (low, high) if step > 0 else (high, low), strict=True)
    )
    counts = np.maximum(-((first - last) // step), 0)
    if (counts != counts[0]).any():
        raise Ragged
    reserve_shape((len(counts), int(counts[0])))
    return _Picks(first.reshape(-1, 1) + step * np.arange(counts[0]), sliced=True)


def _view(value: Any, keys: tuple[Any, ...]) -> Any:
    """Indexing by numbers, slices and None. Data is not copied, and the work does not grow with the whole array."""
    reserve_shape((1,) * sum(not isinstance(key, int) for key in keys))
    if not isinstance(value, Formula):
        return np.asanyarray(value[keys])  # a table keeps the marks of its booleans
    places, axis = np.zeros((), np.intp), 0
    for key in keys:
        if key is None:
            places = places[..., None]
            continue
        length, axis = value.shape[axis], axis + 1
        if isinstance(key, int):
            places = np.asarray(places * length + key)
        else:
            places = places[..., None] * length + np.arange(*key.indices(length))
    return affine.take(value, places)


def _sparse_block(matrix: Any, keys: list[_Resolved], count: int | None) -> Any:
    """Whole rows or columns of a sparse matrix, as a sparse matrix. None for other keys."""
    if len(keys) != 2:
        return None
    if count is None and all(isinstance(key, slice) for key in keys):
        return matrix[keys[0], keys[1]]
    for axis, (key, other) in enumerate((keys, keys[::-1])):
        if isinstance(key, _Picks) and isinstance(other, slice) and key.places.ndim == (1 if count else 2):
            lines = (matrix.T if axis else matrix).tocsr()
            reserve_shape((int(np.diff(lines.indptr)[key.places].sum()),))
            block = lines[key.places.ravel()][:, other]
            return block.T.tocsr() if axis and not count else block
    return None


def _gather(value: Any, varying: bool, keys: list[_Resolved], count: int) -> Any:
    """The general case. The result has a first axis of `count` items."""
    lengths = iter(value.shape[varying:])
    picks = [None if key is None else _as_picks(key, next(lengths)) for key in keys]
    # NumPy broadcasts the index arrays together, and puts their axes first unless they stand side by side.
    joint = {at: key.places for at, key in enumerate(picks) if key and not key.sliced}
    block = affine.common_shape([(), *(places.shape[1:] for places in joint.values())])
    before = min(joint) if joint and max(joint) - min(joint) < len(joint) else 0
    others = [key for at, key in enumerate(picks) if at not in joint]
    spans = [1 if key is None else key.places.shape[1] for key in others]
    shape = (count, *spans[:before], *block, *spans[before:])
    reserve_shape(shape)

    def ending_at(places: Indices, axis: int) -> Indices:
        ones = (1,) * len(shape)
        return places.reshape(len(places), *ones[: axis + 1 - places.ndim], *places.shape[1:], *ones[axis + 1 :])

    coordinates, passed = [ending_at(np.arange(count), 0)] if varying else [], 0
    for at, key in enumerate(picks):
        passed += at not in joint
        if key is not None:
            axis = before + len(block) if at in joint else passed + len(block) * (passed > before)
            coordinates.append(ending_at(key.places, axis))
    if isinstance(value, Formula):
        return products.take(value, np.broadcast_to(np.ravel_multi_index(coordinates, value.shape), shape))
    if not prod(shape):
        return np.zeros(shape)
    if is_sparse(value):
        flat = tuple(np.broadcast_to(places, shape).ravel() for places in coordinates)
        return affine.as_floats(value.tocsr()[flat]).reshape(shape)
    return affine.broadcast_to(value[tuple(coordinates)], shape)


def _as_picks(key: int | slice | _Picks, length: int) -> _Picks:
    if isinstance(key, slice):
        return _Picks(np.arange(*key.indices(length))[None], sliced=True)
    return _Picks(np.array([key])) if isinstance(key, int) else key
