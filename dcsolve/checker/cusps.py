"""The test at a cusp: a zero at which a root, an entropy or a count has an infinite slope.

Near 0 such a function h lies above every line through the origin. If h(a) enters the Lagrangian with a weight T > 0,
then T h(a) >= m a for any m, as if `a <= 0` were a row with the multiplier m: see `Statement.with_cusp_rows`.
A count is judged on the point's own support, so its row needs no test.
"""

from dataclasses import replace

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask, ones_where, scatter
from dcsolve.checker.cover import Cover
from dcsolve.checker.evaluation import ROUNDING
from dcsolve.checker.graph import Call
from dcsolve.checker.leaf import Leaves
from dcsolve.checker.linearisation import Linearisation
from dcsolve.checker.sweeps import forward, reverse

MARGIN = 1e3
"""A multiplier adds to a cusp's weight only if its terms are this many times what its columns leave unbalanced."""


def downhill_cusp(leaves: Leaves, cover: Cover) -> Call | None:
    """A call with a cusp that the proof rests on, and whose weight is not surely positive."""
    local = leaves.local
    if not (roots := local.roots_at_zero):
        return None
    decisions, weights = cover.first(local)
    output, derivatives, pattern = local.statement.output, local.derivatives, local.pattern
    used, varies = cover.is_used, replace(cover, shared=0 * weights).is_used  # `varies`: from leaf to leaf
    moves = forward(pattern, local.statement.split(ones_where(~forced_inputs(local))))
    reads, changes = (reverse(pattern, {output: local.by_output(ones_where(rows))}) for rows in (used, varies))
    tested = weights
    if varies[: local.rows].any() or not _are_significant(leaves, decisions, weights):
        tested = np.eye(1, len(weights))[0]
    # What the untested rows contribute counts only where it is downhill.
    sure, doubtful = (reverse(derivatives.jacobians, {output: local.by_output(w)}) for w in (tested, weights - tested))
    seeds = local.seeds(weights)
    terms = reverse(derivatives.terms, seeds)
    drift = reverse(derivatives.bounds, derivatives.gradient_changes(seeds, local.evaluation.allowances))
    is_held = local.by_output(ones_where(used)) > 0
    for node, zeros in roots.items():
        weight = sure[node] + np.minimum(doubtful[node], 0.0)
        is_uphill = (weight > max(leaves.tol, ROUNDING) * terms[node] + drift.get(node, 0.0)) & (changes[node] == 0)
        matters = zeros & (moves[node] != 0) & ((reads[node] != 0) | is_held[local.statement.cusp_rows[node]])
        if (matters & ~is_uphill).any():
            return node
    return None


def _are_significant(leaves: Leaves, decisions: Indices, weights: Floats) -> bool:
    """Whether the terms of every row with a multiplier are `MARGIN` times what is left unbalanced in their columns."""
    local, entries, defects = leaves.local, leaves.steepest, leaves.residuals(decisions, weights).defects
    is_row = np.append(~local.statement.is_cusp_row[local.outputs], np.zeros(len(local.owner), bool)) & (weights != 0)
    is_row[0] = False
    left = np.maximum(defects.max(axis=0), 0.0) + ROUNDING * leaves.folded(local.gradient_terms(weights))
    terms = np.abs(weights[entries.rows]) * entries.values
    return not (is_row[entries.rows] & (terms > 0) & (terms < MARGIN * left[entries.columns])).any()


def forced_inputs(local: Linearisation) -> Mask:
    """The inputs that bounds and active affine rows leave no move, as `x + y == 0` does with x, y >= 0."""
    statement, height = local.statement, local.matrix.shape[0]
    is_affine = np.zeros(height, bool)
    is_affine[1 : local.rows] = (statement.is_affine & ~statement.is_cusp_row)[local.outputs[1:]]
    matrix = local.matrix.kept(is_affine[local.matrix.rows])
    mirrored = np.flatnonzero(local.equality[matrix.rows])
    rows, columns = (
        np.append(matrix.rows, height + matrix.rows[mirrored]),
        np.append(matrix.columns, matrix.columns[mirrored]),
    )
    rises = np.append(matrix.values > 0, matrix.values[mirrored] < 0) * 1
    may_move = np.array([local.may_fall, local.may_rise])
    while True:
        # An input may raise a row only if another input can lower it.
        lowers = may_move[1 - rises, columns]
        is_blocked = (scatter(rows, lowers * 1.0, 2 * height)[rows] == lowers) & may_move[rises, columns]
        if not is_blocked.any():
            return ~(may_move[0] | may_move[1])
        may_move[rises[is_blocked], columns[is_blocked]] = False
