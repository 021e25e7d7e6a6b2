"""Algorithm 5.1: successive convex approximation of a penalised problem, over the nearly active pieces."""

from collections.abc import Iterator
from itertools import chain, count, islice

import numpy as np

from dcsolve.algebra.arrays import Floats, largest
from dcsolve.inner.base import FAR, Estimate
from dcsolve.methods.run import Iterate, Run
from dcsolve.model.merit import Merit
from dcsolve.model.selection import Selection, first_selection, nearly_active, select_pieces

MOST_TUPLES = 1_000
"""At one point. A sum of maxima can have exponentially many."""
PUBLISHED_STEPS, STEPS = 100_000, 30
"""For one penalised problem."""
PROBE_EVERY = 50
"""Published steps between two looks for an unbounded merit."""


def approximate(
    run: Run, merit: Merit, x: Floats, eta: float, accuracy: float, selection: Selection | None = None
) -> Iterate:
    """A point that no epsilon-active tuple improves by more than eta. `choice` is the tuple to try first."""
    model, inner, parameters = run.model, run.inner, run.parameters
    evaluation = model.evaluate(x)
    value = merit.value(evaluation.values, model.equality)
    here = Iterate(
        Estimate(x, np.zeros(model.rows)), evaluation.values, selection or first_selection(model, evaluation)
    )
    solved: Selection | None = None
    for t in range(PUBLISHED_STEPS if parameters.is_published else STEPS):
        tuples: Iterator[Selection] = iter([] if here.selection.same_as(solved) else [here.selection])
        if parameters.epsilon is not None:
            tuples = chain(
                tuples, islice(nearly_active(model, evaluation, here.selection, parameters.epsilon), MOST_TUPLES)
            )
        for tried, pieces in enumerate(tuples):
            # Step 1.
            trial = inner.solve(pieces, merit, here.estimate.point, accuracy)
            run.budget.subproblems += 1
            trial_evaluation = model.evaluate(trial.point)
            trial_value = merit.value(trial_evaluation.values, model.equality)
            if trial.ending == "diverged":
                return Iterate(trial, trial_evaluation.values, pieces)
            # Step 2. An interior point's merit may rise as its margin changes, so its first result is always taken.
            gain = value - trial_value + inner.inexactness(parameters.delta * 0.1**t)
            is_first = not (t or tried) and not parameters.is_published and np.isfinite(trial_value)
            is_forced = inner.is_interior and pieces is here.selection and not (t and parameters.is_published)
            if gain > eta or is_first or (is_forced and np.isfinite(trial_value)):
                evaluation, value = trial_evaluation, trial_value
                here = Iterate(trial, evaluation.values, select_pieces(model, evaluation))
                is_finished = not parameters.is_published and (inner.follows_pieces or not (gain > eta or is_first))
                solved = here.selection if is_finished else None if parameters.is_published else pieces
                break
            if not tried:
                here.estimate.multipliers = trial.multipliers
            if run.budget.is_over():
                return here
        else:
            break  # Step 3: every tuple has been tried.
        if run.budget.is_over():
            break
        if parameters.is_published and t % PROBE_EVERY == PROBE_EVERY - 1 and (far := _far_below(run, merit, x, here)):
            return far
    return here


def _far_below(run: Run, merit: Merit, start: Floats, here: Iterate) -> Iterate | None:
    """Steps of fixed length would take for ever to show that the merit is unbounded, so look far along their way."""
    model, way = run.model, here.estimate.point - start
    point = model.clip(start + way * (10 * FAR / (largest(way / model.scale) or 1.0)))
    values = model.evaluate(point).values
    is_no_lower = merit.value(values, model.equality) >= merit.value(here.values, model.equality)
    if largest(point / model.scale) < FAR or is_no_lower:
        return None
    return Iterate(Estimate(point, here.estimate.multipliers, "diverged"), values, here.selection)


def successive_approximation(
    run: Run, x: Floats, selection: Selection | None, multipliers: Floats
) -> Iterator[Iterate]:
    """Algorithm 5.1 alone, on one l1 penalty, to ever finer accuracy. Only divergence raises the weight."""
    rho, accuracy = run.parameters.rho, run.parameters.delta
    for k in count():
        merit = Merit(1.0, rho, np.zeros(run.model.rows))
        iterate = approximate(run, merit, x, run.parameters.eta_at(k), accuracy, selection)
        iterate.rho, iterate.accuracy = rho, accuracy
        yield iterate
        if iterate.estimate.ending == "diverged":
            rho = run.after_divergence(rho)
            continue
        x, selection, accuracy = iterate.estimate.point, iterate.selection, run.next_accuracy(iterate)
