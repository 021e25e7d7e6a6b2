"""A master in HiGHS, with the tangents that have been added to it."""

from itertools import product

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.forms import Forms
from dcsolve.mixed.highs import Answer, Engine
from dcsolve.mixed.master import Master
from dcsolve.mixed.units import finite_bounds, row_factors

VIOLATED = 1e-7
"""The least violation of a scaled cut that HiGHS would notice."""
PROGRESS, SLOW_ROUNDS = 1e-5, 3
"""Cutting ends after SLOW_ROUNDS rounds in a row that raise the value by less than PROGRESS of it."""
MARGIN = 1e-5
"""A bound that a linear program gives is loosened by this fraction, for the tolerances of HiGHS."""
LATEST = 10
"""The most polished points that a master takes tangents from at once."""
MANY_TANGENTS = 3_000
"""With more tangents, only those that bind in the relaxation are kept: each row slows every node."""
LEAK, DIVES = 1e-3, 8
"""A row leaks if rounding the integers violates it by LEAK of its terms. A dive solves at most DIVES masters."""
TANGENT_RADIUS = 1e2
"""While too few tangents bound the linear program, more are sought within this many units."""


class OuterApproximation:
    def __init__(self, master: Master, engine: Engine, radius: float = np.inf) -> None:
        """A finite `radius` replaces each missing bound by one that is `radius**2` units away."""
        self.master, self.engine = master, engine
        self.lower, self.upper = self._within(radius**2)
        self._points_seen = 0
        self.needs_tangents = False
        """Whether the last relaxation ran out of rounds or work while its tangents still mattered."""

    def _within(self, radius: float) -> tuple[Floats, Floats]:
        return finite_bounds(self.master.milp.lower, self.master.milp.upper, radius * self.engine.units)

    def add_tangents(self, points: list[Floats]) -> None:
        """Add tangents at the new points of a growing list. Each point has all the columns of the form."""
        for v in points[self._points_seen :][-LATEST:] if self.master.curved else ():
            self.engine.add_rows(self.master.tangents_at(v))
        self._points_seen = len(points)

    def separate(self, v: Floats) -> bool:
        """Add the tangents that cut off a point of the master, if any does."""
        if not self.master.curved:
            return False
        cuts = self.master.cuts_at(v)
        cuts = cuts[cuts.at(v) * row_factors(cuts, self.engine.units) > VIOLATED]
        self.engine.add_rows(cuts)
        return bool(len(cuts))

    def relaxed(self, rounds: int, work: float) -> Answer:
        """The continuous relaxation, by Kelley's cutting planes."""
        answer = self.cut(self.lower, self.upper, rounds, work=work)
        if answer.duals is not None:
            rows, seeds = np.arange(len(answer.duals)), self.master.seeds
            is_tangent = (rows >= len(self.master.milp.rows)) | ((rows >= seeds.start) & (rows < seeds.stop))
            if is_tangent.sum() > MANY_TANGENTS:
                self.engine.drop_rows(is_tangent & (answer.duals == 0))
                self._points_seen = 0
        return answer

    def held(self, v: Floats, rounds: int, cutoff: float) -> Answer:
        """The relaxation with the integers fixed as at a point. It stops once the value passes the cutoff."""
        integer, whole = self.engine.integer, v.round()
        return self.cut(np.where(integer, whole, self.lower), np.where(integer, whole, self.upper), rounds, cutoff)

    def without_leaks(self, answer: Answer, gap: float, work: float) -> Answer:
        """A dive: a binary that meets its row only by the tolerance of HiGHS is fixed at its other value."""
        milp, lower, upper = self.master.milp, self.lower.copy(), self.upper.copy()
        rows = milp.rows
        for _ in range(DIVES):
            if not answer.points:
                break
            v = np.where(milp.integer, answer.points[0].round(), answer.points[0])
            is_broken = (rows.at(v) > LEAK * rows.sizes_at(v))[rows.rows]
            is_binary = (milp.integer & (lower == 0) & (upper == 1))[rows.columns]
            leaks = rows.columns[is_broken & is_binary & ((rows.values > 0) == (v[rows.columns] == 1))]
            if not len(leaks):
                break
            lower[leaks] = upper[leaks] = 1 - v[leaks]
            answer = self.engine.solve(lower, upper, cutoff=np.inf, gap=gap, work=work / DIVES)
        return answer

    def tightened(self, cutoff: float, work: float) -> tuple[Floats, Floats]:
        """The master's bounds, with those of loose terms' arguments optimised over the relaxation below the cutoff."""
        master, engine, end = self.master, self.engine, self.engine.meter.work + work
        lower, upper, width = self.lower.copy(), self.upper.copy(), len(master.lower)
        if cutoff < np.inf:
            engine.add_rows(master.milp.objective - cutoff)
        is_reached = np.zeros((2, len(lower)), bool)
        for column, (side, bound) in product(master.loose_arguments().tolist(), enumerate((lower, upper))):
            if is_reached[side, column] or engine.meter.work > end or engine.budget.is_over():
                continue
            sign = 1.0 - 2 * side
            engine.minimise(sign * Forms.of(np.array([column])))
            if (answer := engine.solve_linear(lower, upper)).points:
                margin = MARGIN * (engine.units[column] + abs(answer.value))
                bound[column] = sign * max(sign * bound[column], answer.value - margin)
                is_reached |= answer.points[0] == np.array([lower, upper])
        engine.minimise(master.milp.objective)
        return lower[:width], upper[:width]

    def cut(self, lower: Floats, upper: Floats, rounds: int, cutoff: float = np.inf, work: float = np.inf) -> Answer:
        """The relaxation within bounds, after rounds of tangents. These end at the cutoff, or with the work."""
        end, answer, slow = self.engine.meter.work + work, self.engine.solve_linear(lower, upper), 0
        for done in range(rounds + 1):
            guide, before = answer, answer.value
            self.needs_tangents = done == rounds or (self.engine.meter.work > end and answer.status == "optimal")
            if answer.status == "unbounded" and self.master.curved:
                low, high = self._within(TANGENT_RADIUS)
                guide = self.engine.solve_linear(np.maximum(lower, low), np.minimum(upper, high))
            if not guide.points or slow == SLOW_ROUNDS or answer.bound > cutoff or self.engine.budget.is_over():
                break
            if self.needs_tangents or not self.separate(guide.points[0]):
                break
            answer = self.engine.solve_linear(lower, upper)
            slow = slow + 1 if 0 < answer.value - before <= PROGRESS * abs(before) < np.inf else 0
        return answer
