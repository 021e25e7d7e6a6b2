"""Array types, and index arithmetic that NumPy lacks."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

EPSILON = float(np.finfo(float).eps)
HUGE = float(np.finfo(float).max)


def ranges(starts: Indices, counts: Indices) -> Indices:
    """The concatenation of `range(start, start + count)` for each start and count."""
    ends = counts.cumsum()
    return np.arange(ends[-1] if len(ends) else 0) + (starts - ends + counts).repeat(counts)


def scatter(where: Indices, values: Floats, size: int) -> Floats:
    """The vector whose entry j is the sum of the values sent to j."""
    return np.bincount(where, values, size) if len(where) else np.zeros(size)  # type: ignore[return-value]


def largest(values: Floats) -> float:
    """The largest magnitude; 0 for no values."""
    magnitudes = np.abs(values).ravel("K")
    return float(magnitudes[magnitudes.argmax()]) if values.size else 0.0


def finite(values: Floats, infinity: float = 0.0) -> Floats:
    """NaN as 0, and infinities as plus or minus `infinity`. Most arrays hold neither, and `nan_to_num` is slow."""
    return values if np.isfinite(values).all() else np.nan_to_num(values, posinf=infinity, neginf=-infinity)


def norm(values: Floats) -> float:
    return float(np.sqrt(values @ values))


def components(size: int, first: Indices, second: Indices) -> Indices:
    """For each node of a graph with the given edges, the least node that it is connected to."""
    label = np.arange(size)
    while True:
        left, right = label[first], label[second]
        if np.array_equal(left, right):
            return label
        np.minimum.at(label, np.maximum(left, right), np.minimum(left, right))
        while not np.array_equal(jumped := label[label], label):
            label = jumped


def ones_where(mask: Mask) -> Floats:
    return mask.astype(float)
