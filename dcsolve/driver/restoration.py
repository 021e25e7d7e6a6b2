"""What to do when a penalty ends at an infeasible stationary point."""

from dataclasses import replace
from itertools import islice

import numpy as np

from dcsolve.heuristics.supports import Groups, Supports
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome
from dcsolve.model.model import Model
from dcsolve.model.selection import changed, nearby_changes, nearly_active, select_pieces

OTHER_TUPLES, SWITCHES = 3, 8
RADII = (0.1, 1.0, 1.0, 10.0, 10.0)
"""Of random moves, in units of each variable's size."""


def restore(solver: LocalSolver, outcome: Outcome, within: Model | None = None) -> Outcome:
    """Solve again with other pieces, then from points further and further off, until the end is feasible."""
    model = within or solver.model
    best = outcome = _with_other_pieces(solver, model, outcome)
    if (
        within is None
        and (groups := Groups.of(model))
        and (found := Supports(solver, groups).thinned(outcome.point)).is_feasible
    ):
        return found
    evaluation = model.evaluate(outcome.point)
    tuples = islice(nearly_active(model, evaluation, select_pieces(model, evaluation), 1e300), OTHER_TUPLES)
    attempts = [(outcome.point, selection) for selection in tuples if np.isfinite(outcome.violation)]
    random = np.random.default_rng(solver.settings.seed)
    sizes = np.minimum(model.scale + np.abs(outcome.point), model.upper - model.lower)
    moves = [(outcome.point + radius * sizes * random.uniform(-1, 1, model.size), None) for radius in RADII]
    for start, selection in [*attempts, *moves]:
        if best.is_feasible or solver.budget.limit():
            break
        found = solver.descend(start, within=model, selection=selection)
        best = found if found.improves_on(best, 1e-3) else best
    return best if best.is_feasible else replace(best, termination=solver.budget.limit() or best.termination)


def _with_other_pieces(solver: LocalSolver, model: Model, outcome: Outcome) -> Outcome:
    """Change the piece of the kinks that the violated rows read, all at once, for as long as that helps."""
    for _ in range(SWITCHES):
        if outcome.is_feasible or not np.isfinite(outcome.violation) or solver.budget.limit():
            break
        evaluation = model.evaluate(outcome.point)
        selection = select_pieces(model, evaluation)
        weights = np.concatenate([[0.0], np.where(evaluation.values[1:] > 1e-2 * outcome.violation, 1.0, 0.0)])
        changes = nearby_changes(model, evaluation, selection, 1e300, weights)
        nearest = {(change.stage, change.segment): change for change in reversed(changes)}
        if not nearest:
            break
        found = solver.descend(outcome.point, within=model, selection=changed(selection, list(nearest.values())))
        if not found.improves_on(outcome, 1e-3):
            break
        outcome = found
    return outcome
