"""From a first point to the best certified one: binaries, a few cheap moves, further starts, and a timed search."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats
from dcsolve.heuristics.allowance import SearchBudget, work_of
from dcsolve.heuristics.chain import chained
from dcsolve.heuristics.incumbent import Incumbent
from dcsolve.heuristics.searcher import Searcher
from dcsolve.heuristics.starts import further_starts
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome
from dcsolve.model.model import Model

MULTIPLE = 3.8
"""The default moves may do this many times the work of the plain solve."""
START_MULTIPLE = 8
"""And a further start this many times, once a feasible point is in hand."""
SWAP_WORK = 1_000
"""Granted to swaps of support besides: each of their steps is small."""
SLIVER = 2e-4
LEAST_WORK, MOST_WORK = 150, 8_000
"""Of what counts as the plain solve's. One that took longer was in trouble, and says little about the next."""


@dataclass
class Findings:
    best: Outcome
    values: list[float | None]
    """Where each start ended, as the program's objective; None if not at a feasible point."""
    escape: Outcome | None = None
    """A solve that ran off along a ray."""


def explore(solver: LocalSolver, first: Outcome, origin: Floats, scheduler: str | None) -> Findings:
    """`first` is where the plain solve from `origin` ended, with binaries relaxed."""
    budget, settings = solver.budget, solver.settings
    random = np.random.default_rng([settings.seed, 0])
    searcher = Searcher(solver.model, settings, SearchBudget(budget))
    incumbent = Incumbent(searcher, solver, searcher.whole(first, random))
    plain = work_of(budget)
    usual = min(max(plain, LEAST_WORK), MOST_WORK)

    if searcher.binaries and searcher.binaries.is_whole(origin) and Outcome.at(solver.model, origin).is_feasible:
        incumbent.offer(Outcome.at(solver.model, origin))

    def is_open() -> bool:
        return searcher.may_move and not budget.limit() and not incumbent.is_final()

    if is_open():
        incumbent.report()
        _move_cheaply(incumbent, origin, random, usual)
    searcher.budget.pay()
    values = [_value(incumbent.held)]
    leader, before = 0, work_of(budget)
    most_work = START_MULTIPLE * max(plain, 3 * LEAST_WORK) if incumbent.held.is_feasible else np.inf
    for found in further_starts(solver, incumbent.held, most_work, scheduler):
        incumbent.starts += 1
        values.append(_value(found))
        if incumbent.offer(found):
            leader = len(values) - 1
            values[leader] = _value(incumbent.held)
    searcher.budget.pay()
    if settings.search and is_open():
        _go_on(incumbent, chained(incumbent, random, usual, np.inf), settings.search)
    elif len(values) > 1 and is_open() and not (searcher.walks and _mostly_agree(values, incumbent.held.value)):
        _go_on(incumbent, chained(incumbent, random, usual, work_of(budget) - before))
    values[leader] = _value(incumbent.held)
    searcher.budget.pay()
    return Findings(incumbent.held, values, incumbent.escape)


def _move_cheaply(incumbent: Incumbent, origin: Floats, random: Generator, usual: float) -> None:
    searcher, budget = incumbent.searcher, incumbent.searcher.budget
    end = budget.work + MULTIPLE * usual
    has_cheap_moves = searcher.walks or searcher.supports or searcher.binaries
    enough = -np.inf if has_cheap_moves else _close_fit(searcher.model)

    def is_wanting() -> bool:
        return not (incumbent.held.is_feasible and incumbent.held.value <= enough)

    if is_wanting():
        for_swaps = SWAP_WORK * bool(searcher.model.program.counted)
        with budget.at_most(np.inf if searcher.walks else (MULTIPLE + 1) * usual + for_swaps):
            _go_on(incumbent, searcher.openings(incumbent.held, origin, random))
    if is_wanting() and not searcher.walks:
        _go_on(incumbent, chained(incumbent, random, usual, end - budget.work))


def _close_fit(model: Model) -> float:
    """The value that leaves only a sliver of the fall from the objective at zero to a bound under it."""
    tape = model.program.tape
    low, high = np.empty((2, tape.length))
    low[: model.size], high[: model.size] = model.lower, model.upper
    for stage in tape.stages:
        low[stage.span], high[stage.span] = stage.operation.interval_bounds(*stage.argument.interval_bounds(low, high))
    floor = tape.output.interval_bounds(low, high)[0][0]
    at_zero = model.evaluate(model.clip(np.zeros(model.size))).values[0] / model.factors[0]
    return float(floor + SLIVER * (at_zero - floor)) if np.isfinite(floor + at_zero) else -np.inf


def _go_on(incumbent: Incumbent, ends: Iterator[Outcome], seconds: float = np.inf) -> None:
    """Each better point is judged as it is found, so that a limit or a signal finds a certified one in hand."""
    budget = incumbent.searcher.budget
    budget.deadline = min(budget.run.deadline, time.monotonic() + seconds)
    for found in ends:
        if incumbent.offer(found) and incumbent.is_final():
            break


def _mostly_agree(values: list[float | None], best: float) -> bool:
    """Each start is then the best of many walks, so more walks would find nothing new."""
    return sum(value is not None and value <= best + 1e-6 * abs(best) for value in values) > max(4, len(values) / 2)


def _value(outcome: Outcome) -> float | None:
    return outcome.value if outcome.is_feasible else None
