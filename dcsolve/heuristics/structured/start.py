"""The point that a large fit's structure leads to, with its multipliers."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats, Mask, largest
from dcsolve.budget import Budget
from dcsolve.certificate.estimate import Multipliers
from dcsolve.checker.graph import Call, in_order
from dcsolve.checker.statement import Statement
from dcsolve.heuristics.structured.centres import centre_start, clustering_of
from dcsolve.heuristics.structured.draws import best_draw, is_saddle
from dcsolve.heuristics.structured.factors import factor_start, factors_of
from dcsolve.heuristics.structured.jumps import differences_of, fewest_jumps, separable_squares
from dcsolve.heuristics.structured.subsets import best_subset
from dcsolve.heuristics.structured.supports import has_rival_supports, shaken
from dcsolve.inner.composite.descent import Descent
from dcsolve.inner.composite.envelopes import Length
from dcsolve.inner.composite.objective import Composite, Expansion, Unsupported

MOST_STEPS = 600
MOST_OF_A_CURVE = 20
"""Parameters. With so few, the general solvers are quick however many the observations."""
MOST_UNCOUNTED, MOST_COUNTED = 50, 300
"""Beyond these sizes of a support, its exchanges would cost more than the general search."""


@dataclass
class Found:
    structure: str
    point: Floats
    multipliers: Multipliers
    is_converged: bool


def structured_start(statement: Statement, given: Floats, random: Generator | None, budget: Budget) -> Found | None:
    """None if nothing here suits the model. `given` is NaN where there is no start. Moves need `random`."""
    try:
        composite = Composite(statement)
    except Unsupported:
        return None
    is_open = np.isnan(given) & (statement.lower < statement.upper)
    origin = np.nan_to_num(given).clip(statement.lower, statement.upper)
    if statement.cardinalities:
        return _with_few_nonzeros(composite, origin, random, budget)
    if clustering := clustering_of(composite):
        point = centre_start(clustering, origin, is_open, random, budget)
        if clustering.is_exact:
            return Found("centres", point, Multipliers(np.eye(1, statement.outputs)[0]), True)
        return _finished("centres", Descent(composite, point, budget))
    if factors := factors_of(composite, is_open):
        return _finished("factors", Descent(composite, factor_start(composite, factors, origin, budget), budget))
    descent = Descent(composite, origin, budget)
    if _needs_wide_search(descent.at):
        return None
    if not descent.has_failed and is_saddle(descent.at, is_open):
        return _finished("draws", best_draw(descent.at, is_open, random, budget))
    if random and descent.run(MOST_STEPS).is_converged and has_rival_supports(descent):
        descent = shaken(descent, random)
    return _finished("plain", descent)


def _needs_wide_search(at: Expansion) -> bool:
    """Fitted distances fold, curves have minima at every frequency, and a nonconvex box has them at its corners."""
    composite, statement = at.composite, at.composite.statement
    subtracted = [call for call in composite.calls if (at.adjoints[call] < 0).any()]
    if any(composite.envelopes.get(call) is Length for call in subtracted):
        return True
    if composite.is_nested and not composite.envelopes and statement.size <= MOST_OF_A_CURVE:
        return True
    has_products = any(len(call.arguments) > 1 for call in composite.calls)
    is_boxed = np.isfinite(statement.upper - statement.lower) & (statement.lower < statement.upper)
    return bool((subtracted or has_products) and is_boxed.any() and not (composite.input_kinks or composite.envelopes))


def _finished(structure: str, descent: Descent) -> Found | None:
    if descent.run(MOST_STEPS - descent.steps).has_failed:
        return None
    point, pieces = descent.answer()
    outputs = np.eye(1, descent.composite.statement.outputs)[0]
    return Found(structure, point, Multipliers(outputs, pieces), descent.is_converged)


def _with_few_nonzeros(composite: Composite, origin: Floats, random: Generator | None, budget: Budget) -> Found | None:
    statement = composite.statement
    (cardinality,) = statement.cardinalities
    shape, limit = cardinality.entries.shape, int(cardinality.limits[0])
    if shape != (1, cardinality.entries.size, 1) or np.isfinite([statement.lower, statement.upper]).any():
        return None
    counted: Mask = statement.is_counted
    if counted.sum() == cardinality.entries.size:
        is_smooth = not (composite.is_nested or composite.envelopes or composite.input_kinks or composite.input_groups)
        if not is_smooth or (~counted).sum() > MOST_UNCOUNTED or limit > MOST_COUNTED:
            return None
        return _finished("subset", best_subset(composite, counted, limit, origin, random, budget))
    factors = differences_of(composite, cardinality.entries.node)
    if factors is None or (squares := separable_squares(composite)) is None:
        return None
    point = fewest_jumps(*squares, limit, budget)
    # Each difference that is zero carries the slopes of all the entries before it.
    flows = (squares[0] * (point - squares[1])).cumsum()[:-1] / factors
    multipliers = Multipliers(np.eye(1, statement.outputs)[0])
    multipliers.outputs[1] = weight = 2 * largest(flows)
    for node in in_order([statement.constraints[0].formula.node]):
        if isinstance(node, Call) and node.function.name == "abs":
            multipliers.pieces[node] = np.column_stack([weight + flows, weight - flows]) / 2
    return Found("jumps", point, multipliers, True)
