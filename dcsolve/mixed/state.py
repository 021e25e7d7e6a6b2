"""What the steps of a search over discrete choices share."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.heuristics.budget import SearchBudget
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome
from dcsolve.mixed.candidates import Candidates
from dcsolve.mixed.extended import ExtendedForm
from dcsolve.mixed.highs import ENTRIES_PER_UNIT, Engine, Meter
from dcsolve.mixed.incumbent import BoundedIncumbent
from dcsolve.mixed.master import Master, Scope
from dcsolve.mixed.outer_approximation import OuterApproximation

LOCAL_WORK, BUILD_WORK, TERM_WORK = 3.0, 200, 30
"""In the units of `Meter`: one unit of the local solver's work, building a master, and each of its `Term`s."""
RELAXATION_WORK = 2_500
"""The most for the continuous relaxation, in the local solver's units."""
BOX_RADII = (1e2, 1e4, 1e6)
"""Artificial bounds, in units, that are tried in turn where a master lacks real ones."""


class SearchState:
    def __init__(self, solver: LocalSolver, form: ExtendedForm) -> None:
        self.budget, self.form, program = SearchBudget(solver.budget), form, solver.model.program
        self.solver = solver.on(solver.model, self.budget)
        self.incumbent, self.meter = BoundedIncumbent(self.solver, self.budget), Meter()
        self.candidates = Candidates(self.incumbent, form)
        self.random = np.random.default_rng([solver.settings.seed, 1])
        self.guess = program.units_in_original * program.scale
        """The rough size of each input."""
        self.end, self.until = np.inf, 0.0
        """The search may go on until its work and the clock have both passed these."""
        self.radius = BOX_RADII[0]
        self.is_hard = False
        """Whether the whole master, or just its relaxation, has run out of work or left a gap."""
        self.is_strict = False
        """Whether the tolerances of HiGHS have left a gap open, so that masters must now be strict."""
        self.implied: tuple[Floats, Floats] | None = None
        """Bounds on all columns, which hold wherever the objective is no worse than the best."""
        self.guide: Floats | None = None
        """The latest point of the whole master, or of its relaxation."""

    @property
    def work(self) -> float:
        size = 1 + len(self.form.rows.values) / (2 * ENTRIES_PER_UNIT)
        return self.meter.work + LOCAL_WORK * size * self.budget.work

    @cached_property
    def root(self) -> Master:
        """The master of the problem as it was given."""
        return self.master(Scope())

    @cached_property
    def relaxation(self) -> Outcome:
        """The end of a local solve with the choices relaxed."""
        model = self.solver.model
        with self.budget.at_most(RELAXATION_WORK):
            return self.solver.descend(np.zeros(model.size) if model.near is None else model.near)

    @property
    def is_loose(self) -> bool:
        return not self.root.is_empty and bool(self.root.loose)

    @property
    def needs_help(self) -> bool:
        """Whether whole masters alone are unlikely to find the best point soon."""
        return self.is_loose or self.is_hard

    def master(self, scope: Scope) -> Master:
        self.meter.work += BUILD_WORK + TERM_WORK * len(self.form.terms)
        known = [self.relaxation, self.incumbent.best] if self.is_strict else []
        return Master(self.form, self.guess, scope, [self.candidates.columns_at(own) for own in known if own])

    def loaded(self, master: Master, radius: float = np.inf, *, is_final: bool = False) -> OuterApproximation:
        seed = self.solver.settings.seed if is_final else int(self.random.integers(1 << 30))
        engine = Engine(master.milp, master.units, self.budget, self.meter, seed, is_final, master.is_strict)
        loaded = OuterApproximation(master, engine, radius)
        loaded.add_tangents(self.candidates.points)
        return loaded

    def boxed(self, master: Master) -> Master:
        """The master with artificial bounds at the present radius, around the best point if there is one."""
        size, best = self.form.statement.size, self.incumbent.best
        lower, upper, room = master.lower[:size], master.upper[:size], self.radius * master.units[:size]
        near = np.clip(np.zeros(size) if best is None or best.answer is None else best.answer, lower, upper)
        box = (
            np.where(np.isinf(lower), np.floor(near / room) * room - room, lower),
            np.where(np.isinf(upper), np.ceil(near / room) * room + room, upper),
        )
        return self.master(replace(master.scope, box=box))
