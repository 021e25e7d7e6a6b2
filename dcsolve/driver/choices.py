"""Which models go to the search over discrete choices, and with how much effort."""

from typing import TYPE_CHECKING

import numpy as np

from dcsolve.driver.incumbent import Incumbent
from dcsolve.heuristics.quadratic import curved_outputs, quadratic_of
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome
from dcsolve.model.model import Model
from dcsolve.model.polarity import CONVEX_PART

if TYPE_CHECKING:
    from dcsolve.mixed.search import ChoiceSearch

WORK = 160_000
"""The default effort, in the engine's units: about ten seconds."""
PATIENCE, PATIENCE_PER_CHOICE = 20_000, 1_000
"""It ends sooner after so much work without a better point."""
PLAIN_WORK = 20_000
"""With `--search 0`."""
SECOND_WORK = 25_000
"""For a model that other moves have already searched."""
MOST_INPUTS, MOST_ENTRIES, MOST_PRODUCTS = 400, 30_000, 40
"""Beyond these sizes, a master seldom improves on those moves within that work."""


def starts_with_choices(model: Model) -> bool:
    """All mixed models do, but for quadratics of binaries alone, which walks by flips search far faster."""
    program = model.program
    if not program.discrete.any():
        return False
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
    elif model.size <= MOST_INPUTS and _has_choices(model) and _is_small(model):
        work = SECOND_WORK
    else:
        return None
    search = _search(solver)
    if held.is_feasible:
        if not search.is_exact(MOST_PRODUCTS):
            return None
        search.standing.best = held
    search.run(work, work)
    if (best := search.standing.best) is not None and best is not held:
        incumbent.offer(best, "master")
    return search


def _search(solver: LocalSolver) -> "ChoiceSearch":
    from dcsolve.mixed.factorable import Factorable
    from dcsolve.mixed.search import ChoiceSearch

    return ChoiceSearch(solver, Factorable(solver.model.program.problem.statement))


def _has_choices(model: Model) -> bool:
    """Declared ones, or rows that may hide some: those that subtract a maximum, and quadratics of few inputs."""
    statement = model.program.problem.statement
    if statement.has_choices:
        return True
    subtracted = np.zeros(model.tape.length, bool)
    for number, _ in model.maxima:
        subtracted[model.tape.stages[number].span] = model.uses[number].role != CONVEX_PART
    if subtracted.any() and model.tape.output.reads(subtracted)[1:].any():
        return True
    return bool((curved_outputs(model) & model.equality).any()) and all(
        c.function.is_quadratic for c in statement.calls
    )


def _is_small(model: Model) -> bool:
    steps = model.program.problem.statement.steps
    edges = ((node, step) for node in steps for _, step in getattr(node, "edges", ()))
    return sum(step.entry_count(node.size) for node, step in edges) <= MOST_ENTRIES
