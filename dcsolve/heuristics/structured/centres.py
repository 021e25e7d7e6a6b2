"""Sums of distances to the nearest of several centres: seeding, Lloyd's steps, and moving one centre elsewhere."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats, Indices, Mask, scatter
from dcsolve.budget import Budget
from dcsolve.checker.graph import Call, Linear, Node, in_order
from dcsolve.checker.maps import SegmentSums
from dcsolve.checker.statement import Statement
from dcsolve.inner.composite.envelopes import Maximum
from dcsolve.inner.composite.forms import Unsupported
from dcsolve.inner.composite.objective import Composite, unwrapped

METRICS = {"sum_squares": "sqeuclidean", "abs": "cityblock", "norm": "euclidean"}
FEW = 5000
"""Up to this many coordinates, NumPy finds the distances in less time than importing SciPy takes."""
STEPS = 300
CANDIDATES = 16
"""Points that are drawn, in proportion to their distance, for each centre that is placed or moved."""
PATIENCE = 5
"""The search ends after this many moves in a row that gain nothing."""
TRIAL_STEPS = 4
"""A move is given up unless it has gained after this many steps."""


@dataclass
class Clustering:
    points: Floats
    weights: Floats
    metric: str
    inputs: Indices
    """A row for each centre."""
    is_exact: bool
    """Whether Lloyd's steps end at a stationary point of the whole objective."""

    def distances(self, centres: Floats) -> Floats:
        """A row for each centre."""
        if self.points.size <= FEW:
            gaps = np.abs(centres[:, None] - self.points)
            sums = (gaps if self.metric == "cityblock" else gaps * gaps).sum(axis=2)
            return np.sqrt(sums) if self.metric == "euclidean" else sums
        from scipy.spatial.distance import cdist

        return cdist(centres, self.points, self.metric)


def clustering_of(composite: Composite) -> Clustering | None:
    """Recognises `min(distance(points[:, None] - centres[None]), axis=1)`, however it is spelt.

    If the distances are not simply added up, as when some are trimmed or the minimum is soft, it only gives a start.
    """
    maxima = [call for call in composite.calls if call.function.name in ("largest", "log_sum_exp") and call.size > 1]
    if len(maxima) != 1:
        return None
    if (found := (plain := _distance(maxima[0].arguments[0])) or _inner_distance(maxima[0].arguments[0])) is None:
        return None
    terms, count = composite.canonical.weights, maxima[0].size
    choices = maxima[0].arguments[0].size // count
    weights = -terms[maxima[0]] if maxima[0] in terms else np.ones(count)
    if (weights < 0).any():
        return None
    call, entries = found
    if (picked := composite.picked(call.arguments[0])) is None:
        return None
    inputs, factors, offset = (part[entries].reshape(count, choices, -1) for part in picked)
    is_alike = (inputs == inputs[0]).all() and (offset == offset[:, :1]).all() and (factors == factors.flat[0]).all()
    if not is_alike or not factors.flat[0] or np.bincount(inputs[0].ravel()).max() > 1 or count <= choices:
        return None
    metric, is_nearest = METRICS[call.function.name], bool(plain) and composite.envelopes.get(maxima[0]) is Maximum
    is_bounded = np.isfinite([composite.lower, composite.upper]).any()
    is_exact = is_nearest and list(terms) == maxima and metric != "euclidean" and not is_bounded
    return Clustering(-offset[:, 0] / factors.flat[0], weights, metric, inputs[0], is_exact)


def _distance(pieces: Node) -> tuple[Call, Indices] | None:
    """If each piece is minus a distance: the call that makes those, and the entries of its argument in each piece."""
    node, places, factors, offset = unwrapped(pieces)
    is_summed = isinstance(node, Linear) and len(node.edges) == 1 and node.offset is None
    if offset.any() or (factors != factors[0]).any() or factors[0] >= 0:
        return None
    if is_summed and isinstance(step := node.edges[0][1], SegmentSums) and step.weights is None:  # type: ignore[union-attr]
        node, inner, factors, offset = unwrapped(node.arguments[0])
        if offset.any() or (factors != factors[0]).any() or factors[0] <= 0:
            return None
        places = inner.reshape(-1, step.width)[places].ravel()
    if not isinstance(node, Call) or node.function.name not in METRICS:
        return None
    function: Any = node.function
    if function.name == "norm" and (is_summed or function.order != 2):
        return None
    width = node.arguments[0].size // node.size
    return node, (places[:, None] * width + np.arange(width)).ravel()


