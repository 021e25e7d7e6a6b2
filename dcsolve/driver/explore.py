"""From a first point to the best certified one: binaries, a few cheap moves, further starts, and a timed search."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.driver.choices import improved_choices
from dcsolve.driver.incumbent import Incumbent
from dcsolve.driver.multistart import further_starts
from dcsolve.heuristics.budget import SearchBudget, work_of
from dcsolve.heuristics.iterated import iterated_local_search
from dcsolve.heuristics.registry import heuristics_for
from dcsolve.heuristics.search import Search
from dcsolve.heuristics.stopping import USUAL, StoppingRule
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome
from dcsolve.model.model import Model

START_MULTIPLE = 8
"""Once a feasible point is known, a further start is given up at this multiple of the first solve's work."""
SWAP_WORK = 1_000
"""The extra work allowed for swaps of support, whose steps are many and small."""
LEAST_WORK, MOST_WORK = 150, 8_000
"""Limits on what counts as the first solve's work. A lucky or a troubled solve says little about the next."""
DESCENT_WORK = 600
"""Replaces LEAST_WORK under `card` with curved rows, where each proposed swap takes a full solve."""
MOST_MATRIX_ENTRIES = 1_000
"""Moves of a few entries hardly turn the singular vectors of a larger matrix, and each costs a whole solve."""
FEW_FACTORISATIONS = 60
"""A solve that needs more has met much negative curvature, which suggests other minima."""
CLOSE_FIT = 2e-4
"""A fit that leaves less than this fraction of its objective at zero is down to the noise, and gets no moves."""


@dataclass
class Findings:
    best: Outcome
    values: list[float | None]
    """Where each start ended, as the program's objective; None if not at a feasible point."""
    escape: Outcome | None = None
    """A solve that diverged along a ray."""
    bound: float = -np.inf
    """A lower bound on the objective as minimised. It comes from HiGHS, and is not checked."""


def explore(solver: LocalSolver, first: Outcome, origin: Floats, scheduler: str | None) -> Findings:
    """`first` is where the first solve from `origin` ended, with binaries relaxed."""
    settings, exploration = solver.settings, _Exploration(solver, first)
    search, incumbent = exploration.search, exploration.incumbent
    if search.binaries and search.binaries.is_integral(origin) and Outcome.at(solver.model, origin).is_feasible:
        incumbent.offer(Outcome.at(solver.model, origin), "start")
    if exploration.is_open() and not _is_settled_simulation(solver, first):
        incumbent.report("first-solve")
        exploration.default_moves(origin)
    search.budget.pay()
    choices = improved_choices(solver, incumbent) if exploration.is_open() else None
    exploration.is_closed = bool(choices and choices.incumbent.is_closed and incumbent.held.is_feasible)

    values, leader, before = [_value(incumbent.held)], 0, work_of(solver.budget)
    most_work = START_MULTIPLE * max(exploration.first_work, 3 * LEAST_WORK) if incumbent.held.is_feasible else np.inf
    for found in further_starts(solver, incumbent.held, most_work, scheduler):
        incumbent.starts += 1
        values.append(_value(found))
        if incumbent.offer(found, "new-start"):
            leader = len(values) - 1
            values[leader] = _value(incumbent.held)
    search.budget.pay()

    if settings.search and exploration.is_open():
        exploration.iterate(np.inf, settings.search)
    elif len(values) > 1 and exploration.is_open() and not (search.walks and _agree(values, incumbent.held.value)):
        exploration.iterate(work_of(solver.budget) - before)
    values[leader] = _value(incumbent.held)
    search.budget.pay()
    return Findings(incumbent.held, values, incumbent.escape, choices.incumbent.bound if choices else -np.inf)


