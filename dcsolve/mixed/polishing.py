"""From a master's point to a local solution with the same discrete choices."""

from dataclasses import replace

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.heuristics.forcing import forced, snapped
from dcsolve.inner.base import Estimate
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome
from dcsolve.mixed.factorable import Factorable
from dcsolve.model.selection import select_pieces
from dcsolve.tape.multipliers import MultiplierEstimate

ACTIVE_SET_STEPS = 30
NEAR = 1e-3
"""The first accuracy of a solve that should keep the master's pieces."""


def held_bounds(form: Factorable, v: Floats) -> tuple[Floats, Floats]:
    """Those of the inputs, with every discrete constraint held on its piece nearest to a point."""
    lower, upper = form.statement.lower.copy(), form.statement.upper.copy()
    for constraint in form.discrete:
        constraint.hold(v[: len(lower)], lower, upper)
    return lower, upper


def polished(solver: LocalSolver, form: Factorable, v: Floats, duals: Floats | None, is_linear: bool) -> Outcome:
    """`duals` are those of the master's rows, with its integers held. If it is linear, they are the problem's."""
    model, program, bounds = solver.model, solver.model.program, held_bounds(form, v)
    x = np.clip(v[: model.size], *bounds)
    point, given = program.from_original(x), (form.statement.lower, form.statement.upper)
    lower, upper = (
        np.where(bound != own, program.from_original(np.where(bound != own, bound, x)), scaled)
        for bound, own, scaled in zip(bounds, given, (model.lower, model.upper), strict=True)
    )
    within, weights = model.within(lower, upper), np.eye(1, program.outputs)[0]
    if duals is not None:
        own = form.outputs < 1 + sum(rows.formula.size for rows in form.statement.constraints)
        weights[form.outputs[own]] = duals[: len(own)][own]
    multipliers = (weights[model.sources] * model.factors[0] / model.factors)[1:]
    multipliers = np.where(model.equality[1:], multipliers, np.maximum(multipliers, 0.0))
    start = Outcome.at(model, within.clip(point))
    is_discrete = bool((within.lower == within.upper).all())
    if is_discrete or (is_linear and duals is not None and start.is_feasible):
        estimate = MultiplierEstimate(weights[: program.original.outputs])
        return replace(start, is_kkt_point=start.is_feasible, multipliers=multipliers, multiplier_estimate=estimate)
    if (held := forced(within)) is None:
        return replace(start, is_feasible=False, violation=max(start.violation, 1.0))
    point = held.clip(point)
    selection = select_pieces(held, held.evaluate(point))
    if duals is not None:
        found = solver.polish(held, selection, Estimate(point, multipliers), ACTIVE_SET_STEPS)
        if found is not None and found.is_kkt_point:
            return found
    return snapped(solver, solver.descend(point, within=held, selection=selection, accuracy=NEAR), held)
