"""From declared bounds and kinds to a variable whose bounds are values that it may take."""

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.checker.graph import Variable


def whole_bounds(lower: Floats, upper: Floats, integer: Mask) -> tuple[Floats, Floats]:
    return np.where(integer, np.ceil(lower), lower) + 0.0, np.where(integer, np.floor(upper), upper) + 0.0


def with_zero(lower: Floats, upper: Floats, semicontinuous: Mask) -> tuple[Floats, Floats, Floats | None]:
    """Widen the bounds of semicontinuous entries to take in zero. Also returns `Variable.threshold`.

    The threshold is the end of the declared interval nearest to zero. An entry whose interval is empty is fixed at 0.
    """
    lower, upper = (np.where(semicontinuous & (lower > upper), 0.0, bound) for bound in (lower, upper))
    threshold = np.where(semicontinuous, np.clip(0.0, lower, upper), 0.0)
    lower, upper = np.where(threshold > 0, 0.0, lower), np.where(threshold < 0, 0.0, upper)
    return lower, upper, threshold if threshold.any() else None


def as_declared(variable: Variable) -> tuple[Floats, Floats, Mask]:
    """The inverse of `with_zero`: the declared bounds, and which entries are semicontinuous."""
    threshold = np.zeros(variable.size) if variable.threshold is None else variable.threshold
    lower, upper = (
        np.where(threshold > 0, threshold, variable.lower),
        np.where(threshold < 0, threshold, variable.upper),
    )
    return lower, upper, threshold != 0