class _Exploration:
    """The state of the search in one run."""

    def __init__(self, solver: LocalSolver, first: Outcome) -> None:
        budget = SearchBudget(solver.budget)
        self.random = np.random.default_rng([solver.settings.seed, 0])
        self.search = Search(solver.on(solver.model, budget), budget)
        self.heuristics = heuristics_for(self.search)
        self.incumbent = Incumbent(self.search, solver, self.search.rounded(first, self.random))
        self.first_work, self.is_closed = work_of(solver.budget), False
        least = DESCENT_WORK if self.search.supports and self.search.supports.has_curved_rows else LEAST_WORK
        self.usual_work = min(max(self.first_work, least), MOST_WORK)

    def is_open(self) -> bool:
        """Whether searching on is allowed and may gain anything."""
        return (
            self.search.may_move
            and not self.is_closed
            and not self.search.budget.run.limit()
            and not self.incumbent.is_final()
        )

    def default_moves(self, origin: Floats) -> None:
        """Each heuristic's opening, then iterated local search with the work that is left."""
        search, budget = self.search, self.search.budget
        if search.model.tape.has_matrix_functions and search.model.size > MOST_MATRIX_ENTRIES:
            return
        began, rule = budget.work, StoppingRule(search.model, self.incumbent.held)
        enough = _close_fit(search.model) if search.is_unstructured else -np.inf

        def needs_moves() -> bool:
            return not (self.incumbent.held.is_feasible and self.incumbent.held.value <= enough)

        def is_spent() -> bool:
            """Whether less than half a solve's work is left."""
            if search.supports and rule.is_confirmed:
                return True
            return budget.work - began >= min((rule.multiple - 0.5) * self.usual_work, USUAL * MOST_WORK)

        if needs_moves():
            for_swaps = SWAP_WORK * bool(search.model.program.counted)
            with budget.at_most(np.inf if search.walks else (USUAL + 1) * self.usual_work + for_swaps):
                for found in self._offered(self._openings(origin)):
                    rule.note(found)
        has_swept = search.walks or any(heuristic.has_swept for heuristic in self.heuristics)
        if needs_moves() and not (has_swept or is_spent() or self.incumbent.is_final()):
            for found in self._offered(self._steps(began + rule.most * self.usual_work - budget.work)):
                rule.note(found)
                if is_spent():
                    break

    def iterate(self, work: float, seconds: float = np.inf) -> None:
        budget = self.search.budget
        budget.deadline = min(budget.run.deadline, time.monotonic() + seconds)
        for _ in self._offered(self._steps(work)):
            pass

    def _steps(self, work: float) -> Iterator[tuple[str, Outcome]]:
        best = self.incumbent.held
        return iterated_local_search(self.search, self.heuristics, best, self.random, self.usual_work, work)

    def _openings(self, origin: Floats) -> Iterator[tuple[str, Outcome]]:
        for heuristic in self.heuristics:
            for found in heuristic.opening(self.incumbent.held, origin, self.random):
                yield heuristic.name, found
            if heuristic.has_swept:
                break

    def _offered(self, ends: Iterator[tuple[str, Outcome]]) -> Iterator[Outcome]:
        """Pass each point to the incumbent, which certifies a better one at once, in case the run is cut short."""
        for name, found in ends:
            if self.incumbent.offer(found, name) and self.incumbent.is_final():
                break
            yield found


def _is_settled_simulation(solver: LocalSolver, first: Outcome) -> bool:
    """Whether to skip the moves: each would break all the equations, and a whole solve would only restore them."""
    was_easy = first.is_kkt_point and solver.budget.factorisations <= FEW_FACTORISATIONS
    return solver.model.is_simulation and (was_easy or first.termination == "locally-infeasible")


def _close_fit(model: Model) -> float:
    """The value that leaves only CLOSE_FIT of the gap between the objective at zero and its interval lower bound."""
    floor = model.program.tape.output_bounds(model.lower, model.upper)[0][0]
    at_zero = model.evaluate(model.clip(np.zeros(model.size))).values[0] / model.factors[0]
    return float(floor + CLOSE_FIT * (at_zero - floor)) if np.isfinite(floor + at_zero) else -np.inf


def _agree(values: list[float | None], best: float) -> bool:
    """Whether most starts reached the best value. Each start is the best of many walks, so more would find nothing."""
    return sum(value is not None and value <= best + 1e-6 * abs(best) for value in values) > max(4, len(values) / 2)


def _value(outcome: Outcome) -> float | None:
    return outcome.value if outcome.is_feasible else None
