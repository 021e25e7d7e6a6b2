"""Compensated sums, in which a number that is both added and subtracted cancels exactly."""

from collections.abc import Sequence

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, scatter
from dcsolve.algebra.sparse import Pattern, Sparse


def gathered(rows: Indices, columns: Indices, values: Floats, shape: tuple[int, int]) -> Sparse:
    """The matrix of entries in any order, whose repeats add up as in `exact_sum`."""
    pattern, slots = Pattern.gather(rows, columns, shape)
    count = len(pattern.rows)
    if count == len(values):
        return Sparse(pattern, scatter(slots, values, count))
    high, low = split(values, scatter(slots, np.abs(values), count)[slots])
    return Sparse(pattern, scatter(slots, high, count) + scatter(slots, low, count))


def exact_sum(arrays: Sequence[Floats]) -> Floats:
    """The sum of arrays that broadcast, as if it were formed in twice the precision and rounded once."""
    if len(arrays) <= 2:
        return arrays[0] if len(arrays) == 1 else np.asarray(arrays[0] + arrays[1])
    if all(array.ndim == 0 for array in arrays) or all(array.shape == (1,) for array in arrays):
        values = np.array(arrays)
        high, low = split(values, np.abs(values).sum(axis=0))
        return np.asarray(high.sum(axis=0) + low.sum(axis=0))
    bound = sum(map(np.abs, arrays), np.zeros(()))
    highs, lows = np.zeros(bound.shape), np.zeros(bound.shape)
    for array in arrays:
        high, low = split(array, bound)
        highs += high
        lows += low
    return highs + lows


def split(values: Floats, bound: Floats) -> tuple[Floats, Floats]:
    """Split values into high parts that add without rounding, and small remainders (Rump, Ogita and Oishi)."""
    usable = bound < 1e300
    pivot = np.ldexp(4.0, np.frexp(np.where(usable, bound, 0.0))[1])
    high = np.where(usable, (pivot + values) - pivot, values)
    return high, np.where(usable, values - high, 0.0)
