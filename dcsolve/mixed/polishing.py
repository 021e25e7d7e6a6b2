"""From a master's point to a local solution with the same discrete choices."""

from dataclasses import replace

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.heuristics.forcing import forced, snapped
from dcsolve.inner.base import Estimate
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome
from dcsolve.mixed.extended import ExtendedForm
from dcsolve.model.selection import select_pieces
from dcsolve.tape.multipliers import MultiplierEstimate

ACTIVE_SET_STEPS = 30
NEAR = 1e-3
"""The first accuracy of a solve that should keep the master's pieces."""


def held_bounds(form: ExtendedForm, v: Floats) -> tuple[Floats, Floats]:
    """The inputs' bounds, with every discrete constraint held on its piece nearest to a point."""
    lower, upper = form.statement.lower.copy(), form.statement.upper.copy()
    for constraint in form.discrete:
        constraint.hold(v[: len(lower)], lower, upper)
    return lower, upper


def polished(
    solver: LocalSolver, form: ExtendedForm, v: Floats, multipliers: Floats | None, exact: Floats | None = None
) -> Outcome:
    """`multipliers` are a guess. `exact` has the outputs' multipliers, if an exact master has shown v to be optimal."""
    model, program, bounds = solver.model, solver.model.program, held_bounds(form, v)
    x = np.clip(v[: model.size], *bounds)
    point, given = program.from_original(x), (form.statement.lower, form.statement.upper)
    lower, upper = (
        np.where(bound != own, program.from_original(np.where(bound != own, bound, x)), scaled)
        for bound, own, scaled in zip(bounds, given, (model.lower, model.upper), strict=True)
    )
    within = model.within(lower, upper)
    start = Outcome.at(model, within.clip(point))
    if (within.lower == within.upper).all() or (exact is not None and start.is_feasible):
        weights = np.eye(1, program.outputs)[0] if exact is None else exact
        estimate = MultiplierEstimate(weights[: program.original.outputs])
        return replace(start, is_kkt_point=start.is_feasible, multipliers=multipliers, multiplier_estimate=estimate)
    if (held := forced(within)) is None:
        return replace(start, is_feasible=False, violation=max(start.violation, 1.0))
    point = held.clip(point)
    selection = select_pieces(held, held.evaluate(point))
    if multipliers is not None:
        found = solver.polish(held, selection, Estimate(point, multipliers), ACTIVE_SET_STEPS)
        if found is not None and found.is_kkt_point:
            return found
    return snapped(solver, solver.descend(point, within=held, selection=selection, accuracy=NEAR), held)
