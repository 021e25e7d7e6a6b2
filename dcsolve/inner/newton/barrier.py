"""The subproblem of a primal-dual barrier method on elastic rows, and its iterate (after Wächter and Biegler, 2006).

The problem is to minimise f + centre @ r + rho @ r^2 / 2 subject to c + s = r, with s = 0 on equalities. As r is free
the rows always have independent gradients, and feasibility can always be restored in one move.
"""

from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import Floats, largest, scatter
from dcsolve.algebra.matrix import Matrix
from dcsolve.algebra.sparse import Sparse
from dcsolve.budget import Budget
from dcsolve.inner.newton.elastic import Elastic, Evaluated

DAMPING = 0.1
"""A gap with no opposite bound costs this times mu, relative to its first size. The barrier would else widen it for
ever."""
LIFTED_DAMPING = 1e-2
"""The same for the slack of a lifted row."""
CENTRAL = 1e10
"""A dual is kept within this factor of mu / gap."""
COLD = 0.1
"""With mu at least this, nothing is known of which bounds are active, and all duals start equal."""
TAU_MIN = 0.99
"""The least fraction to the boundary."""
THETA_MAX = 30.0
"""The factor by which the infeasibility may grow. Ipopt's 1e4 admits steps that must later be undone."""


@dataclass
class Iterate:
    point: Floats
    gaps: Floats
    """The distances to the finite lower bounds, to the finite upper bounds, and then the slacks s. They are stored
    apart from the point, whose rounding would swamp small gaps."""
    elastic: Floats
    """The r of each row."""
    evaluation: Evaluated
    residual: Floats
    """c + s - r."""
    measures: tuple[float, float] | None = None
    """The cached result of `Barrier.measures`."""


@dataclass
class Step:
    point: Floats
    gaps: Floats
    elastic: Floats
    multipliers: Floats
    duals: Floats
    targets: Floats | float
    """The product of each gap and its dual that the step aims at."""


