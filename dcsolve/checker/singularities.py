"""Poles, jumps and infinite slopes within rounding of a point, where a first-order model proves nothing."""

from typing import TYPE_CHECKING

import numpy as np

from dcsolve.algebra.arrays import Mask, ones_where
from dcsolve.checker.evaluation import ROUNDING
from dcsolve.checker.graph import Call
from dcsolve.checker.sweeps import Edges, Values, forward, reverse

if TYPE_CHECKING:
    from dcsolve.checker.linearisation import Linearisation


def reads_singularity(local: "Linearisation") -> bool:
    """Whether the objective or an active row reads a singular entry that the free inputs can move."""
    statement, singular, near = local.statement, dict(local.derivatives.infinite), _near_singularities(local)
    for node, is_near in near.items():
        singular[node] = is_near | singular.get(node, False)
    if not singular:
        return False
    is_free = (statement.lower < statement.upper) & ~local.evaluation.held
    is_active = local.by_output(np.ones(local.rows)) > 0
    if near and may_jump(local, is_active, is_free):
        return True
    reads = _read_by(local, local.pattern, is_active)
    if statement.cusp_rows:
        # Cusps have a test of their own, which fails to cover only a root that a tied piece reads.
        tied: Values = {
            node: reads[node] * np.isin(np.arange(node.size), ties.segments) for node, ties in local.ties.items()
        }
        read_by_pieces = reverse(local.pattern, tied)
        for node, zeros in local.derivatives.zeros.items():
            is_tested = (read_by_pieces.get(node, 0.0) == 0) | node.function.is_count
            singular[node] = singular[node] & ~(zeros & is_tested)
    return _any_moves(local, singular, reads, is_free)


def may_jump(local: "Linearisation", outputs: Mask, moving: Mask) -> bool:
    """Whether one of these outputs may jump as these inputs move."""
    jumps = {node: is_near for node, is_near in _near_singularities(local).items() if node.function.has_jumps}
    # After a jump any piece of a kink may count, so the pattern at the point is not enough.
    return bool(jumps) and _any_moves(local, jumps, _read_by(local, local.statement.pattern, outputs), moving)


def _near_singularities(local: "Linearisation") -> dict[Call, Mask]:
    found = {}
    for node in local.statement.calls:
        allowances = ROUNDING * local.evaluation.size_of(node.arguments[0])
        if (is_near := node.function.near_singularity(local.derivatives.arguments[node][0], allowances)).any():
            found[node] = is_near
    return found


def _read_by(local: "Linearisation", pattern: Edges, outputs: Mask) -> Values:
    return reverse(pattern, {local.statement.output: ones_where(outputs)})


def _any_moves(local: "Linearisation", entries: dict[Call, Mask], reads: Values, moving: Mask) -> bool:
    """Whether any of these entries is both read and moved."""
    moves = forward(local.pattern, local.statement.split(ones_where(moving)))
    return any(
        (mask & (reads[node] != 0) & (moves[node] != 0)).any() for node, mask in entries.items() if node in moves
    )
