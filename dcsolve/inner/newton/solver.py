"""The `newton` inner solver: a barrier method on the lift itself, which goes on where its last call ended."""

import numpy as np

from dcsolve.algebra.arrays import Floats, largest
from dcsolve.budget import Budget
from dcsolve.inner.base import RUNAWAY, Ending, Estimate, Fit, InnerSolver, Schedule, is_far, is_too_large_to_factor
from dcsolve.inner.newton.barrier import COLD, Barrier
from dcsolve.inner.newton.directions import Directions
from dcsolve.inner.newton.elastic import Elastic
from dcsolve.inner.newton.kkt import SparseSystem
from dcsolve.inner.newton.line_search import advance
from dcsolve.model.majorant import lift_of
from dcsolve.model.merit import Merit
from dcsolve.model.model import MANY_EQUALITIES, Model
from dcsolve.model.selection import Selection

ITERATIONS = 150
"""The most iterations in one call."""
WARM_MU = 1e-4
"""The least mu with which to go on from another majorant or another point."""
LARGEST_FIRST_RHO = 1e7
"""It leaves five powers of ten for rho to grow by."""
POLE_SHIFT, POLE_DEPTH = 1e10, 1e3
"""The iterates approach a pole if the inertia correction exceeds POLE_SHIFT, and the objective has fallen by POLE_DEPTH
times its size."""
POLE_VIOLATION = 1e-4
"""With a larger violation there, the solve counts as diverged, since a larger rho may avoid the pole."""
SURE_ACCURACY = 1e-8
"""Each wrong guess at the active set costs the polish a factorisation. If those are slow, it waits
for this accuracy."""


