"""The tree: the node of least bound is worked on next, until the gap closes or a limit ends the search."""

from collections.abc import Iterator
from contextlib import closing
from copy import deepcopy
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from typing import Any, Literal, Protocol

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.budget import Budget
from dcsolve.checker.bound.form import Form
from dcsolve.checker.bound.proof import VERSION, Rules, Step
from dcsolve.tree.node import Branch, Node, Pseudocosts
from dcsolve.tree.root import solved_root
from dcsolve.tree.subtree import Subtree, Task
from dcsolve.tree.workers import Workers

MOST_BYTES = 19_500_000
"""The most that the steps may take, so that a result stays under 20 MB."""
MOST_MEMORY = 1e9
"""Bytes, for the boxes of the open nodes."""
RANGE_NODES, RISE = 100, 1e-3
"""While a range is infinite, the search gives up once RANGE_NODES nodes raise the bound by less than RISE of it."""
PATIENCE = 1.5
"""After a local solve that gains nothing, the next waits until the tree has grown by this factor."""
MOST_TASKS, RAMP = 32, 4
"""At most MOST_TASKS tasks are under way: two at first, and one more whenever RAMP have ended. A young tree has few
and small tasks, since its incumbent may still be poor. Neither number depends on the processes."""
REPORT_GROWTH = 1.1
"""The bound is reported each time that the tree has grown by this factor."""
ABOVE_LATTICE = 1e-3
"""Where the objective lies on a lattice, a bound need pass the next better value by only this share of the spacing."""

Ending = Literal["closed", "limit", "size", "precision", "range"]
"""Why a search ended. With `precision` a node could not be split further; with `range` an input had no finite one."""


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
    least: float
    """The bound that the witness proves. Each of its steps has been through the checker's rules."""
    nodes: int
    ending: Ending
    unbounded: list[int]
    """The inputs with no finite range in some open node."""


