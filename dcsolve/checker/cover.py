"""The test of a whole proof of B-stationarity: shared weights, and a complete tree for each group of variables."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.checker.leaf import Leaves
from dcsolve.checker.linearisation import IN, OPEN, OUT, Linearisation


class Rejected(Exception):
    """A claim that does not hold, and why."""


def require(holds: object, reason: str) -> None:
    if not holds:
        raise Rejected(reason)


@dataclass
class Leaf:
    """Weights that add to the shared ones, for these rows of the local model's matrix."""

    rows: Indices
    weights: Floats

    def added_to(self, shared: Floats) -> Floats:
        weights = shared.copy()
        np.add.at(weights, self.rows, self.weights)
        return weights


Tree = list[int | Leaf]
"""In preorder. A number splits on that piece: first comes the subtree in which it counts, then the other."""


@dataclass
class Cover:
    """The weights that all leaves share, one for each row of the local model's matrix, and the trees."""

    shared: Floats
    trees: list[Tree] = field(default_factory=list)

    @property
    def leaves(self) -> list[list[Leaf]]:
        return [[node for node in tree if isinstance(node, Leaf)] for tree in self.trees]

    @property
    def is_used(self) -> Mask:
        """The rows and pieces that have a weight in some leaf."""
        is_used = self.shared != 0
        for own in self.leaves:
            for leaf in own:
                is_used[leaf.rows] = True
        return is_used

    def first(self, local: Linearisation) -> tuple[Indices, Floats]:
        """The decisions and the weights of the first leaf of every tree."""
        decisions, weights = local.given, self.shared
        for tree in self.trees:
            own, leaf = next(walk(local, tree))
            decisions, weights = np.where(own == OPEN, decisions, own), leaf.added_to(weights)
        return decisions, weights


def walk(local: Linearisation, tree: Tree) -> Iterator[tuple[Indices, Leaf]]:
    """Each leaf with the decisions that lead to it."""
    pending = [local.given]
    for node in tree:
        if not pending:
            raise Rejected("the witness has nodes beyond the end of a tree")
        decisions = pending.pop()
        if isinstance(node, Leaf):
            yield decisions, node
            continue
        if decisions[node] != OPEN or local.order[local.owner[node]]:
            raise Rejected("the witness splits on a piece that is already decided, or on a norm")
        for verdict in (OUT, IN):
            pending.append(decide(local, decisions, node, verdict))
    if pending:
        raise Rejected("a leaf is missing: the witness does not cover every tuple of active pieces")


def decide(local: Linearisation, decisions: Indices, piece: int, verdict: int) -> Indices:
    """The decisions with one more piece `IN` or `OUT`, and all that this implies."""
    decisions = decisions.copy()
    decisions[piece] = verdict
    return local.completed(decisions)


def check_cover(leaves: Leaves, cover: Cover) -> None:
    """Raise `Rejected` unless the cover holds for every tuple."""
    local = leaves.local
    row, column = leaves.links
    taken = np.zeros(local.width, bool)
    for tree in cover.trees:
        # Each column's condition depends on one tree alone, so any choice of one leaf from each tree holds together.
        own, touched = np.zeros(local.width, bool), np.zeros(len(cover.shared), bool)
        for node in tree:
            if isinstance(node, Leaf):
                touched[node.rows] = True
            else:
                own[local.home[local.n + local.owner[node]]] = True
        own[column[touched[row]]] = True
        if touched[0] or (own & taken).any():
            raise Rejected("two groups of the witness share a variable")
        taken |= own
        for decisions, leaf in walk(local, tree):
            check_leaf(leaves, decisions, leaf.added_to(cover.shared), own)
    check_leaf(leaves, local.given, cover.shared, ~taken)


def check_leaf(leaves: Leaves, decisions: Indices, weights: Floats, columns: Mask, one_tuple: bool = False) -> None:
    """Raise `Rejected` unless the leaf holds on these columns.

    With `one_tuple`, the weights of a subtracted norm may pick one of its infinitely many pieces.
    """
    local = leaves.local
    check_signs(leaves, weights)
    if (failed := np.flatnonzero(leaves.residuals(decisions, weights, one_tuple).failures & columns)).size:
        if failed[-1] >= local.n:
            raise Rejected("a tie is left out, or the weights of a kink's pieces are not a subgradient of it")
        raise Rejected(f"the multipliers leave a slope in {local.statement.variable_label(failed[0])}")
    if (rows := leaves.enormous(weights)).size:
        raise Rejected(f"the multiplier of {local.statement.row_label(local.outputs[rows[0]])} is enormous")


def check_signs(leaves: Leaves, weights: Floats) -> None:
    local = leaves.local
    if weights[0] != 1 or weights[~leaves.takes_weight].any() or not np.isfinite(weights).all():
        raise Rejected("the witness has a weight that is not finite, or on the objective, or on a kink of one variable")
    if (negative := np.flatnonzero((weights[: local.rows] < 0) & ~local.equality)).size:
        raise Rejected(f"the multiplier of {local.statement.row_label(local.outputs[negative[0]])} is negative")
