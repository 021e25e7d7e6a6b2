"""`exchange-zeros`: push some arguments of roots or counts to zero, and make it cheap for those at zero to leave.

It runs where such a cost can reach its cusp, at which any local solve would stay: once to drop the smallest arguments,
and then as a step.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.heuristics.base import Heuristic
from dcsolve.heuristics.draws import log_uniform
from dcsolve.heuristics.search import Departure, Search
from dcsolve.methods.cusps import FAINT, NARROWEST, WARM_ACCURACY, narrowed
from dcsolve.methods.outcome import Outcome
from dcsolve.model.cusps import ZERO, cusps_of

STEEP = 30.0
"""A pushed argument costs this many times as much as it does now."""
WIDTHS = 1.0, 30.0
"""The range of the smoothing widths that free a zero, as multiples of the argument's usual size."""
MOST_FREED = 50
"""With more zeros freed at once, a fit becomes underdetermined and its solve slow."""


class ExchangeZeros(Heuristic):
    name = "exchange-zeros"

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self.cusps = cusps_of(self.model)

    def weight(self, solution: Floats) -> float:
        return 8 * bool(self.cusps and self.cusps.is_cost.any())

    def opening(self, first: Outcome, origin: Floats, random: Generator) -> Iterator[Outcome]:
        while self.weight(origin) and len(smallest := self._nonzeros(first)[0][:1]) and not self.search.budget.limit():
            if not (found := self._exchanged(first, smallest, 0.0, random)).improves_on(first):
                break
            yield (first := found)

    def step(self, current: Outcome, random: Generator) -> Outcome:
        """The smallest arguments are the likeliest to be dropped."""
        entries, shares = self._nonzeros(current)
        order = (shares * random.exponential(size=len(shares))).argsort()
        count = int(log_uniform(1, 3 + len(entries) / 4, random)) - (random.random() < 0.3)
        width = log_uniform(*WIDTHS, random) if not count or random.random() < 0.6 else 0.0
        return self._exchanged(current, entries[order[:count]], width, random)

    def _nonzeros(self, outcome: Outcome) -> tuple[Indices, Floats]:
        """The nonzero entries from the smallest on, and their arguments as multiples of the usual size."""
        assert self.cusps
        shares = self.cusps.arguments(self.model, outcome.point) / self.cusps.sizes
        entries = np.flatnonzero(self.cusps.is_cost & (shares > ZERO) & np.isfinite(shares))
        entries = entries[shares[entries].argsort()]
        return entries, shares[entries]

    def _exchanged(self, current: Outcome, dropped: Indices, width: float, random: Generator) -> Outcome:
        cusps, search = self.cusps, self.search
        assert cusps
        arguments, tilts = cusps.arguments(self.model, current.point), np.zeros(len(cusps.sizes))
        is_zero = cusps.is_cost & (arguments <= ZERO * cusps.sizes)
        widths = np.where(is_zero, NARROWEST * cusps.sizes, np.clip(arguments, FAINT * cusps.sizes, cusps.sizes))
        freed = random.permutation(np.flatnonzero(is_zero))[:MOST_FREED]
        widths[freed] = max(width, NARROWEST) * cusps.sizes[freed]
        tilts[dropped] = STEEP * cusps.chords(self.model, current.point)[dropped]
        pushed = search.solver.on(cusps.softened(self.model, widths, tilts))
        found = pushed.descend(current.point, near=current, accuracy=WARM_ACCURACY)
        if (cusps.arguments(self.model, found.point) > ZERO * cusps.sizes)[
            dropped
        ].any():  # its value includes the push
            return search.solve_from(Departure(found.point, WARM_ACCURACY), random)
        found = narrowed(search.solver, self.model, cusps, widths, found)
        return search.binaries.rounded(found, random) if search.binaries else found
