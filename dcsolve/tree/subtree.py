"""One task: a few nodes below a given one, depth first."""

import json
import time
from dataclasses import dataclass, field

import numpy as np

from dcsolve.algebra.interruption import must_stop
from dcsolve.budget import Budget, running, signals_noted
from dcsolve.checker.bound.proof import Step
from dcsolve.tree.node import Finding, Node, Relaxation


@dataclass
class Task:
    node: Node
    cutoff: float
    most_nodes: int


@dataclass
class Subtree:
    steps: list[Step | Node] = field(default_factory=list)
    """A node stands for the steps that are yet to be found for it."""
    least: float = np.inf
    """Over the leaves."""
    nodes: int = 0
    size: int = 0
    """Of the steps, in bytes."""
    hint: Finding | None = None
    """Where a local solve might start."""
    is_stuck: bool = False
    """Whether its last node, which is among the open ones, can be neither closed nor split."""


def grow(relaxation: Relaxation, task: Task) -> Subtree:
    """It ends early at a point that seems feasible, since that may lower the cutoff. The task's node is not changed."""
    first, tree, cutoff = task.node, Subtree(), task.cutoff
    nodes, is_over = [Node(first.box.copy(), first.warm, owed=first.owed)], False
    order = nodes.copy()
    halves: dict[Node, list[Node]] = {}
    closed: set[Node] = set()
    while nodes and tree.nodes < task.most_nodes and not is_over and not must_stop():
        node, tree.nodes = nodes.pop(), tree.nodes + 1
        if (found := relaxation.work_on(node, cutoff)) is None:
            closed.add(node)
            tree.least = min(tree.least, relaxation.form.least(node.box))
            continue
        tree.is_stuck = found.split is None
        is_over = found.is_nearly_feasible or tree.is_stuck
        tree.hint = found if found.point is not None else tree.hint
        if found.split is not None:
            halves[node] = node.halves(found.split)
            nodes += halves[node][:: 1 if found.prefers_upper else -1]
    while order:
        node = order.pop()
        if node not in halves and node not in closed and node.spare is not None:
            relaxation.take(node, node.spare)
        tree.steps += node.as_leaf() if node in closed else node.steps
        if node in halves:
            order += reversed(halves[node])
        elif node not in closed:
            tree.steps.append(Node(node.box, node.warm, owed=node.owed))
    tree.size = len(json.dumps([step for step in tree.steps if not isinstance(step, Node)]))
    return tree


def grow_in_worker(relaxation: Relaxation, item: tuple[Task, float] | None) -> Subtree | None:
    """The item has the seconds that are left. None only asks whether the worker is ready."""
    if item is None:
        return None
    budget = Budget(deadline=time.monotonic() + item[1])
    with running(budget), signals_noted(budget):
        return grow(relaxation, item[0])
