"""Whether double precision can decide: the allowances of a proof must not hide a real part of the objective."""

from typing import NamedTuple

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, scatter
from dcsolve.checker.cancellation import NAMED, hidden_slopes
from dcsolve.checker.evaluation import LAST_DIGITS, ROUNDING
from dcsolve.checker.graph import Node
from dcsolve.checker.leaf import Leaves, Residuals
from dcsolve.checker.linearisation import Linearisation, kink_of
from dcsolve.checker.subgradients import lost_in_norm, shortfalls
from dcsolve.checker.sweeps import Values, reverse, reverse_to_calls
from dcsolve.checker.tails import on_tails

GAP_SHARE = 10.0
"""The duality gap may be this many times `tol` of the objective."""


class Gap(NamedTuple):
    """A duality gap, and two yardsticks for it."""

    actual: float
    of_constants: float
    """The gap if each inexact quantity were off by a given share of its constant term."""
    of_last_digits: float
    """The gap if each inexact quantity were off in its last digits only."""


def unresolved(leaves: Leaves, weights: Floats, residuals: Residuals) -> Indices:
    """The inputs to centre or rescale, if these weights pass only through rounding. Empty if the proof stands."""
    found = _in_hidden_gap(leaves, weights, residuals)
    found = found if len(found) else on_tails(leaves.local, weights, residuals)[:NAMED]
    return found if len(found) else hidden_slopes(leaves.local, weights, residuals)


def duality_gap(local: Linearisation, weights: Floats, share: float = 0.0) -> tuple[Gap, Values]:
    """The gap that inexact ties and shifted arguments leave in the weighted outputs, and each argument's part in it."""
    evaluation, causes = local.evaluation, Values()
    gap = np.zeros(3)
    if not (local.ties or local.shifted or local.derivatives.subgradients):
        return Gap(*gap), causes
    adjoints = reverse_to_calls(local.derivatives.terms, local.seeds(weights))

    def measures(node: Node) -> tuple[Floats, Floats]:
        return share * np.abs(evaluation.constant_of(node)), LAST_DIGITS * evaluation.size_of(node)

    for node in local.derivatives.subgradients:
        gap[2] += ROUNDING * adjoints[node] @ evaluation.size_of(node)
    for node, ties in local.ties.items():
        kink, argument = kink_of(node), node.arguments[0]
        pieces = kink.pieces(evaluation.value_of(argument))[ties.segments]
        if kink.order:
            spread = np.abs(pieces).max(axis=1)
        else:
            spread = np.where(ties.tied, pieces, -np.inf).max(axis=1) - np.where(ties.tied, pieces, np.inf).min(axis=1)
        own = adjoints[node][ties.segments]
        others = ((np.abs(kink.pieces(one)[ties.segments]) * ties.tied).max(axis=1) for one in measures(argument))
        gap += np.array([spread, *others]) @ own
        owner = local.owner[local.spans[node].pieces] - local.spans[node].kinks.start
        causes[argument] = scatter(local.piece_entries(node)[0], (own * (spread > 0))[owner], argument.size)
    for node, arguments in local.shifted.items():
        shifts = [
            np.column_stack([np.abs(a - evaluation.value_of(one)), *measures(one)])
            for a, one in zip(arguments, node.arguments, strict=True)
        ]
        for i, j, block in local.derivatives.hessian(node, adjoints[node]):
            block.absolute.add_product(moved := np.zeros(shifts[i].shape), shifts[j])
            gap += (shifts[i] * moved).sum(axis=0) / 2
            causes[node.arguments[i]] = causes.get(node.arguments[i], 0.0) + moved[:, 0]
    return Gap(*gap), causes


def _in_hidden_gap(leaves: Leaves, weights: Floats, residuals: Residuals) -> Indices:
    """The inputs that contribute most to a duality gap that is too large. Empty if it is small.

    It must be small beside the objective. If it is in the last digits, it may be small beside the constants instead.
    """
    local, share = leaves.local, GAP_SHARE * leaves.tol
    evaluation, statement = local.evaluation, local.statement
    (gap, of_constants, of_last_digits), causes = duality_gap(local, weights, share)
    multipliers, constants = np.abs(local.by_output(weights)), np.abs(evaluation.constant_of(statement.output))
    multipliers[0], used, objective = 0.0, local.outputs[1:], abs(evaluation.values[0])
    slacks = -shortfalls(local)
    slacks[1 : local.rows] += evaluation.values[used]
    gap += float(np.abs(weights) @ np.abs(slacks)) + lost_in_norm(local, weights)
    if gap <= share * max(objective, constants[0]):
        return np.zeros(0, np.intp)
    at_bounds = np.abs(residuals.slopes[0, : local.n] * evaluation.point) @ ~(local.may_rise & local.may_fall)
    of_constants += share * (multipliers[used] @ constants[used] + at_bounds)
    of_last_digits += LAST_DIGITS * float(multipliers[used] @ evaluation.sizes[used])
    # With no constants to compare with, the gap is harmless only if the objective is itself rounding.
    is_small = gap <= of_constants if of_constants else objective <= evaluation.floors[0]
    if is_small and gap <= of_last_digits:
        return np.zeros(0, np.intp)
    causes[statement.output] = multipliers
    terms = statement.joined(reverse(local.derivatives.bounds, causes)) * np.abs(evaluation.point)
    return np.sort(np.argsort(-terms)[: min(NAMED, max(1, np.count_nonzero(terms >= 1e-3 * terms.max())))])
