"""The comparison of the figures in a result with those that are recomputed."""

from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats

AGREEMENT = 1e-9
"""The share by which a figure may differ from the one recomputed, beyond the rounding of its terms."""


def all_numbers(value: Any) -> Floats:
    """The numbers in nested dicts and lists, as one array."""
    if isinstance(value, dict) or _is_ragged(value):
        return np.concatenate([[], *map(all_numbers, value.values() if isinstance(value, dict) else value)])
    return np.zeros(0) if value is None else np.ravel(value)


def _is_ragged(value: Any) -> bool:
    """Whether a list may have items of different shapes, as the links of a chain may."""
    return isinstance(value, list) and any(isinstance(item, list | dict) or item is None for item in value[:100])


def agrees(claimed: Any, found: Any, floor: Floats | float) -> bool:
    """Whether two JSON values have the same structure, and the same numbers up to rounding.

    `floor` is the absolute error that is allowed. Null matches a number that is not finite.
    """
    if found is None or isinstance(found, dict):
        if found is None or not isinstance(claimed, dict) or claimed.keys() != found.keys():
            return claimed is found
        return all(agrees(claimed[key], found[key], floor) for key in found)
    if _is_ragged(found) and np.ndim(floor) == 0:
        return len(claimed) == len(found) and all(agrees(*pair, floor) for pair in zip(claimed, found, strict=True))
    if np.asarray(claimed).dtype.kind not in "ifO":
        return False
    claimed, found = np.array(claimed, float), np.array(found, float)
    if claimed.shape != found.shape:
        return claimed.size == found.size == 0
    is_close = np.abs(claimed - found) <= AGREEMENT * np.abs(found) + floor
    return bool(np.where(np.isfinite(found), is_close, ~np.isfinite(claimed)).all())
