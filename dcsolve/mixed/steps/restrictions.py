"""Masters near the best point, or failing one near the last infeasible point. They give no bound."""

from abc import abstractmethod

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.mixed.incumbent import GAP
from dcsolve.mixed.master import Scope
from dcsolve.mixed.neighbourhoods import Choices, cover, factor_pairs
from dcsolve.mixed.state import BOX_RADII, SearchState
from dcsolve.mixed.steps.base import Step

WORK = 3_000
"""The work for one master, in the units of `Meter`."""
ROOT_ROUNDS = 10
FIRST_FRACTION, SHRINK, GROW = 0.3, 0.75, 1.2
"""The fraction of the choices that is set free. It shrinks after a master that was too hard, and grows after one
that had no better point."""
GUIDED = 0.25
"""Once there is a best point, this fraction of the neighbourhoods lie around the whole master's point instead."""
RADII = (0.0, 0.0, 0.03, 0.15)
"""How far a factor of the cover may move, as a part of its range. One is drawn for each step."""


class Restriction(Step):
    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._fraction = FIRST_FRACTION
        self._choices: Choices | None = None

    @abstractmethod
    def _solve_near(self, scope: Scope, v: Floats) -> None:
        """`scope` holds some of the choices as they are at v."""

    @property
    def choices(self) -> Choices:
        self._choices = self._choices or Choices(self.state.root)
        return self._choices

    def _centre(self) -> tuple[Floats, bool]:
        """The point to search around, in all columns, and whether to hold some of its choices."""
        centre = self.state.incumbent.best or self.state.candidates.nearest
        assert centre is not None
        return self.state.candidates.columns_at(centre), centre is self.state.incumbent.best

    def take(self) -> bool:
        state, (v, holds), tried, fraction = self.state, self._centre(), self.state.candidates.count, self._fraction
        scope = Scope(state.incumbent.value if state.incumbent.is_solved else np.inf, implied=state.implied)
        if holds:
            scope = self.choices.holding(scope, v, self.choices.held(v, fraction, state.guide, state.random))
        self._solve_near(scope, v)
        return state.candidates.count > tried or fraction < 1

    def _solve(self, scope: Scope, reference: Floats | None = None, name: str = "") -> float:
        """Solve one master, with its loose terms linearised at any reference. Returns the best value that it led to."""
        state, before = self.state, self.state.incumbent.value
        master = state.master(scope)
        master = state.boxed(master) if not master.is_empty and master.milp.lacks_bounds else master
        if master.is_empty:
            self._fraction = min(1.0, self._fraction * GROW)
            return np.inf
        if master.loose:
            master.milp.add_rows(state.candidates.no_goods())
        cutoff = state.incumbent.cutoff
        if reference is not None and master.loose:
            cutoff = np.inf  # the master's objective now holds penalties
            size = abs(float(state.form.objective.sizes_at(np.nan_to_num(reference))[0])) or 1.0
            master.linearise(reference, size * 10 ** state.random.uniform(-2.5, 0.5))
        part, value = state.loaded(master, BOX_RADII[1]), np.inf
        if master.curved:
            part.relaxed(ROOT_ROUNDS, WORK / 2)
            part.add_tangents(state.candidates.points)
        end = state.work + WORK
        while True:  # outer approximation, for as long as tangents cut off the points that seemed to gain
            answer = part.engine.solve(part.lower, part.upper, cutoff=cutoff, gap=10 * GAP, work=WORK)
            tried = state.candidates.count
            value = min(value, state.candidates.try_points(part, answer, name or self.name))
            is_cut_off = master.curved and not master.loose and state.candidates.count > tried
            if not (is_cut_off and answer.value < cutoff and state.incumbent.value >= before and state.work < end):
                break
        if scope.held and state.incumbent.value >= before:
            self._fraction = min(1.0, self._fraction * (SHRINK if answer.status == "stopped" else GROW))
        return value


class Neighbourhood(Restriction):
    """Frees some choices of the best point, or of the whole master's latest point, which is often nearly feasible."""

    name = "neighbourhood"

    def applies(self) -> bool:
        state = self.state
        has_centre = state.incumbent.best is not None or (state.guide is not None and not state.is_loose)
        return state.needs_help and has_centre and bool(self.choices.mask.any())

    def _centre(self) -> tuple[Floats, bool]:
        state = self.state
        if state.guide is None or state.is_loose or (state.incumbent.best and state.random.random() > GUIDED):
            return super()._centre()
        return state.guide[: state.form.width], True

    def _solve_near(self, scope: Scope, v: Floats) -> None:
        self._solve(scope)


class DcStep(Restriction):
    """Each nonconvex term is linearised. Until a point is feasible, this is a feasibility pump."""

    name = "dc-step"

    def applies(self) -> bool:
        return self.state.is_loose and bool(self.state.incumbent.best or self.state.candidates.nearest)

    def _solve_near(self, scope: Scope, v: Floats) -> None:
        self._solve(scope, v)

    def from_random_point(self) -> float:
        state, statement = self.state, self.state.form.statement
        low, high = np.nan_to_num(statement.lower), np.nan_to_num(statement.upper)
        near, radius = np.clip(0.0, low, high), BOX_RADII[0] ** 0.5 * state.guess
        x = state.random.uniform(np.maximum(low, near - radius), np.minimum(high, near + radius))
        return self._solve(Scope(), state.form.completed(x), "new-start")


class Cover(Restriction):
    """One factor of each product stays near its value, where the envelopes are tight (Berthold and Gleixner)."""

    name = "cover"

    def applies(self) -> bool:
        state = self.state
        has_centre = bool(state.incumbent.best or state.candidates.nearest)
        return state.needs_help and has_centre and bool(len(factor_pairs(state.root)))

    def _solve_near(self, scope: Scope, v: Floats) -> None:
        root, random = self.state.root, self.state.random
        lower, upper = root.lower, root.upper
        if scope.implied:
            lower, upper = np.fmax(lower, scope.implied[0]), np.fmin(upper, scope.implied[1])
        is_near: Mask = cover(factor_pairs(root), len(v), random)
        is_whole = root.milp.integer[: len(v)]
        if (is_near & is_whole).any():  # the rest would have little to gain
            is_near &= ~self.choices.near_few(is_near & is_whole, self._fraction / 2, random)
        widths = np.where(np.isfinite(upper - lower), upper - lower, np.abs(v) + root.units)
        room = random.choice(RADII) * (1 if self.state.incumbent.best else 3) * widths
        low, high = np.clip(v, lower, upper) - room, np.clip(v, lower, upper) + room
        low, high = np.where(is_whole, np.floor(low + 1e-6), low), np.where(is_whole, np.ceil(high - 1e-6), high)
        scope.implied = np.where(is_near, np.fmax(low, lower), lower), np.where(is_near, np.fmin(high, upper), upper)
        scope.held = scope.held or (v, np.zeros(len(v), bool))
        self._solve(scope, None if room.any() and self.state.incumbent.best else v)
