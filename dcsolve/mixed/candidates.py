"""The choices that masters have proposed, and what became of them."""

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.forms import Forms
from dcsolve.methods.outcome import Outcome
from dcsolve.mixed.extended import ExtendedForm
from dcsolve.mixed.highs import Answer
from dcsolve.mixed.incumbent import BoundedIncumbent
from dcsolve.mixed.outer_approximation import OuterApproximation
from dcsolve.mixed.polishing import polished

CANDIDATES, ENOUGH_WORK = 3, 400
"""Up to CANDIDATES of one master's points are polished, but no more after ENOUGH_WORK of the local solver."""
HELD_ROUNDS = 4
"""Rounds of tangents with the choices fixed. They mostly expose a poor choice for less than a local solve costs."""
POLISH_WORK = 1_500
"""A local solve that takes more work than this has almost always no feasible point to find."""
REMEMBERED = 100
"""The most choices that a nonconvex master is told not to repeat."""


class Candidates:
    def __init__(self, incumbent: BoundedIncumbent, form: ExtendedForm) -> None:
        self.incumbent, self.form, self.solver = incumbent, form, incumbent.solver
        self.points: list[Floats] = []
        """The polished points, in all columns."""
        self.nearest: Outcome | None = None
        """The latest local solve that ended at an infeasible point."""
        self.count = 0
        """How many new proposals there have been."""
        self._tried: set[bytes] = set()
        self._failed: set[bytes] = set()
        """The choices that have had their second try, which a nonconvex model gets while no point is feasible."""

    def columns_at(self, outcome: Outcome) -> Floats:
        return self.form.completed(self.solver.model.program.to_original(outcome.point))

    def try_points(self, loaded: OuterApproximation, answer: Answer, by: str) -> float:
        """Cut off and polish a master's best points. Returns the best value that a new one led to."""
        master, incumbent, value = loaded.master, self.incumbent, np.inf
        is_penalised = master.milp.objective is not self.form.objective
        end = incumbent.budget.work + ENOUGH_WORK
        for v in answer.points[:CANDIDATES]:
            loaded.separate(v)
            key = (v[loaded.engine.integer].round() + 0.0).tobytes()
            if key in self._tried or incumbent.budget.work > end or (incumbent.budget.limit() and incumbent.best):
                continue
            self._tried.add(key)
            self.count += 1
            if master.is_linear and self.form.objective.at(v)[0] >= incumbent.value and incumbent.is_solved:
                continue
            cutoff = np.inf if is_penalised else incumbent.cutoff
            held = loaded.held(v, HELD_ROUNDS, cutoff)
            if held.bound > cutoff or (held.status == "infeasible" and master.curved and not master.loose):
                continue
            weights = None if (master.loose and not is_penalised) or held.duals is None else self._weights(held.duals)
            found = self.polish((held.points or [v])[0], by, weights, master.is_linear and not master.scope.held)
            value = min(value, found.value) if found.is_feasible else value
            if master.loose and incumbent.best is None and key not in self._failed:
                self._failed.add(key)
                self._tried.remove(key)
        return value

    def _weights(self, duals: Floats) -> Floats:
        form, weights = self.form, np.eye(1, self.solver.model.program.outputs)[0]
        own = form.outputs < 1 + sum(rows.formula.size for rows in form.statement.constraints)
        weights[form.outputs[own]] = duals[: len(own)][own]
        return weights

    def polish(self, v: Floats, by: str, weights: Floats | None = None, is_exact: bool = False) -> Outcome:
        """Solve locally with the choices of v. `weights` are the multipliers that a master gives the outputs."""
        model, multipliers = self.solver.model, None
        if weights is not None:
            multipliers = (weights[model.sources] * model.factors[0] / model.factors)[1:]
            multipliers = np.where(model.equality[1:], multipliers, np.maximum(multipliers, 0.0))
        with self.incumbent.budget.at_most(POLISH_WORK):
            found = polished(self.solver, self.form, v, multipliers, weights if is_exact else None)
        self.points.append(self.columns_at(found))
        self.incumbent.offer(found, by)
        self.nearest = self.nearest if found.is_feasible else found
        return found

    def no_goods(self) -> Forms:
        """Rows that exclude the latest choices, if all choices are binary."""
        statement, binary = self.form.statement, self.form.is_binary
        if not binary.any() or (statement.domains.has_gaps != binary).any() or statement.cardinalities:
            return Forms.stack([])
        columns = np.flatnonzero(binary)
        ones = np.array([v[columns] for v in self.points[-REMEMBERED:]]).reshape(-1, len(columns))
        ones = ones[(ones == ones.round()).all(axis=1)]
        rows, places = np.indices(ones.shape).reshape(2, -1)
        return Forms(rows, columns[places], 2 * ones.ravel() - 1, 1 - ones.sum(axis=1))
