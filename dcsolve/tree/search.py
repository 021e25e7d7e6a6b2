"""The tree: the node of least bound is worked on next, until the gap closes or a limit ends the search."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from typing import Any, Protocol

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.budget import Budget
from dcsolve.checker.bound.form import Form
from dcsolve.checker.bound.proof import LEAF, VERSION, Step
from dcsolve.tree.bounding import Bounding, Node, Relaxed
from dcsolve.tree.branching import Branching

MOST_WEIGHTS = 700_000
"""A witness with so many is near 20 MB."""
NODE_WEIGHTS = 4
"""The room that the other steps of a node take."""
SHRINK_ROUNDS, SHRINK_GAIN, SHRINK_ENTRIES = 4, 0.2, 2_000_000
"""The ranges at the root are optimised again while that closes this share of the gap. Not if columns times entries is
more than the last."""
PATIENCE = 1.5
"""After a local solve in vain, the next waits until the tree has grown by this factor."""
CHECK_SHARE = 0.6
"""Of the time that the search has taken outside the engine, left over for the checker to go through the tree."""
REPORT_EVERY = 100


class Incumbents(Protocol):
    @property
    def cutoff(self) -> float:
        """A box with no lower objective than this is of no interest."""

    def improve_from(self, point: Floats) -> bool:
        """Whether a local solve from these inputs found a better point."""

    def report(self, bound: float, nodes: int) -> None: ...


@dataclass
class Tree:
    witness: dict[str, Any]
    nodes: int
    ending: str
    """`closed`, `limit`, `size`, `precision`, or `range` if some input has no finite one."""
    unbounded: list[int]
    """Those inputs."""


class Search:
    def __init__(self, form: Form, incumbents: Incumbents, budget: Budget, most_nodes: float = np.inf) -> None:
        self.most_nodes = most_nodes
        self.form, self.incumbents, self.budget = form, incumbents, budget
        self.bounding = Bounding(form, self._is_over)
        self.nodes, self._began = 0, time.monotonic()
        self._next_try = {False: 0.0, True: 0.0}
        """The node from which to solve locally again: from any point, and from one that is nearly feasible."""

    def run(self) -> Tree:
        root = Node(self.form.root.copy(), [])
        self._work_on_root(root)
        ranges = (root.box.upper - root.box.lower)[: self.form.inputs]
        unbounded = [] if self._is_closed(root) else np.flatnonzero(np.isinf(ranges)).tolist()
        ending = "range" if unbounded and not self._is_over() else self._branch(root)
        return Tree({"version": VERSION, "steps": list(_in_order(root.steps))}, self.nodes, ending, unbounded)

    def _is_over(self) -> bool:
        own = time.monotonic() - self._began - self.bounding.program.seconds
        return self.budget.is_over() or self.budget.seconds_left < CHECK_SHARE * own

    def _is_closed(self, node: Node) -> bool:
        return self.form.least(node.box) >= self.incumbents.cutoff

    def _work_on_root(self, root: Node) -> None:
        self._bound(root)
        arguments = Branching(self.form, root.box).is_argument
        columns = np.flatnonzero(arguments & ~self.form.is_selector).tolist()
        for _ in range(SHRINK_ROUNDS if len(columns) * len(self.form.rows.values) < SHRINK_ENTRIES else 0):
            if self._is_closed(root) or self._is_over():
                return
            before = self.form.least(root.box)
            self.bounding.shrink(root, columns)
            self._bound(root)
            if self.form.least(root.box) - before < SHRINK_GAIN * (root.box.upper[self.form.objective] - before):
                return

    def _bound(self, node: Node) -> Relaxed | None:
        """Points beyond the cutoff are split off as a leaf, so that the objective's range narrows the others."""
        objective, cutoff = self.form.objective, self.incumbents.cutoff
        if cutoff < node.box.upper[objective]:
            node.box.upper[objective] = cutoff
            node.steps.append({"split": objective, "at": cutoff})
        self.bounding.propagate(node)
        return None if self._is_closed(node) else self.bounding.solve(node)

    def _branch(self, root: Node) -> str:
        branching, order = Branching(self.form, root.box), count(1)
        queue = [(self.form.least(root.box), 0, root)]
        while queue and queue[0][0] < self.incumbents.cutoff:
            if self._is_over():
                return "limit"
            if (
                self.bounding.weights_written + NODE_WEIGHTS * self.nodes > MOST_WEIGHTS
                or self.nodes >= self.most_nodes
            ):
                return "size"
            if self.nodes % REPORT_EVERY == 0:
                self.incumbents.report(queue[0][0], self.nodes)
            node, self.nodes = heappop(queue)[2], self.nodes + 1
            relaxed = self._bound(node)
            if relaxed is not None and not self._is_closed(node):
                self._seek_point(relaxed.point, branching.is_nearly_feasible(node.box, relaxed.point))
            if self._is_closed(node):
                continue
            if (split := branching.split(node.box, relaxed)) is None:
                if relaxed is not None:
                    self.incumbents.improve_from(relaxed.point[: self.form.inputs])
                if not self._is_closed(node):  # it has the least bound, so work on the others would not raise that
                    return "precision"
                continue
            halves = [Node(half, [], node.tangents, node.basis) for half in node.box.halves(*split)]
            node.steps.append({"split": split[0], "at": split[1], "halves": [half.steps for half in halves]})
            for half in halves:  # among equal bounds the newest is first, which dives
                heappush(queue, (self.form.least(half.box), -next(order), half))
        return "closed"

    def _seek_point(self, point: Floats, is_nearly_feasible: bool) -> None:
        is_due = self.nodes >= self._next_try[is_nearly_feasible]
        if is_due and not self.incumbents.improve_from(point[: self.form.inputs]):
            self._next_try[is_nearly_feasible] = (PATIENCE if is_nearly_feasible else PATIENCE**4) * self.nodes


def _in_order(root: list[Step]) -> Iterator[Step]:
    """The nested lists of steps as the checker reads them. A node that was not split is a leaf."""
    pending = [root]
    while pending:
        for step in pending.pop():
            if not isinstance(step, dict) or "split" not in step:
                yield step
                continue
            yield {"split": step["split"], "at": step["at"]}
            if "halves" in step:
                pending += reversed(step["halves"])
                break
            pending.append([])  # the half beyond the cutoff
        else:
            yield LEAF
