"""Units for the columns of linear rows. The tolerances of HiGHS are absolute, so it is given rows and columns near
1."""

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask, scatter
from dcsolve.algebra.forms import Forms
from dcsolve.mixed.extended import ExtendedForm

SWEEPS = 30
INFLATED, NOISE = 1 / 16, 1e-11
"""A unit is too large if no entry of its variable ranges INFLATED of it. Entries below NOISE of it are zeros."""
WIDEST_ROW = 1e6
"""Entries further below a row's largest do not count towards its scale."""


def column_units(rows: Forms, lower: Floats, upper: Floats, integer: Mask, guess: Floats, known: int = 0) -> Floats:
    """The powers of two that bring entries, constants and bounds nearest to 1, in the mean of their logarithms.

    The first `known` columns keep their guess.
    """
    width, logs = len(lower), np.log2(np.abs(rows.values))
    ends = np.maximum(*(np.where(np.isfinite(bound), np.abs(bound), 0.0) for bound in (lower, upper)))
    has_end, has_constant = ends > 0, rows.constants != 0
    ends = np.log2(np.where(has_end, ends, 1.0))
    constants = np.log2(np.where(has_constant, np.abs(rows.constants), 1.0))
    row_counts, column_counts = rows.counts + has_constant, np.bincount(rows.columns, minlength=width) + has_end
    units = np.where(integer, 0.0, np.where(has_end, ends, np.log2(guess)))
    is_free = ~integer & (column_counts > 0)
    units[:known], is_free[:known] = np.log2(guess[:known]), False
    for _ in range(SWEEPS):
        sizes = (scatter(rows.rows, logs + units[rows.columns], len(rows)) + constants) / np.maximum(row_counts, 1)
        found = (scatter(rows.columns, sizes[rows.rows] - logs, width) + ends) / np.maximum(column_counts, 1)
        units = np.where(is_free, found, units)
    return 2.0 ** units.round()


def units_seen(form: ExtendedForm, units: Floats, points: list[Floats]) -> Floats:
    """Smaller units for the variables that are small at all these points, whose units a big-M or a loose bound
    inflated."""
    statement, sizes = form.statement, np.nan_to_num(np.abs(points), posinf=0.0).max(axis=0)
    inputs = units[: statement.size].copy()
    for span in statement.spans.values():
        own = span.start + np.flatnonzero(~statement.domains.integer[span])
        if NOISE < (part := (sizes[own] / units[own]).max(initial=0.0)) < INFLATED:
            inputs[own] *= part
    sizes = np.fmax(sizes, np.abs(form.completed(inputs)))
    sizes[: statement.size] = inputs
    return np.where((sizes > NOISE**2 * units) & (sizes < INFLATED * units), 2.0 ** np.log2(sizes).round(), units)


def finite_bounds(lower: Floats, upper: Floats, room: Floats) -> tuple[Floats, Floats]:
    """The bounds, with a missing one put `room` away from the point of the range that is nearest to zero."""
    near = np.clip(0.0, lower, upper)
    return np.where(np.isinf(lower), near - room, lower), np.where(np.isinf(upper), near + room, upper)


def _extremes(rows: Forms, units: Floats) -> tuple[Floats, Floats]:
    sizes = np.abs(rows.values * units[rows.columns])
    most, least = np.zeros(len(rows)), np.full(len(rows), np.inf)
    np.maximum.at(most, rows.rows, sizes)
    np.minimum.at(least, rows.rows, sizes)
    return least, most


def row_spreads(rows: Forms, units: Floats) -> Floats:
    least, most = _extremes(rows, units)
    return most / least


def row_factors(rows: Forms, units: Floats) -> Floats:
    """The powers of two that centre each row's entries on 1."""
    least, most = _extremes(rows, units)
    centres = np.where(most > 0, np.sqrt(most) * np.sqrt(np.maximum(least, most / WIDEST_ROW)), 1.0)
    return 2.0 ** -np.log2(centres).round()
