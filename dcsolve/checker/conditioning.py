"""Whether doubles can decide: the allowances of a proof must not hide a real part of the objective."""

from typing import NamedTuple

import numpy as np

from dcsolve.algebra.arrays import EPSILON, Floats, Indices, scatter
from dcsolve.checker.evaluation import LAST_DIGITS, ROUNDING
from dcsolve.checker.graph import Node, in_order
from dcsolve.checker.leaf import Leaves, Residuals
from dcsolve.checker.linearisation import Linearisation, kink_of
from dcsolve.checker.subgradients import lost_in_norm, shortfalls
from dcsolve.checker.sweeps import Values, forward, reverse, reverse_to_calls
from dcsolve.checker.tails import on_tails

HIDDEN = 10.0
"""Times `tol`: the share of the objective that may be lost in what is forgiven."""
MOST_COLUMNS, MOST_CELLS = 64, 2e7
"""Only the fullest columns are tested for near dependence, and no more than fill a dense array of this size."""
WEAK = 1e-3
"""A direction with a smaller singular value, of unit columns, is tested on its own."""
UNRESOLVED = 2e-14
"""Below this, the slope along it is rounding."""
NULL, GREY = 2e-15, 1e-6
"""Below the first, the columns count as dependent, unless they also have a singular value between the two."""
SWEEP_CELLS = 20_000
"""Columns are swept a few at a time, to keep the memory near that of the data."""
NAMED = 5


class Gap(NamedTuple):
    """A duality gap, with two measures to hold it against."""

    actual: float
    of_constants: float
    """What it would be if each inexact quantity were off by a given share of its constant."""
    of_last_digits: float
    """And if each were off in its last digits only."""


def unresolved(leaves: Leaves, weights: Floats, residuals: Residuals) -> Indices:
    """The inputs to centre or rescale, if these weights pass only because doubles cannot tell. Else none."""
    found = _in_hidden_gap(leaves, weights, residuals)
    found = found if len(found) else on_tails(leaves.local, weights, residuals)[:NAMED]
    return found if len(found) else hidden_slopes(leaves.local, weights, residuals)


def hidden_slopes(local: Linearisation, weights: Floats, residuals: Residuals) -> Indices:
    """The inputs along which a real slope may pass for rounding."""
    found = drowned(local, weights, residuals)
    return found if len(found) else nearly_dependent(local, weights, residuals)


def forgiven(local: Linearisation, weights: Floats, share: float = 0.0) -> tuple[Gap, Values]:
    """How much of the weighted outputs is lost to ties and shifts that are not exact, and to which arguments."""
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
    """The duality gap must be small beside the objective; or beside the data, if doubles can do no better."""
    local, share = leaves.local, HIDDEN * leaves.tol
    evaluation, statement = local.evaluation, local.statement
    (gap, of_constants, of_last_digits), causes = forgiven(local, weights, share)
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
    # Without constants, only an objective that is itself rounding has nothing to lose.
    is_small = gap <= of_constants if of_constants else objective <= evaluation.floors[0]
    if is_small and gap <= of_last_digits:
        return np.zeros(0, np.intp)
    causes[statement.output] = multipliers
    terms = statement.joined(reverse(local.derivatives.bounds, causes)) * np.abs(evaluation.point)
    return np.sort(np.argsort(-terms)[: min(NAMED, max(1, np.count_nonzero(terms >= 1e-3 * terms.max())))])


def drowned(local: Linearisation, weights: Floats, residuals: Residuals) -> Indices:
    """The inputs whose real terms are lost in the rounding of a matrix's norm, which its largest entries set."""
    derivatives, n = local.derivatives, local.n
    if not derivatives.subgradients:
        return np.zeros(0, np.intp)
    seeds, real = local.seeds(weights), dict(derivatives.terms)
    signed, gross = reverse(derivatives.jacobians, local.seeds(weights, signed=True)), reverse(real, seeds)
    # The calls on one matrix are one term, as the two that limit a rank all but cancel.
    nets, sizes = Values(), Values()
    for node, subgradient in derivatives.subgradients.items():
        (argument, scale), real[node] = derivatives.terms[node][0], []
        if node in signed:
            nets[argument] = nets.get(argument, 0.0) + signed[node] * subgradient
            scale.add_transposed(sizes.setdefault(argument, np.zeros(argument.size)), gross[node])
    for argument, net in nets.items():
        seeds[argument] = seeds.get(argument, 0.0) + np.abs(net) * (np.abs(net) > GREY * sizes[argument])
    terms = local.statement.joined(reverse(real, seeds))
    is_near = (residuals.defects >= -residuals.allowed)[:, :n].any(axis=0)
    return np.flatnonzero(is_near & (terms > 0) & (ROUNDING * residuals.terms[0, :n] > WEAK * terms))[:NAMED]


