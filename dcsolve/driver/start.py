"""The first point: the user's where it is given, and inside the domain of every function."""

from dataclasses import replace

import numpy as np

from dcsolve.algebra.arrays import Floats, finite, largest
from dcsolve.algebra.matrix import row_maxima
from dcsolve.budget import Budget, SideBudget
from dcsolve.inner.spectral.domain import inside_definite
from dcsolve.inner.spectral.lagrangian import Task
from dcsolve.methods.local import LocalSolver
from dcsolve.model.majorant import lift_of
from dcsolve.model.model import Model
from dcsolve.model.polarity import SUBTRACTED
from dcsolve.model.scaling.columns import centre
from dcsolve.model.scaling.units import STEEP, estimated_sizes
from dcsolve.settings import Settings
from dcsolve.tape.evaluation import divides_by_zero, evaluate
from dcsolve.tape.program import Program

JITTER = 0.1
"""The largest move off zero, in units of the variable."""
WIDEST_BOX = 1e5
"""A box wider than so many units stands for no bound, so its middle is no start."""
DOMAIN_MARGINS = (1.0, 1.0, 1e-2, 1e-2, 1e-5, 1e-8)
"""How far inside the domains each attempt aims. An attempt may bring nested functions into view, so some repeat."""


def plain_start(program: Program, given: Floats) -> Floats:
    """The given start. Where none is given: zero, or the middle of a box that zero is not inside."""
    lower, upper = program.lower, program.upper
    is_boxed = ((lower >= 0) | (upper <= 0)) & (upper - lower < WIDEST_BOX * program.scale)
    return np.clip(np.where(np.isnan(given), np.where(is_boxed, (lower + upper) / 2, 0.0), given), lower, upper)


def unsaturated_start(program: Program, given: Floats, start: Floats) -> Floats:
    """The start, or the least-squares centre of the data if a function like `exp` is far less saturated there."""

    def saturation(point: Floats) -> float:
        pairs = zip(program.tape.stages, evaluate(program.tape, point).arguments, strict=True)
        return max(largest(finite(argument)) for stage, argument in pairs if stage.operation.has_unitless_argument)

    is_open = np.isnan(given) & ~program.discrete & (start == 0)
    if not (is_open.any() and any(stage.operation.has_unitless_argument for stage in program.tape.stages)):
        return start
    if (at_start := saturation(start)) <= STEEP:
        return start
    middle = centre(program, given, estimated_sizes(program, given).rows, is_open, if_agreed=False)
    moved = start if middle is None else np.clip(np.where(is_open, middle, start), program.lower, program.upper)
    return moved if saturation(moved) < at_start / 2 else start


def unsymmetric_start(model: Model, given: Floats, start: Floats) -> Floats:
    """The start, with the entries that were not given moved off zero, where many functions are flat or tied.

    An entry on a bound or in the middle of a box moves only if the model is flat or tied there too. Entries under an l1
    term stay at zero, unless the objective's gradient is zero in all of them.
    """
    is_open = np.isnan(given) & (model.lower < model.upper)
    if not is_open.any() or not model.tape.stages:
        return start
    is_inside = (model.lower < start) & (start < model.upper)
    if (is_placed := is_open & ~(is_inside & (start == 0))).any():
        weights = np.random.default_rng(0).uniform(1, 2, len(model.sources))
        is_flat = model.evaluate(start).gradient(weights) == 0
        is_open &= ~is_placed | is_flat | (_has_shared_ties(model, start) & ~model.program.is_counted)
    has_l1 = lift_of(model, is_direct=True).separable_l1.has_l1 if model.kinks else np.zeros(model.size, bool)
    slopes = np.zeros(model.size)
    if model.rows or has_l1.any():
        slopes = np.nan_to_num(model.evaluate(start).gradient(np.eye(1, len(model.sources))[0]))
    if slopes[has_l1].any():
        is_open &= ~has_l1
    if not is_open.any():
        return start
    below, above = np.minimum(model.scale, start - model.lower), np.minimum(model.scale, model.upper - start)
    draws = np.random.default_rng(0).uniform(-1, 1, model.size)
    if model.rows:  # under a row such as abs(x) >= 1, the side that is taken now is never left again
        draws = np.where(slopes != 0, -np.sign(slopes) * np.abs(draws), draws)
    moves = np.where(is_inside, np.minimum(below, above) * draws, (above - below) * np.abs(draws))
    moved = np.where(is_open, start + JITTER * moves, start)
    return moved if np.isfinite(model.evaluate(moved).values).all() else start


def _has_shared_ties(model: Model, point: Floats) -> bool:
    """Whether a stage of subtracted maxima is tied throughout.

    All would take their first piece, which in a packing problem lines all the shapes up.
    """
    for number, kink in model.maxima:
        if kink.size > 1 and model.uses[number].role == SUBTRACTED:
            least, beyond = kink.threshold(kink.pieces(model.evaluate(point).arguments[number]))
            if (least == beyond)[model.uses[number].needed].all():
                return True
    return False


def inside_domain(program: Program, start: Floats, budget: Budget) -> Floats:
    """A point near the start at which every function has a value, if one can be found."""
    if all(stage.operation.as_quadratic() or stage.operation.as_kink() for stage in program.tape.stages):
        return start
    point = inside_definite(Task.of(program), start, budget)
    for margin in DOMAIN_MARGINS:
        if _is_defined(program, point):
            return point
        evaluation = evaluate(program.tape, point)
        values, margins = evaluation.values, np.full(program.outputs, margin)
        if program.substitutions:
            margins *= finite(row_maxima(evaluation.jacobian))
        domains = [
            replace(row, expression=replace(row.expression, offset=row.expression.offset + margins[span]))
            for row, span in program.constraint_spans()
            if row.implicit and np.isfinite(values[span]).all()
        ]
        if domains:
            auxiliary = program.with_problem(
                replace(program.problem, objective=None, constraints=domains, cardinalities=[])
            )
            solver = LocalSolver(Model(auxiliary, point), Settings(), SideBudget(budget))
            point = solver.descend(point).point
        if not _is_defined(program, point):
            noise = np.random.default_rng(0).uniform(0.5, 1, program.size) * margin * program.scale
            nudged = (np.clip(point + sign * noise, program.lower, program.upper) for sign in (1, -1))
            point = next((near for near in nudged if _is_defined(program, near)), point)
    return point


def _is_defined(program: Program, point: Floats) -> bool:
    return bool(np.isfinite(evaluate(program.tape, point).values).all()) and not divides_by_zero(program.tape, point)
