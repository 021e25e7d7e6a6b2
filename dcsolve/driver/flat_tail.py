"""Recognising a point that is out on a flat tail, as of exp(x), where the objective has no minimiser."""

import numpy as np

from dcsolve.algebra.arrays import EPSILON, Indices, scatter
from dcsolve.checker.tails import on_tails
from dcsolve.methods.outcome import Outcome
from dcsolve.model.model import Model

FAR_OUT = 10.0
"""The distance from zero, in a variable's units, by which an exponential is flat."""
FLAT = 1e-6
"""A change of the scaled objective that is negligible."""
SINGLES = 8
"""If the far unknowns do not form a tail together, so many of the furthest are tried one by one."""


def running_off(model: Model, at: Outcome) -> Indices:
    """The user's unknowns that are out on a flat tail. At most points there are none."""
    if (proof := at.certificate) and proof.leaves and len(proof.unresolved):
        (decisions, weights), leaves = proof.first, proof.leaves
        if len(found := on_tails(leaves.local, weights, leaves.residuals(decisions, weights))):
            return found
    distances = np.abs(at.point) / model.scale * np.isinf(np.where(at.point > 0, model.upper, model.lower))
    far = np.argsort(-distances)[: np.count_nonzero(distances >= FAR_OUT)]
    groups = [far, *far[:SINGLES, None]] if len(far) else []
    which = next((group for group in groups if _is_tail(model, at, group)), far[:0])
    return np.flatnonzero(model.program.direction_to_original(scatter(which, at.point[which], model.size)))


def _is_tail(model: Model, at: Outcome, which: Indices) -> bool:
    """Whether the point is worse with these unknowns at zero, and neither worse nor much better further out."""

    def rise(factor: float) -> float:
        point = at.point.copy()
        point[which] *= factor
        moved = Outcome.at(model, model.clip(point))
        change = float((moved.value - level.value) * model.factors[0])
        return change if moved.violation <= max(level.violation, EPSILON) else np.inf

    level = Outcome.at(model, at.point)
    return all(-FLAT <= rise(factor) <= EPSILON for factor in (2.0, 10.0, 1e3)) and rise(0.0) > FLAT
