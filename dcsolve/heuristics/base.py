"""The one interface of heuristics."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar

from numpy.random import Generator

from dcsolve.algebra.arrays import Floats
from dcsolve.heuristics.search import Departure, Search
from dcsolve.methods.outcome import Outcome


class Heuristic:
    """A way to better points. It overrides `opening`, or `weight` and `step`, or `start`, or several of them.

    An instance lasts for one search. It solves through `search.solver`, draws only from the generator that it is given,
    and counts its work in `search.budget`, so that a run repeats exactly. The driver certifies what it finds.
    """

    name: ClassVar[str]
    """As the trace shows it."""
    has_swept = False
    """Whether its opening has tried so many starts, with such success, that no further default move is made."""

    def __init__(self, search: Search) -> None:
        self.search, self.model = search, search.model

    def opening(self, first: Outcome, origin: Floats, random: Generator) -> Iterable[Outcome]:
        """What is worth trying once, before any step. `first` is the solution that was reached from `origin`."""
        return ()

    def weight(self, solution: Floats) -> float:
        """Its share of the iterated local search's work, where a plain perturbation has 1. Zero if it does not
        apply."""
        return 0.0

    def step(self, current: Outcome, random: Generator) -> Outcome:
        """From one local solution to another, which may be worse."""
        raise NotImplementedError

    def start(self, first: Outcome, random: Generator) -> Outcome | None:
        """The solution from a new, independent start, if it has a way to make one for this model."""
        return None


class Perturbation(Heuristic, ABC):
    """A step that only says where to solve from. It does not run where `quadratic-walks` or `support-swaps` do."""

    @abstractmethod
    def base_weight(self, solution: Floats) -> float:
        """The weight that it has on a continuous model with no such special move."""

    @abstractmethod
    def depart(self, current: Outcome, random: Generator) -> Departure: ...

    def weight(self, solution: Floats) -> float:
        if self.search.walks or self.search.supports:
            return 0.0
        return self.base_weight(solution) / (3 if self.search.binaries else 1)

    def step(self, current: Outcome, random: Generator) -> Outcome:
        return self.search.solve_from(self.depart(current, random), random)
