"""One task: a few nodes below a given one, depth first."""

import json
import time
from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

from dcsolve.algebra.interruption import must_stop
from dcsolve.budget import Budget, running, signals_noted
from dcsolve.checker.bound.proof import Step
from dcsolve.tree.node import Branch, Node, ParentSplit, Pseudocosts, Relaxation


@dataclass
class Task:
    node: Node
    cutoff: float
    most_nodes: int
    pseudocosts: Pseudocosts


@dataclass
class Subtree:
    steps: list[Step | Node] = field(default_factory=list)
    """An open node stands in for the steps that are yet to be found for it."""
    least: float = np.inf
    """The least bound of its leaves."""
    nodes: int = 0
    size: int = 0
    """The bytes that the steps take in the witness."""
    gains: list[tuple[ParentSplit, float]] = field(default_factory=list)
    """For the pseudocosts: the bound that each node reached."""
    hint: Branch | None = None
    """Where a local solve might start."""
    is_stuck: bool = False
    """Whether its last node, which is among the open ones, can be neither closed nor split."""


def grow(relaxation: Relaxation, task: Task) -> Subtree:
    """Work on the task's nodes. It ends early at a point that seems feasible, since that may lower the cutoff.

    The task's own node is not changed.
    """
    tree, cutoff, relaxation.pseudocosts = Subtree(), task.cutoff, deepcopy(task.pseudocosts)
    nodes, is_over = [task.node.resumed()], False
    order = nodes.copy()
    halves: dict[Node, list[Node]] = {}
    closed: set[Node] = set()
    while nodes and tree.nodes < task.most_nodes and not is_over and not must_stop():
        node, tree.nodes = nodes.pop(), tree.nodes + 1
        found, least = relaxation.work_on(node, cutoff), relaxation.form.least(node.box)
        if node.parent_split is not None and relaxation.uses_pseudocosts:
            tree.gains.append((node.parent_split, min(least, cutoff)))
            relaxation.pseudocosts.note(*tree.gains[-1])
        if found is None:
            closed.add(node)
            tree.least = min(tree.least, least)
            continue
        tree.is_stuck = found.split is None
        is_over = found.is_nearly_feasible or tree.is_stuck
        tree.hint = found if found.point is not None else tree.hint
        if found.split is not None:
            halves[node] = node.halves(found, least)
            nodes += halves[node][:: 1 if found.prefers_upper else -1]
    while order:
        node = order.pop()
        if node not in halves and node not in closed and node.parent_step is not None:
            relaxation.take(node, node.parent_step)
        tree.steps += node.as_leaf() if node in closed else node.steps
        if node in halves:
            order += reversed(halves[node])
        elif node not in closed:
            tree.steps.append(node.resumed())
    tree.size = len(json.dumps([step for step in tree.steps if not isinstance(step, Node)]))
    return tree


def grow_in_worker(relaxation: Relaxation, item: tuple[Task, float] | None) -> Subtree | None:
    """The item is a task and the seconds that are left, or None to ask whether the worker is ready."""
    if item is None:
        return None
    budget = Budget(deadline=time.monotonic() + item[1])
    with running(budget), signals_noted(budget):
        return grow(relaxation, item[0])
