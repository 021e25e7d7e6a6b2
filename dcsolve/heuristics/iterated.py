"""Iterated local search: leave a solution by some step, solve again, and mostly go on from the better of the two."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from dcsolve.heuristics.base import Heuristic
from dcsolve.heuristics.registry import new_start
from dcsolve.heuristics.search import Search
from dcsolve.methods.outcome import Outcome

PATIENCE = 30
"""After this many steps without gain, every heuristic has had several tries, and the search starts afresh."""
ACCEPT_WORSE = 8
"""After this many, it may go on from a worse solution, if that is among the better half of the worse ones seen."""
OVERRUN = 4
"""A step is abandoned at this multiple of the usual work: a solve that is so slow rarely ends well."""
RETURNED = 4
"""A step that comes back to where it began is charged so many times its work: the next would most likely do so too."""
GAIN, SAME = 1e-6, 1e-8
"""A relative change of the objective above GAIN shows another local solution. One below SAME is a solve's error."""


def iterated_local_search(
    search: Search, heuristics: list[Heuristic], best: Outcome, random: Generator, usual_work: float, work: float
) -> Iterator[tuple[str, Outcome]]:
    """Yields the name and the solution of each step, until about so much work is done.

    The next step is by the heuristic that has spent least for its weight, and each gain adds 1 to that weight.
    """
    budget, weights = search.budget, np.array([heuristic.weight(best.point) for heuristic in heuristics], float)
    spent, current, failures, end = np.full(len(weights), usual_work / 2), best, 0, budget.work + work
    worse_values: list[float] = []
    patience = PATIENCE + (2 * len(search.binaries.free) if search.binaries and not search.walks else 0)
    while weights.any() and not budget.limit() and budget.work < end - usual_work / 2:
        which, before, is_fresh = int((weights / spent).argmax()), budget.work, failures >= patience
        with budget.at_most(min(OVERRUN * usual_work, end - before + usual_work / 2)):
            found = new_start(heuristics, best, random) if is_fresh else heuristics[which].step(current, random)
            budget.products += 1  # so that the loop ends even if no step finds work to do
            usual_work *= 1.1 if budget.limit() else 1.0
        if is_fresh:
            current, failures = found if random.random() < 0.7 and found.is_feasible else best, 0
        else:
            is_gain = found.improves_on(current, GAIN)
            is_same = not (is_gain or current.improves_on(found, GAIN))
            spent[which] += (budget.work - before) * (RETURNED if is_same else 1)
            weights[which] += is_gain
            failures = 0 if is_gain else failures + 1
            if found.is_feasible and current.improves_on(found, GAIN):
                worse_values.append(found.value)
                if failures >= ACCEPT_WORSE and found.value <= np.median(worse_values) and random.random() < 0.5:
                    current = found
            elif found.is_feasible and not current.improves_on(found, SAME):
                current = found
        best = found if found.is_kkt_point and found.improves_on(best, SAME) else best
        yield "new-start" if is_fresh else heuristics[which].name, found