class Search:
    def __init__(self, form: Form, incumbents: Incumbents, budget: Budget, most_nodes: float = np.inf) -> None:
        self.form, self.incumbents, self.budget, self.most_nodes = form, incumbents, budget, most_nodes
        self.nodes, self._size, self._least, self._order = 0, 0, np.inf, count()
        self._queue: list[tuple[float, int, Node]] = []
        self._grown: dict[Node, list[Step | Node]] = {}
        self._pseudocosts = Pseudocosts(len(form.root.lower))
        self._last_range_check: tuple[float, float] = 0, -np.inf
        self._next_try = {False: 0.0, True: 0.0}
        """The count of nodes at which to solve locally again, by whether the point is nearly feasible."""

    def run(self, jobs: int = 1, scheduler: str | None = None) -> Tree:
        relaxation, subtree = solved_root(Rules(self.form), self._cutoff, self._seek_point, self.most_nodes < np.inf)
        root = Node(self.form.root)
        self._attach(root, subtree)
        with closing(Workers(relaxation, self.budget, jobs, scheduler)) as workers:
            ending = self._branch(workers)
        steps = list(self._in_order(root))
        return Tree({"version": VERSION, "steps": steps}, self._least, self.nodes, ending, self._unbounded())

    def _cutoff(self) -> float:
        cutoff, (offset, spacing) = self.incumbents.cutoff, self.form.lattice
        if spacing and abs(cutoff) + abs(offset) < 1e9 * spacing:
            cutoff = min(cutoff, offset + spacing * float(np.ceil((cutoff - offset) / spacing) - 1 + ABOVE_LATTICE))
        return cutoff

    def _is_open(self) -> bool:
        return bool(self._queue) and self._queue[0][0] < self._cutoff()

    def _unbounded(self) -> list[int]:
        """The inputs with no finite range in some open node."""
        cutoff, found = self._cutoff(), np.zeros(self.form.inputs, bool)
        for least, _, node in self._queue:
            found |= (least < cutoff) & np.isinf(node.box.upper - node.box.lower)[: self.form.inputs]
        return np.flatnonzero(found).tolist()

    def _lacks_ranges(self) -> bool:
        """Whether an infinite range is left, and the last RANGE_NODES nodes have hardly raised the bound."""
        nodes, before = self._last_range_check
        if self.nodes < nodes + RANGE_NODES or not self._is_open():
            return False
        least = self._queue[0][0]
        self._last_range_check = self.nodes, least
        if least > before + (RISE * abs(before) if np.isfinite(before) else 0.0):
            return False
        if not (unbounded := self._unbounded()):
            self._last_range_check = np.inf, least
        return bool(unbounded)

    def _branch(self, workers: Workers) -> Ending:
        tasks, next_report, largest = workers.tasks, 0.0, 0
        self._last_range_check = 0, self._queue[0][0]
        for done in count():
            if not (tasks or self._is_open()):
                break
            if self.budget.limit():
                return "limit"
            memory = len(self._queue) * (workers.relaxation.warm_bytes + 2 * self.form.root.lower.nbytes)
            if self._size + 2 * largest > MOST_BYTES or memory > MOST_MEMORY or self.nodes >= self.most_nodes:
                return "size"
            if workers.relaxation.needs_ranges and self._lacks_ranges():
                return "range"
            while self._is_open() and len(tasks) < min(MOST_TASKS, 2 + done // RAMP):
                most = min(workers.relaxation.nodes_per_task, 1 + self.nodes // (RAMP * RAMP))
                tasks.append(Task(heappop(self._queue)[2], self._cutoff(), most, deepcopy(self._pseudocosts)))
            if self.nodes >= next_report:
                next_report = REPORT_GROWTH * self.nodes
                open_nodes = [task.node for task in tasks] + [node for *_, node in self._queue[:1]]
                self.incumbents.report(min(self.form.least(node.box) for node in open_nodes), self.nodes)
            node, subtree = workers.next_subtree()
            self._attach(node, subtree)
            largest = max(largest, subtree.size)
            is_improved = subtree.hint is not None and self._seek_point(subtree.hint, subtree.is_stuck)
            # A node that cannot be split goes back in the queue. Once it has the least bound, nothing can raise that.
            if subtree.is_stuck and subtree.nodes == 1 and not is_improved and self._is_open():
                return "range" if self._unbounded() else "precision"
        return "closed"

    def _attach(self, node: Node, subtree: Subtree) -> None:
        self._grown[node], node.box, node.warm = subtree.steps, self.form.root, None  # which frees their memory
        self.nodes, self._size = self.nodes + subtree.nodes, self._size + subtree.size
        self._least = min(self._least, subtree.least)
        for gain in subtree.gains:
            self._pseudocosts.note(*gain)
        for own in subtree.steps:
            if isinstance(own, Node):  # among equal bounds the newest is first, which dives
                heappush(self._queue, (self.form.least(own.box), -next(self._order), own))
                self._size += len('"leaf", ') * (1 + own.cutoff_leaves)

    def _seek_point(self, hint: Branch, is_urgent: bool = False) -> bool:
        is_near = hint.is_nearly_feasible
        if hint.point is None or not (is_urgent or self.nodes >= self._next_try[is_near]):
            return False
        if not (is_improved := self.incumbents.improve_from(hint.point)):
            self._next_try[is_near] = (PATIENCE if is_near else PATIENCE**4) * self.nodes
        return is_improved

    def _in_order(self, root: Node) -> Iterator[Step]:
        """The steps as the checker reads them. A node that is still open is a leaf, and counts towards the bound."""
        pending: list[Step | Node] = [root]
        while pending:
            step = pending.pop()
            if not isinstance(step, Node):
                if isinstance(step, dict) and step.get("split") == self.form.objective:
                    beyond = self.form.root.halves(step["split"], step["at"])[1]
                    self._least = min(self._least, self.form.least(beyond))
                yield step
            elif step in self._grown:
                pending += reversed(self._grown[step])
            else:
                self._least = min(self._least, self.form.least(step.box))
                yield from step.as_leaf()
