"""`master`: solve the master of the whole problem, which gives the bound, and refine it where its point is
infeasible."""

import time
from dataclasses import replace

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.mixed.incumbent import GAP
from dcsolve.mixed.master import Master, Scope
from dcsolve.mixed.outer_approximation import OuterApproximation
from dcsolve.mixed.state import BOX_RADII, SearchState
from dcsolve.mixed.steps.base import Step

FINE_GAP, FEW_INTEGERS = 1e-6, 30
"""With at most FEW_INTEGERS in the master, the search goes on to FINE_GAP, or ten times that if a term is loose."""
FEW_PRODUCTS = 200
"""With more products and integers, HiGHS alone finds few good points, even if the master is exact."""
LOOSEST_GAP = 1e-2
"""The gap to which a master is solved while the problem's own gap is wide."""
FIRST_WORK, LEAST_WORK = 8_000, 2_000
"""The work for one master. It doubles whenever that was too little."""
WORK_PER_SECOND = 20_000
"""A rough rate. It only sizes the last master of a timed search."""
ROOT_ROUNDS = 40
TIGHTENINGS, TIGHTENING_WORK, TIGHTENING = 3, 3_000, 0.15
"""The most rounds of bound tightening before a master, the work of one, and their greatest share of all work."""
SPLITS = 6
"""The most ranges that are split after one master."""
HOPELESS = 0.2
"""A master of products or loose terms that leaves a wider gap than this will not close it."""


