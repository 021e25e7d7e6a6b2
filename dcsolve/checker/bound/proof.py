"""A tree of boxes, as a list of steps in depth-first order, and the bound that it proves.

The steps name no box and no coefficient. Both are rebuilt from the model, so the leaves cover it by construction.
"""

from operator import index
from typing import Any

import numpy as np

from dcsolve.checker.bound.box import Box, LinearRows
from dcsolve.checker.bound.form import Form
from dcsolve.checker.cover import Rejected

VERSION = 1
"""Of the numbering of columns and rows, and of propagation: steps mean something else once these change."""
LEAF, PROPAGATE = "leaf", "propagate"

Step = Any
"""LEAF, PROPAGATE, `{"split": column, "at": point}`, or `{"rows": [...], "weights": [...], "tangents": [...]}`."""


def proved_bound(form: Form, tree: dict[str, Any]) -> float:
    """A lower bound on the objective as minimised. It is infinite if no point is feasible."""
    if tree["version"] != VERSION:
        raise Rejected(f"only trees of version {VERSION} are known")
    pending, least = [form.root.copy()], np.inf
    for step in tree["steps"]:
        if not pending:
            raise Rejected("the tree has steps after its last leaf")
        if step == LEAF:
            least = min(least, form.least(pending.pop()))
        elif step == PROPAGATE:
            form.propagate(pending[-1])
        elif "split" in step:
            if not np.isfinite(point := float(step["at"])):
                raise Rejected("the tree splits a box at no number")
            pending += reversed(pending.pop().halves(index(step["split"]), point))
        elif not pending[-1].is_empty:
            _combine(form, pending[-1], step)
    if pending:
        raise Rejected("the tree leaves a box without a leaf")
    return least


def _combine(form: Form, box: Box, step: Step) -> None:
    """`tangents` holds a group of curves, an entry, a point and a weight for each."""
    rows, tangents = form.relaxation(box), sorted(step["tangents"])
    weights = np.zeros(rows.count)
    weights[np.array(step["rows"], np.intp)] = step["weights"]
    weights = np.append(weights, [weight for *_, weight in tangents])
    if not np.isfinite(weights).all():
        raise Rejected("a weight of the tree is no number")
    cuts = form.tangents(box, [(group, entry, point) for group, entry, point, _ in tangents])
    form.tighten(box, LinearRows.stacked([rows, *cuts]), weights)
