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
from dcsolve.inner.base import Estimate
from dcsolve.methods.outcome import Outcome
from dcsolve.model.selection import select_pieces

WALKERS, WALKER_ENTRIES = 32, 200_000
"""So many points move at once, or fewer if they would hold more numbers than fit in a processor's cache."""
LEAST_STEPS = 100
"""Of a walk. Larger problems get more, in proportion to their size."""
SWEEPS, LAST_FLIPS = 600, 30
"""Of annealing, and the steps after it, which has left few flips that gain."""
LONG = 8
"""A long walk has this many times the steps."""


class QuadraticWalks(Heuristic):
    name = "quadratic-walks"

    def opening(self, first: Outcome, origin: Floats, random: Generator) -> Iterator[Outcome]:
        if self.search.walks:
            yield self._from_new_points(random)

    def weight(self, solution: Floats) -> float:
        return float(bool(self.search.walks))

    def step(self, current: Outcome, random: Generator) -> Outcome:
        """Short walks, long ones and those from about the solution get about equal work."""
        kind = random.choice(3, p=[0.75, 0.1, 0.15])
        return self._from_about(current.point, random) if kind == 2 else self._from_new_points(random, LONG**kind)

    def start(self, first: Outcome, random: Generator) -> Outcome | None:
        return self._from_new_points(random) if self.search.walks and not self.search.draws.is_asked.any() else None

    @property
    def _count(self) -> int:
        return int(np.clip(WALKER_ENTRIES // self.model.size, 1, WALKERS))

    @property
    def _steps(self) -> int:
        return LEAST_STEPS + min(self.model.size // 2, 900)

    def _from_new_points(self, random: Generator, length: int = 1) -> Outcome:
        walks, binaries, size = self.search.walks, self.search.binaries, self.model.size
        assert walks
        if self.model.rows and (groups := walks.program.groups) is not None and (walks.lower < walks.upper).all():
            assert binaries
            points, values = walks.reassign(groups, random, max(1, self._count // 2), 3 * length * self._steps)
            return binaries.fixed(points[values.argmin()])
        if self.model.rows:
            points = np.rint(random.uniform(walks.lower, walks.upper, (max(1, self._count // 2), size)))
        elif binaries and binaries.is_pure and walks.program.colours:
            points = walks.anneal(random, max(1, self._count // 2), length * SWEEPS)
            points, values = walks.tabu(walks.coordinate_descent(points, LAST_FLIPS)[0], random, LAST_FLIPS)
            return binaries.fixed(walks.crossed(points[values.argmin()], points))
        else:
            points = walks.graduated_descent(random, self._count, length * (LEAST_STEPS + min(size // 4, 400)))
        return self._best_end(points, random, length * self._steps)

    def _from_about(self, solution: Floats, random: Generator) -> Outcome:
        """Each walk begins with a random part of the solution drawn anew."""
        walks, shape = self.search.walks, (self._count, self.model.size)
        assert walks
        fresh = random.uniform(walks.lower, walks.upper, shape)
        is_redrawn = random.random(shape) < random.uniform(0.05, 0.6, (shape[0], 1))
        points = np.where(is_redrawn, np.where(self.model.program.binary, np.rint(fresh), fresh), solution)
        return self._best_end(points, random, 5 * self._steps)

    def _best_end(self, points: Floats, random: Generator, steps: int) -> Outcome:
        walks, binaries, solver = self.search.walks, self.search.binaries, self.search.solver
        assert walks
        is_binary = binaries and binaries.is_pure
        points, values = walks.tabu(points, random, steps) if is_binary else walks.coordinate_descent(points, steps)
        point = points[values.argmin()]
        if binaries:
            return binaries.fixed(point)
        selection = select_pieces(self.model, self.model.evaluate(point))
        found = solver.polish(self.model, selection, Estimate(point, np.zeros(0)))
        return found if found and found.is_kkt_point else solver.descend(point, accuracy=1e-6)
