"""`exchange-binaries`: turn a few binaries on and as many off, and solve for the continuous unknowns.

It runs as a step on models with binaries that `quadratic-walks` does not take.
"""

from numpy.random import Generator

from dcsolve.algebra.arrays import Floats
from dcsolve.heuristics.base import Heuristic
from dcsolve.methods.outcome import Outcome


class ExchangeBinaries(Heuristic):
    name = "exchange-binaries"

    def weight(self, solution: Floats) -> float:
        return 6 * bool(self.search.binaries and not self.search.walks)

    def step(self, current: Outcome, random: Generator) -> Outcome:
        assert self.search.binaries
        return self.search.binaries.exchanged(current, random)