def nearly_dependent(local: Linearisation, weights: Floats, residuals: Residuals) -> Indices:
    """The inputs of a direction along which the terms of the columns cancel, so that their test says too little."""
    n, none = local.n, np.zeros(0, np.intp)
    defects, terms = residuals.defects[:, :n], residuals.terms[:, :n].max(axis=0)
    columns = _fullest(local, np.flatnonzero((terms > 0) & (defects.max(axis=0) >= -GREY * terms)))
    if len(columns) < 2:
        return none
    matrix = term_matrix(local, weights, columns)
    lengths = np.maximum(matrix.max(axis=0, initial=0.0), -matrix.min(axis=0, initial=0.0))
    is_used = (lengths > 0) & (lengths < np.inf)
    if not is_used.all():
        matrix, columns, lengths = matrix[:, is_used], columns[is_used], lengths[is_used]
    if len(columns) < 2:
        return none
    matrix /= lengths
    gram = matrix.T @ matrix
    norms = np.sqrt(gram.diagonal())
    if np.linalg.eigvalsh(gram / norms / norms[:, None])[0] > WEAK**2:
        return none
    matrix, lengths = matrix / norms, lengths * norms
    triangle = np.asarray(np.linalg.qr(matrix, "r"))
    _, values, directions = np.linalg.svd(triangle, full_matrices=False)
    rising, falling = np.maximum(defects[:, columns], 0.0)
    imbalance = np.abs(directions @ ((falling - rising) / lengths))
    imbalance -= 4 * EPSILON * np.abs(directions) @ (terms[columns] / lengths)
    is_null = values < NULL * np.sqrt(len(columns))
    is_faulty = ~is_null & (values < WEAK)
    is_faulty &= (values < UNRESOLVED) | (imbalance > WEAK * np.abs(matrix @ directions.T).sum(axis=0))
    if is_null.any() and len(matrix) > len(columns):
        support = np.abs(directions[is_null]).max(axis=0) > WEAK
        among = np.linalg.svd(triangle[:, support], compute_uv=False)
        is_faulty |= is_null & ((among < GREY) & (among >= NULL * np.sqrt(len(columns)))).any()
    return columns[np.abs(directions[is_faulty]).max(axis=0, initial=0.0) > WEAK]


def _fullest(local: Linearisation, columns: Indices) -> Indices:
    statement = local.statement
    most = int(min(MOST_COLUMNS, MOST_CELLS / sum(node.size for node in (*statement.variables, *statement.steps))))
    if len(columns) <= most:
        return columns
    return np.sort(columns[np.argsort(-statement.column_counts[columns], kind="stable")[:most]])


def term_matrix(local: Linearisation, weights: Floats, columns: Indices) -> Floats:
    """How each weighted output, and each weighted argument of a call, moves with each of these inputs."""
    statement, derivatives = local.statement, local.derivatives
    seeds = local.seeds(weights)
    adjoints, weighted = reverse_to_calls(derivatives.terms, seeds), list(seeds.items())
    for call in statement.calls:
        for argument, step in derivatives.terms[call]:
            weighted.append((argument, np.zeros(argument.size)))
            step.add_transposed(weighted[-1][1], adjoints[call])
    moves = forward(derivatives.terms, statement.split(scatter(columns, np.ones(len(columns)), local.n)))
    rows = [(node, own, np.flatnonzero(own * moves[node])) for node, own in weighted if node in moves]
    rows = [(node, own, at) for node, own, at in rows if len(at)]
    needed = in_order(node for node, _, _ in rows)
    edges = {node: derivatives.jacobians[node] for node in needed if node in derivatives.jacobians}
    del adjoints, moves, weighted

    ends = np.cumsum([0, *(len(at) for _, _, at in rows)])
    matrix = np.empty((len(columns), ends[-1]))
    width = max(1, SWEEP_CELLS // (local.n + sum(node.size for node in edges)))
    for first in range(0, len(columns), width):
        chosen = columns[first : first + width]
        directions = np.zeros((local.n, len(chosen)))
        directions[chosen, np.arange(len(chosen))] = 1.0
        changes = forward(edges, statement.split(directions if width > 1 else directions[:, 0]))
        for (node, _, at), start, end in zip(rows, ends, ends[1:], strict=False):
            matrix[first : first + width, start:end] = (changes[node] if len(at) == node.size else changes[node][at]).T
        del changes
    matrix *= np.concatenate([np.zeros(0), *(own[at] for _, own, at in rows)])
    return matrix.T
