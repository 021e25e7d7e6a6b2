"""A node of the tree, and what a relaxation does with one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.checker.bound.box import Box
from dcsolve.checker.bound.form import Form
from dcsolve.checker.bound.proof import LEAF, PROPAGATE, Rules, Step

WHOLE = 1e-6
"""A discrete input counts as having a value if it is this near to it, as a share of the step to the next."""
ALL_DIGITS = 17
PRIOR = 0.2
"""In a pseudocost, the weight of the mean over all columns, where each split of the column itself has 1."""

Split = tuple[int, float]
"""A column and a point."""


class ParentSplit(NamedTuple):
    """The split that made a node, and the bound before it."""

    column: int
    side: int
    move: float
    least: float


class Pseudocosts:
    """The mean gain of the bound for each unit moved, from splitting each column: in its lower and its upper half."""

    def __init__(self, width: int) -> None:
        self.totals, self.counts = np.zeros((2, 2, width))

    def note(self, parent_split: ParentSplit, least: float) -> None:
        if np.isfinite(gain := (least - parent_split.least) / parent_split.move):
            self.totals[parent_split.side, parent_split.column] += max(gain, 0.0)
            self.counts[parent_split.side, parent_split.column] += 1

    def means(self) -> Floats:
        """As multiples of the mean over all columns, which also stands for those not yet split."""
        own = self.totals / np.maximum(self.counts, 1)
        usual = own.sum() / max(np.count_nonzero(self.counts), 1)
        return (self.totals / (usual or 1.0) + PRIOR) / (self.counts + PRIOR)


@dataclass(eq=False)
class Node:
    box: Box
    """Only `Relaxation.take` and splits narrow it, so it is the very box that `verify` will find."""
    warm: Any = None
    """What the relaxation keeps from the parent."""
    steps: list[Step] = field(default_factory=list)
    cutoff_leaves: int = 0
    """How many leaves follow its subtree in the witness: one for each part that was split off beyond the cutoff."""
    parent_split: ParentSplit | None = None
    parent_step: Step = None
    """The step that proves the parent's bound. It is written only if this node is left open."""

    def halves(self, found: "Branch", least: float) -> list["Node"]:
        assert found.split is not None
        column, point = found.split
        self.steps.append({"split": column, "at": point})
        return [
            Node(
                box, self.warm, [], side * self.cutoff_leaves, ParentSplit(column, side, move, least), self.parent_step
            )
            for side, (box, move) in enumerate(zip(self.box.halves(column, point), found.moves, strict=True))
        ]

    def resumed(self) -> "Node":
        """A copy with no steps, to collect those that follow the steps taken so far."""
        return replace(self, box=self.box.copy(), steps=[], parent_step=None)

    def as_leaf(self) -> list[Step]:
        return self.steps + [LEAF] * (1 + self.cutoff_leaves)


@dataclass
class Branch:
    """What the relaxation found at a node that stays open."""

    split: Split | None
    """None if nothing is left to split."""
    point: Floats | None = None
    """The inputs at the relaxation's optimum."""
    is_nearly_feasible: bool = False
    prefers_upper: bool = False
    """Which half to work on first."""
    moves: tuple[float, float] = 1.0, 1.0
    """How far each half is from the relaxation's optimum, as a share of the step between two values."""


Cutoff = Callable[[], float]
LocalSearch = Callable[[Branch], object]
"""Solves locally from a branch's point, which may lower the cutoff."""


class Relaxation(ABC):
    """Bounds nodes and picks their splits. The outcome depends on the task alone, so any process may do the work."""

    nodes_per_task: int
    """Enough nodes to outweigh the cost of sending a task to another process."""
    warm_bytes: int
    """About how many bytes a node keeps besides its box."""
    needs_ranges = True
    uses_pseudocosts = False
    """Whether it chooses splits by pseudocosts."""

    def __init__(self, rules: Rules) -> None:
        self.rules, self.form = rules, rules.form
        self.pseudocosts = Pseudocosts(len(self.form.root.lower))
        """A copy for the task in hand."""

    @abstractmethod
    def work_on(self, node: Node, cutoff: float) -> Branch | None:
        """None if the node is closed: no point in it has an objective below the cutoff."""

    def take(self, node: Node, step: Step) -> None:
        node.steps.append(step)
        self.rules.apply(node.box, step)

    def is_closed(self, node: Node, cutoff: float) -> bool:
        return bool(node.box.lower[self.form.objective] >= cutoff) or node.box.is_empty

    def propagate(self, node: Node, cutoff: float) -> None:
        """Points beyond the cutoff are split off as a leaf, so that the objective's range narrows the others."""
        if cutoff < node.box.upper[self.form.objective]:
            node.steps.append({"split": self.form.objective, "at": cutoff})
            node.box.upper[self.form.objective], node.cutoff_leaves = cutoff, node.cutoff_leaves + 1
        self.take(node, PROPAGATE)


def rounded(values: Floats, digits: int) -> list[float]:
    """To so many significant digits, which keeps a witness short."""
    return values.tolist() if digits > 15 else [float(f"{value:.{digits}g}") for value in values.tolist()]


def between_values(form: Form, box: Box, column: int, near: float) -> float:
    """Where to split a discrete input, so that each half loses a value."""
    x = box.lower[: form.inputs].copy()
    if not form.is_at_an_end[column]:
        x[column] = np.clip(near, x[column], np.nextafter(box.upper[column], -np.inf))
        x = form.domains.below(x)
    return float(x[column] + form.next_above(x)[column]) / 2
