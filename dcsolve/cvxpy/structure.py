"""Which entries of a CVXPY variable are free, which mirror others, and which are zero."""

from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Indices
from dcsolve.cvxpy.draft import numbered
from dcsolve.formats.errors import InputError


def is_symmetric(variable: Any) -> bool:
    return any(variable.attributes[attribute] for attribute in ("symmetric", "PSD", "NSD"))


def stored_places(variable: Any) -> Indices:
    """For each entry, the number from 1 of the stored entry that it equals, or 0 for a zero."""
    places = numbered(variable.shape).astype(np.intp)
    if is_symmetric(variable):
        places = np.minimum(places, places.swapaxes(-1, -2))
    elif variable.attributes["diag"]:
        places = np.diag(places.diagonal())
    elif variable.attributes["sparsity"]:
        places = np.where(listed_entries(variable, variable.sparse_idx), places, 0)
    return np.unique(np.append(0, places), return_inverse=True)[1][1:].reshape(variable.shape)


def listed_entries(variable: Any, index: Any) -> Any:
    """`index` has a sequence for each axis. That is how CVXPY's solvers read a list too, though NumPy would not."""
    mask = np.zeros(variable.shape or (1,), bool)
    try:
        if len(index):
            mask.flat[np.ravel_multi_index(tuple(index), mask.shape)] = True
    except (TypeError, ValueError):
        remedy = "Give the indices along each axis, as in boolean=([0, 1], [2, 0]) for the entries (0, 2) and (1, 0)."
        raise InputError(f"the listed entries of `{variable.name()}` do not fit its shape", remedy) from None
    return mask.reshape(variable.shape)
