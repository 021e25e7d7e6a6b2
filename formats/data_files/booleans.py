"""Boolean data is a mask when it indexes, and 0 or 1 elsewhere. So it must stay boolean until it is used."""

from typing import Any

import numpy as np


class PartlyBoolean(np.ndarray):
    """Floats of which some stand for true and false, as in a table with a column of flags.

    Indexing that picks only those gives a mask. Arithmetic gives plain floats.
    """

    is_boolean: Any = False

    def __getitem__(self, key: Any) -> Any:
        picked = np.asarray(self)[key]
        return with_booleans(picked, booleans_of(self)[key]) if np.ndim(picked) else picked

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return with_booleans, (np.asarray(self), booleans_of(self))

    @property
    def T(self) -> Any:
        return with_booleans(np.asarray(self).T, booleans_of(self).T)

    def tolist(self) -> Any:
        return np.where(booleans_of(self), (self != 0).astype(object), np.asarray(self)).tolist()


def with_booleans(values: Any, is_boolean: Any) -> Any:
    """The floats, with those that `is_boolean` marks standing for true or false. `is_boolean` is broadcast."""
    if not values.size or not np.any(is_boolean):
        return values
    if np.all(is_boolean):
        return values != 0
    marked = values.view(PartlyBoolean)
    marked.is_boolean = is_boolean
    return marked


def booleans_of(value: Any) -> Any:
    """For each entry of an array or a number, whether it is true or false."""
    marks = value.is_boolean if isinstance(value, PartlyBoolean) else np.asarray(value).dtype == bool
    return np.broadcast_to(marks, np.shape(value))


def has_booleans(value: Any) -> bool:
    return isinstance(value, bool | PartlyBoolean) or getattr(value, "dtype", None) == np.bool_
