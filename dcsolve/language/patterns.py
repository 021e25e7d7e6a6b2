"""Looking into formulas, entry by entry, for the compositions that have a better form than the one written."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcsolve.algebra.arrays import EPSILON, Floats, Indices, Mask
from dcsolve.checker.functions.base import Function
from dcsolve.checker.graph import Call, Formula, Linear, Node
from dcsolve.checker.maps import Entries, merged
from dcsolve.checker.sweeps import coefficients, constant_terms
from dcsolve.language import affine
from dcsolve.language.affine import Value

MOST_STEPS = 200
"""The most affine steps that are searched. Without a limit, a long recurrence would be walked again at each link."""

Kinds = tuple[type[Function], ...]
Rewritten = tuple[Indices, Value]
"""Some entries of a result, and their values."""


@dataclass
class Multiples:
    """These entries of a formula are `constants + weights * call[outputs]`."""

    entries: Indices
    call: Call
    outputs: Indices
    weights: Floats
    constants: Floats

    def where(self, keep: Mask) -> "Multiples":
        return Multiples(self.entries[keep], self.call, self.outputs[keep], self.weights[keep], self.constants[keep])

    @cached_property
    def argument(self) -> Value:
        """The argument of an elementwise call, for each entry."""
        return affine.take(affine.of_node(self.call.arguments[0]), self.outputs)


def adds_calls(x: Value, kinds: Kinds) -> bool:
    """Whether a call of one of these kinds is among the terms of a short sum. No coefficient is worked out."""
    pending, seen, is_found = [x.node] if isinstance(x, Formula) else [], set[Node](), False
    while pending and len(seen) <= MOST_STEPS:
        is_found |= isinstance(node := pending.pop(), Call) and isinstance(node.function, kinds)
        if isinstance(node, Linear) and not node.is_affine and node not in seen:
            seen.add(node)
            pending += node.arguments
    return is_found and not pending


def multiples(x: Value, *kinds: type[Function]) -> Iterator[Multiples]:
    """The entries whose only term, beside a constant, is an output of a call of one of these kinds."""
    if not (isinstance(x, Formula) and adds_calls(x, kinds)):
        return
    terms, constants = coefficients(x.node, np.arange(x.size)), constant_terms(x.node)
    counts = sum((np.bincount(rows, minlength=x.size) for rows, _, _ in terms.values()), np.zeros(x.size))
    for node, (rows, columns, weights) in terms.items():
        if isinstance(node, Call) and isinstance(node.function, kinds):
            yield Multiples(rows, node, columns, weights, constants[rows]).where(counts[rows] == 1)


def ratios(top: Value, bottom: Value) -> Floats:
    """For each entry, the number r for which `top` is `r * bottom`, term by term; NaN if there is none."""
    found = np.full(top.size, np.nan)
    if not (isinstance(top, Formula) and isinstance(bottom, Formula)):
        return found
    starts: dict[Node, int] = {}
    sides = [_terms(side, starts) for side in (top, bottom)]
    width = 1 + sum(node.size for node in starts)
    (rows, columns, values), (other_rows, other_columns, others) = (merged(side, width) for side in sides)
    _, own, other = np.intersect1d(rows * width + columns, other_rows * width + other_columns, return_indices=True)
    shared, quotients = rows[own], values[own] / others[other]
    found[shared] = quotients
    is_equal = np.abs(quotients - found[shared]) <= 4 * EPSILON * np.abs(quotients)
    matched, *counts = (np.bincount(each, minlength=top.size) for each in (shared[is_equal], rows, other_rows))
    return np.where((matched == counts[0]) & (matched == counts[1]), found, np.nan)


def _terms(x: Formula, starts: dict[Node, int]) -> list[Entries]:
    """The coefficients of a formula. Column 0 holds the constants, and `starts` gives each node its own columns."""
    constants = constant_terms(x.node)
    rows = np.flatnonzero(constants)
    parts = [(rows, 0 * rows, constants[rows])]
    for node, (rows, columns, values) in coefficients(x.node, np.arange(x.size)).items():
        start = starts.setdefault(node, 1 + sum(known.size for known in starts))
        parts.append((rows, start + columns, values))
    return parts


def others(parts: Sequence[Rewritten], size: int) -> Indices:
    """The entries that none of the parts has."""
    is_left = np.ones(size, bool)
    for entries, _ in parts:
        is_left[entries] = False
    return np.flatnonzero(is_left)
