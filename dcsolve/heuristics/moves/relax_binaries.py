"""`relax-binaries`: relax some binaries while the rest are held, solve from a random point, and round again.

It runs as a step on models with binaries that `quadratic-walks` does not take.
"""

from numpy.random import Generator

from dcsolve.algebra.arrays import Floats
from dcsolve.heuristics.base import Heuristic
from dcsolve.methods.outcome import Outcome


class RelaxBinaries(Heuristic):
    name = "relax-binaries"

    def weight(self, solution: Floats) -> float:
        return 4 * bool(self.search.binaries and not self.search.walks)

    def step(self, current: Outcome, random: Generator) -> Outcome:
        assert self.search.binaries
        return self.search.binaries.reopened(current, self.search.draws.point(current.point, random), random)
