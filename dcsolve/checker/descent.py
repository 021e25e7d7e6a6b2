"""The test of a direction of descent: it must improve the objective, and lead to feasible points."""

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask, scatter
from dcsolve.checker.cover import Rejected
from dcsolve.checker.curvature import curved_outputs
from dcsolve.checker.evaluation import ROUNDING
from dcsolve.checker.linearisation import Linearisation
from dcsolve.checker.singularities import may_jump
from dcsolve.checker.subgradients import along
from dcsolve.checker.sweeps import coefficients, forward

INDEPENDENT = 1e-8
"""Unit gradients are independent if no singular value is smaller."""
RANK_WORK = 2e9
"""The most arithmetic that a test of independence may take."""


class Slopes:
    """The directional derivatives of the objective and of the active rows, with the sizes of their terms."""

    def __init__(self, local: Linearisation, direction: Floats) -> None:
        statement = local.statement
        self.local, self.columns = local, local.follow(direction)[0]
        self.values = local.matrix.window(0, local.rows) @ self.columns
        self._changes = forward(local.derivatives.bounds, statement.split(np.abs(direction)))
        self._direction = direction
        terms = self._changes.get(statement.output, np.zeros(statement.outputs))
        self.allowed = ROUNDING * terms[local.outputs]

    def drift(self, weights: Floats) -> float:
        """How far the weighted slopes can move while every argument stays within its allowance."""
        local = self.local
        seeds = {local.statement.output: local.by_output(weights)}
        changes = local.derivatives.gradient_changes(seeds, local.evaluation.allowances)
        # Along a valley an argument moves far less than its terms do.
        moves = (
            self._changes
            if local.ties
            else forward(local.derivatives.jacobians, local.statement.split(self._direction))
        )
        return float(sum(change @ np.abs(moves[node]) for node, change in changes.items() if node in moves))


def improves(local: Linearisation, direction: Floats) -> bool:
    """Whether the linearised active rows allow the direction, and the objective falls along it."""
    if not direction.any() or (~local.may_rise & (direction > 0)).any() or (~local.may_fall & (direction < 0)).any():
        return False
    slopes = Slopes(local, direction)
    if (np.where(local.equality, np.abs(slopes.values), slopes.values)[1:] > slopes.allowed[1:]).any():
        return False
    fall = -slopes.values[0] - slopes.allowed[0]
    return bool(fall > 0 and fall > slopes.drift(np.eye(1, local.rows)[0]))


def check_descent(local: Linearisation, direction: Floats) -> None:
    """Raise `Rejected` unless feasible points along the direction are better."""
    local, reads_tie = along(local, direction)
    if not local.is_finite or not improves(local, direction):
        raise Rejected("the direction does not improve the objective within the active rows")
    if may_jump(local, np.ones(local.statement.outputs, bool), ~local.evaluation.held):
        raise Rejected("a row that has room to spare may jump at this point")
    is_curved_along = curved_outputs(local, direction != 0)[local.outputs]
    if not is_curved_along[1:].any():
        return
    slopes = Slopes(local, direction)
    is_tight = local.equality | (slopes.values >= -10 * slopes.allowed)
    is_tight[0] = False
    falls = np.flatnonzero((is_curved_along & ~is_tight)[1:]) + 1
    if len(falls) and not slopes.drift(scatter(falls, -1 / slopes.values[falls], local.rows)) < 0.1:
        is_tight[falls] = True  # a gradient that may vanish within rounding
    if not (is_tight & is_curved_along).any():
        return
    if (is_tight & reads_tie).any():
        raise Rejected("the direction does not leave a row that has a repeated eigenvalue")
    is_curved = curved_outputs(local, ~local.evaluation.held)[local.outputs]
    if not _can_be_held(local, direction, np.flatnonzero(is_tight & is_curved), is_tight & ~is_curved):
        raise Rejected("the direction cannot be followed along the curved rows")


