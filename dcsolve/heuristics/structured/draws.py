"""Where zero is a saddle, as with hidden units: draws scaled by the data, and perturbations of the best."""

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.budget import Budget
from dcsolve.checker.graph import Edge, Linear, Node, in_order
from dcsolve.checker.sweeps import constant_terms, reverse
from dcsolve.inner.composite.descent import Descent
from dcsolve.inner.composite.envelopes import Maximum
from dcsolve.inner.composite.expansion import Expansion
from dcsolve.inner.composite.functions import LogSumExp
from dcsolve.inner.composite.objective import Composite
from dcsolve.inner.composite.smoothing import smoothed

ROUNDS = ((3, 10), (2, 4))
"""For each round, how many of the best draws are kept, and for how many steps they are solved."""
MOST_INPUTS = 500
"""A larger model gets one draw: its minima are more alike, and each costs more."""
PERTURBATIONS, PERTURBATION, PERTURBED_STEPS = 4, 0.2, 14
"""How often the best is then perturbed, by what share of each variable's size, and the steps of each solve. This
revives dead units, and gains more than as many further draws."""
AGREEMENT = 1e-4
"""If the draws end this close to each other, there are no perturbations."""
CHANGE = 0.4
"""A draw is scaled to change the objective by about this share of its terms."""


def is_saddle(at: Expansion, is_open: Mask) -> bool:
    """Whether a whole variable with no start has no slope, the pieces of a maximum all tie, or there is no value."""
    composite = at.composite
    if (
        not (composite.is_nested or composite.subtracted & composite.envelopes.keys() or at.value == np.inf)
        or not is_open.any()
    ):
        return False
    is_tied = any(
        isinstance(one, Maximum) and one.function.k == 1 and not one.gaps.any() for one in at.envelopes.values()
    )
    is_tied |= any(
        isinstance(one, LogSumExp) and not call.arguments[0].is_affine and not np.ptp(one.shares)
        for call, one in at.locals.items()
    )
    if is_tied or at.value == np.inf:
        return True
    squares = [
        call for call in composite.calls if call.function.name == "sum_squares" and composite.picked(call.arguments[0])
    ]
    read = in_order(call for call in composite.calls if call not in squares or call in composite.arguments)
    spans = [span for variable, span in composite.statement.spans.items() if variable in read]
    return any(is_open[span].all() and not at.gradient[span].any() for span in spans)


def best_draw(at: Expansion, is_open: Mask, random: Generator | None, budget: Budget) -> Descent:
    """The best solve from several random starts, or from one if there is no `random`."""
    statement = at.composite.statement
    units, source = _units(at.composite) * is_open, random or np.random.default_rng(0)
    units *= _length(at, _inwards(at, units * source.normal(size=len(units))))
    runs = [
        Descent(at.composite, at.point + _inwards(at, units * source.normal(size=len(units))), budget)
        for _ in range(ROUNDS[0][0] if random and len(units) <= MOST_INPUTS else 1)
        if not budget.is_over()
    ] or [Descent(at.composite, at.point, budget)]
    for count, steps in ROUNDS:
        runs = sorted((run.run(steps) for run in runs[:count]), key=rank)
    best = runs[0]
    is_agreed = runs[-1].value - best.value <= AGREEMENT * abs(best.value)
    for _ in range(0 if is_agreed else PERTURBATIONS):
        point = best.at.point
        sizes = np.concatenate([np.full(len(own), np.sqrt(np.mean(own**2))) for own in statement.split(point).values()])
        trial = Descent(at.composite, point + PERTURBATION * sizes * is_open * source.normal(size=len(point)), budget)
        best = min(best, trial.run(PERTURBED_STEPS), key=rank)
    return best


def _inwards(at: Expansion, steps: Floats) -> Floats:
    """The steps, turned away from the bounds that the point is on."""
    return np.where(
        at.point == at.composite.lower, abs(steps), np.where(at.point == at.composite.upper, -abs(steps), steps)
    )


def rank(run: Descent) -> tuple[bool, float]:
    return run.has_failed, run.value


def _units(composite: Composite) -> Floats:
    """For each input, the step that changes the arguments that it enters by about 1, as they were written."""
    squares = dict[Node, list[Edge]]()
    for node in composite.statement.steps:
        if isinstance(node, Linear) and node.is_affine:
            squares[node] = [(source, composite.squared(step)) for source, step in node.edges]
    arguments = [one for call in composite.statement.calls for one in call.arguments if one.is_affine]
    sums = composite.statement.joined(
        reverse(squares, {one: np.full(one.size, 1 / one.size) for one in arguments if one in squares})
    )
    return 1 / np.sqrt(np.where(sums > 0, sums * np.count_nonzero(sums), 1.0))


def _length(at: Expansion, direction: Floats) -> float:
    """The step along a direction at which the objective has changed by a fair share, found by bisection.

    From outside the domain, the step that best meets the rows' constants, and then that of the least objective.
    """
    composite, (low, high) = at.composite, (-50.0, 50.0)

    def moved(power: float) -> Expansion:
        return smoothed(composite, (at.point + 2**power * direction).clip(composite.lower, composite.upper))

    def merit(power: float) -> tuple[bool, float, float]:
        trial, violation = moved(power), 0.0
        for call in composite.canonical.cones:
            constants, rows = constant_terms(call.arguments[0]), trial.envelopes[call]
            violation += float(np.abs(rows.projected(rows.gaps)[constants != 0] / constants[constants != 0]).sum())
        return trial.value == np.inf, violation, trial.value

    for _ in range(8):
        middle = (low + high) / 2
        if at.value == np.inf:
            is_short = merit(middle + 1) < merit(middle)
        else:
            is_short = abs(moved(middle).value - at.value) < CHANGE * at.size
        low, high = (middle, high) if is_short else (low, middle)
    return 2**middle
