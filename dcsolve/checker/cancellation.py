"""Real slopes that pass for rounding: among nearly dependent columns, or beside the large entries of a matrix."""

import numpy as np

from dcsolve.algebra.arrays import EPSILON, Floats, Indices, scatter
from dcsolve.checker.evaluation import ROUNDING
from dcsolve.checker.graph import in_order
from dcsolve.checker.leaf import Residuals
from dcsolve.checker.linearisation import Linearisation
from dcsolve.checker.sweeps import Values, forward, reverse, reverse_to_calls

MOST_COLUMNS, MOST_CELLS = 64, 2e7
"""Only the fullest columns are tested for near dependence, and no more than fill a dense array of this size."""
WEAK = 1e-3
"""With the columns scaled to length 1, a singular vector whose value is smaller is tested on its own."""
UNRESOLVED = 2e-14
"""Along a singular vector whose value is smaller, the slope cannot be told from rounding."""
NULL, FAINT = 2e-15, 1e-6
"""Columns with a singular value below `NULL` are exactly dependent, unless they also have one between the two."""
SWEEP_CELLS = 20_000
"""Columns are swept a few at a time, to keep the memory near that of the data."""
NAMED = 5
"""The most variables that a message names."""


def hidden_slopes(local: Linearisation, weights: Floats, residuals: Residuals) -> Indices:
    """The inputs along which a real slope may pass for rounding. Empty if there are none."""
    found = _lost_in_norm(local, weights, residuals)
    return found if len(found) else _nearly_dependent(local, weights, residuals)


def _lost_in_norm(local: Linearisation, weights: Floats, residuals: Residuals) -> Indices:
    """The inputs whose own terms are smaller than the rounding of a matrix's norm."""
    derivatives, n = local.derivatives, local.n
    if not derivatives.subgradients:
        return np.zeros(0, np.intp)
    seeds, real = local.seeds(weights), dict(derivatives.terms)
    signed, gross = reverse(derivatives.jacobians, local.seeds(weights, signed=True)), reverse(real, seeds)
    # The calls on one matrix count as one term, because the two calls in a row on rank nearly cancel.
    nets, sizes = Values(), Values()
    for node, subgradient in derivatives.subgradients.items():
        (argument, scale), real[node] = derivatives.terms[node][0], []
        if node in signed:
            nets[argument] = nets.get(argument, 0.0) + signed[node] * subgradient
            scale.add_transposed(sizes.setdefault(argument, np.zeros(argument.size)), gross[node])
    for argument, net in nets.items():
        seeds[argument] = seeds.get(argument, 0.0) + np.abs(net) * (np.abs(net) > FAINT * sizes[argument])
    terms = local.statement.joined(reverse(real, seeds))
    is_near = (residuals.defects >= -residuals.allowed)[:, :n].any(axis=0)
    return np.flatnonzero(is_near & (terms > 0) & (ROUNDING * residuals.terms[0, :n] > WEAK * terms))[:NAMED]


def _nearly_dependent(local: Linearisation, weights: Floats, residuals: Residuals) -> Indices:
    """The inputs in a direction along which the columns nearly cancel, and a real slope is left.

    The test of each column alone cannot see such a slope.
    """
    n, none = local.n, np.zeros(0, np.intp)
    defects, terms = residuals.defects[:, :n], residuals.terms[:, :n].max(axis=0)
    columns = _fullest(local, np.flatnonzero((terms > 0) & (defects.max(axis=0) >= -FAINT * terms)))
    if len(columns) < 2:
        return none
    matrix = _term_matrix(local, weights, columns)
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
        is_faulty |= is_null & ((among < FAINT) & (among >= NULL * np.sqrt(len(columns)))).any()
    return columns[np.abs(directions[is_faulty]).max(axis=0, initial=0.0) > WEAK]


def _fullest(local: Linearisation, columns: Indices) -> Indices:
    """As many of the columns as can be tested, those with the most terms first."""
    statement = local.statement
    most = int(min(MOST_COLUMNS, MOST_CELLS / sum(node.size for node in (*statement.variables, *statement.steps))))
    if len(columns) <= most:
        return columns
    return np.sort(columns[np.argsort(-statement.column_counts[columns], kind="stable")[:most]])


def _term_matrix(local: Linearisation, weights: Floats, columns: Indices) -> Floats:
    """The derivatives of the weighted outputs and of the weighted arguments of calls, a column for each input."""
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
