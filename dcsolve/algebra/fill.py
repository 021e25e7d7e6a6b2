"""What a symmetric factorisation will cost, predicted from its pattern by multiple minimum-degree elimination.

Each round eliminates an independent set of nodes of low degree, in a few sparse products, so that no ordering
library is needed and the prediction can be interrupted (after Liu, 1985).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.algebra.interruption import SHORT, must_stop
from dcsolve.algebra.pattern import Pattern

SCALAR_RATE, BLAS_RATE = 2e9, 3e10
"""Floating-point operations a second on one core, without and with dense blocks. Only their rough size matters."""
ENTRY_SECONDS = 2e-7
"""The cost of each entry that a round of elimination leaves, in that round and in later products with the core."""
MOST_ENTRIES = 1e7
"""The most entries that one round may create, so that it stays short."""
DEGREE_SPREAD = 2.0
"""Nodes up to this multiple of the least degree are eliminated together. More would raise the fill."""
LOWEST_FRACTION = 0.2
"""At least this share of the nodes are candidates. Otherwise a path would take one round for each of its nodes."""
LEAST_PROGRESS = 0.01
"""A round that removes a smaller fraction of the nodes shows that the rest has filled in."""
FILLED, LEAST_FILLED = 0.02, 2e5
"""A graph with this share of all possible edges, and this many, fills in under any order. The count stops there."""
COUNTED_ORDER = 5_000
"""Up to this order, counting the fill is quicker than importing SciPy's graph routines for an envelope."""
THIN = 12
"""A graph is thin if the work in its envelope is this many times that in the envelope's widest front. The ratio is
about 3 for a random graph, and 1.5 k for a k by k grid."""


@dataclass
class Elimination:
    """Independent sets to eliminate one after another, and the dense core that they leave."""

    order: Indices
    """The nodes of each set in turn, and then those of the core."""
    sizes: list[int]
    sparse_seconds: float

    @property
    def core(self) -> Indices:
        return self.order[sum(self.sizes) :]

    @property
    def seconds(self) -> float:
        return self.sparse_seconds + dense_seconds(len(self.core))


@dataclass
class Envelope:
    """A bound on the fill that is found in linear time. A minimum-degree order does better, often by far."""

    seconds: float
    width: int

    @property
    def is_thin(self) -> bool:
        """Whether the graph has small separators, as meshes, networks and chains do, and so no large dense core."""
        return self.seconds >= THIN * dense_seconds(self.width, SCALAR_RATE)


def dense_seconds(order: float, rate: float = BLAS_RATE) -> float:
    """The time of a dense Cholesky factorisation."""
    return float(order) ** 3 / 3 / rate


def sparse_seconds(pattern: Pattern, enough: float = SHORT) -> float:
    """The time of a scalar LDL' factorisation in a minimum-degree order, or any bound on it that is below `enough`."""

    def predict() -> float:
        graph, weights, operations = _graph(pattern), np.ones(pattern.shape[0]), 0.0
        while (bound := operations / SCALAR_RATE + dense_seconds(weights.sum(), SCALAR_RATE)) > enough:
            if must_stop() or (graph.nnz > max(FILLED * len(weights) ** 2, LEAST_FILLED)):
                break
            degrees = graph @ weights
            chosen = _independent_set(graph, degrees - weights)
            if weights[chosen].sum() < LEAST_PROGRESS * weights.sum() and graph.nnz > pattern.size:
                break
            operations += float((degrees**3 - (degrees - weights) ** 3)[chosen].sum()) / 3
            graph, weights = _merged(_eliminated(graph, chosen), weights[~chosen])
            if not len(weights):
                return operations / SCALAR_RATE
        return bound

    bound = dense_seconds(pattern.shape[0], SCALAR_RATE)
    if bound <= enough or (pattern.shape[0] > COUNTED_ORDER and (bound := envelope(pattern).seconds) <= enough):
        return bound
    return min(bound, pattern.planned(("fill", enough), predict))