def _can_be_held(local: Linearisation, direction: Floats, curved: Indices, flat: Mask) -> bool:
    """Whether curved rows can be kept at zero by corrections that move no other tight row, kink or bound.

    By the implicit function theorem they can, if their gradients are independent on the space of such corrections.
    """
    matrix, n = local.matrix, local.n
    held = np.concatenate([flat, np.zeros(len(local.owner), bool)])
    for _ in local.levels:
        is_read = np.zeros(local.width, bool)
        is_read[matrix.columns[held[matrix.rows]]] = True
        held[local.rows :] = is_read[n + local.owner]
    if _is_too_large(held.sum() + len(curved), local.width):
        return False
    gradients, leads = matrix.take_rows(curved).toarray(), _leading_pieces(local, direction)
    terms = np.abs(gradients)
    is_tied = np.bincount(local.owner[leads], minlength=local.kinks) == 0
    is_free = (direction != 0) | (local.may_rise & local.may_fall)
    for (kinks, pieces), level in zip(local.levels[::-1], local.level_matrices[::-1], strict=True):
        # A kink that the direction leaves equals its leading pieces. A kink whose input does not move is constant.
        inputs = local.home[n:][kinks][(np.any(gradients[:, n:], axis=0) & is_tied)[kinks]]
        if (inputs >= n).any() or direction[inputs].any():
            return False
        is_free[inputs] = False
        gradients += (gradients[:, n + local.owner[pieces]] * leads[pieces]) @ level
        terms += (terms[:, n + local.owner[pieces]] * leads[pieces]) @ abs(level)
    columns = np.flatnonzero(is_free)
    gradients = np.where(np.abs(gradients) > ROUNDING * terms, gradients, 0.0)[:, columns]
    others = matrix.take_rows(np.flatnonzero(held)).take_columns(columns).toarray()
    down, across = _equilibration(np.vstack([gradients, others]))
    own, others = (_unit_rows(rows * across) for rows in (gradients, others))
    # Rows must not count as independent through entries that are only rounding.
    weights = scatter(curved, down[: len(curved)], len(held))
    noise = np.linalg.norm((local.drift(weights) + ROUNDING * local.gradient_terms(weights))[columns] * across)
    if others.size:
        _, values, basis = np.linalg.svd(others, full_matrices=False)
        basis = basis[values > ROUNDING]
        own = own - own @ basis.T @ basis
    rank = int((np.linalg.svd(own, compute_uv=False) > INDEPENDENT + 10 * noise).sum()) if own.size else 0
    return rank == len(curved) or rank == _distinct_rows(local, local.outputs[curved])


def _equilibration(matrix: Floats) -> tuple[Floats, Floats]:
    """Factors for the rows and the columns that bring the largest magnitude in each near 1 (Ruiz)."""
    magnitudes, down, across = np.abs(matrix), np.ones(matrix.shape[0]), np.ones(matrix.shape[1])
    for _ in range(8):
        scaled = down[:, None] * magnitudes * across
        for factors, largest in ((down, scaled.max(axis=1, initial=0.0)), (across, scaled.max(axis=0, initial=0.0))):
            factors /= np.sqrt(np.where(largest > 0, largest, 1.0))
    return down, across * magnitudes.any(axis=0)


def _leading_pieces(local: Linearisation, direction: Floats) -> Mask:
    """The pieces that count along the direction, of the kinks whose other pieces fall clearly behind."""
    if not local.kinks:
        return np.zeros(0, bool)
    pieces, columns = local.matrix.window(local.rows, local.matrix.shape[0]), local.follow(direction)[0]
    changes = pieces @ columns
    counted = local.counted(changes, slice(0, len(changes)), None)
    least = np.minimum.reduceat(np.where(counted, changes, np.inf), local.first)
    most = np.maximum.reduceat(np.where(counted, -np.inf, changes), local.first)
    margins = INDEPENDENT * np.maximum.reduceat(abs(pieces) @ np.abs(columns), local.first)
    return counted & (least - most > margins)[local.owner]


def _distinct_rows(local: Linearisation, outputs: Indices) -> int:
    """How many of these rows remain when those that are combinations of others, term by term, are dropped."""
    terms = coefficients(local.statement.output, outputs)
    if _is_too_large(len(outputs), sum(node.size for node in terms)):
        return len(outputs)
    blocks = [np.zeros((len(outputs), node.size)) for node in terms]
    for block, (rows, columns, values) in zip(blocks, terms.values(), strict=True):
        block[rows, columns] = values
    whole = np.hstack([np.zeros((len(outputs), 1)), *blocks])
    return int((np.linalg.svd(_unit_rows(whole * _equilibration(whole)[1]), compute_uv=False) > 1e-14).sum())


def _is_too_large(height: int, width: int) -> bool:
    return height * width * (100 + min(height, width)) > RANK_WORK


def _unit_rows(matrix: Floats) -> Floats:
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    return matrix / np.where(lengths > 0, lengths, 1.0)