class Barrier:
    """The subproblem, and the current iterate `now`. Each gap has a dual, and each row a multiplier."""

    def __init__(self, problem: Elastic, budget: Budget) -> None:
        self.problem, self.budget = problem, budget
        self.free = problem.lower < problem.upper
        self.below = np.flatnonzero(self.free & np.isfinite(problem.lower))
        self.above = np.flatnonzero(self.free & np.isfinite(problem.upper))
        self.slacked = np.flatnonzero(~problem.equality)
        self.bounded = np.concatenate([self.below, self.above])
        self.signs = np.concatenate([np.ones(len(self.below)), -np.ones(len(self.above))])
        self.first_slack = len(self.bounded)
        self.units = np.concatenate([problem.scale[self.bounded], np.ones(len(self.slacked))])
        """The unit of each gap."""
        self.rho, self.centre = np.ones(len(problem.equality)), np.zeros(len(problem.equality))
        self.earlier_ratios: Floats | None = None
        """Each gap over its dual, before mu last fell."""
        self.idle = 0
        """The number of consecutive steps that were lost in rounding."""

    def begin(self, point: Floats, multipliers: Floats, mu: float, push: float) -> bool:
        """Start from a point of the model, moved inside its bounds by the share `push`. False if it has no finite
        values."""
        problem, own = self.problem, len(point)
        sizes = np.minimum(np.maximum(problem.scale[:own], np.abs(point)), problem.upper[:own] - problem.lower[:own])
        for margin in (push, push * 1e-3, push * 1e-8):
            inside = np.clip(point, problem.lower[:own] + margin * sizes, problem.upper[:own] - margin * sizes)
            inside = problem.extend(inside)
            if len(inside) > own:
                inside[own:] += margin
            evaluation = problem.evaluate(inside)
            if np.isfinite(evaluation.values).all():
                break
        else:
            return False
        limits = np.concatenate([problem.lower[self.below], problem.upper[self.above]])
        slacks = np.maximum(-evaluation.values[1:][self.slacked], push)
        gaps = np.concatenate([np.maximum(self.signs * (inside[self.bounded] - limits), 1e-30), slacks])
        self.damping = DAMPING / np.maximum(self.units, gaps)
        self.damping[: self.first_slack] *= np.isinf(problem.upper - problem.lower)[self.bounded]
        self.damping[self.first_slack :][self.slacked >= problem.rows] = LIFTED_DAMPING
        self.mu, self.multipliers = mu, multipliers.copy()
        self.duals = 1 / self.units if mu >= COLD else np.minimum(mu / gaps, 1e3 / self.units)
        self.duals[self.first_slack :] = self.multipliers[self.slacked] = np.maximum(
            self.duals[self.first_slack :], multipliers[self.slacked]
        )
        self._settle(self._iterate(inside, gaps, np.zeros(len(multipliers)), evaluation))
        self.ceiling = THETA_MAX * max(1.0, float(np.abs(self.now.residual).sum()))
        self.filter: list[tuple[float, float]] = []
        return True

    def adopt(self, problem: Elastic) -> None:
        """Go on with another majorant or merit of the same shape."""
        self.problem, now = problem, self.now
        self._settle(self._iterate(now.point, now.gaps.copy(), now.elastic, problem.evaluate(now.point)))

    def set_subproblem(self, mu: float, rho: Floats, centre: Floats) -> None:
        if mu < self.mu:
            self.earlier_ratios = self.now.gaps / self.duals
        self.mu, self.rho, self.centre, self.filter, self.idle = mu, rho, centre, [], 0
        now, elastic = self.now, (self.multipliers - centre) / rho
        now.residual, now.elastic, now.measures = now.residual + now.elastic - elastic, elastic, None

    def _iterate(self, point: Floats, gaps: Floats, elastic: Floats, evaluation: Evaluated) -> Iterate:
        residual = evaluation.values[1:] - elastic
        if len(self.slacked):
            # Reset a slack so that its row holds exactly, unless that would more than halve it.
            wanted, slacks = -residual[self.slacked], gaps[self.first_slack :]
            np.copyto(slacks, wanted, where=wanted > 0.5 * slacks)
            residual[self.slacked] += slacks
        return Iterate(point, gaps, elastic, evaluation, residual)

    def _settle(self, iterate: Iterate) -> None:
        self.now, whole = iterate, iterate.evaluation.jacobian
        self.budget.products += 1
        if isinstance(whole, Sparse):
            first = slice(0, whole.pattern.starts[1])
            self.objective_gradient = np.zeros(whole.shape[1])
            self.objective_gradient[whole.columns[first]] = whole.values[first]
            self.jacobian: Matrix = whole.window(1, whole.shape[0])
        else:
            self.objective_gradient, self.jacobian = whole[0], whole[1:]
        self.gradient = (
            self.objective_gradient + self.multipliers @ self.jacobian if len(self.rho) else self.objective_gradient
        )

    def gather(self, values: Floats) -> Floats:
        """For each unknown, the sum of these values over its bounds."""
        return scatter(self.bounded, values, len(self.free))

    def error(self) -> float:
        """How far the iterate is from solving the barrier subproblem."""
        now, duals, first_slack = self.now, self.duals, self.first_slack
        sizes = np.abs(self.multipliers).sum() + duals @ self.units
        divisor = max(1.0, sizes / (len(self.multipliers) + len(duals) + 1) / 10)
        slopes = ((self.gradient - self.gather(self.signs * duals[:first_slack])) * self.problem.scale)[self.free]
        dual = np.concatenate(
            [slopes, self.multipliers[self.slacked] - duals[first_slack:], now.gaps * duals - self.mu]
        )
        rows = now.residual + now.elastic - (self.multipliers - self.centre) / self.rho
        return max(largest(dual) / divisor, largest(rows))

    def measures(self, iterate: Iterate) -> tuple[float, float]:
        """Infeasibility, and the barrier function."""
        if iterate.measures is None:
            value = iterate.evaluation.values[0] + iterate.elastic @ (self.centre + 0.5 * self.rho * iterate.elastic)
            value += self.mu * (self.damping @ iterate.gaps - np.log(iterate.gaps).sum())
            iterate.measures = float(np.abs(iterate.residual).sum()), float(value)
        return iterate.measures

    def longest(self, values: Floats, changes: Floats) -> float:
        """The step length that the fraction-to-the-boundary rule allows."""
        worst = -float((changes / values).min(initial=0.0))
        return min(1.0, max(TAU_MIN, 1 - self.mu) / worst) if worst > 0 else 1.0

    def trial(self, step: Step, length: float) -> Iterate:
        now, problem = self.now, self.problem
        point = np.minimum(np.maximum(now.point + length * step.point, problem.lower), problem.upper)
        self.budget.products += 1
        return self._iterate(
            point, now.gaps + length * step.gaps, now.elastic + length * step.elastic, problem.evaluate(point)
        )

    def move(self, trial: Iterate, step: Step, length: float) -> None:
        duals, central = self.duals + self.longest(self.duals, step.duals) * step.duals, self.mu / trial.gaps
        self.duals = np.minimum(np.maximum(duals, central / CENTRAL), central * CENTRAL)
        self.multipliers = self.multipliers + length * step.multipliers
        self._settle(trial)

    def restore(self) -> None:
        """Restore feasibility by setting r to each row's value, with the multipliers that this implies."""
        now, slacked = self.now, self.slacked
        estimate = (self.centre + self.rho * now.evaluation.values[1:])[slacked]
        root = np.sqrt(estimate**2 + 4 * self.rho[slacked] * self.mu)
        duals = np.where(estimate > 0, (estimate + root) / 2, 2 * self.rho[slacked] * self.mu / (root - estimate))
        gaps, elastic = (
            np.concatenate([now.gaps[: self.first_slack], self.mu / duals]),
            now.evaluation.values[1:].copy(),
        )
        elastic[slacked] += gaps[self.first_slack :]
        self.multipliers = self.centre + self.rho * elastic
        self.multipliers[slacked] = self.duals[self.first_slack :] = duals
        self.duals[: self.first_slack] = np.maximum(self.duals[: self.first_slack], self.mu / gaps[: self.first_slack])
        self.filter = []
        self._settle(Iterate(now.point, gaps, elastic, now.evaluation, np.zeros(len(elastic))))
