"""A tree of boxes, as a list of steps in depth-first order, and the bound that it proves.

The steps name no box and no coefficient. Both are rebuilt from the model, so the leaves cover it by construction.
"""

from functools import cached_property
from operator import index
from typing import TYPE_CHECKING, Any

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.checker.bound.box import Box, LinearRows
from dcsolve.checker.bound.form import Form
from dcsolve.checker.cover import Rejected

if TYPE_CHECKING:  # these load SciPy, which a linear tree does without
    from dcsolve.checker.bound.convex import Convex
    from dcsolve.checker.bound.quadratic import Quadratics

VERSION = 1
"""Steps name columns and rows by number. A change to that numbering, or to propagation, needs a new version."""
LEAF, PROPAGATE, FIT = "leaf", "propagate", "fit"

Step = Any
"""LEAF, PROPAGATE, FIT, `{"split": column, "at": point}`, or a map whose one key names a relaxation."""


def proved_bound(form: Form, tree: dict[str, Any]) -> float:
    """A lower bound on the objective as minimised. It is infinite if no point is feasible."""
    if tree["version"] != VERSION:
        raise Rejected(f"only trees of version {VERSION} are known")
    rules, pending, least = Rules(form), [form.root.copy()], np.inf
    for step in tree["steps"]:
        if not pending:
            raise Rejected("the tree has steps after its last leaf")
        if step == LEAF:
            least = min(least, form.least(pending.pop()))
        elif isinstance(step, dict) and "split" in step:
            if not np.isfinite(point := float(step["at"])):
                raise Rejected("the tree splits a box at no number")
            pending += reversed(pending.pop().halves(index(step["split"]), point))
        else:
            rules.apply(pending[-1], step)
    if pending:
        raise Rejected("the tree leaves a box without a leaf")
    return least


class Rules:
    """Applies the steps that narrow a box. No step loses a feasible point, whatever numbers a witness gives it."""

    def __init__(self, form: Form) -> None:
        self.form = form

    @cached_property
    def quadratics(self) -> "Quadratics":
        from dcsolve.checker.bound.quadratic import Quadratics

        return Quadratics(self.form)

    @cached_property
    def convex(self) -> "Convex":
        from dcsolve.checker.bound.convex import Convex

        return Convex(self.quadratics)

    def apply(self, box: Box, step: Step) -> None:
        if box.is_empty:
            return
        match step:
            case "propagate":
                self.form.propagate(box)
            case {"linear": own}:
                self._combine(box, own)
            case {"semidefinite": own}:
                from dcsolve.checker.bound.semidefinite import semidefinite_bound

                self._raise(box, semidefinite_bound(self.quadratics, box, own))
            case {"convex": own}:
                point, weights = _scattered(own["inputs"], own["point"], self.form.inputs), self._weights(own)
                self._raise(box, self.convex.bound_at(box, point, weights[self.convex.rows]))
            case "fit":
                self._raise(box, self.convex.bound_of_fits(box))
            case _:
                raise Rejected("the tree has a step of no known kind")

    def _raise(self, box: Box, bound: float) -> None:
        """Raise the objective's lower end. A bound of NaN changes nothing."""
        if bound > box.lower[self.form.objective]:
            box.lower[self.form.objective] = bound

    def _weights(self, step: Step) -> Floats:
        return _scattered(step["rows"], step["weights"], self.form.rows.count)

    def _combine(self, box: Box, step: Step) -> None:
        """Narrow the box by weighted sums of rows: those of its relaxation, then the tangents that the step lists."""
        rows = self.form.relaxation(box)
        if step["tangents"]:
            rows = LinearRows.stacked([rows, *self.form.tangents(box, step["tangents"])])
        for own in step["sums"]:
            if not box.is_empty:
                rows.combined(_scattered(own["rows"], own["weights"], rows.count), box, self.form.one).narrow(box)


def _scattered(places: list[int], values: list[float], size: int) -> Floats:
    found = np.zeros(size)
    found[np.array(places, np.intp)] = values
    if not np.isfinite(found).all():
        raise Rejected("a weight or a point of the tree is no number")
    return found
