"""Recognising a point that is out on a flat tail, as of exp(x), where the objective has no minimiser."""

import numpy as np

from dcsolve.algebra.arrays import EPSILON, Indices
from dcsolve.methods.outcome import Outcome
from dcsolve.model.model import Model

FAR_OUT = 10.0
"""In units of a variable, which are those of the arguments that it enters. Exponentials are flat by then."""
FLAT = 1e-6
"""A fall of the scaled objective from here on that nobody would go after."""


def running_off(model: Model, at: Outcome) -> Indices:
    """The user's unknowns that have left for where the objective no longer changes. There are none at any other point.

    They lie far out, the point is worse with them drawn back, and neither worse nor much better with them further out.
    """
    point = at.point
    is_far = (np.abs(point) >= FAR_OUT * model.scale) & np.isinf(np.where(point > 0, model.upper, model.lower))
    if not (at.is_feasible and is_far.any()):
        return np.zeros(0, np.intp)

    def rise(factor: float) -> float:
        moved = Outcome.at(model, model.clip(np.where(is_far, factor * point, point)))
        is_feasible = moved.violation <= max(at.violation, EPSILON)
        return float((moved.value - at.value) * model.factors[0]) if is_feasible else np.inf

    is_flat = all(-FLAT <= rise(factor) <= EPSILON for factor in (2.0, 10.0, 1e3))
    return np.flatnonzero(model.program.direction_to_original(point * (is_far & is_flat & (rise(0.0) > FLAT))))
