"""One Newton step on an active set, up to the first bound, breakpoint, row or multiplier that blocks it."""

import numpy as np

from dcsolve.algebra.arrays import EPSILON, HUGE, Floats, finite, largest
from dcsolve.algebra.matrix import patterned, row_maxima, take_columns, take_rows
from dcsolve.inner.base import FEW_ROWS
from dcsolve.inner.newton.bordered import FEWEST_UNKNOWNS, border_of, newton_matrices
from dcsolve.inner.polish.active_set import ROW_ROUNDING, SMALL_MOVE, ActiveSet
from dcsolve.inner.polish.embedded import Embedded
from dcsolve.inner.polish.few_rows import Solver, equations_at
from dcsolve.model.model import Model

STEEPEST_FALL = 30.0
"""The most that a logarithm may fall in one step. A larger fall would round its argument to zero."""
LARGE = 2000
"""From this many unknowns on, a factorisation is reused while the steps shrink fast: the chord method."""
CHORD = 1e-2
"""For that, the last step must be at most this long, relative to the point."""
CONTRACTION = 0.03
"""It must also be at most this share of the step before."""
CONFLICT = 100.0
"""Multipliers that would grow by this factor show that the rows cannot be met on these bounds."""
DAMPING = 1e-2
"""The damping, as a share of the residual. More would slow the steps on long chains of equations, which are nearly
flat."""


def advance(here: ActiveSet) -> bool:
    """Take a step, or change the active set. False if neither is possible."""
    free = ~here.held
    if here.equations is None or (here.moved > SMALL_MOVE and not _is_contracting(here)):
        here.equations = _form_equations(here)
    if here.equations is None:
        return False
    step, changes = np.zeros(len(free)), np.zeros(len(here.rows))
    # To mend the last bits of dependent rows would only scatter their multipliers.
    gaps = np.where(np.abs(here.rows) <= here.floors * (2 * EPSILON / ROW_ROUNDING), 0.0, here.rows)
    step[free], changes[here.active] = here.equations.solve(-here.gradient[free], -gaps[here.active])
    if not np.isfinite(step.sum() + changes.sum()):
        if here.system is None:
            return False
        here.system = here.equations = None
        return advance(here)
    if _frees_conflicting_bounds(here, changes):
        return True
    # Under a logarithm the step is taken in the exponent, and it is measured relative to the value.
    sizes, own = here.point[here.logarithmic], step[here.logarithmic]
    longest = np.maximum(own, 1e-6 * here.sizes[here.logarithmic])
    grown = np.minimum(sizes * np.expm1(np.maximum(own / sizes, -STEEPEST_FALL)), longest)
    step[here.logarithmic] = grown
    step = _extrapolated(here, step).copy()
    step[here.logarithmic] = grown  # a longer step would leave the domain
    active, held, here.moved_before = here.active, here.held, here.moved
    length = _take(here, step, changes)
    here.moved = max(here.moved, largest(own / sizes))
    if length:
        here.tried.clear()
        return True
    is_new = (state := active.tobytes() + held.tobytes()) not in here.tried
    here.tried.add(state)
    return is_new


def _form_equations(here: ActiveSet) -> Solver | None:
    """None if a large new factorisation would be needed, and the inner solver can first improve its guess."""
    free, evaluation, damping = ~here.held, here.evaluation, np.zeros(len(here.held))
    if is_damped := here.lift.has_curved_rows or not _is_quadratic(here.model):
        # Where the solutions form a curved surface, a full step along it would leave it (Levenberg-Marquardt).
        residual = max(largest(here.gradient[free]), largest(here.rows[here.active]))
        damping = DAMPING * min(residual, 1e-3) / here.sizes**2
    columns, rows = np.flatnonzero(free), np.flatnonzero(here.active)
    is_large = len(columns) >= FEWEST_UNKNOWNS and len(rows) > FEW_ROWS
    has_border = is_large and border_of(evaluation.curvatures(here.weights), len(columns)) > 0
    embedded = None
    if here.system or has_border:
        jacobian = patterned(here.jacobian).window(1, len(here.weights))
        embedded = Embedded(newton_matrices(evaluation, here.weights, jacobian, here.sizes), free, here.active)
        here.budget.factorisations += 1
        if here.system and embedded.factor(here.system, damping, here.sizes):
            return embedded
        here.system = None
    if here.is_tentative and len(free) >= LARGE:
        return None
    if embedded and has_border:
        embedded.pivot(damping)
        return embedded
    reduced = take_columns(take_rows(here.jacobian, rows + 1), columns)
    return equations_at(evaluation, here.weights, columns, reduced, damping[free] if is_damped else None, here.budget)


