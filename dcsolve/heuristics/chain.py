"""Iterated local search: leave a solution by some move, solve again, and mostly go on from the better of the two."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from dcsolve.heuristics.incumbent import GAIN, Incumbent
from dcsolve.methods.outcome import Outcome

PATIENCE = 30
"""The steps without gain after which a chain is given up, for one from a new start."""
RESTLESS = 8
"""After so many, it may go on from a worse solution, if that is among the better half of those."""
OVERRUN = 4
"""A step is abandoned at this multiple of the usual work."""


def chained(incumbent: Incumbent, random: Generator, usual_work: float, work: float) -> Iterator[Outcome]:
    """The end of every step, until about so much work is done. A move's share grows with its gains."""
    searcher, budget = incumbent.searcher, incumbent.searcher.budget
    steps, shares = zip(*searcher.steps(incumbent.held.point), strict=True)
    spent, gains = np.full(len(steps), usual_work / 2), np.zeros(len(steps))
    current, failures, end = incumbent.held, 0, budget.work + work
    setbacks: list[float] = []
    patience = PATIENCE + (2 * len(searcher.binaries.free) if searcher.binaries and not searcher.walks else 0)
    while not budget.limit() and budget.work < end - usual_work / 2:
        which, before = int((spent / (shares + gains)).argmin()), budget.work
        is_fresh = failures >= patience
        with budget.at_most(min(OVERRUN * usual_work, end - before + usual_work / 2)):
            found = searcher.start(incumbent.held, random) if is_fresh else steps[which](current, random)
            budget.products += 1
            usual_work *= 1.1 if budget.limit() else 1.0
        if is_fresh:
            current, failures = found if random.random() < 0.7 and found.is_feasible else incumbent.held, 0
        else:
            is_gain = found.improves_on(current, 100 * GAIN)
            spent[which] += budget.work - before
            gains[which] += is_gain
            failures = 0 if is_gain else failures + 1
            if found.is_feasible and current.improves_on(found, 100 * GAIN):
                setbacks.append(found.value)
                if failures >= RESTLESS and found.value <= np.median(setbacks) and random.random() < 0.5:
                    current = found
            elif found.is_feasible and not current.improves_on(found, GAIN):
                current = found
        yield found
