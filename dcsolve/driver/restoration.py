"""Two recovery rules for a solve that ended infeasible. Each returns the least infeasible outcome that it finds."""

import numpy as np

from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome
from dcsolve.model.selection import changed, nearby_changes, select_pieces

SWITCHES = 8
"""The most rounds of changing pieces. Each costs a solve."""
RADII = (0.1, 1.0, 1.0, 10.0, 10.0)
"""The radii of the random moves, relative to each variable's size. Near ones come first, as they keep most progress."""
PROGRESS = 1e-3
"""A violation must fall by this fraction to count as progress."""
ANY_SHORTFALL = 1e300
"""An epsilon that admits every piece with a finite value."""


def with_other_pieces(solver: LocalSolver, outcome: Outcome) -> Outcome:
    """Change the piece of the kinks that the violated rows read, all at once, for as long as that helps."""
    model = solver.model
    for _ in range(SWITCHES):
        if outcome.is_feasible or not np.isfinite(outcome.violation) or solver.budget.limit():
            break
        evaluation = model.evaluate(outcome.point)
        selection = select_pieces(model, evaluation)
        weights = np.concatenate([[0.0], np.where(evaluation.values[1:] > 1e-2 * outcome.violation, 1.0, 0.0)])
        changes = nearby_changes(model, evaluation, selection, ANY_SHORTFALL, weights)
        nearest = {(change.stage, change.segment): change for change in reversed(changes)}
        if not nearest:
            break
        found = solver.descend(outcome.point, selection=changed(selection, list(nearest.values())))
        if not found.improves_on(outcome, PROGRESS):
            break
        outcome = found
    return outcome


def from_further_off(solver: LocalSolver, outcome: Outcome) -> Outcome:
    """Solve from random points, ever further away."""
    model, random = solver.model, np.random.default_rng(solver.settings.seed)
    sizes = np.minimum(model.scale + np.abs(outcome.point), model.upper - model.lower)
    best = outcome
    # In a simulation a far move breaks all the equations, and a long solve only restores them.
    for radius in RADII[:1] if model.is_simulation else RADII:
        if best.is_feasible or solver.budget.limit():
            break
        found = solver.descend(outcome.point + radius * sizes * random.uniform(-1, 1, model.size))
        best = found if found.improves_on(best, PROGRESS) else best
    return best
