"""The work at the root, which picks the relaxation for the whole tree."""

import json
from dataclasses import replace

import numpy as np

from dcsolve.algebra.interruption import must_stop
from dcsolve.checker.bound.form import Form
from dcsolve.checker.bound.proof import Rules
from dcsolve.checker.functions.quadratic import SumSquares
from dcsolve.tree.linear.relaxation import Linear
from dcsolve.tree.node import Cutoff, LocalSearch, Node, Relaxation
from dcsolve.tree.subtree import Subtree

FEW_TERMS, MANY_TERMS = 15, 400
"""Numbers of quadratic terms. Below FEW_TERMS the linear relaxation is always used. Above MANY_TERMS, if they are
also dense, it is slow and weak, and is not tried."""
DENSE = 0.05
"""Terms are dense if they cover this share of all pairs of inputs."""
MOST_INPUTS = 1000
"""The convex and semidefinite relaxations hold dense matrices of this order."""
STRONGER = 0.25
"""The semidefinite relaxation is kept if it leaves at most this share of the gap that the linear one leaves."""


def solved_root(rules: Rules, cutoff: Cutoff, search_from: LocalSearch, is_brief: bool) -> tuple[Relaxation, Subtree]:
    """The relaxation for the tree, and the root's steps. With `is_brief`, only the linear one is tried, at its
    cheapest."""
    form, linear, node = rules.form, Linear(rules, shrinks=not is_brief), Node(rules.form.root.copy())
    linear.propagate(node, cutoff())
    terms = _quadratic_terms(form)
    is_quadratic = (terms >= FEW_TERMS or bool(form.limits)) and form.inputs <= MOST_INPUTS
    if must_stop() or linear.is_closed(node, cutoff()):
        return linear, _subtree(node)
    if not is_brief and is_quadratic and rules.quadratics.has_objective:
        from dcsolve.tree.convex import Convex
        from dcsolve.tree.semidefinite.relaxation import Semidefinite

        if Convex.suits(rules, node.box):
            return Convex(rules), _subtree(node)
        if Semidefinite.suits(rules):
            return _stronger(linear, Semidefinite(rules), node, cutoff, search_from)
    linear.work_on_root(node, cutoff, search_from)
    return linear, _subtree(node)


def _stronger(
    linear: Linear, other: Relaxation, node: Node, cutoff: Cutoff, search_from: LocalSearch
) -> tuple[Relaxation, Subtree]:
    form = linear.form
    linear.find_ranges(node, cutoff())
    if _quadratic_terms(form) > max(MANY_TERMS, DENSE * form.inputs**2 / 2) and _is_bounded(form, node):
        return other, _subtree(replace(node, warm=None))
    linear.work_on_root(node, cutoff, search_from)
    if _is_bounded(form, node) and not linear.is_closed(node, cutoff()) and not must_stop():
        trial = Node(node.box.copy(), None, node.steps.copy(), node.cutoff_leaves)
        if (found := other.work_on(trial, cutoff())) is not None:
            search_from(found)
        before, after = (min(cutoff(), node.box.upper[form.objective]) - form.least(own.box) for own in (node, trial))
        if after <= STRONGER * before:
            return other, _subtree(trial)
    return linear, _subtree(node)


def _is_bounded(form: Form, node: Node) -> bool:
    return bool(np.isfinite(node.box.upper - node.box.lower)[: form.inputs].all())


def _quadratic_terms(form: Form) -> int:
    squares = (len(own.outputs) for own in form.curves if isinstance(own.function, SumSquares))
    return int(np.count_nonzero(~form.is_selector[form.products.right])) + sum(squares)


def _subtree(node: Node) -> Subtree:
    return Subtree([*node.steps, node.resumed()], size=len(json.dumps(node.steps)))
