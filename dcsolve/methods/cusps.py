"""The local solve where slopes are infinite at zero: round the cusps off, and narrow the rounding until it is unused.

A solution with every argument at zero or beyond its width solves the model itself. The first widths are large, so that
an argument that starts at zero can leave it.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.methods.outcome import Outcome
from dcsolve.model.cusps import ZERO, Cusps
from dcsolve.model.model import Model
from dcsolve.model.selection import Selection

if TYPE_CHECKING:
    from dcsolve.methods.local import LocalSolver

WIDEST, NARROWEST = 1.0, 0.03
"""The first width, as a fraction of the argument's usual size: from a cold start, and at least from a warm one.

The first steps of an inner solver would jump over a narrower rounding.
"""
FAINT = 1e-4
"""The first width of a cusp that is only in equalities. It is small, since no cost draws such an argument to zero."""
NARROWING, ROUNDS = 0.3, 12
"""Each round takes this fraction of the geometric mean of width and argument, for at most so many rounds."""
WARM_ACCURACY = 1e-3
"""The first accuracy of a solve that is to stay near its start."""


def descend_through_cusps(
    solver: "LocalSolver",
    model: Model,
    cusps: Cusps,
    start: Floats,
    selection: Selection | None,
    near: Outcome | None,
    accuracy: float | None,
) -> Outcome:
    share = WIDEST if accuracy is None else float(np.clip(10 * accuracy, NARROWEST, WIDEST))
    widths = cusps.sizes * np.where(cusps.is_cost, share, FAINT)
    if accuracy is not None and accuracy < WARM_ACCURACY:
        arguments = cusps.arguments(model, model.clip(start))
        widths = np.where(arguments > FAINT * cusps.sizes, np.minimum(widths, arguments), widths)
    solver.budget.report("step", rule="round-cusps")
    softened = solver.on(cusps.softened(model, widths))
    return narrowed(
        solver, model, cusps, widths, softened.descend(start, selection=selection, near=near, accuracy=accuracy)
    )


def narrowed(solver: "LocalSolver", model: Model, cusps: Cusps, widths: Floats, found: Outcome) -> Outcome:
    """A solution of the model itself, given the solution `found` of the model rounded to these widths."""
    for _ in range(ROUNDS):
        arguments = cusps.arguments(cusps.softened(model, widths), found.point)
        is_inside = (arguments > ZERO * cusps.sizes) & (arguments < widths)
        if not is_inside.any():
            return found
        if found.ray is not None or not found.is_feasible or solver.budget.limit():
            break
        solver.budget.report("step", rule="narrow-cusps")
        # With a fixed factor, an argument far inside its width would take many rounds.
        widths = np.where(is_inside, NARROWING * np.sqrt(widths * np.abs(arguments)), widths)
        found = solver.on(cusps.softened(model, widths)).descend(found.point, near=found, accuracy=WARM_ACCURACY)
    true = Outcome.at(model, found.point)
    return replace(found, value=true.value, violation=true.violation, is_feasible=true.is_feasible, is_kkt_point=False)
