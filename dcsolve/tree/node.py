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

PRIOR = 0.2
"""The weight of the mean over all columns, beside that of one split of the column itself."""

Split = tuple[int, float]
"""A column and a point."""


class Origin(NamedTuple):
    """The split that made a node, and the bound before it."""

    column: int
    side: int
    move: float
    least: float


class Pseudocosts:
    """The mean gain of the bound for each unit moved, from splitting each column: in its lower and its upper half."""

    def __init__(self, width: int) -> None:
        self.totals, self.counts = np.zeros((2, 2, width))

    def note(self, origin: Origin, least: float) -> None:
        if np.isfinite(gain := (least - origin.least) / origin.move):
            self.totals[origin.side, origin.column] += max(gain, 0.0)
            self.counts[origin.side, origin.column] += 1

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
    owed: int = 0
    """The leaves that follow its subtree: the parts that were split off beyond the cutoff."""
    origin: Origin | None = None
    spare: Step = None
    """The parent's bound as a step, which is taken only if the node is left open."""

    def halves(self, found: "Finding", least: float) -> list["Node"]:
        assert found.split is not None
        column, point = found.split
        self.steps.append({"split": column, "at": point})
        return [
            Node(box, self.warm, [], side * self.owed, Origin(column, side, move, least), self.spare)
            for side, (box, move) in enumerate(zip(self.box.halves(column, point), found.moves, strict=True))
        ]

    def resumed(self) -> "Node":
        """The same node, for steps that follow those taken so far."""
        return replace(self, box=self.box.copy(), steps=[], spare=None)

    def as_leaf(self) -> list[Step]:
        return self.steps + [LEAF] * (1 + self.owed)


@dataclass
class Finding:
    """Of a node that stays open."""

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
Seek = Callable[[Finding], object]
"""A local solve from a finding, which may lower the cutoff."""


class Relaxation(ABC):
    """Its work on a node depends on its task alone, so any process may do it."""

    nodes_per_task: int
    """Enough to outweigh the cost of sending them to another process."""
    warm_bytes: int
    """About what a node keeps besides its box."""
    needs_ranges = True
    learns = False
    """Whether it chooses splits by pseudocosts."""

    def __init__(self, rules: Rules) -> None:
        self.rules, self.form = rules, rules.form
        self.pseudocosts = Pseudocosts(len(self.form.root.lower))
        """Those of the task in hand."""

    @abstractmethod
    def work_on(self, node: Node, cutoff: float) -> Finding | None:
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
            node.box.upper[self.form.objective], node.owed = cutoff, node.owed + 1
        self.take(node, PROPAGATE)


def rounded(values: Floats, digits: int) -> list[float]:
    """To so many significant digits, which keeps a witness short."""
    return values.tolist() if digits > 15 else [float(f"{value:.{digits}g}") for value in values.tolist()]


def between_values(form: Form, box: Box, column: int, near: float) -> float:
    """A point to split a discrete input at, so that each half loses a value."""
    x = box.lower[: form.inputs].copy()
    if not form.is_at_an_end[column]:
        x[column] = np.clip(near, x[column], np.nextafter(box.upper[column], -np.inf))
        x = form.domains.below(x)
    return float(x[column] + form.next_above(x)[column]) / 2
