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
ENTRY_SECONDS = 1e-7
"""What a round of elimination costs for each entry of the matrix that it leaves."""
MOST_ENTRIES = 1e7
"""That one round may create, so that it stays short."""
DEGREE_SPREAD = 2.0
"""Nodes up to this multiple of the least degree are eliminated together. More would raise the fill."""
LOWEST_FRACTION = 0.2
"""So many nodes are candidates in any case, or a path with one loose end would take a round for each node."""
LEAST_PROGRESS = 0.01
"""A round that removes a smaller fraction of the nodes shows that the rest has filled in."""
SPARE_ROUNDS = 4
"""Rounds that need not pay. Each about halves the nodes that it is meant for."""


@dataclass
class Elimination:
    """Independent sets to eliminate one after another, and the dense core that they leave."""

    order: Indices
    """The sets' nodes, then the core's."""
    sizes: list[int]
    sparse_seconds: float

    @property
    def core(self) -> Indices:
        return self.order[sum(self.sizes) :]

    @property
    def seconds(self) -> float:
        return self.sparse_seconds + dense_seconds(len(self.core))


def dense_seconds(order: float, rate: float = BLAS_RATE) -> float:
    """Of a Cholesky factorisation."""
    return float(order) ** 3 / 3 / rate


def sparse_seconds(pattern: Pattern, enough: float = SHORT) -> float:
    """Of a scalar LDL' factorisation in a minimum-degree order. Any bound below `enough` ends the count."""

    def predict() -> float:
        graph, weights, operations = _graph(pattern), np.ones(pattern.shape[0]), 0.0
        while (bound := operations / SCALAR_RATE + dense_seconds(weights.sum(), SCALAR_RATE)) > enough:
            if must_stop():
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
    return bound if bound <= enough else pattern.planned(("fill", enough), predict)


def elimination(pattern: Pattern, apart: Mask) -> Elimination:
    """Rounds for as long as each saves the dense factorisation more time than it takes.

    A few more then try to leave no two of the nodes that `apart` marks adjacent.
    """
    graph, nodes, seconds, spare = _graph(pattern), np.arange(pattern.shape[0]), 0.0, SPARE_ROUNDS
    sets: list[Indices] = []
    while len(nodes) and spare and graph.nnz <= MOST_ENTRIES + 2 * pattern.size and not must_stop():
        degrees = np.diff(graph.indptr) - 1.0
        chosen = _independent_set(graph, degrees)
        cost = ENTRY_SECONDS * (graph.nnz + degrees[chosen] @ degrees[chosen])
        if cost > dense_seconds(len(nodes)) - dense_seconds(len(nodes) - chosen.sum()):
            if not (is_joined := apart[nodes] & (graph @ (1.0 * apart[nodes]) > 1)).any():
                break
            chosen, spare = _independent_set(graph, degrees, is_joined), spare - 1
        sets.append(nodes[chosen])
        graph, nodes, seconds = _eliminated(graph, chosen), nodes[~chosen], seconds + cost
    return Elimination(np.concatenate([*sets, nodes]), list(map(len, sets)), seconds)


def _graph(pattern: Pattern) -> Any:
    """The symmetric adjacency matrix, with its diagonal."""
    from scipy.sparse import csr_array, eye_array

    half = csr_array((np.ones(pattern.size, bool), *pattern.compressed), shape=pattern.shape)
    return half + half.T + eye_array(pattern.shape[0], dtype=bool, format="csr")


def _independent_set(graph: Any, degrees: Floats, among: Mask | None = None) -> Mask:
    """Nodes of which no two are adjacent, by two passes of Luby's method. By default among those of low degree."""
    rank = int(LOWEST_FRACTION * len(degrees))
    is_low = degrees <= max(DEGREE_SPREAD * degrees.min(), np.partition(degrees, rank)[rank])
    is_open = is_low if among is None else among.copy()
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
    """Nodes with the same neighbours as one, with the sum of their weights. They are found by a hash."""
    hashes = graph @ np.random.default_rng(0).integers(1 << 40, size=len(weights))
    _, first, classes = np.unique(hashes, return_index=True, return_inverse=True)
    if len(first) == len(weights):
        return graph, weights
    return graph[first][:, first], np.bincount(classes, weights).astype(float)
