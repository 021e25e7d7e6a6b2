"""Cheap ways from weights that nearly pass a leaf's test to weights that do."""

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask, scatter
from dcsolve.algebra.matrix import row_maxima
from dcsolve.certificate.estimate import Multipliers
from dcsolve.certificate.scaling import ScaledLeaves
from dcsolve.checker.leaf import Residuals
from dcsolve.checker.linearisation import OPEN

NOISE = (1e-14, 1e-11, 1e-8)
"""Shares of the objective's gradient below which a multiplier is tried as zero.

A multiplier that is only noise fails the test in every column where no other term cancels it.
"""


def estimated_weights(leaves: ScaledLeaves, estimate: Multipliers | None) -> Floats:
    """A solver's multipliers on the active rows and the tied pieces, with the right signs."""
    local = leaves.local
    if estimate is None:
        return np.eye(1, len(leaves.takes_weight))[0]
    weights = estimate.weights(local) * leaves.takes_weight
    weights[: local.rows] = np.where(local.equality, weights[: local.rows], np.maximum(weights[: local.rows], 0.0))
    return weights + 0.0


def settle(
    leaves: ScaledLeaves, decisions: Indices, weights: Floats, rows: Mask, columns: Mask, one_tuple: bool = False
) -> tuple[Floats, Residuals]:
    """The first cheap repair of the weights of `rows` that passes on `columns`.

    If none does, the weights unrepaired.
    """

    def tested(weights: Floats) -> tuple[Floats, Residuals, bool]:
        weights = normalised(leaves, decisions, weights, rows)
        residuals = leaves.residuals(decisions, weights, one_tuple)
        return weights, residuals, not (residuals.failures & columns).any()

    weights, residuals, holds = tested(weights)
    if not holds and (raised := _raised(leaves, decisions, weights, residuals, rows)) is not None:
        weights, residuals, holds = tested(raised)
    if holds or not weights[rows].any():
        return weights, residuals
    labels, member = leaves.linked(weights != 0)
    terms, objective = np.abs(weights) * row_maxima(leaves.sizes), leaves.objective_sizes(labels)[member]
    terms[leaves.local.rows :] += (
        np.abs(weights[leaves.local.rows :]) * leaves.units[leaves.local.n :][leaves.local.owner]
    )
    dropped = 0
    for share in NOISE:
        is_noise = rows & (weights != 0) & ((terms <= share * objective) | (objective == 0))
        if is_noise.sum() > dropped:
            dropped = is_noise.sum()
            cleaned, remaining, holds = tested(np.where(is_noise, 0.0, weights))
            if holds:
                return cleaned, remaining
    return weights, residuals


def normalised(leaves: ScaledLeaves, decisions: Indices, weights: Floats, rows: Mask) -> Floats:
    """Make the weights of each maximum's pieces add up to the weight of the maximum, outermost first.

    A piece that is decided `IN` takes what the others leave.
    """
    local = leaves.local
    if not local.is_coupled.any():
        return weights
    weights, owner = weights.copy(), local.owner
    pieces, matrix = weights[local.rows :], leaves.sides(decisions)[0].matrix
    for kinks, span in reversed(local.levels):
        if local.order[kinks.start] or not local.is_coupled[kinks].any():
            continue
        totals = (weights @ matrix)[local.n :][owner]
        is_maximum = (local.slots == 1)[owner]
        is_exact = (decisions != OPEN) & ~local.signs[0][owner]
        own = np.where(decisions > 0, 0.0, np.maximum(pieces, 0.0))
        sums = scatter(owner, own, local.kinks)[owner]
        is_decided = np.bincount(owner[decisions > 0], minlength=local.kinks)[owner] > 0
        shares = np.where(sums > 0, own / sums, 1 / local.count[owner])
        mended = np.where(is_decided, np.where(decisions > 0, totals - sums, own), shares * np.maximum(totals, 0.0))
        mended = np.where(is_exact & (is_decided | ~is_maximum), totals * (decisions > 0), mended)
        is_mended = (is_maximum | is_exact) & rows[local.rows :]
        pieces[span] = np.where(is_mended, mended, pieces)[span]
    return weights


def _raised(
    leaves: ScaledLeaves, decisions: Indices, weights: Floats, residuals: Residuals, rows: Mask
) -> Floats | None:
    """Raise the multipliers of rows that no allowed move lowers, such as those of `card`, which can only help.

    None if no failing column has such a row.
    """
    local, pattern = leaves.local, leaves.pattern
    is_harmless = rows & ~leaves.is_netted
    needs = np.zeros(len(pattern.rows))
    for side, defects, allowed in zip(leaves.sides(decisions), residuals.defects, residuals.allowed, strict=True):
        values = side.matrix.values * np.append(side.is_possible, np.ones(local.kinks, bool))[pattern.columns]
        is_harmless[pattern.rows[values < 0]] = False
        shortfalls = np.where(defects > allowed, defects, 0.0)[pattern.columns]
        needs = np.maximum(needs, np.where(values > 0, shortfalls / values, 0.0))
    needs *= is_harmless[pattern.rows]
    if not needs.any():
        return None
    rises = np.zeros(len(weights))
    np.maximum.at(rises, pattern.rows, needs)
    return weights + rises
