"""From a direction that keeps the active rows roughly to one that keeps each to the rounding of its own terms."""

import numpy as np

from dcsolve.algebra.arrays import Floats, largest
from dcsolve.algebra.matrix import add, scale_columns, scale_rows, sparse
from dcsolve.algebra.sparse import Sparse
from dcsolve.certificate.balance import least_change
from dcsolve.certificate.scaling import ScaledLeaves
from dcsolve.checker.evaluation import ROUNDING

NOISE = (0.0, 1e-11, 1e-8)
"""Shares of the direction's length below which an entry is tried as zero."""
TIGHT = 1e-6
"""A row is held at zero if its slope is within this share of its terms."""


def tightened(leaves: ScaledLeaves, direction: Floats) -> Floats:
    """The direction, corrected to keep the active rows. It is unchanged if no small correction does that."""
    local = leaves.local
    if local.rows == 1 or not direction.any():
        return direction
    lengths = np.abs(direction) / leaves.units[: local.n]
    for share in NOISE:
        tried = np.where(lengths > share * largest(lengths), direction, 0.0)
        for _ in range(2):
            excess, terms = _excesses(leaves, tried)
            if (excess <= ROUNDING * terms).all():
                return tried
            if (excess > TIGHT * terms).any():
                break
            tried = _projected(leaves, tried, np.flatnonzero((excess >= -TIGHT * terms) & (terms > 0)) + 1, terms)
    return direction


def _excesses(leaves: ScaledLeaves, direction: Floats) -> tuple[Floats, Floats]:
    """By how much the slope of each active row exceeds zero, and the size of its terms."""
    local = leaves.local
    rows, columns = local.matrix.window(1, local.rows), local.follow(direction)[0]
    slopes = rows @ columns
    return np.where(local.equality[1:], np.abs(slopes), slopes), abs(rows) @ np.abs(columns)


def _projected(leaves: ScaledLeaves, direction: Floats, held: np.ndarray, terms: Floats) -> Floats:
    """The least relative change of the entries that zeroes these rows, each kink keeping its largest pieces."""
    local = leaves.local
    columns = local.follow(direction)[0]
    gradients = local.matrix.take_rows(held)
    slopes = gradients @ columns
    for (kinks, pieces), matrix in zip(local.levels[::-1], local.level_matrices[::-1], strict=True):
        changes, owner = matrix @ columns, local.owner[pieces]
        if p := local.order[kinks.start]:
            shares = np.sign(changes) * np.abs(changes / np.maximum(columns[local.n + owner], 1e-300)) ** (p - 1)
        else:
            shares = local.counted(changes, pieces, None) * 1.0
        spread = Sparse.from_entries(local.n + owner, np.arange(len(owner)), shares, (local.width, len(owner)))
        gradients = sparse(add(gradients, gradients @ spread @ matrix))
    moving, room = np.flatnonzero(direction), 1e-3 * ROUNDING * terms[held - 1]
    steps = TIGHT * np.abs(direction[moving])
    scaled = scale_rows(steps, scale_columns(gradients.take_columns(moving).T, 1 / room))
    changed = direction.copy()
    changed[moving] += steps * np.nan_to_num(least_change(scaled, -slopes / room))
    return changed
