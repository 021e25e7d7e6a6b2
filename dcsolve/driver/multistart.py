"""Further starts. Each depends on its number and the seed alone, so it may run in any process."""

import time
from collections.abc import Iterator
from contextlib import closing, nullcontext
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.budget import Budget, running, signals_noted
from dcsolve.expression.problem import Problem
from dcsolve.heuristics.budget import COUNTS, SearchBudget
from dcsolve.heuristics.registry import heuristics_for, new_start
from dcsolve.heuristics.search import Search
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome
from dcsolve.methods.presets import local_solver
from dcsolve.model.model import Model
from dcsolve.settings import Settings
from dcsolve.tape.program import Program
from dcsolve.tape.substitution import Substitution


@dataclass
class Setup:
    """What every start needs. The model is not pickled: another process builds it again."""

    problem: Problem
    substitutions: tuple[Substitution, ...]
    scale: Floats
    scaled_at: Floats | None
    settings: Settings
    first: Outcome
    most_work: float
    """A start that takes more is given up."""
    model: Model | None = field(repr=False)
    run: Budget | None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"model": None, "run": None}


def further_starts(solver: LocalSolver, first: Outcome, most_work: float, scheduler: str | None) -> Iterator[Outcome]:
    """Where the second start ends, the third, and so on, until a limit is reached."""
    settings, budget, model = solver.settings, solver.budget, solver.model
    if settings.starts == 1 or budget.limit():
        return
    setup = Setup(
        model.program.problem,
        model.program.substitutions,
        model.scale,
        model.near,
        settings,
        replace(first, certificate=None),
        most_work,
        model,
        budget,
    )
    items = ((number, budget.seconds_left) for number in range(1, settings.starts))
    # One count of iterations cannot be shared between processes.
    if (settings.jobs == 1 and scheduler is None) or np.isfinite(budget.max_outer):
        ends: Any = (run_start(setup, item) for item in items if not budget.limit())
    else:
        from dcsolve.parallel import ordered_map

        jobs = min(settings.jobs, settings.starts - 1)
        ends = ordered_map(run_start, setup, items, jobs=jobs, scheduler=scheduler, stop=budget.is_over)
    with closing(ends):
        for outcome, counts in ends:
            for name, count in zip(COUNTS, counts, strict=True):
                setattr(budget, name, getattr(budget, name) + count)
            yield outcome
            if budget.limit():
                break


def run_start(setup: Setup, item: tuple[int, float]) -> tuple[Outcome, list[int]]:
    """`item` is the start's number and its seconds. New solvers are made, so earlier starts have no influence."""
    number, seconds = item
    run = setup.run or Budget(deadline=time.monotonic() + seconds)
    with running(run), signals_noted(run) if setup.run is None else nullcontext():
        if setup.model is None:
            program = reduce(Program.substituted, setup.substitutions, Program.of(setup.problem))
            setup.model = Model(replace(program, scale=setup.scale), setup.scaled_at)
        budget = SearchBudget(run)
        random = np.random.default_rng([setup.settings.seed, number])
        search = Search(local_solver(setup.model, setup.settings, budget), budget)
        with budget.at_most(setup.most_work):
            outcome = new_start(heuristics_for(search), setup.first, random)
    return outcome, [getattr(budget, name) for name in COUNTS]
