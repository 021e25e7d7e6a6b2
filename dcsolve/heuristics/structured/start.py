"""The point that a large fit's structure leads to, with its multipliers."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats
from dcsolve.budget import Budget
from dcsolve.certificate.estimate import Multipliers
from dcsolve.checker.graph import Call, in_order
from dcsolve.checker.statement import Statement
from dcsolve.heuristics.structured.annealing import annealed
from dcsolve.heuristics.structured.centres import centre_start, clustering_of
from dcsolve.heuristics.structured.columns import is_slow, on_columns
from dcsolve.heuristics.structured.cusps import through_cusps
from dcsolve.heuristics.structured.draws import best_draw, is_saddle
from dcsolve.heuristics.structured.factors import factor_start, factors_of
from dcsolve.heuristics.structured.jumps import jumps_of
from dcsolve.heuristics.structured.residuals import residual_start, residuals_of
from dcsolve.heuristics.structured.splicing import spliced
from dcsolve.heuristics.structured.subsets import best_subset
from dcsolve.heuristics.structured.supports import ROUGH, has_nonconvex_penalty, shaken
from dcsolve.inner.composite.answer import answer_of
from dcsolve.inner.composite.descent import Descent
from dcsolve.inner.composite.envelopes import Length
from dcsolve.inner.composite.expansion import Expansion
from dcsolve.inner.composite.forms import Unsupported
from dcsolve.inner.composite.objective import Composite
from dcsolve.inner.composite.smoothing import smoothed

MOST_STEPS = 600
MOST_OF_A_CURVE = 20
"""With at most this many parameters, the general solvers fit a curve quickly, however many the observations."""
RIGID = 5
"""With this many fitted distances for each coordinate, a few draws find the shape."""
MOST_UNCOUNTED, MOST_COUNTED = 50, 300
"""With more uncounted inputs, or a larger limit, exchanges of support would cost more than the general search."""


@dataclass
class Found:
    structure: str
    point: Floats
    multipliers: Multipliers
    is_converged: bool


def structured_start(statement: Statement, given: Floats, random: Generator | None, budget: Budget) -> Found | None:
    """None if nothing here suits the model. Moves need `random`.

    `given` is NaN where the user gives no start. Such inputs are called *open* throughout this package.
    """
    try:
        composite = Composite(statement)
    except Unsupported:
        return None
    if (composite.lower > composite.upper).any():
        return None
    is_open = np.isnan(given) & (composite.lower < composite.upper)
    origin = np.nan_to_num(given).clip(composite.lower, composite.upper)
    if jumps := jumps_of(composite, budget):
        return Found("jumps", *jumps, True)
    if statement.cardinalities:
        return None if composite.cusps else _with_few_nonzeros(composite, origin, random, budget)
    if composite.cusps:
        return _finished("cusps", through_cusps(composite, origin, budget))
    if clustering := clustering_of(composite):
        point = centre_start(clustering, origin, is_open, random, budget)
        if clustering.is_exact:
            return Found("centres", point, Multipliers(np.eye(1, statement.outputs)[0]), not budget.is_over())
        return _finished("centres", Descent(composite, point, budget))
    factors = factors_of(composite, is_open)
    if factors and (start := factor_start(composite, factors, origin, budget)) is not None:
        return _finished("factors", Descent(composite, start, budget))
    at, structure = smoothed(composite, origin), "plain"
    if _needs_wide_search(at):
        return None
    if is_open.any() and (residuals := residuals_of(composite)):
        structure, origin = "residuals", residual_start(at, residuals, is_open, random or np.random.default_rng(0))
        at = smoothed(composite, origin)
    if is_saddle(at, is_open):
        return _finished("draws", best_draw(at, is_open, random, budget))
    # A start that already has a support, as on a path, is only followed: the moves would cost twenty times its solve.
    penalised = given[composite.is_penalised]
    if not is_open.any() and penalised.any() and not penalised.all():
        random = None
    has_subtracted_kinks = any(
        call in composite.canonical.weights for call in at.negative_calls & composite.envelopes.keys()
    )
    descent = (
        annealed(composite, origin, budget) if random and has_subtracted_kinks else Descent(composite, origin, budget)
    )
    if random and has_nonconvex_penalty(descent) and not descent.run(MOST_STEPS, ROUGH).has_failed:
        descent = shaken(descent, random)
    return _finished("columns", on_columns(descent)) if is_slow(descent) else _finished(structure, descent)


def _needs_wide_search(at: Expansion) -> bool:
    """Whether the model has too many local minima for these starts, and needs the general search.

    That holds for a few fitted distances, a small or periodic curve, a concave objective under rows, and a nonconvex
    one in a box.
    """
    composite, size = at.composite, at.composite.statement.size
    if any(composite.envelopes.get(call) is Length and 1 < call.size < RIGID * size for call in at.negative_calls):
        return True
    has_products = any(len(call.arguments) > 1 for call in composite.calls)
    is_periodic = any(call.function.name in ("sin", "cos", "tan") for call in composite.calls)
    is_curve = composite.is_nested and not composite.envelopes and size <= MOST_OF_A_CURVE
    if is_curve and (is_periodic or has_products or not composite.matrices):
        return True
    if composite.canonical.cones and (
        not at.size or any(call.function.name == "sum_squares" for call in composite.subtracted)
    ):
        return True
    is_boxed = np.isfinite(composite.upper - composite.lower) & (composite.lower < composite.upper)
    return bool(
        (at.negative_calls or has_products) and is_boxed.any() and not (composite.input_kinks or composite.envelopes)
    )


def _finished(structure: str, descent: Descent | None) -> Found | None:
    if descent is None or descent.run(MOST_STEPS - descent.steps).has_failed:
        return None
    point, outputs, pieces = answer_of(descent)
    return Found(structure, point, Multipliers(outputs, pieces), descent.is_converged)


def _with_few_nonzeros(composite: Composite, origin: Floats, random: Generator | None, budget: Budget) -> Found | None:
    statement = composite.statement
    (cardinality,), counted = statement.cardinalities, statement.is_counted
    (members, _, width), limit = cardinality.entries.shape, int(cardinality.limits[0])
    if members > 1 or counted.sum() < cardinality.entries.size or composite.canonical.cones:
        return None
    is_smooth = not (composite.is_nested or composite.envelopes or composite.is_penalised.any())
    is_free = not np.isfinite([composite.lower, composite.upper]).any()
    if is_smooth and is_free and width == 1 and (~counted).sum() <= MOST_UNCOUNTED and limit <= MOST_COUNTED:
        return _finished("subset", best_subset(composite, counted, limit, origin, random, budget))
    may_vanish = (composite.lower[counted] <= 0).all() and (composite.upper[counted] >= 0).all()
    if not may_vanish or not composite.matrices or composite.products or composite.subtracted:
        return None
    descent = spliced(composite, statement.counted[0][0], limit, origin, budget)
    if found := _finished("splicing", descent):
        _hold_groups(descent.at, found.multipliers)
    return found


def _hold_groups(at: Expansion, multipliers: Multipliers) -> None:
    """Give the limit on nonzero groups multipliers that balance the gradients of the zero groups.

    For single inputs, the checker finds these itself.
    """
    statement = at.composite.statement
    rows, span = next(pair for pair in statement.row_spans() if pair[0].name == statement.cardinalities[0].name)
    for call in in_order([rows.formula.node]):
        picked = at.composite.picked(call.arguments[0]) if isinstance(call, Call) else None
        if isinstance(call, Call) and picked and call.function.name == "norm" and call not in multipliers.pieces:
            multipliers.pieces[call] = slopes = (-at.gradient[picked[0]] / picked[1]).reshape(call.size, -1)
            multipliers.outputs[span] = 2 * np.abs(slopes).sum(axis=1).max()
