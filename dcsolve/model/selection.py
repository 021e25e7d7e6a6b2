"""The paper's tuple of pieces, as arrays, and the tuples that are nearly active."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.components.kinks import Kink
from dcsolve.model.model import Model
from dcsolve.model.polarity import CONVEX_PART, SUBTRACTED
from dcsolve.tape.evaluation import TapeEvaluation

ZERO_NORM = 1e-9
"""A subtracted norm below this is at its kink, so a subgradient must be chosen."""
ROWS_APART = 16
"""With more outputs than this, epsilon bounds the sum of their shortfalls instead of each one."""
CHANGES_KEPT = 200
"""Only this many of the nearest single changes are combined into tuples."""


@dataclass(eq=False)
class Selection:
    """The paper's tuple of pieces: for each stage with a subtracted kink, a row of weights for each segment.

    For a maximum, the chosen pieces have the weight 1. For a norm, the weights are a subgradient where the norm is
    zero, and zeros where it is smooth.
    """

    weights: dict[int, Floats]
    is_held: bool = False
    """Whether a solve keeps these pieces until it is nearly done, since a coarse iterate would undo a small change."""

    def same_as(self, other: "Selection | None") -> bool:
        if other is None or other is self:
            return other is self
        return self.weights.keys() == other.weights.keys() and all(
            np.array_equal(weights, other.weights[number]) for number, weights in self.weights.items()
        )


def select_pieces(model: Model, evaluation: TapeEvaluation) -> Selection:
    """The pieces that are active at a point."""
    weights = {}
    for number, kink in model.kinks:
        if model.uses[number].role == CONVEX_PART:
            continue
        a = evaluation.arguments[number][: kink.arity]
        if kink.as_maximum():
            weights[number] = kink.subgradient(a)
        elif (is_zero := (kink.value(a) <= ZERO_NORM) & model.uses[number].needed).any():
            weights[number] = _unit_vectors(kink, number) * is_zero[:, None]
    return Selection(weights)


def first_selection(model: Model, evaluation: TapeEvaluation) -> Selection:
    """The active pieces at a start. Ties, as under `card` at zero, are broken by a tiny step down the objective."""
    for number, kink in model.maxima:
        if kink.width > 2 and model.uses[number].role != CONVEX_PART:
            least, beyond = kink.threshold(kink.pieces(evaluation.arguments[number]))
            if (least == beyond).any():
                slope = np.nan_to_num(evaluation.gradient(np.eye(1, len(model.sources))[0])) * model.scale
                nudged = model.clip(evaluation.point - 1e-7 * model.scale * slope / (np.abs(slope).max() or 1.0))
                return select_pieces(model, model.evaluate(nudged))
    return select_pieces(model, evaluation)


def _unit_vectors(norm: Kink, seed: int) -> Floats:
    """Subgradients at zero. They are random, so that many coincident points separate in different directions."""
    return norm.subgradient(np.random.default_rng(seed).standard_normal(norm.arity))


@dataclass
class Change:
    """A swap of one piece of a segment for another. `shortfalls` is by how much that lowers each output's psi."""

    stage: int
    segment: int
    leaving: int
    entering: int
    shortfalls: Floats


def nearby_changes(
    model: Model, evaluation: TapeEvaluation, selection: Selection, epsilon: float, weights: Floats | None = None
) -> list[Change]:
    """The single changes that fall short by at most epsilon, the least first. `weights` merge the outputs into one."""
    outputs = len(model.sources)
    if weights is not None or outputs > ROWS_APART:
        seeds = np.ones((1, outputs)) if weights is None else weights[None]
    else:
        seeds = np.eye(outputs)
    adjoints = np.abs([evaluation.adjoints(seed, with_inputs=False) for seed in seeds])
    changes = []
    for number, kink in model.maxima:
        if number not in selection.weights:
            continue
        pieces, counts = kink.pieces(evaluation.arguments[number]), selection.weights[number] > 0
        influence = adjoints[:, model.tape.stages[number].span]
        leaving = np.where(counts, pieces, np.inf).argmin(axis=1)
        gaps = pieces[np.arange(kink.size), leaving][:, None] - pieces
        worst = influence.max(axis=0)
        matters = (worst > 0) if model.uses[number].role == SUBTRACTED else model.uses[number].needed
        segments, entering = (~counts & matters[:, None] & (gaps * worst[:, None] <= epsilon)).nonzero()
        for k in (gaps[segments, entering] * worst[segments]).argsort(kind="stable")[:CHANGES_KEPT].tolist():
            segment, piece = int(segments[k]), int(entering[k])
            changes.append(
                Change(number, segment, int(leaving[segment]), piece, gaps[segment, piece] * influence[:, segment])
            )
    return sorted(changes, key=lambda change: change.shortfalls.sum())[:CHANGES_KEPT]


def changed(selection: Selection, changes: list[Change]) -> Selection:
    weights = dict(selection.weights)
    for number in {change.stage for change in changes}:
        weights[number] = weights[number].copy()
    for change in changes:
        weights[change.stage][change.segment, [change.leaving, change.entering]] = 0.0, 1.0
    return Selection(weights)


def nearly_active(
    model: Model, evaluation: TapeEvaluation, selection: Selection, epsilon: float
) -> Iterator[Selection]:
    """The other epsilon-active tuples, by rising shortfall. Epsilon bounds each row's total, not each term's."""
    changes = nearby_changes(model, evaluation, selection, epsilon)
    costs = [float(change.shortfalls.sum()) for change in changes]
    heap: list[tuple[float, int, tuple[int, ...]]] = [(costs[0], 1, (0,))] if changes else []
    while heap:
        cost, size, subset = heapq.heappop(heap)
        members = [changes[k] for k in subset]
        is_valid = len({(change.stage, change.segment) for change in members}) == size and bool(
            (sum(change.shortfalls for change in members) <= epsilon).all()  # type: ignore[union-attr]
        )
        if is_valid:
            yield changed(selection, members)
        if (after := subset[-1] + 1) < len(changes) and cost <= epsilon * len(changes[0].shortfalls):
            heapq.heappush(heap, (cost - costs[after - 1] + costs[after], size, (*subset[:-1], after)))
            if is_valid:
                heapq.heappush(heap, (cost + costs[after], size + 1, (*subset, after)))
