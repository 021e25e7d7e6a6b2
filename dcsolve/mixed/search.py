"""The search over discrete choices: masters of the whole problem, large neighbourhoods and DC steps, in turn."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.algebra.forms import Forms
from dcsolve.heuristics.binaries import Binaries
from dcsolve.heuristics.budget import SearchBudget
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome
from dcsolve.mixed.factorable import Factorable
from dcsolve.mixed.highs import Answer, Engine, Meter
from dcsolve.mixed.master import Master, Scope
from dcsolve.mixed.neighbourhoods import freed
from dcsolve.mixed.outer_approximation import OuterApproximation
from dcsolve.mixed.polishing import held_bounds, polished
from dcsolve.mixed.standing import Standing
from dcsolve.mixed.terms.products import Products

GAP, FINE_GAP, FEW_INTEGERS = 0.9e-4, 1e-6, 30
"""The search ends within this gap, or the finer one if the master has few integers: ten times that if loose."""
LOOSEST_GAP = 1e-2
"""To which a master is solved while the problem's own gap is wide."""
WHOLE_WORK, PART_WORK = 12_000, 3_000
"""For the whole master, which gets twice as much whenever that was too little; and for any other."""
LOCAL_WORK, BUILD_WORK = 3.0, 200
"""What a unit of the local solver's work costs in the engine's units, and what building a master does."""
POLISH_WORK = 1_500
"""A local solve that takes more has almost always no feasible point to find."""
ROUNDING_WORK = 20_000
"""In the local solver's units."""
ROOT_ROUNDS, HELD_ROUNDS = 40, 4
GAINFUL, IDLE = 0.3, 3.0
"""The kind of step that has spent least goes next. Work counts so much if it gained, or if it found no new choice."""
CANDIDATES = 3
"""Of one master's points, how many are polished."""
TIGHTENINGS, TIGHTENING = 3, 0.15
"""The most rounds of optimising bounds before one master, and the fraction of all work that these may take."""
SPLITS = 6
"""The most ranges that are split after one master."""
REMEMBERED = 100
"""The most choices that a nonconvex master is told not to repeat."""
REACHES = (1e2, 1e4, 1e6)
"""In units: the bounds that stand in, in turn, for those that a master lacks."""