def envelope(pattern: Pattern) -> Envelope:
    """The envelope of the reverse Cuthill-McKee order, with the full rows last."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    def measure() -> Envelope:
        graph = _graph(pattern)
        is_full = np.diff(graph.indptr) > full_row(pattern.shape[0])
        if is_full.all():
            return Envelope(dense_seconds(len(is_full), SCALAR_RATE), len(is_full))
        if is_full.any():
            graph = graph[~is_full][:, ~is_full]
        size, full = graph.shape[0], int(is_full.sum())
        places = np.empty(size, np.intp)
        places[reverse_cuthill_mckee(graph, symmetric_mode=True)] = np.arange(size)
        firsts = np.minimum.reduceat(places[graph.indices], graph.indptr[:-1])
        heights = np.bincount(firsts, minlength=size).cumsum() - np.arange(size, dtype=float) + full
        return Envelope(float(heights @ heights) / SCALAR_RATE + dense_seconds(full, SCALAR_RATE), int(heights.max()))

    return pattern.planned("envelope", measure)


def full_row(order: int) -> float:
    """The number of entries beyond which AMD and COLAMD leave a row out of their ordering."""
    return 10 * order**0.5


def elimination(pattern: Pattern) -> Elimination:
    """Eliminate independent sets for as long as each round saves the dense factorisation more time than it takes."""
    graph, nodes, seconds = _graph(pattern), np.arange(pattern.shape[0]), 0.0
    sets: list[Indices] = []
    while len(nodes) and graph.nnz <= MOST_ENTRIES + 2 * pattern.size and not must_stop():
        degrees = np.diff(graph.indptr) - 1.0
        chosen = _independent_set(graph, degrees)
        cost = ENTRY_SECONDS * (graph.nnz + degrees[chosen] @ degrees[chosen])
        if cost > dense_seconds(len(nodes)) - dense_seconds(len(nodes) - chosen.sum()):
            break
        sets.append(nodes[chosen])
        graph, nodes, seconds = _eliminated(graph, chosen), nodes[~chosen], seconds + cost
    return Elimination(np.concatenate([*sets, nodes]), list(map(len, sets)), seconds)


def _graph(pattern: Pattern) -> Any:
    """The symmetric adjacency matrix, with its diagonal."""
    from scipy.sparse import csr_array, eye_array

    half = csr_array((np.ones(pattern.size, bool), *pattern.compressed), shape=pattern.shape)
    return half + half.T + eye_array(pattern.shape[0], dtype=bool, format="csr")


def _independent_set(graph: Any, degrees: Floats) -> Mask:
    """Nodes of low degree of which no two are adjacent, by two passes of Luby's method."""
    rank = int(LOWEST_FRACTION * len(degrees))
    is_open = degrees <= max(DEGREE_SPREAD * degrees.min(), np.partition(degrees, rank)[rank])
    keys, chosen = degrees + np.random.default_rng(0).random(len(degrees)), np.zeros(len(degrees), bool)
    for _ in range(2):
        least = np.minimum.reduceat(np.where(is_open, keys, np.inf)[graph.indices], graph.indptr[:-1])
        chosen |= is_open & (keys == least)
        is_open &= ~(graph @ chosen)
    nodes = np.flatnonzero(chosen)
    nodes = nodes[np.argsort(keys[nodes])]
    chosen[nodes[1:][np.cumsum(np.diff(graph.indptr)[nodes] ** 2.0)[1:] > MOST_ENTRIES]] = False
    return chosen


def _eliminated(graph: Any, chosen: Mask) -> Any:
    """The graph of the other nodes, in which the neighbours of each chosen one have become a clique."""
    rest = graph[~chosen]
    border = rest[:, chosen]
    return rest[:, ~chosen] + border @ border.T


def _merged(graph: Any, weights: Floats) -> tuple[Any, Floats]:
    """Merge nodes that have the same neighbours, adding their weights. They are found by a hash."""
    hashes = graph @ np.random.default_rng(0).integers(1 << 40, size=len(weights))
    _, first, classes = np.unique(hashes, return_index=True, return_inverse=True)
    if len(first) == len(weights):
        return graph, weights
    return graph[first][:, first], np.bincount(classes, weights).astype(float)