class Whole(Step):
    name = "master"

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._is_finished, self._work, self._tightening, self._last_bound = False, float(FIRST_WORK), 0.0, -np.inf
        self._whole: OuterApproximation | None = None
        """None when the master has to be built anew."""
        self._built_for, self._loosest_gap = np.inf, LOOSEST_GAP
        self._spent_for: float | None = None
        """`state.end`, if a final master has used most of the work up to it. To begin again on the rest would gain
        nothing."""
        self._breakpoints: dict[int, list[float]] = {}

    def applies(self) -> bool:
        return not self._is_finished and self._spent_for != self.state.end

    def take(self) -> bool:
        state, incumbent = self.state, self.state.incumbent
        if self._whole and incumbent.value < self._built_for and (state.needs_help or self._whole.master.scope.box):
            self._whole = None  # a better point narrows the ranges, or moves the box
        if self._whole is None:
            was_hard, self._built_for, self._whole = state.is_hard, incumbent.value, self._built()
            if self._whole is None:
                self._widen()
                return True
            state.is_hard |= bool(self._whole.master.curved) and self._whole.needs_tangents
            if state.is_hard and not (was_hard or state.is_loose):  # cheaper steps go first
                self._work *= 2
                return True
            if incumbent.best and state.work >= state.end and time.monotonic() >= state.until:
                return True  # its relaxation has taken all the work
        self._solve(self._whole)
        is_weak = state.is_loose or state.form.product_count > 0
        return not (is_weak and incumbent.best and incumbent.value - incumbent.bound > HOPELESS * abs(incumbent.value))

    @property
    def _allowance(self) -> float:
        timed = WORK_PER_SECOND * (self.state.until - time.monotonic())
        return min(self._work, max(self.state.end - self.state.work, timed, LEAST_WORK))

    def _built(self) -> OuterApproximation | None:
        """The master, loaded in HiGHS. None if propagation shows that no point is better than the best one."""
        state, incumbent = self.state, self.state.incumbent
        if (master := self._tightened()).is_empty:
            incumbent.raise_bound(incumbent.cutoff)
            return None
        if master.milp.integer.sum() <= FEW_INTEGERS:
            incumbent.gap = FINE_GAP * (10 if master.loose else 1)
        if not master.milp.lacks_bounds:
            whole = self._loaded(master, np.inf)
            if master.is_linear and np.isfinite(master.milp.interval(master.milp.objective)[0][0]):
                return whole
            if (root := whole.relaxed(ROOT_ROUNDS, self._allowance)).status != "unbounded":
                incumbent.raise_bound(min(root.bound, incumbent.cutoff))
                state.guide = root.points[0] if root.points else state.guide
                return whole
        if (master := state.boxed(master)).is_empty:
            return None
        whole = self._loaded(master, state.radius)
        whole.relaxed(ROOT_ROUNDS, self._allowance)
        return whole

    def _loaded(self, master: Master, radius: float) -> OuterApproximation:
        products = master.form.product_count
        is_final = master.is_linear and (not products or products + master.milp.integer.sum() <= FEW_PRODUCTS)
        return self.state.loaded(master, radius, is_final=is_final)

    def _tightened(self) -> Master:
        state, incumbent = self.state, self.state.incumbent
        value = incumbent.value + incumbent.gap * incumbent.size if incumbent.is_solved else np.inf
        scope = Scope(value, None, self._breakpoints, state.implied)
        is_root = value == np.inf and not (self._breakpoints or state.implied or state.is_strict)
        master = state.root if is_root else state.master(scope)
        for _ in range(TIGHTENINGS):
            if master.is_empty or not master.loose or self._tightening > TIGHTENING * state.work + TIGHTENING_WORK:
                break
            before, widths = state.work, master.upper - master.lower
            state.implied = state.loaded(master).tightened(value, TIGHTENING_WORK)
            master = state.master(replace(scope, implied=state.implied))
            self._tightening += state.work - before
            if not (master.upper - master.lower < 0.8 * widths).any():
                break
        return master

    def _solve(self, whole: OuterApproximation) -> None:
        state, incumbent, candidates, master = self.state, self.state.incumbent, self.state.candidates, whole.master
        whole.add_tangents(candidates.points)
        before, left, is_final = incumbent.value, state.end - state.work, whole.engine.is_final
        work, until = (left, state.until) if is_final else (self._allowance, 0.0)
        spread = (before - incumbent.bound) / abs(before) if np.isfinite(before) and before else np.inf
        gap = incumbent.gap if master.is_linear else max(incumbent.gap / 2, min(self._loosest_gap, spread / 10))
        answer = whole.engine.solve(whole.lower, whole.upper, cutoff=incumbent.cutoff, gap=gap, work=work, until=until)
        is_stopped = answer.status == "stopped"
        state.is_hard = is_stopped and not is_final  # on a final master, HiGHS searches neighbourhoods itself
        self._work *= 2 if is_stopped else 1
        state.guide = answer.points[0] if answer.points else state.guide
        tried = candidates.count
        is_rising = answer.bound > self._last_bound + incumbent.gap / 10 * abs(answer.bound)
        candidates.try_points(whole, answer, self.name)
        if state.is_strict and incumbent.best is None:
            candidates.try_points(whole, whole.without_leaks(answer, LOOSEST_GAP, self._allowance), self.name)
        is_new, self._last_bound = candidates.count > tried or (is_rising and bool(master.curved)), answer.bound
        if master.scope.box is None:
            incumbent.raise_bound(answer.bound)
        is_split = bool(answer.points) and self._split(master, answer.points[0])
        self._loosest_gap = LOOSEST_GAP if is_new or is_split or is_stopped else 0.0  # or it would only repeat itself
        if is_stopped:
            self._spent_for = state.end if is_final and state.end - state.work < left / 2 else None
        elif (
            answer.status != "optimal"
            or not (is_new or is_split or gap > incumbent.gap)
            or (master.scope.box and incumbent.best and self._is_at_edge(master))
        ):
            self._widen()
        self._whole = None if is_split else self._whole

    def _is_at_edge(self, master: Master) -> bool:
        """Whether the best point is far out towards an artificial bound. If so, the problem may be unbounded there."""
        incumbent, statement, program = self.state.incumbent, self.state.form.statement, self.state.solver.model.program
        assert incumbent.best is not None and incumbent.best.answer is not None
        x = incumbent.best.answer
        is_open = np.isinf(np.where(x > 0, statement.upper, statement.lower))
        if not (is_open & (np.abs(x) >= 0.5 * self.state.radius * master.units[: statement.size])).any():
            return False
        incumbent.escape = incumbent.escape or replace(incumbent.best, ray=program.direction_from_original(x * is_open))
        return True

    def _widen(self) -> None:
        """The master is exhausted. A wider one follows if it was boxed, and a strict one if it leaked or left a gap."""
        state, incumbent, whole, self._whole = self.state, self.state.incumbent, self._whole, None
        is_leaking = whole and not (whole.master.loose or incumbent.best or state.is_strict) and state.candidates.count
        if whole is None or (whole.master.scope.box and not is_leaking):
            wider = [radius for radius in BOX_RADII if radius > state.radius]
            self._is_finished, state.radius = not wider, min(wider, default=state.radius)
        elif whole.master.loose or incumbent.is_within(GAP):
            self._is_finished = True
        else:  # a better point narrows the bounds again
            self._is_finished = state.is_hard = state.is_strict and incumbent.value >= self._built_for
            state.is_strict = True

    def _split(self, master: Master, v: Floats) -> bool:
        """Split the ranges whose terms a point violates most: at that point, but not too near an end."""
        columns = master.columns_to_split(v, SPLITS)
        for column in columns:
            points = self._breakpoints.setdefault(column, [])
            ends = np.sort(np.clip([-np.inf, *points, np.inf], master.lower[column], master.upper[column]))
            place = int(np.clip(ends.searchsorted(v[column]), 1, len(ends) - 1))
            low, high = ends[place - 1 : place + 1]
            point = float(np.clip(v[column], 0.85 * low + 0.15 * high, 0.15 * low + 0.85 * high))
            is_whole = master.milp.integer[column]
            points += [round(v[column]) - 0.5, round(v[column]) + 0.5] if is_whole else [point]
        return bool(columns)
