"""Telling equal arrays and matrices from unequal ones, without hashing a large one in full."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from dcsolve.algebra.sparse import Sparse

SAMPLED = 256
"""About this many entries of a large array enter its key."""


def key_of(value: Any) -> Hashable:
    """A key that equal values share. Anything but an array or a matrix is its own key."""
    if isinstance(value, np.ndarray):
        # Adding zero turns -0.0 into 0.0.
        return ((value if value.size <= SAMPLED else value.flat[:: value.size // SAMPLED + 1]) + 0).tobytes()
    if isinstance(value, Sparse):
        count = len(value.values)
        rows, columns = value.pattern.places(slice(0, count, count // SAMPLED + 1))
        return key_of(rows), key_of(columns), key_of(value.values)
    return value


def is_same(first: Any, second: Any) -> bool:
    if first is second:
        return True
    if isinstance(first, Sparse) and isinstance(second, Sparse):
        return is_same(first.values, second.values) and first.pattern.is_same_as(second.pattern)
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return type(first) is type(second) and np.array_equal(first, second)
    return bool(first == second)