class ChoiceSearch:
    def __init__(self, solver: LocalSolver, form: Factorable) -> None:
        self.budget = SearchBudget(solver.budget)
        self.solver, self.form, program = solver.on(solver.model, self.budget), form, solver.model.program
        self.standing, self.meter = Standing(self.solver, self.budget), Meter()
        self.random = np.random.default_rng([solver.settings.seed, 1])
        self.nearest: Outcome | None = None
        """The latest polished point that is not feasible."""
        self.is_finished = False
        """Whether the whole master has nothing more to offer."""
        self._guess, self._gap, self._until = program.units_in_original * program.scale, GAP, 0.0
        self._whole: OuterApproximation | None = None
        self._is_loose, self._is_hard, self._level, self._level_reached = False, False, 0, -np.inf
        self._whole_work, self._fraction, self._end = float(WHOLE_WORK), 0.3, np.inf
        self._breakpoints: dict[int, list[float]] = {}
        self._implied: tuple[Floats, Floats] | None = None
        self._tightening = 0.0
        self._points: list[Floats] = []
        """The polished points, in all columns."""
        self._guide: Floats | None = None
        """The latest point of the whole master."""
        self._tried: Counter[bytes] = Counter()
        self._spent = dict.fromkeys(("master", "rounding", "dc-step", "neighbourhood", "flips"), 0.0)

    @property
    def work(self) -> float:
        return self.meter.work + LOCAL_WORK * self.budget.work

    @property
    def is_closed(self) -> bool:
        return self.standing.is_within(self._gap) or self.standing.bound == np.inf

    def run(self, work: float, patience: float, seconds: float = 0.0) -> None:
        """Until the gap is closed, or both the work and the seconds are spent. Patience is work without a gain."""
        standing, gained = self.standing, self.work
        if self.form.terms and self._binaries:
            master = Master(self.form, self._guess, Scope())
            self._is_loose = not master.is_empty and bool(master.loose)
        self._end, self._until = self.work + work, time.monotonic() + seconds
        while not (self.is_closed or self.budget.limit()) and (steps := self._steps()):
            is_patient = standing.best is None or self.work - gained <= patience
            if not (is_patient and self.work < self._end) and time.monotonic() >= self._until:
                break
            name, before, value = min(steps, key=self._spent.__getitem__), self.work, standing.value
            tried = len(self._tried)
            steps[name]()
            self._count_step()
            is_gain = standing.value < value - GAP * abs(standing.value)
            is_idle = name in ("dc-step", "neighbourhood") and len(self._tried) == tried
            self._spent[name] += (self.work - before) * (GAINFUL if is_gain else IDLE if is_idle else 1.0)
            gained = self.work if is_gain else gained
        self.budget.pay()

    def start_from(self, start: Outcome) -> None:
        """Polish the user's start on its nearest choices. The start itself stands if that does worse."""
        v = self.form.completed(self.solver.model.program.to_original(start.point))
        self.standing.offer(polished(self.solver, self.form, v, None, False), "start")
        if np.array_equal(self.form.statement.domains.nearest(x := v[: len(start.point)]), x):
            self.standing.offer(start, "start")

    def is_exact(self, most_products: int) -> bool:
        """Whether masters can close the gap without splitting ranges, and have choices to make, but few products."""
        master = Master(self.form, self._guess, Scope())
        products = sum(len(term.columns) for term in self.form.terms if isinstance(term, Products))
        return not (master.is_empty or master.loose) and bool(master.milp.integer.any()) and products <= most_products

    def restart(self) -> float | None:
        """The value that the choices of a DC step from a random point lead to."""
        low, high = (np.nan_to_num(bound) for bound in (self.form.statement.lower, self.form.statement.upper))
        near, reach = np.clip(0.0, low, high), REACHES[0] ** 0.5 * self._guess
        x = self.random.uniform(np.maximum(low, near - reach), np.minimum(high, near + reach))
        value = self._part("new-start", Scope(), self.form.completed(x), False)
        self._count_step()
        return value if value < np.inf else None

    def _steps(self) -> dict[str, Callable[[], None]]:
        steps: dict[str, Callable[[], None]] = {} if self.is_finished else {"master": self._solve_whole}
        if self._is_loose and (self.standing.best or self.nearest):
            steps["dc-step"] = lambda: self._solve_near("dc-step")
        if (self._is_loose or self._is_hard) and self.standing.best and self.form.discrete:
            steps["neighbourhood"] = lambda: self._solve_near("neighbourhood")
        if (self._is_loose or self._is_hard) and self.standing.best and self._binaries:
            steps["flips"] = self._flip
        if (self._is_loose or self._is_hard) and not self._spent["rounding"] and self._binaries:
            steps = {"rounding": self._round} | steps  # it wins a tie
        return steps

    @cached_property
    def _binaries(self) -> Binaries | None:
        """If all choices are binary."""
        program = self.solver.model.program
        binaries = Binaries(self.solver, self.budget) if program.binary.any() else None
        return binaries if binaries and len(binaries.free) and (program.binary == program.discrete).all() else None

    def _round(self) -> None:
        """Where masters are loose or hard: round the nonlinear relaxation's binaries, dive if need be, and flip."""
        assert self._binaries
        model = self.solver.model
        with self.budget.at_most(ROUNDING_WORK):
            relaxed = self.solver.descend(np.zeros(model.size) if model.near is None else model.near)
            found = self._binaries.flipped_down(self._binaries.rounded(relaxed, self.random))
        self.meter.work += BUILD_WORK
        self.standing.offer(found, "rounding")
        self.nearest = self.nearest if found.is_feasible else relaxed

    def _flip(self) -> None:
        """Exchange a few binaries, and go on by single flips. Where masters are very loose, this finds more."""
        binaries, best = self._binaries, self.standing.best
        assert binaries and best
        with self.budget.at_most(POLISH_WORK):
            found = binaries.exchanged(best, self.random)
            found = binaries.flipped_down(found) if found.is_feasible else found
        self.meter.work += BUILD_WORK
        self.standing.offer(found, "flips")

    def _count_step(self) -> None:
        self.budget.outer += 1
        self.budget.pay()
        run, best = self.budget.run, self.standing.best or self.nearest
        objective = best and self.form.statement.user_objective(best.value)
        figures = {"outer": run.outer, "violation": best and best.violation, "subproblems": run.subproblems}
        run.report("iteration", objective=objective, rho=None, **figures)

    @property
    def _cutoff(self) -> float:
        """A point that is not certified stationary cuts off nothing: a solved one may lie just above it."""
        value = self.standing.value
        return value - self._gap * abs(value) if self.standing.is_solved else np.inf

    def _loaded(self, master: Master, reach: float = np.inf) -> OuterApproximation:
        self.meter.work += BUILD_WORK
        seed = self.solver.settings.seed if master.is_linear else int(self.random.integers(1 << 30))
        engine = Engine(master.milp, master.units, self.budget, self.meter, seed, master.is_linear)
        loaded = OuterApproximation(master, engine, reach)
        loaded.touch(self._points)
        return loaded

    def _boxed(self, master: Master) -> Master:
        """Within the present reach, around the best point if there is one."""
        size = self.form.statement.size
        lower, upper, best = master.lower[:size], master.upper[:size], self.standing.best
        near = np.clip(np.zeros(size) if best is None or best.answer is None else best.answer, lower, upper)
        room = REACHES[self._level] * master.units[:size]
        box = (
            np.where(np.isinf(lower), np.floor(near / room) * room - room, lower),
            np.where(np.isinf(upper), np.ceil(near / room) * room + room, upper),
        )
        return Master(self.form, self._guess, replace(master.scope, box=box))

    def _build_whole(self) -> OuterApproximation | None:
        """None if no point is better than the best one."""
        value = self.standing.value + self._gap * self.standing.size if self.standing.is_solved else np.inf
        master = Master(self.form, self._guess, Scope(value, None, self._breakpoints, self._implied))
        for _ in range(TIGHTENINGS):
            if master.is_empty or not master.loose or self._tightening > TIGHTENING * self.work + WHOLE_WORK / 2:
                break
            before, widths = self.work, master.upper - master.lower
            self._implied = self._loaded(master).tightened(value, PART_WORK)
            master = Master(self.form, self._guess, replace(master.scope, implied=self._implied))
            self._tightening += self.work - before
            if not (master.upper - master.lower < 0.8 * widths).any():
                break
        if master.is_empty:
            self.standing.raise_bound(self._cutoff)
            return None
        self._is_loose = bool(master.loose)
        if master.milp.integer.sum() <= FEW_INTEGERS:
            self._gap = FINE_GAP * (10 if master.loose else 1)
        if not master.milp.lacks_bounds:
            whole = self._loaded(master)
            if master.is_linear and np.isfinite(master.milp.interval(master.milp.objective)[0][0]):
                return whole
            if (root := whole.relaxed(ROOT_ROUNDS)).status != "unbounded":
                self.standing.raise_bound(min(root.bound, self._cutoff))
                return whole
        if (master := self._boxed(master)).is_empty:
            return None
        whole = self._loaded(master, REACHES[self._level])
        whole.relaxed(ROOT_ROUNDS)
        return whole

    def _solve_whole(self) -> None:
        standing, before = self.standing, self.standing.value
        if (whole := self._whole or self._build_whole()) is None:
            self._widen()
            return
        master, self._whole = whole.master, whole
        whole.touch(self._points)
        left = self._end - self.work
        work, until = (left, self._until) if master.is_linear else (min(self._whole_work, max(left, PART_WORK)), 0.0)
        spread = (before - standing.bound) / abs(before) if np.isfinite(before) and before else np.inf
        gap = self._gap if master.is_linear else max(self._gap / 2, min(LOOSEST_GAP, spread / 10))
        answer = whole.engine.solve(whole.lower, whole.upper, cutoff=self._cutoff, gap=gap, work=work, until=until)
        is_stopped = answer.status == "stopped"
        self._is_hard = is_stopped and not master.is_linear  # the engine has neighbourhoods of its own
        self._whole_work *= 2 if is_stopped else 1
        self._guide = answer.points[0] if answer.points else self._guide
        tried, is_rising = len(self._tried), answer.bound > self._level_reached + self._gap / 10 * abs(answer.bound)
        self._try(whole, answer, "master")
        is_new, self._level_reached = len(self._tried) > tried or (is_rising and bool(master.curved)), answer.bound
        if master.scope.box is None:
            standing.raise_bound(answer.bound)
        is_split = bool(answer.points) and self._split(master, answer.points[0])
        if is_split or (standing.value < before and (master.loose or master.scope.box)):
            self._whole = None
        if is_stopped:
            self.is_finished = master.is_linear and self._end - self.work < left / 2
        elif (
            answer.status != "optimal"
            or not (is_new or is_split or gap > self._gap)
            or (master.scope.box and standing.best and self._is_at_edge(master))
        ):
            self._widen()

    def _is_at_edge(self, master: Master) -> bool:
        """Whether the best point has run far out towards a bound that only stands in. It is then an escape."""
        best, statement, program = self.standing.best, self.form.statement, self.solver.model.program
        assert best is not None and best.answer is not None
        x, units = best.answer, master.units[: statement.size]
        is_open = np.isinf(np.where(x > 0, statement.upper, statement.lower))
        if not (is_open & (np.abs(x) >= 0.5 * REACHES[self._level] * units)).any():
            return False
        self.standing.escape = self.standing.escape or replace(best, ray=program.direction_from_original(x * is_open))
        return True

    def _widen(self) -> None:
        """The whole master is exhausted. If it was boxed, a wider box follows."""
        is_boxed = self._whole is None or self._whole.master.scope.box is not None
        self.is_finished = not is_boxed or self._level == len(REACHES) - 1
        self._level, self._whole = min(self._level + 1, len(REACHES) - 1), None

    def _split(self, master: Master, v: Floats) -> bool:
        """Split the ranges whose relaxations a point exploits most, at that point, but not too near an end."""
        columns = master.worst_misses(v, SPLITS)
        for column in columns:
            points = self._breakpoints.setdefault(column, [])
            ends = np.sort(np.clip([-np.inf, *points, np.inf], master.lower[column], master.upper[column]))
            place = int(np.clip(ends.searchsorted(v[column]), 1, len(ends) - 1))
            low, high = ends[place - 1 : place + 1]
            point = float(np.clip(v[column], 0.85 * low + 0.15 * high, 0.15 * low + 0.85 * high))
            is_whole = master.milp.integer[column]
            points += [round(v[column]) - 0.5, round(v[column]) + 0.5] if is_whole else [point]
        return bool(columns)

    def _solve_near(self, name: str) -> None:
        centre = self.standing.best or self.nearest
        assert centre is not None
        statement, x = self.form.statement, self.solver.model.program.to_original(centre.point)
        reference, box = self.form.completed(x), None
        lower, upper = held_bounds(self.form, reference)
        choices = (lower != statement.lower) | (upper != statement.upper)
        if self.standing.best and choices.any():
            differs = choices if self._guide is None else np.abs(self._guide[: len(x)] - x) > 1e-6 * self._guess
            is_held = choices & ~freed(self.form.rows, choices, self._fraction, differs, self.random)
            box = np.where(is_held, lower, statement.lower), np.where(is_held, upper, statement.upper)
        cutoff = self.standing.value if self.standing.is_solved else np.inf
        self._part(
            name, Scope(cutoff, box, implied=self._implied), reference if name == "dc-step" else None, box is not None
        )

    def _part(self, name: str, scope: Scope, reference: Floats | None, is_neighbourhood: bool) -> float:
        """Solve a master that proves nothing, linearised at any reference. Returns the best value that it led to."""
        master = Master(self.form, self._guess, scope)
        master = self._boxed(master) if not master.is_empty and master.milp.lacks_bounds else master
        if master.is_empty:
            self.meter.work += BUILD_WORK
            self._fraction = min(1.0, self._fraction * 1.2)
            return np.inf
        if master.loose:
            master.milp.add_rows(self._no_goods())
        if reference is not None:
            size = abs(float(self.form.objective.sizes_at(np.nan_to_num(reference))[0])) or 1.0
            master.linearise(reference, size * 10 ** self.random.uniform(-2.5, 0.5))
        part = self._loaded(master, REACHES[1])
        if master.curved:
            part.relaxed(ROOT_ROUNDS // 4)
        cutoff = self._cutoff if reference is None else np.inf
        answer = part.engine.solve(part.lower, part.upper, cutoff=cutoff, gap=10 * GAP, work=PART_WORK)
        before = self.standing.value
        value = self._try(part, answer, name)
        if is_neighbourhood and self.standing.value >= before:
            self._fraction = min(1.0, self._fraction * (0.75 if answer.status == "stopped" else 1.15))
        return value

    def _no_goods(self) -> Forms:
        """Rows against the latest choices, if all are binary."""
        statement = self.form.statement
        binary: Mask = statement.domains.integer & (statement.lower >= 0) & (statement.upper <= 1)
        if not binary.any() or (statement.domains.has_gaps != binary).any() or statement.cardinalities:
            return Forms.stack([])
        columns = np.flatnonzero(binary)
        ones = np.array([v[columns].round() for v in self._points[-REMEMBERED:]]).reshape(-1, len(columns))
        rows, places = np.indices(ones.shape).reshape(2, -1)
        return Forms(rows, columns[places], 2 * ones.ravel() - 1, 1 - ones.sum(axis=1))

    def _try(self, loaded: OuterApproximation, answer: Answer, by: str) -> float:
        """Cut off and polish a master's best points. Returns the best value that a new one led to."""
        master, value = loaded.master, np.inf
        for v in answer.points[:CANDIDATES]:
            loaded.separate(v)
            key = (v[loaded.engine.integer].round() + 0.0).tobytes()
            self._tried[key] += 1
            if self._tried[key] > 1 or (self.budget.limit() and self.standing.best):
                continue
            is_priced = master.milp.objective is not self.form.objective
            if master.is_linear and self.form.objective.at(v)[0] >= self.standing.value and self.standing.is_solved:
                continue
            held = loaded.held(v, HELD_ROUNDS, np.inf if is_priced else self._cutoff)
            if held.bound > self._cutoff and not is_priced:
                continue
            if held.status == "infeasible" and master.curved and not master.loose:
                continue
            duals = None if master.loose else held.duals
            with self.budget.at_most(POLISH_WORK):
                found = polished(self.solver, self.form, (held.points or [v])[0], duals, master.is_linear)
            self._points.append(self.form.completed(self.solver.model.program.to_original(found.point)))
            self.standing.offer(found, by)
            value, self.nearest = (min(value, found.value), self.nearest) if found.is_feasible else (value, found)
        return value