def _frees_conflicting_bounds(here: ActiveSet, changes: Floats) -> bool:
    """A step of the dual simplex method: move the multipliers until those of some bounds vanish, and free these."""
    if not largest(changes) > CONFLICT * max(1.0, largest(here.multipliers)):
        return False
    inwards = here.held * ~here.has_l1 * ((here.point <= here.lower) * 1.0 - (here.point >= here.upper))
    rates = -inwards * (np.append(0.0, changes) @ here.jacobian)
    ratios = _ratios(np.maximum(inwards * here.gradient, 0.0), rates, 1e-3 * largest(rates))
    is_signed = here.active & ~here.lift.equality
    leaving = _ratios(np.where(is_signed, here.multipliers, np.inf), -changes, 0.0).min(initial=1.0)
    if not (first := ratios.min(initial=1.0)) < leaving:
        return False
    here.multipliers = here.multipliers + first * changes
    here.held, here.equations, here.moved = here.held & (ratios > 2 * first), None, np.inf
    return True


def _is_contracting(here: ActiveSet) -> bool:
    """Whether large equations still give steps that shrink fast, so that new ones would not repay their cost."""
    return len(here.point) >= LARGE and here.moved <= min(CHORD, CONTRACTION * here.moved_before)


def _extrapolated(here: ActiveSet, step: Floats) -> Floats:
    """At a degenerate minimum, as of x^4, Newton's steps shrink by a constant ratio: go to their limit."""
    last, here.last_step = here.last_step, step
    ratio = float(step @ last) / (float(last @ last) or 1.0)
    if 0.45 < ratio < 1.001 and largest(step - ratio * last) <= 1e-3 * largest(step):
        here.last_step = np.zeros(len(step))
        return step / max(1 - ratio, 1e-3)  # equal steps are moving along a flat face
    return step


def _take(here: ActiveSet, step: Floats, changes: Floats) -> float:
    """Step to a little beyond the first bound, row or multiplier that blocks, and return the length.

    Everything that was passed enters or leaves the active set.
    """
    has_kink = here.strengths > 0
    lower = np.where(has_kink & (here.sides > 0), np.maximum(here.lower, here.breakpoints), here.lower)
    upper = np.where(has_kink & (here.sides < 0), np.minimum(here.upper, here.breakpoints), here.upper)
    rises = np.where(here.active, 0.0, finite(here.jacobian @ step, HUGE)[1:])
    is_signed = here.active & ~here.lift.equality
    noise = 1e-14 * max(1.0, largest(here.multipliers))
    rounding = 1e-15 * (np.abs(here.point) + here.resolution)
    ratios = (
        _ratios(np.where(step > 0, upper - here.point, here.point - lower), np.abs(step), rounding),
        _ratios(np.maximum(-here.rows, 0.0), rises, here.floors),
        _ratios(np.where(is_signed, here.multipliers, np.inf), -changes, noise),
    )
    first = min(float(ratio.min(initial=np.inf)) for ratio in ratios)
    here.moved = largest(step / here.sizes)
    length = min(1.0, 10 * first, 1 / max(here.moved, 1e-300))
    stopped, entering, leaving = (ratio <= length for ratio in ratios)
    here.point = np.minimum(np.maximum(here.point + length * step, lower), upper)
    here.point[stopped] = np.where(step > 0, upper, lower)[stopped]
    # A row may force an unknown onto its breakpoint. The step misses that by the row's rounding.
    if (landed := has_kink & ~stopped & (np.abs(here.point - here.breakpoints) < 1e-6 * np.abs(step))).any():
        here.point[landed] = np.clip(here.breakpoints, lower, upper)[landed]
        stopped, first = stopped | landed, min(first, length)
    here.multipliers = here.multipliers + length * changes
    here.multipliers[leaving | (is_signed & (here.multipliers < 0))] = 0.0
    steepest = row_maxima(here.jacobian)[1:]
    here.multipliers[(np.abs(here.multipliers) * steepest < noise / 10) & ~here.is_flat()] = 0.0
    here.sides = np.where(
        stopped | (here.point != here.breakpoints), np.sign(here.point - here.breakpoints), here.sides
    )
    if first <= length:
        here.held, here.active = here.held | stopped, (here.active | entering) & ~leaving
        here.equations, here.moved, here.last_step = None, np.inf, np.zeros(len(step))
    return length


def _is_quadratic(model: Model) -> bool:
    """Whether the model is made of kinks, and of quadratic functions of its inputs."""
    return all(each.operation.as_kink() or each.is_quadratic_in_inputs for each in model.tape.stages)


def _ratios(room: Floats, rates: Floats, noise: Floats | float) -> Floats:
    """The step lengths at which each room is used up; infinite where a full step overshoots by no more than noise."""
    return np.where(rates > room + noise, room / rates, np.inf)