class Newton(InnerSolver):
    name = "newton"
    is_interior = True

    @classmethod
    def fit(cls, model: Model) -> Fit:
        return Fit.POOR if is_too_large_to_factor(model) else Fit.GENERAL

    @classmethod
    def schedule(cls, model: Model) -> Schedule:
        """Many equalities need a high rho: their small violations add up, and lead the first iterates astray."""
        equalities = int(np.count_nonzero(model.equality))
        if model.is_chained:
            return Schedule(rho=min(equalities**2.0, LARGEST_FIRST_RHO), delta=COLD)
        if equalities >= MANY_EQUALITIES:
            return Schedule(rho=min(model.rows**2 / 100, LARGEST_FIRST_RHO), delta=COLD)
        return Schedule(delta=COLD)  # a low rho is cheap, and lets the iterates cross infeasible regions

    def __init__(self, model: Model, budget: Budget) -> None:
        super().__init__(model, budget)
        self.lift = lift_of(model, is_direct=False)
        # The more rows and bounds, the likelier an early guess at the active ones is wrong somewhere.
        self.identifying_accuracy = 2e-4 if self.lift.size + len(self.lift.equality) <= 200 else 2e-6
        self._barrier: Barrier | None = None
        self._directions: Directions
        self._last: Estimate | None = None

    def restart(self, model: Model) -> None:
        super().restart(model)
        self._last = None

    def solve(self, selection: Selection, merit: Merit, start: Floats, accuracy: float) -> Estimate:
        barrier = self._prepare(selection, merit, start, accuracy)
        if barrier is None:
            return Estimate(start, np.zeros(self.model.rows), "stalled")
        ending = self._descend(barrier, merit, accuracy)
        multipliers = np.where(barrier.problem.equality, barrier.multipliers, np.maximum(barrier.multipliers, 0.0))
        self._last = Estimate(barrier.now.point[: self.model.size], multipliers[: self.model.rows], ending)
        return self._last

    def _prepare(self, selection: Selection, merit: Merit, start: Floats, accuracy: float) -> Barrier | None:
        """The barrier method at the start, with as much kept from the last call as still holds."""
        barrier, model = self._barrier, self.model
        goes_on = barrier is not None and self._last is not None and self._last.point is start
        if barrier is not None and goes_on:
            is_same = selection.same_as(barrier.problem.majorant.selection)
            if is_same and not barrier.problem.has_excesses:
                return barrier
            if is_same or barrier.mu >= WARM_MU:
                barrier.adopt(Elastic(model, self.lift.majorant(selection), merit))
                return barrier
        problem = Elastic(model, self.lift.majorant(selection), merit)
        multipliers = np.zeros(len(problem.equality))
        if barrier is not None and self._last is not None:
            multipliers, mu = barrier.multipliers, max(accuracy, WARM_MU)
        else:
            multipliers[: model.rows], mu = 2 * merit.rho * merit.shift, accuracy
        is_alike = barrier is not None and np.array_equal(barrier.free, problem.lower < problem.upper)
        self._barrier = Barrier(problem, self.budget)
        self._directions = Directions(self._barrier, self._directions.system if is_alike else None)
        push = 0.1 if mu >= COLD else min(1e-2, 10 * mu)
        return self._barrier if self._barrier.begin(start, multipliers, mu, push) else None

    def _set_subproblem(self, barrier: Barrier, merit: Merit, mu: float) -> None:
        """Lifted rows are no part of the merit. They get an augmented Lagrangian whose weight grows as mu falls."""
        lifted_rho = min(max(1e2 / max(mu, 1e-9), 1e4, merit.rho), 1e11)
        rho, centre = np.full(len(barrier.rho), lifted_rho), barrier.multipliers.copy()
        if merit.power == 2:
            rho[: self.model.rows], centre[: self.model.rows] = 2 * merit.rho, 2 * merit.rho * merit.shift
        barrier.set_subproblem(mu, rho, centre)

    def _descend(self, barrier: Barrier, merit: Merit, accuracy: float) -> Ending:
        self._set_subproblem(barrier, merit, _next_mu(barrier.mu, accuracy))
        scale, rows = barrier.problem.scale, slice(0, self.model.rows)
        runaway, failures = RUNAWAY * max(1.0, self.model.violation(barrier.now.evaluation.values[: rows.stop + 1])), 0
        pole_level = (first := barrier.now.evaluation.values[0]) - POLE_DEPTH * (1 + abs(first))
        for iteration in range(ITERATIONS):
            while (iteration or barrier.mu > accuracy) and (barrier.idle > 3 or barrier.error() <= 10 * barrier.mu):
                if barrier.mu <= accuracy:
                    return "converged"
                self._set_subproblem(barrier, merit, _next_mu(barrier.mu, accuracy))
            if self.budget.is_over():
                break
            if not advance(barrier, self._directions):
                if (failures := failures + 1) > 3 or not len(barrier.rho):
                    return "stalled"
                barrier.restore()
            if is_far(barrier.now.point, scale) or largest(barrier.now.elastic[rows]) > runaway:
                return "diverged"
            is_at_pole = self._directions.shift > POLE_SHIFT and barrier.now.evaluation.values[0] < pole_level
            if is_at_pole and largest(barrier.now.elastic[rows]) > POLE_VIOLATION:
                return "diverged"
        return "unfinished"

    def has_active_set(self, accuracy: float, violation: float) -> bool:
        system = self._directions.system if self._barrier else None
        is_early = accuracy > SURE_ACCURACY and system is not None and system.is_long
        return not is_early and super().has_active_set(accuracy, violation)

    def active_set(self, estimate: Estimate) -> Estimate:
        barrier = self._barrier
        if barrier is None or estimate is not self._last:
            return estimate
        problem, point = barrier.problem, barrier.now.point.copy()
        is_active = self._directions.vanishing()
        below, above = is_active[: len(barrier.below)], is_active[len(barrier.below) : barrier.first_slack]
        limits = np.concatenate([problem.lower[barrier.below[below]], problem.upper[barrier.above[above]]])
        order = np.argsort(
            -barrier.now.gaps[: barrier.first_slack][is_active[: barrier.first_slack]]
        )  # the nearer bound wins
        point[barrier.bounded[is_active[: barrier.first_slack]][order]] = limits[order]
        multipliers = barrier.multipliers.copy()
        multipliers[barrier.slacked] = (barrier.duals * is_active)[barrier.first_slack :]
        size, rows = self.model.size, self.model.rows
        system = self._directions.system if isinstance(self._directions.system, SparseSystem) else None
        pieces = self.lift.by_piece(multipliers)
        is_tentative = system is not None and barrier.mu > SURE_ACCURACY
        return Estimate(
            point[:size], multipliers[:rows], estimate.ending, pieces, system=system, is_tentative=is_tentative
        )


def _next_mu(mu: float, accuracy: float) -> float:
    return min(mu, max(accuracy, min(0.2 * mu, mu**1.5)))
