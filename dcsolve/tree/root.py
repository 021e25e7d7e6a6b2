"""The work at the root, which picks the relaxation for the whole tree."""

import json
from collections.abc import Callable

import numpy as np

from dcsolve.algebra.interruption import must_stop
from dcsolve.checker.bound.form import Form
from dcsolve.checker.bound.proof import Rules
from dcsolve.checker.functions.quadratic import SumSquares
from dcsolve.tree.linear.relaxation import Linear
from dcsolve.tree.node import Finding, Node, Relaxation
from dcsolve.tree.subtree import Subtree

FEW_TERMS, MANY_TERMS = 15, 400
"""Quadratic terms. With fewer than the first, linear programs are quick however many it takes. With more than the
second, and if they are dense, a linear program is slow and weak, and is not tried."""
DENSE = 0.05
"""The share of all pairs of inputs."""
MOST_INPUTS = 1000
"""For dense matrices."""
STRONGER = 0.25
"""The semidefinite relaxation is kept if it leaves at most this share of the gap that the linear one leaves."""


def opened(rules: Rules, cutoff: Callable[[], float], seek: Callable[[Finding], object]) -> tuple[Relaxation, Subtree]:
    """`seek` may lower the cutoff."""
    form, linear, node = rules.form, Linear(rules), Node(rules.form.root.copy())
    terms = _quadratic_terms(form)
    linear.propagate(node, cutoff())
    is_quadratic = (
        (terms >= FEW_TERMS or bool(form.limits))
        and form.inputs <= MOST_INPUTS
        and not linear.is_closed(node, cutoff())
    )
    if is_quadratic and rules.quadratics.has_objective:
        from dcsolve.tree.convex import Convex
        from dcsolve.tree.semidefinite.relaxation import Semidefinite

        if Convex.suits(rules, node.box):
            return Convex(rules), _subtree(node)
        if Semidefinite.suits(rules):
            linear.find_ranges(node, cutoff())
            is_dense = terms > max(MANY_TERMS, DENSE * form.inputs**2 / 2)
            if not is_dense:
                linear.work_on_root(node, cutoff, seek)
            is_bounded = np.isfinite(node.box.upper - node.box.lower)[: form.inputs].all()
            if is_bounded and not linear.is_closed(node, cutoff()) and not must_stop():
                semidefinite, trial = Semidefinite(rules), Node(node.box.copy(), None, node.steps.copy(), node.owed)
                if is_dense:
                    return semidefinite, _subtree(node)
                semidefinite.work_on_root(trial, cutoff, seek)
                gaps = [min(cutoff(), node.box.upper[form.objective]) - form.least(own.box) for own in (node, trial)]
                if gaps[1] <= STRONGER * gaps[0]:
                    return semidefinite, _subtree(trial)
            return linear, _subtree(node)
    linear.work_on_root(node, cutoff, seek)
    return linear, _subtree(node)


def _quadratic_terms(form: Form) -> int:
    squares = (len(own.outputs) for own in form.curves if isinstance(own.function, SumSquares))
    return int(np.count_nonzero(~form.is_selector[form.products.right])) + sum(squares)


def _subtree(node: Node) -> Subtree:
    return Subtree([*node.steps, Node(node.box, node.warm, owed=node.owed)], size=len(json.dumps(node.steps)))
