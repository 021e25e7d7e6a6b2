"""Bounds on columns that follow from rows and terms. Unlike the checker's, they are safe only to a tolerance."""

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask, scatter
from dcsolve.algebra.forms import Forms
from dcsolve.mixed.extended import ExtendedForm
from dcsolve.mixed.terms.maxima import Maxima

ROUNDS = 12
GAIN = 1e-2
"""Propagation goes on while some range shrinks by this fraction."""
ROUNDING = 1e-12
"""Each row is loosened by this fraction of its terms, so that rounding loses no feasible point."""
WHOLE = 1e-7


def as_inequalities(rows: Forms, equality: Mask) -> Forms:
    return Forms.stack([rows, -rows[equality]])


def implied_limits(rows: Forms, lower: Floats, upper: Floats) -> Floats:
    """For each entry of `rows <= 0`, the bound on its column: an upper one if the entry is positive."""
    least = rows.least_terms(lower, upper)
    is_infinite = ~np.isfinite(least)
    least = np.where(is_infinite, 0.0, least)
    total, sizes, infinite = (
        scatter(rows.rows, own, len(rows))[rows.rows] for own in (least, abs(least), is_infinite * 1.0)
    )
    constants = rows.constants[rows.rows]
    # No rounding is charged to an entry that is the only nonzero term of its row.
    rounding = ROUNDING * (sizes + np.abs(constants)) * (sizes + np.abs(constants) > np.abs(least))
    return np.where(infinite > is_infinite, np.inf, rounding - constants - (total - least)) / rows.values


def with_least_big_m(rows: Forms, equality: Mask, lower: Floats, upper: Floats, integer: Mask) -> Forms:
    """The same rows within the bounds, with no binary's entry larger than it takes to switch its row off."""
    is_binary = (integer & (lower == 0) & (upper == 1))[rows.columns]
    most = rows.least_terms(upper, lower)
    total, sizes = (scatter(rows.rows, own, len(rows)) for own in (most, np.abs(most)))
    excess = (total + rows.constants + ROUNDING * (sizes + np.abs(rows.constants)))[rows.rows]
    is_large = is_binary & ~equality[rows.rows] & (excess > 0) & (np.abs(rows.values) > excess)
    values = np.where(is_large, np.copysign(excess, rows.values), rows.values)
    shifts = scatter(rows.rows, np.maximum(rows.values - values, 0.0), len(rows))
    return Forms(rows.rows, rows.columns, values, rows.constants + shifts)


def propagate(form: ExtendedForm, rows: Forms, lower: Floats, upper: Floats, integer: Mask) -> bool:
    """Narrow the bounds in place, under `rows <= 0` and the terms. False if no point is left."""
    rows = Forms.stack(
        [rows, *(term.epigraph for term in form.terms if isinstance(term, Maxima) and term.k == 1)]
    ).merged()
    is_upper = rows.values > 0
    for _ in range(ROUNDS):
        before = lower.copy(), upper.copy()
        for term in form.terms:
            least, most = term.image(lower, upper)
            lower[term.columns] = np.fmax(lower[term.columns], least)
            upper[term.columns] = np.fmin(upper[term.columns], most)
        limits = implied_limits(rows, lower, upper)
        np.fmin.at(upper, rows.columns[is_upper], limits[is_upper])
        np.fmax.at(lower, rows.columns[~is_upper], limits[~is_upper])
        for constraint in form.discrete:
            constraint.tighten(lower, upper)
        for term in reversed(form.terms):
            term.tighten_arguments(lower, upper)
        lower[integer], upper[integer] = np.ceil(lower[integer] - WHOLE), np.floor(upper[integer] + WHOLE)
        if (crossed := lower > upper).any():
            if (~(lower - upper <= WHOLE * np.minimum(np.abs(lower), np.abs(upper))))[crossed].any():
                return False
            lower[crossed], upper[crossed] = upper[crossed], lower[crossed]
        width = np.where(np.isfinite(upper - lower), upper - lower, np.minimum(np.abs(lower), np.abs(upper)))
        if not ((lower - before[0] > GAIN * width) | (before[1] - upper > GAIN * width)).any():
            break
    return True
