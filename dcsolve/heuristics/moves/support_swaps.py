"""`support-swaps`: exchange entries of the support under `card`, as long as a quadratic model finds a swap that pays.

It runs where `card` counts variables: once from the first solution and from backward elimination, then as a step from
a partly random support, and for further starts from a wholly random one.
"""

from collections.abc import Iterator

from numpy.random import Generator

from dcsolve.algebra.arrays import Floats
from dcsolve.heuristics.base import Heuristic
from dcsolve.methods.outcome import Outcome

DENSE_RELAXATION = 300
"""With more unknowns than this, a solve without `card` costs far more than one on a support."""


class SupportSwaps(Heuristic):
    name = "support-swaps"

    def opening(self, first: Outcome, origin: Floats, random: Generator) -> Iterator[Outcome]:
        if supports := self.search.supports:
            yield supports.swapped_down(first, random)
            if self.model.size <= DENSE_RELAXATION or not first.is_feasible:
                yield supports.swapped_down(supports.thinned(origin), random)

    def weight(self, solution: Floats) -> float:
        return 3 * bool(self.search.supports)

    def step(self, current: Outcome, random: Generator) -> Outcome:
        """One step in three forgets the whole support."""
        supports = self.search.supports
        assert supports
        if random.random() < 1 / 3 and (found := self.start(current, random)):
            return found
        found = supports.perturbed(current, random)
        return supports.swapped_down(found, random) if found.is_feasible else found

    def start(self, first: Outcome, random: Generator) -> Outcome | None:
        if not (supports := self.search.supports):
            return None
        found = supports.drawn(self.search.draws.point(first.point, random), random)
        return supports.swapped_down(found, random) if found.is_feasible else None
