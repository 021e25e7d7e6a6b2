"""The polish: Newton's method on the KKT equations of the pieces, rows and bounds that seem active.

It gives exact zeros, and residuals at the level of rounding. A wrong guess is mended as in an active-set method: by
ratio tests, and by freeing the bounds whose multipliers have the wrong sign.
"""

from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import EPSILON, Floats, largest
from dcsolve.budget import Budget
from dcsolve.inner.base import Estimate
from dcsolve.inner.polish.active_set import ActiveSet
from dcsolve.inner.polish.refinement import refined
from dcsolve.inner.polish.steps import advance
from dcsolve.model.lifted_kinks import Pins, Region
from dcsolve.model.model import Model
from dcsolve.model.selection import Selection
from dcsolve.tape.multipliers import MultiplierEstimate

RUNAWAY = 1e7
"""Multipliers that grow by this factor show that the active rows contradict each other."""
CONVERGING = 0.1
"""A step that is shorter than this share of the last does not count towards the limit."""


@dataclass
class Polished:
    point: Floats
    multipliers: Floats
    multiplier_estimate: MultiplierEstimate
    is_kkt_point: bool
    """Whether it is stationary, with multipliers of the right signs. The rows hold either way."""
    active_set: ActiveSet


def polish(
    model: Model, selection: Selection, estimate: Estimate, budget: Budget, iterations: int = 20
) -> Polished | None:
    """None if the iterations do not reach a point that satisfies the rows."""
    here, found = ActiveSet(model, selection, estimate, budget), None
    iteration, settled = 0, set[bytes]()
    while iteration < iterations:
        if budget.is_over() or not here.measure():
            break
        if here.is_converged():
            here.raise_flat_multipliers()
            found = _result(here)
            # At a degenerate point the active sets may cycle. The certificate can choose among its multipliers.
            state = here.held.tobytes() + here.active.tobytes()
            if state in settled or not here.release():
                if (finer := refined(here)) is not here:
                    found = _result(finer)
                found.is_kkt_point = True
                break
            settled.add(state)
            here.measure()
        elif iteration > 1 and here.rows_hold():
            found = _result(here)
        if not advance(here) or largest(here.multipliers) > RUNAWAY * max(1.0, largest(estimate.multipliers)):
            break
        iteration += not (iteration > 1 and here.moved < CONVERGING * here.moved_before < np.inf)
    return found


def _result(here: ActiveSet) -> Polished:
    model, lift = here.model, here.lift
    point = here.point[: model.size].copy()
    sizes = (np.abs(point) + here.resolution[: model.size]) * ~model.is_logarithmic
    for targets in (lift.separable_l1.breakpoints, model.lower, model.upper):
        np.copyto(point, targets, where=np.abs(point - targets) <= 8 * EPSILON * sizes)
    point[model.program.is_counted & (np.abs(point) <= 1e-12 * sizes)] = 0.0
    point = np.clip(point, here.lower[: model.size], here.upper[: model.size])
    # A kink balances as much of the slope as it can, and a bound balances the rest.
    kink_weights = here.strengths * (here.sides == 0)
    unbalanced = (here.gradient - np.clip(here.gradient, -kink_weights, kink_weights))[: model.size]
    multipliers = here.multipliers[: model.rows].copy()
    return Polished(
        point, multipliers, model.multiplier_estimate(point, multipliers, _pieces(here), unbalanced), False, here
    )


def _pieces(here: ActiveSet) -> dict[int, Floats]:
    """The Lagrangian's derivative in each piece of the kinks that are not hinges."""
    lift, pieces = here.lift, here.lifted_multipliers()
    adjoints = here.evaluation.adjoints(here.weights, False) if here.selection.weights else None
    for number, chosen in here.selection.weights.items():
        lifted = lift.lifted.get(number)
        if adjoints is not None and not isinstance(lifted, Pins):
            held = (1 - 2 * chosen) * pieces[number] if isinstance(lifted, Region) else 0.0
            pieces[number] = adjoints[lift.spans[number]][:, None] * chosen + held
    return pieces
