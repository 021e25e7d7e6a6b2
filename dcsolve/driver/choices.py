"""Which models go to the search over discrete choices, and with how much effort."""

from typing import TYPE_CHECKING

import numpy as np

from dcsolve.algebra.arrays import Mask
from dcsolve.algebra.matrix import row_maxima, sparse
from dcsolve.driver.incumbent import Incumbent
from dcsolve.heuristics.budget import work_of
from dcsolve.heuristics.moves.other_pieces import has_few_selections
from dcsolve.heuristics.quadratic import curved_outputs, quadratic_of
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome
from dcsolve.model.model import Model
from dcsolve.model.polarity import CONVEX_PART

if TYPE_CHECKING:
    from dcsolve.mixed.search import ChoiceSearch

WORK = 320_000
"""The most work of the default effort, in the units of `mixed/`: 10 to 30 seconds."""
PATIENCE = 15_000
"""The search ends sooner after so much work without a gain, or more if its gains came late."""
PLAIN_WORK = 25_000
"""The work with `--search 0`."""
SECOND_WORK, WORTHWHILE_GAIN = 25_000, 1e-4
"""The work on a model that the heuristics have searched already. The full effort follows a gain of this fraction."""
SECOND_MULTIPLE = 3
"""That work is mostly capped at this multiple of the local solver's so far, which about doubles the time."""
MOST_INPUTS, MOST_ENTRIES, MOST_PRODUCTS = 1_000, 30_000, 40
"""Beyond these sizes, a master problem seldom improves on the heuristics within that work."""
LARGER = 10
"""The first two sizes are so many times larger if rows keep single variables out of an interval, as binaries would."""
TINY = 20
"""A model with at most so many variables, or a row with at most so many choices, is tiny."""
ROUNDING = 1e-12
"""A scaled row and its slopes count as zero below this."""


def starts_with_choices(model: Model) -> bool:
    """Whether that search replaces the first local solve.

    It does for all models with discrete variables, except quadratics of binaries alone, where flips are far faster.
    """
    program = model.program
    if not program.discrete.any():  # the heuristics have no moves for large models with SOS2 rows
        has_sets = any(limit.is_adjacent for limit in program.problem.statement.cardinalities)
        return (has_sets and model.size > MOST_INPUTS) or _is_two_valued(model)
    is_pure, curved = bool((program.binary | (model.lower == model.upper)).all()), curved_outputs(model)
    return not (is_pure and curved[0] and not curved[1:].any() and quadratic_of(model) is not None)


def searched_choices(solver: LocalSolver, start: Outcome | None) -> tuple["ChoiceSearch", list[float | None]]:
    """The search once its effort is spent, and the value at which each start ended."""
    settings, search = solver.settings, _search(solver)
    if start is not None:
        search.start_from(start)
    work, patience = (PLAIN_WORK, 0) if settings.search == 0 else (WORK, PATIENCE)
    search.run(work, patience, settings.search or 0.0)
    values = [search.incumbent.value if search.incumbent.best else None]
    while len(values) < settings.starts and not (search.incumbent.is_closed or search.budget.limit()):
        values.append(search.restart())
    return search, values


def improved_choices(solver: LocalSolver, incumbent: Incumbent) -> "ChoiceSearch | None":
    """The search as a second stage after the heuristics, if the model suits it. A better point goes to `incumbent`."""
    model, held = solver.model, incumbent.held
    if starts_with_choices(model):
        return None
    is_needed = model.program.discrete.any() and not held.is_feasible
    if not (is_needed or (_is_within(model, LARGER) and (_has_few_choices(model) or _has_implicit_choices(model)))):
        return None
    search = _search(solver)
    has_gaps = bool(len(search.state.form.gaps.rows))
    if not (is_needed or ((has_gaps or _is_within(model, 1)) and search.suits(MOST_PRODUCTS, held.is_feasible))):
        return None
    search.incumbent.best = held if held.is_feasible else None
    if not is_needed:
        is_limited = held.is_feasible and not has_gaps
        work = min(SECOND_WORK, SECOND_MULTIPLE * work_of(solver.budget)) if is_limited else SECOND_WORK
        search.run(work, SECOND_WORK / 2)
    if is_needed or (search.incumbent.best and search.incumbent.best.improves_on(held, WORTHWHILE_GAIN)):
        search.run(WORK, PATIENCE)
    if (best := search.incumbent.best) is not None and best is not held:
        incumbent.offer(best, "master")
    return search


