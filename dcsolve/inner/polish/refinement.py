"""The last Newton steps, after which each row and slope is accurate relative to its own terms.

Polishing stops at errors that are small against the variables' units. The certificate knows no unit: for it 1e-20 is
not zero, and a row whose terms are all 1e-15 must still hold to thirteen digits.
"""

from copy import copy
from typing import TYPE_CHECKING

import numpy as np

from dcsolve.algebra.arrays import scatter
from dcsolve.algebra.matrix import absolute_times, dense, take_columns, take_rows

if TYPE_CHECKING:
    from dcsolve.inner.polish.active_set import ActiveSet

STEPS, LOGARITHMIC_STEPS = 4, 28
"""Under a logarithm a value may have hundreds of decades to fall."""
NOISE, DEGENERATE = 1e-13, 1e-6
"""Of an unknown's unit, what is tried as zero: rounding, and what Newton's method leaves at a minimum like x^4."""
VANISHING, MOST_FREE = 1e-5, 200
"""Of its terms, an argument that is tried as zero; and the most unknowns for which that dense solve is cheap."""
CANCELLED = 1e-9
"""An unknown of which a step leaves only this fraction was on its way to zero."""


def refined(settled: "ActiveSet") -> "ActiveSet":
    """The most accurate of a few further iterates. It is `settled` itself if that needs no more, or none is better."""
    here = settled.with_relative_rounding()
    is_parked = here.held is not settled.held
    best, least = settled, (np.inf, np.inf)
    for step in range(LOGARITHMIC_STEPS if is_parked else STEPS):
        errors = here.errors()
        is_exact = max(errors) <= 1
        for fraction in (NOISE,) if is_exact else (DEGENERATE, NOISE):
            if (trial := here.snapped(fraction)) and trial.measure():
                if max(found := trial.errors()) <= 1:
                    return trial
                if fraction == NOISE and _rank(found) < _rank(least):
                    best, least = trial, found
        if is_exact:
            return here
        if _rank(errors) < _rank(least):
            best, least = here, errors
        elif step and not is_parked and errors[0] <= 1:
            break
        last, here = here.point, copy(here)
        if not ((step or here.measure()) and here.advance()):
            break
        is_cancelled = (np.abs(here.point) < CANCELLED * np.abs(last)) & (here.lower <= 0) & (here.upper >= 0)
        here.point = np.where(is_cancelled, 0.0, here.point)
        if not here.measure():
            break
    return _at_vanishing_powers(best) or best


def _at_vanishing_powers(settled: "ActiveSet") -> "ActiveSet | None":
    """The point at which the powers that nearly vanish do so, if it is exact.

    Beside other terms, the curvature of `(x - y)^4` is lost in rounding while x and y still differ by 1e-8.
    """
    free, stages = np.flatnonzero(~settled.held), enumerate(settled.evaluation.operations)
    powers = [number for number, operation in stages if operation.is_polynomial]
    if not (powers and 0 < len(free) <= MOST_FREE):
        return None
    here, evaluation = settled.with_relative_rounding(), settled.evaluation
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
    return here if max(here.errors()) <= 1 else None


def _rank(errors: tuple[float, float]) -> tuple[float, float]:
    """Rows come first: the certificate can mend multipliers, but not feasibility."""
    return max(errors[0], 1.0), errors[1]