def _inner_distance(pieces: Node) -> tuple[Call, Indices] | None:
    """Like `_distance`, where each piece holds one distance that is weighted and shifted, as in a mixture."""
    for call in in_order([pieces]):
        if isinstance(call, Call) and call.function.name in METRICS and not call.size % pieces.size:
            return call, np.arange(call.arguments[0].size)
    return None


def first_centres(statement: Statement, seed: int, budget: Budget) -> Floats | None:
    """A start for the general methods, if the model is a clustering. It is NaN in any other inputs."""
    try:
        clustering = statement.objective and clustering_of(Composite(statement))
    except Unsupported:
        return None
    unknown, random = np.full(statement.size, np.nan), np.random.default_rng([seed, 0])
    return centre_start(clustering, unknown, np.isnan(unknown), random, budget) if clustering else None


def centre_start(
    clustering: Clustering, origin: Floats, is_open: Mask, random: Generator | None, budget: Budget
) -> Floats:
    """Centres from which Lloyd's step gains nothing. With no `random`, no centre is moved elsewhere."""
    centres, seeding = origin[clustering.inputs], random or np.random.default_rng(0)
    if is_open[clustering.inputs].any():
        centres = _seeded(clustering, seeding)
    centres, value = _lloyd(clustering, centres, STEPS, budget)
    failures = 0
    while random and failures < PATIENCE and value > 0 and not budget.is_over():
        moved, trial = _lloyd(clustering, _moved(clustering, centres, random), TRIAL_STEPS, budget)
        failures += 1
        if trial < (1 - 1e-9) * value:
            failures *= trial > (1 - 1e-4) * value
            centres, value = _lloyd(clustering, moved, STEPS, budget)
    point = origin.copy()
    point[clustering.inputs] = centres
    return point


def _candidates(clustering: Clustering, nearest: Floats, random: Generator) -> Floats:
    shares = (clustering.weights * nearest).cumsum()
    return clustering.points[shares.searchsorted(shares[-1] * random.random(CANDIDATES))]


def _seeded(clustering: Clustering, random: Generator) -> Floats:
    """Greedy k-means++ (Arthur and Vassilvitskii, 2007)."""
    centres = [clustering.points[random.integers(len(clustering.points))]]
    nearest = clustering.distances(centres[0][None])[0]
    for _ in clustering.inputs[1:]:
        candidates = _candidates(clustering, nearest, random)
        after = np.minimum(clustering.distances(candidates), nearest)
        best = (after @ clustering.weights).argmin()
        centres, nearest = [*centres, candidates[best]], after[best]
    return np.array(centres)


def _moved(clustering: Clustering, centres: Floats, random: Generator) -> Floats:
    """The centres after the cheapest exchange of one for a drawn point outside its own cluster."""
    distances = clustering.distances(centres)
    owners, (nearest, second) = distances.argmin(axis=0), np.partition(distances, 1, axis=0)[:2]
    candidates = _candidates(clustering, nearest, random)
    costs = np.empty((len(candidates), len(centres)))
    for row, own in zip(costs, clustering.distances(candidates), strict=True):
        kept = np.minimum(own, nearest)
        losses = clustering.weights * (np.minimum(own, second) - kept)
        row[:] = clustering.weights @ kept + scatter(owners, losses, len(centres))
        row[owners[own.argmin()]] = np.inf
    candidate, centre = np.unravel_index(costs.argmin(), costs.shape)
    moved = centres.copy()
    moved[centre] = candidates[candidate]
    return moved


def _lloyd(clustering: Clustering, centres: Floats, steps: int, budget: Budget) -> tuple[Floats, float]:
    """Only the centres whose points have changed are fitted and measured again."""
    centres, distances = centres.copy(), clustering.distances(centres)
    owners, changed = distances.argmin(axis=0), np.arange(len(centres))
    for _ in range(steps):
        for centre in changed:
            if len(members := np.flatnonzero((owners == centre) & (clustering.weights > 0))):
                centres[centre] = _centre(clustering.points[members], clustering.weights[members], clustering.metric)
        distances[changed] = clustering.distances(centres[changed])
        before, owners = owners, distances.argmin(axis=0)
        budget.products += 1
        changed = np.union1d(before[before != owners], owners[before != owners])
        if not len(changed) or budget.is_over():
            break
    return centres, float(clustering.weights @ distances.min(axis=0))


def _centre(points: Floats, weights: Floats, metric: str) -> Floats:
    """The median for sums of magnitudes, else the mean, which for Euclidean distances is only a start."""
    if metric != "cityblock":
        return weights @ points / weights.sum()
    if weights.min() == weights.max():
        ordered = np.sort(points, axis=0)
        return (ordered[len(points) // 2] + ordered[(len(points) - 1) // 2]) / 2
    return np.quantile(points, 0.5, axis=0, weights=weights, method="inverted_cdf")