def _search(solver: LocalSolver) -> "ChoiceSearch":
    from dcsolve.mixed.extended import ExtendedForm
    from dcsolve.mixed.search import ChoiceSearch

    return ChoiceSearch(solver, ExtendedForm(solver.model.program.problem.statement))


def _is_two_valued(model: Model) -> bool:
    """Whether a quadratic model has an equation such as `square(x) == 1` or `abs(x) == 1` for each of many unknowns."""
    statement, count = model.program.problem.statement, np.count_nonzero(model.lower < model.upper)
    is_plain = all(call.function.is_quadratic or call.function.name == "abs" for call in statement.calls)
    if not (is_plain and TINY < count <= statement.equality.sum()):
        return False
    alone = model.sources[curved_outputs(model) & _reads_one(model)]
    return bool(len(np.intersect1d(alone, np.flatnonzero(statement.equality))) >= count)


def _reads_one(model: Model) -> Mask:
    """The outputs that depend on one input alone."""
    return sparse(model.evaluate(np.random.default_rng(0).random(model.size)).jacobian).pattern.counts == 1


def _has_implicit_choices(model: Model) -> bool:
    """Whether a row other than `card` states a choice.

    Such a row subtracts a maximum, is a parabola in one variable, or is a product that must vanish.
    """
    statement, subtracted = model.program.problem.statement, np.zeros(model.tape.length, bool)
    ks = {kink.k for _, kink in model.maxima}
    has_ranks = any(k + 1 in ks for k in ks)  # `kth_largest`, as under a limit on the value at risk
    for number, kink in model.maxima:
        is_choice = kink.k == 1 or has_ranks
        subtracted[model.tape.stages[number].span] = is_choice and model.uses[number].role != CONVEX_PART
    is_row = model.sources > 0
    for rows, span in statement.row_spans() if statement.cardinalities else ():
        is_row &= ~(rows.limits_nonzeros & (model.sources >= span.start) & (model.sources < span.stop))
    if not has_few_selections(model) and (count := np.count_nonzero(model.tape.output.reads(subtracted) & is_row)):
        # A fit under a row that adds up many such kinks is like one under `card`, where masters are slow and gain
        # nothing.
        return bool(np.count_nonzero(subtracted) <= TINY * count or not curved_outputs(model)[0])
    is_curved = curved_outputs(model) & (model.sources > 0)
    if not (is_curved.any() and all(call.function.is_quadratic for call in statement.calls)):
        return False
    origin = model.evaluate(model.program.from_original(np.zeros(model.size)))
    is_flat = np.abs(origin.values) + row_maxima(origin.jacobian) <= ROUNDING
    return bool((is_curved & ((model.equality & is_flat) | _reads_one(model))).any())


def _has_few_choices(model: Model) -> bool:
    """Whether it has SOS rows, for which the heuristics have no moves, or is so tiny that masters can prove a bound."""
    statement = model.program.problem.statement
    has_sets = any(limit.is_adjacent or (limit.limits == 1).all() for limit in statement.cardinalities)
    is_boxed = np.isfinite(model.upper - model.lower).all()
    return has_sets or (statement.has_choices and model.size <= TINY and bool(is_boxed or statement.is_mixed))


def _is_within(model: Model, multiple: int) -> bool:
    if model.size > multiple * MOST_INPUTS:
        return False
    steps = model.program.problem.statement.steps
    edges = ((node, step) for node in steps for _, step in getattr(node, "edges", ()))
    return sum(step.entry_count(node.size) for node, step in edges) <= multiple * MOST_ENTRIES
