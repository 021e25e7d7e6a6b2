"""How far the point that is judged may lie from the point that was given."""

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.checker.evaluation import Evaluation
from dcsolve.checker.sweeps import forward

SUM_SHARE = 10.0
"""A displacement may change any sum of the model by this many times `tol` of its size."""


def may_displace(x: Floats, at_y: Evaluation, tol: float) -> bool:
    """Whether y is within `tol` times the scale of x in each entry, and changes no sum by much of its size.

    Discrete values must stay, and so must the zeros under `card` and those of semicontinuous inputs.
    """
    statement, y = at_y.statement, at_y.point
    steps = np.abs(y - x)
    if not steps.any():
        return True
    is_within = steps <= (tol * statement.scale + np.spacing(np.abs(y))) * ~at_y.held
    keeps_zeros = ((x == 0) == (y == 0))[statement.is_counted | statement.domains.has_gaps].all()
    return bool(is_within.all() and keeps_zeros) and keeps_sums(steps, at_y, tol)


def keeps_sums(steps: Floats, at_y: Evaluation, tol: float) -> bool:
    """Whether these steps are small beside the size of every sum. A sum of size 0 has no unit, and sets no limit."""
    statement, y = at_y.statement, at_y.point
    changes = forward(at_y.derivatives.bounds, statement.split(steps))
    sums = {statement.output, *(argument for node in statement.calls for argument in node.arguments)}
    pairs = [(changes[node], at_y.size_of(node)) for node in sums if node in changes]
    pairs += [(steps, np.abs(bounds) + np.abs(y)) for bounds in (at_y.lower, at_y.upper)]
    return all(((change <= SUM_SHARE * tol * size) | (size == 0)).all() for change, size in pairs)
