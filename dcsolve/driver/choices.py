"""Which models go to the search over discrete choices, and with how much effort."""

from typing import TYPE_CHECKING

import numpy as np

from dcsolve.driver.incumbent import Incumbent
from dcsolve.heuristics.moves.other_pieces import has_few_selections
from dcsolve.heuristics.quadratic import curved_outputs, quadratic_of
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome
from dcsolve.model.model import Model
from dcsolve.model.polarity import CONVEX_PART

if TYPE_CHECKING:
    from dcsolve.mixed.search import ChoiceSearch

WORK = 220_000
"""The default effort, in the engine's units: mostly 10 to 30 seconds."""
PATIENCE, PATIENCE_PER_CHOICE = 15_000, 3_000
"""It ends sooner after so much work without a better point."""
PLAIN_WORK = 25_000
"""With `--search 0`."""
SECOND_WORK = 25_000
"""For a model that other moves have already searched."""
MOST_INPUTS, MOST_ENTRIES, MOST_PRODUCTS = 1_000, 30_000, 40
"""Beyond these sizes, a master seldom improves on those moves within that work."""
TINY = 20


def starts_with_choices(model: Model) -> bool:
    """All mixed models do, but for quadratics of binaries alone, which walks by flips search far faster."""
    program = model.program
    if not program.discrete.any():  # large models with sets alone have no moves of their own either
        return model.size > MOST_INPUTS and any(limit.is_adjacent for limit in program.problem.statement.cardinalities)
    is_pure = bool((program.binary | (model.lower == model.upper)).all())
    return not (is_pure and curved_outputs(model)[0] and quadratic_of(model) is not None)


def searched_choices(solver: LocalSolver, start: Outcome | None) -> tuple["ChoiceSearch", list[float | None]]:
    """The search after its effort, and where each start ended."""
    settings, search = solver.settings, _search(solver)
    if start is not None:
        search.start_from(start)
    patience = PATIENCE + PATIENCE_PER_CHOICE * int(solver.model.program.discrete.sum())
    work, patience = (PLAIN_WORK, 0) if settings.search == 0 else (WORK, patience)
    search.run(work, patience, settings.search or 0.0)
    values = [search.standing.value if search.standing.best else None]
    while len(values) < settings.starts and not (search.is_closed or search.budget.limit()):
        values.append(search.restart())
    return search, values


def improved_choices(solver: LocalSolver, incumbent: Incumbent) -> "ChoiceSearch | None":
    """After the other moves, on a small model whose choices are in disguise, or are nonzeros or binaries alone."""
    model, held = solver.model, incumbent.held
    if starts_with_choices(model):
        return None
    if model.program.discrete.any() and not held.is_feasible:
        work = WORK
    elif model.size <= MOST_INPUTS and (_has_few_choices(model) or _hides_choices(model)) and _is_small(model):
        work = SECOND_WORK
    else:
        return None
    search = _search(solver)
    if held.is_feasible:
        if not search.is_exact(MOST_PRODUCTS):
            return None
        search.standing.best = held
    search.run(work, work / 2)
    if (best := search.standing.best) is not None and best is not held:
        incumbent.offer(best, "master")
    return search


def _search(solver: LocalSolver) -> "ChoiceSearch":
    from dcsolve.mixed.factorable import Factorable
    from dcsolve.mixed.search import ChoiceSearch

    return ChoiceSearch(solver, Factorable(solver.model.program.problem.statement))


def _hides_choices(model: Model) -> bool:
    """Whether rows other than limits on `card` subtract more than a few plain maxima, or are quadratic equations."""
    statement, subtracted = model.program.problem.statement, np.zeros(model.tape.length, bool)
    for number, kink in model.maxima:
        subtracted[model.tape.stages[number].span] = model.uses[number].role != CONVEX_PART and kink.k == 1
    is_row = model.sources > 0
    for rows, span in statement.row_spans() if statement.cardinalities else ():
        is_row &= ~(rows.limits_nonzeros & (model.sources >= span.start) & (model.sources < span.stop))
    if not has_few_selections(model) and (count := np.count_nonzero(model.tape.output.reads(subtracted) & is_row)):
        # A fit under a row that adds up many such kinks is like one under `card`, where masters take long for nothing.
        return bool(np.count_nonzero(subtracted) <= TINY * count or not curved_outputs(model)[0])
    is_quadratic = all(call.function.is_quadratic for call in statement.calls)
    return is_quadratic and bool((curved_outputs(model) & model.equality).any())


def _has_few_choices(model: Model) -> bool:
    """Swaps and flips are better than masters but on tiny models, where these add a bound. Sets have no such moves."""
    statement = model.program.problem.statement
    has_sets = any(limit.is_adjacent or (limit.limits == 1).all() for limit in statement.cardinalities)
    is_boxed = np.isfinite(model.upper - model.lower).all()
    return has_sets or (statement.has_choices and model.size <= TINY and bool(is_boxed or statement.is_mixed))


def _is_small(model: Model) -> bool:
    steps = model.program.problem.statement.steps
    edges = ((node, step) for node in steps for _, step in getattr(node, "edges", ()))
    return sum(step.entry_count(node.size) for node, step in edges) <= MOST_ENTRIES
