"""The objective in double-double arithmetic, for when its terms cancel.

Each entry is a pair of doubles that add up to it. Affine steps keep both; a function sees its argument rounded once.
"""

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, scatter
from dcsolve.algebra.summation import split
from dcsolve.checker.evaluation import Evaluation
from dcsolve.checker.graph import Call, Linear, Node

Pair = tuple[Floats, Floats]

CANCELLATION = 1e5
"""A value has ten good digits in plain doubles if its terms are at most this many times as large."""
UNDERFLOW = 1e-200
"""A smaller value may include `TINY`, which an `Evaluation` puts in place of a value that underflowed."""
MOST_ENTRIES = 2_000_000
"""A model with a larger step is left to plain doubles."""


def accurate_objective(evaluation: Evaluation) -> tuple[float, float]:
    """The value of output 0, and the size of the terms whose rounding is still in it."""
    value, size = float(evaluation.values[0]), float(evaluation.sizes[0])
    if not np.isfinite(value) or (size <= CANCELLATION * abs(value) and not 0 < abs(value) < UNDERFLOW):
        return value, size
    statement = evaluation.statement
    pairs: dict[Node, Pair] = {node: (part, 0 * part) for node, part in statement.split(evaluation.point).items()}
    inherited = {node: np.zeros(node.size) for node in pairs}
    for node in statement.steps:
        inherited[node] = np.zeros(node.size)
        for source, bound in evaluation.derivatives.bounds[node]:
            rounded = np.abs(pairs[source][0]) if isinstance(node, Call) else 0.0
            bound.add_product(inherited[node], inherited[source] + rounded)
        if isinstance(node, Call):
            pairs[node] = evaluation.call_value(node, [pairs[one][0] for one in node.arguments]), np.zeros(node.size)
            inherited[node] += np.abs(pairs[node][0])
        elif (pair := _affine(node, pairs)) is None:
            return value, size
        else:
            pairs[node] = pair
    found, rounded = float(pairs[statement.output][0][0]), float(inherited[statement.output][0])
    if not np.isfinite(found):
        return value, size
    # An infinite step on the way, as in exp(log(0)), leaves only the plain size to go by.
    return found, (rounded if np.isfinite(rounded) else size) + 1e-15 * size + UNDERFLOW


def _affine(node: Linear, pairs: dict[Node, Pair]) -> Pair | None:
    """None if the step is too large."""
    outputs = np.arange(node.size)
    parts = [(outputs, np.zeros(node.size) if node.offset is None else node.offset, np.zeros(node.size))]
    for source, step in node.edges:
        if step.entry_count(node.size) > MOST_ENTRIES:
            return None
        rows, columns, factors = step.rows(outputs)
        high, low = pairs[source]
        products, errors = _two_product(factors, high[columns])
        parts.append((rows, products, errors + factors * low[columns]))
    rows, terms, errors = map(np.concatenate, zip(*parts, strict=True))
    return _sums(rows, terms, errors, node.size)


def _sums(rows: Indices, terms: Floats, errors: Floats, size: int) -> Pair:
    high, low = split(terms, scatter(rows, np.abs(terms), size)[rows])
    coarse, fine = scatter(rows, high, size), scatter(rows, low + errors, size)
    total = coarse + fine
    return total, (coarse - (total - (total - coarse))) + (fine - (total - coarse))  # Knuth's two-sum


def _two_product(a: Floats, b: Floats) -> Pair:
    """The rounded product and its error (Dekker)."""
    (a_high, a_low), (b_high, b_low), product = _halves(a), _halves(b), a * b
    error = ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low
    return product, np.where(np.isfinite(error), error, 0.0)


def _halves(a: Floats) -> Pair:
    spread = (2.0**27 + 1) * a
    high = spread - (spread - a)
    return high, a - high
