"""`quadratic-walks`: many points descend a quadratic at once, and the best is polished.

It runs on a quadratic in a box, and on one of binaries alone under linear rows: once at first, as every step, and for
further starts. Continuous points end by coordinate descent, and binary ones by tabu search; on a sparse problem,
the best then takes what is better from the others.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats
from dcsolve.heuristics.base import Heuristic
from dcsolve.heuristics.walks import Walks
from dcsolve.inner.base import Estimate
from dcsolve.methods.outcome import Outcome
from dcsolve.model.selection import select_pieces

WALKERS, WALKER_ENTRIES = 32, 200_000
"""So many points move at once, or fewer if they would hold more numbers than fit in a processor's cache."""
LEAST_STEPS = 100
"""The least steps of a walk. Larger problems get more, in proportion to their size."""
SWEEPS, LAST_FLIPS = 600, 30
"""The sweeps of annealing, and the steps after it, which are few since it leaves few flips that gain."""
LONG = 8
"""A long walk has this many times the steps."""


class QuadraticWalks(Heuristic):
    name = "quadratic-walks"

    def opening(self, first: Outcome, origin: Floats, random: Generator) -> Iterator[Outcome]:
        if walks := self.search.walks:
            yield self._solved(from_new_points(walks, random))

    def weight(self, solution: Floats) -> float:
        return float(bool(self.search.walks))

    def step(self, current: Outcome, random: Generator) -> Outcome:
        """Short walks, long ones and those from near the solution get about equal work."""
        walks, kind = self.search.walks, random.choice(3, p=[0.75, 0.1, 0.15])
        assert walks
        if kind == 2:
            return self._solved(from_nearby_points(walks, current.point, random, 5))
        return self._solved(from_new_points(walks, random, LONG**kind))

    def start(self, first: Outcome, random: Generator) -> Outcome | None:
        walks = self.search.walks
        return (
            self._solved(from_new_points(walks, random))
            if walks and not self.search.draws.has_start_range.any()
            else None
        )

    def _solved(self, point: Floats) -> Outcome:
        if self.search.binaries:
            return self.search.binaries.fixed(point)
        solver, selection = self.search.solver, select_pieces(self.model, self.model.evaluate(point))
        found = solver.polish(self.model, selection, Estimate(point, np.zeros(0)))
        return found if found and found.is_kkt_point else solver.descend(point, accuracy=1e-6)


def from_new_points(walks: Walks, random: Generator, length: int = 1) -> Floats:
    """The best end of the kind of walk that suits the program."""
    program, size, count = walks.program, len(walks.lower), max(1, _count(walks) // 2)
    if len(program.offset) and program.groups is not None and (walks.lower < walks.upper).all():
        points, values = walks.reassign(program.groups, random, count, 3 * length * _steps(walks))
        return points[values.argmin()]
    if len(program.offset):
        points = np.rint(random.uniform(walks.lower, walks.upper, (count, size)))
    elif walks.is_pure and program.colours:
        points = walks.coordinate_descent(walks.anneal(random, count, length * SWEEPS), LAST_FLIPS)[0]
        points, values = walks.tabu(points, random, LAST_FLIPS)
        return walks.crossed(points[values.argmin()], points)
    else:
        points = walks.graduated_descent(random, _count(walks), length * (LEAST_STEPS + min(size // 4, 400)))
    return _best_end(walks, points, random, length)


def from_nearby_points(walks: Walks, solution: Floats, random: Generator, length: int = 1) -> Floats:
    """Each walk begins with a random part of the solution drawn anew."""
    fresh = random.uniform(walks.lower, walks.upper, (_count(walks), len(solution)))
    is_redrawn = random.random(fresh.shape) < random.uniform(0.05, 0.6, (len(fresh), 1))
    points = np.where(is_redrawn, np.where(walks.binary, np.rint(fresh), fresh), solution)
    return _best_end(walks, points, random, length)


def _count(walks: Walks) -> int:
    return int(np.clip(WALKER_ENTRIES // len(walks.lower), 1, WALKERS))


def _steps(walks: Walks) -> int:
    return LEAST_STEPS + min(len(walks.lower) // 2, 900)


def _best_end(walks: Walks, points: Floats, random: Generator, length: int) -> Floats:
    steps = length * _steps(walks)
    points, values = walks.tabu(points, random, steps) if walks.is_pure else walks.coordinate_descent(points, steps)
    return points[values.argmin()]
