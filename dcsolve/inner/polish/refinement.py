"""The last Newton steps, after which each row and slope is accurate relative to its own terms.

Polishing stops at errors that are small against the variables' units. The certificate knows no unit: for it 1e-20 is
not zero, and a row whose terms are all 1e-15 must still hold to thirteen digits.
"""

from copy import copy

import numpy as np

from dcsolve.algebra.arrays import EPSILON, Floats, finite, largest, scatter
from dcsolve.algebra.matrix import absolute_times, dense, take_columns, take_rows
from dcsolve.inner.polish.active_set import SLOPE_SHARE, ActiveSet
from dcsolve.inner.polish.steps import advance
from dcsolve.model.presolve import MARGIN

FINE = 2e-14
"""The error that a refined row or slope may keep, relative to its terms: a fifth of what the certificate allows."""
SMALLEST = 1e-300
STEPS, LOGARITHMIC_STEPS = 4, 28
"""Under a logarithm, a value may have to fall by hundreds of powers of ten."""
NOISE = 1e-13
"""An unknown below this share of its unit is rounding, and is tried as zero."""
DEGENERATE = 1e-6
"""A second share to try: what Newton's method leaves at a degenerate minimum, as of x^4."""
VANISHING = 1e-5
"""The argument of a power is tried as zero below this share of its terms."""
MOST_FREE = 200
"""The most free unknowns for that dense solve."""
STALE = 100.0
"""With errors of this many times the rounding, sparse factors from an earlier point are renewed."""
CANCELLED = 1e-9
"""An unknown that one step cuts to this fraction is set to zero."""


def refined(settled: ActiveSet) -> ActiveSet:
    """The most accurate of a few further iterates. It is `settled` itself if that needs no more, or none is better."""
    here = _with_relative_rounding(settled)
    has_released = here.held is not settled.held
    best, least = settled, (np.inf, np.inf)
    for step in range(LOGARITHMIC_STEPS if has_released else STEPS):
        errors = _errors(here)
        is_exact = max(errors) <= 1
        for fraction in (NOISE,) if is_exact else (DEGENERATE, NOISE):
            if (trial := _snapped(here, fraction)) and trial.measure():
                if max(found := _errors(trial)) <= 1:
                    return trial
                if fraction == NOISE and _rank(found) < _rank(least):
                    best, least = trial, found
        if is_exact:
            return here
        if _rank(errors) < _rank(least):
            best, least = here, errors
        elif step and not has_released and errors[0] <= 1:
            break
        last, here = here.point, copy(here)
        if here.system and not step and max(errors) > STALE:
            here.equations = None
        if not ((step or here.measure()) and advance(here)):
            break
        is_cancelled = (np.abs(here.point) < CANCELLED * np.abs(last)) & (here.lower <= 0) & (here.upper >= 0)
        here.point = np.where(is_cancelled, 0.0, here.point)
        if not here.measure():
            break
    return _at_vanishing_powers(best) or best


def _errors(here: ActiveSet) -> tuple[float, float]:
    """The worst row and the worst slope, each as a multiple of what the rounding of its own terms explains."""
    free, magnitudes = ~here.held, np.abs(here.point)
    terms = absolute_times(here.jacobian, magnitudes)[1:]
    cancelling = here.lift.tape.output.absolute(np.abs(here.evaluation.entries))[1:]
    terms[: len(cancelling)] = np.maximum(terms[: len(cancelling)], cancelling)
    gaps = np.where(here.active, np.abs(here.rows), np.maximum(here.rows, 0.0))
    objective = np.eye(1, len(here.weights))[0] @ here.jacobian
    room = (FINE * here.terms + SLOPE_SHARE * np.abs(objective))[free]
    if here.equations is not None:
        room += 4 * EPSILON * here.equations.terms(magnitudes[free])
    return _worst(gaps, FINE * terms), _worst(here.gradient[free], room)


def _with_relative_rounding(here: ActiveSet) -> ActiveSet:
    """A copy that resolves small values relative to themselves, without presolve's margin under logarithms."""
    own = copy(here)
    own.resolution = np.zeros(len(here.point))
    if len(released := here.logarithmic[here.point[here.logarithmic] <= here.lower[here.logarithmic]]):
        released = released[
            here.lower[released] < np.minimum(here.upper[released], 2 * MARGIN * here.lift.scale[released])
        ]
        own.lower, own.held, own.equations = here.lower.copy(), here.held.copy(), None
        own.lower[released], own.held[released] = SMALLEST, False
    return own


def _snapped(here: ActiveSet, fraction: float) -> ActiveSet | None:
    """A copy with the unknowns near a breakpoint, a bound or zero put there, yet to be measured. None if
    none is near."""
    point, radius = here.point.copy(), fraction * here.sizes
    radius[here.logarithmic] = 0.0
    for targets in (here.breakpoints, here.lower, here.upper):
        is_near = np.abs(point - targets) <= np.where(
            targets == 0, radius, np.minimum(radius, 8 * EPSILON * here.sizes)
        )
        np.copyto(point, targets, where=is_near & (here.lower <= targets) & (targets <= here.upper))
    if np.array_equal(point, here.point):
        return None
    own = copy(here)
    own.point = point
    return own


def _at_vanishing_powers(settled: ActiveSet) -> ActiveSet | None:
    """The point at which nearly vanishing powers are exactly zero, if it satisfies the KKT equations.

    Beside other terms, the curvature of `(x - y)^4` is lost in rounding while x and y still differ by 1e-8.
    """
    free, stages = np.flatnonzero(~settled.held), enumerate(settled.evaluation.operations)
    powers = [number for number, operation in stages if operation.is_polynomial]
    if not (powers and 0 < len(free) <= MOST_FREE):
        return None
    here, evaluation = _with_relative_rounding(settled), settled.evaluation
    rows = {}
    for k in powers:
        rows[k] = np.flatnonzero(
            np.abs(evaluation.arguments[k]) < VANISHING * absolute_times(evaluation.jacobians.arguments[k], here.sizes)
        )
    if not any(map(len, rows.values())):
        return None
    here.multipliers = np.where(np.abs(here.multipliers) < CANCELLED, 0.0, here.multipliers)
    for _ in range(2):
        evaluation, active = here.evaluation, np.flatnonzero(here.active)
        blocks = [
            take_rows(here.jacobian, active + 1),
            *(take_rows(evaluation.jacobians.arguments[k], rows[k]) for k in rows),
        ]
        matrix = np.vstack([dense(take_columns(block, free)) for block in blocks])
        gaps = np.concatenate([here.rows[active], *(evaluation.arguments[k][rows[k]] for k in rows)])
        if not np.isfinite(matrix).all():
            return None
        step = scatter(free, np.linalg.lstsq(matrix, -gaps)[0].astype(float), len(here.point))
        here.point = np.clip(here.point + step, here.lower, here.upper)
        if not here.measure():
            return None
    return here if max(_errors(here)) <= 1 else None


def _rank(errors: tuple[float, float]) -> tuple[float, float]:
    """Rows come first: the certificate can mend multipliers, but not feasibility."""
    return max(errors[0], 1.0), errors[1]


def _worst(errors: Floats, room: Floats) -> float:
    return largest(errors / np.maximum(finite(room), SMALLEST))
