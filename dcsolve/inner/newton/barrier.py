"""Primal-dual barrier iterations with a filter line search (after Wächter and Biegler, 2006), on elastic rows.

The problem is to minimise f + centre @ r + rho @ r^2 / 2 subject to c + s = r, with s = 0 on equalities. As r is free
the rows always have independent gradients, and feasibility can always be restored in one move.
"""

from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import EPSILON, Floats, Mask, largest, scatter
from dcsolve.algebra.matrix import Matrix
from dcsolve.algebra.sparse import Sparse
from dcsolve.budget import Budget
from dcsolve.inner.newton.elastic import Elastic, Evaluated
from dcsolve.inner.newton.kkt import DenseSystem, SparseSystem, system_for

DAMPING, LIFTED_DAMPING = 1e-5, 1e-2
"""A gap's linear cost, as a fraction of mu. Without it the barrier drives an unused unknown away for ever."""
CENTRAL = 1e10
"""A dual is kept within this factor of mu over its gap."""
COLD = 0.1
"""From this mu on, nothing is known of which bounds are active, and all duals start alike."""
CLEAR = 1e3
"""A gap and its dual that differ by this factor leave no doubt which of them vanishes."""
THETA_MIN, THETA_MAX, GAMMA_THETA, GAMMA_PHI = 1e-4, 1e4, 1e-5, 1e-8
ETA_PHI, S_THETA, S_PHI, TAU_MIN = 1e-8, 1.1, 2.3, 0.99
"""Wächter and Biegler's symbols, with Ipopt's values, for the filter and the fraction to the boundary."""
FIRST_SHIFT, LEAST_SHIFT, DECAY, GROWTH = 1e-4, 1e-12, 3, (30, 6)
"""Of the inertia correction, after theirs. It grows faster while no earlier step has shown what size it needs."""
TINY_STEP, IDLE_STEP = 1e-9, 1e-13
"""Of the point's size. Rounding hides the gain of the first from the filter, and the second from the point itself."""
MANY_GAPS = 2000
"""With fewer bounds and inequalities, few steps are cut short by a single one, and correctors gain nothing."""
CORRECTORS, LONG_STEP, LEAST_GAIN = 3, 0.7, 1.02
"""At most so many correctors are tried, for a step shorter than this, while each lengthens it by this factor."""
AMBITION, BAND = 0.2, 10.0
"""Gondzio's values: how much further a corrector aims, and the factor by which products may differ from their mean."""
LONGEST_EXTENSION = 1024
"""Of a step that the inertia correction has shortened. Ten more evaluations cost about as much as a new step."""


@dataclass
class Iterate:
    point: Floats
    gaps: Floats
    """To the finite lower bounds, to the finite upper ones, then the slacks s. Apart from the point, for accuracy."""
    elastic: Floats
    """The r of each row."""
    evaluation: Evaluated
    residual: Floats
    """c + s - r."""


@dataclass
class Step:
    point: Floats
    gaps: Floats
    elastic: Floats
    multipliers: Floats
    duals: Floats
    targets: Floats | float
    """What it aims each product of a gap and its dual at."""


class Barrier:
    def __init__(self, problem: Elastic, budget: Budget, system: DenseSystem | SparseSystem | None = None) -> None:
        self.problem, self.budget, self.system = problem, budget, system
        self.free = problem.lower < problem.upper
        self.below = np.flatnonzero(self.free & np.isfinite(problem.lower))
        self.above = np.flatnonzero(self.free & np.isfinite(problem.upper))
        self.slacked = np.flatnonzero(~problem.equality)
        self.bounded = np.concatenate([self.below, self.above])
        self.signs = np.concatenate([np.ones(len(self.below)), -np.ones(len(self.above))])
        self.edge = len(self.bounded)
        self.units = np.concatenate([problem.scale[self.bounded], np.ones(len(self.slacked))])
        """Of the gaps."""
        self.damping = DAMPING / self.units
        self.damping[self.edge :][self.slacked >= problem.rows] = LIFTED_DAMPING
        self.rho, self.centre = np.ones(len(problem.equality)), np.zeros(len(problem.equality))
        self.correction = self.proximal_weight = self._shift = 0.0
        self.idle = 0
        """How many steps in a row were lost in rounding."""

    def begin(self, point: Floats, multipliers: Floats, mu: float, push: float) -> bool:
        """Start from a point of the model, moved off its bounds. False if no such point has finite values."""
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
        self.mu, self.duals, self.multipliers = (
            mu,
            1 / self.units if mu >= COLD else np.minimum(mu / gaps, 1e3 / self.units),
            multipliers.copy(),
        )
        self.duals[self.edge :] = self.multipliers[self.slacked] = np.maximum(
            self.duals[self.edge :], multipliers[self.slacked]
        )
        self._settle(self._iterate(inside, gaps, np.zeros(len(multipliers)), evaluation))
        self.ceiling = THETA_MAX * max(1.0, float(np.abs(self.now.residual).sum()))
        self.filter: list[tuple[float, float]] = []
        return True

    def adopt(self, problem: Elastic) -> None:
        """Go on with another majorant or merit of the same shape."""
        self.problem, now = problem, self.now
        self._settle(self._iterate(now.point, now.gaps.copy(), now.elastic, problem.evaluate(now.point)))

    def aim(self, mu: float, rho: Floats, centre: Floats) -> None:
        """Change the subproblem."""
        self.mu, self.rho, self.centre, self.filter, self.idle = mu, rho, centre, [], 0
        now, elastic = self.now, (self.multipliers - centre) / rho
        now.residual, now.elastic = now.residual + now.elastic - elastic, elastic

    def _iterate(self, point: Floats, gaps: Floats, elastic: Floats, evaluation: Evaluated) -> Iterate:
        residual = evaluation.values[1:] - elastic
        if len(self.slacked):
            # A slack that can take up its row's curvature does so.
            wanted, slacks = -residual[self.slacked], gaps[self.edge :]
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

    def _gather(self, values: Floats) -> Floats:
        return scatter(self.bounded, values, len(self.free))

    def error(self) -> float:
        """How far the iterate is from solving the barrier subproblem."""
        now, duals, edge = self.now, self.duals, self.edge
        sizes = np.abs(self.multipliers).sum() + duals @ self.units
        divisor = max(1.0, sizes / (len(self.multipliers) + len(duals) + 1) / 10)
        slopes = ((self.gradient - self._gather(self.signs * duals[:edge])) * self.problem.scale)[self.free]
        dual = np.concatenate([slopes, self.multipliers[self.slacked] - duals[edge:], now.gaps * duals - self.mu])
        rows = now.residual + now.elastic - (self.multipliers - self.centre) / self.rho
        return max(largest(dual) / divisor, largest(rows))

    def advance(self) -> bool:
        """Take one step. False if none is acceptable."""
        if (step := self._direction(self.mu)) is None:
            return False
        return ((centred := self._centred(step)) is not step and self._search(centred, 1)) or self._search(step)

    def _centred(self, step: Step) -> Step:
        """A longer step from the same factors, by Gondzio's centrality correctors (1996), or the step itself."""
        gaps, duals = self.now.gaps, self.duals
        assert self.system is not None
        if len(gaps) < MANY_GAPS or self.correction > self.mu or self.system.is_iterative:
            return step
        lengths = np.array([self._longest(gaps, step.gaps), self._longest(duals, step.duals)])
        for _ in range(CORRECTORS):
            if lengths.min() >= LONG_STEP:
                break
            primal, dual = np.minimum(1.5 * lengths + AMBITION, 1.0)
            products = (gaps + primal * step.gaps) * (duals + dual * step.duals)
            middle = max(float(products.mean()), self.mu)
            changes = np.maximum(np.clip(products, middle / BAND, middle * BAND) - products, -middle * BAND)
            if (trial := self._step(self.now.residual, step.targets + changes)) is None:
                break
            longer = np.array([self._longest(gaps, trial.gaps), self._longest(duals, trial.duals)])
            if longer.prod() < LEAST_GAIN * lengths.prod():
                break
            step, lengths = trial, longer
        return step

    def vanishing(self) -> Mask:
        """The gaps that a step to mu = 0 would close faster than their duals: Tapia's indicator, which has no units."""
        gaps, duals = self.now.gaps / self.units, self.duals * self.units
        is_clear = (gaps > CLEAR * duals) | (CLEAR * gaps < duals)
        if is_clear.all() or (step := self._direction(0.0)) is None:
            return gaps < duals
        return np.where(is_clear, gaps < duals, step.gaps < -0.5 * self.now.gaps)

    def _direction(self, mu: float) -> Step | None:
        now, edge = self.now, self.edge
        self._stiffness, self._gap_costs = self.duals / now.gaps, mu * self.damping
        dual = 1 / self.rho
        dual[self.slacked] += 1 / self._stiffness[edge:]
        hessian = now.evaluation.hessian(np.concatenate([[1.0], self.multipliers]))
        self.system = self.system or system_for(hessian, self.jacobian, self.free)
        sizes = self.problem.scale + np.abs(now.point)
        self.system.load(hessian, self.jacobian, dual, sizes)
        return self._corrected_step(mu, self._gather(self._stiffness[:edge]), 1 / sizes**2)

    def _corrected_step(self, mu: float, primal: Floats, metric: Floats) -> Step | None:
        """The Newton step, with as much added to the diagonal as makes it a step towards a minimum."""
        assert self.system is not None
        last, shift = self.correction, 0.0
        if last > 1e-3:
            shift = last / DECAY  # a large correction does not vanish at once
        for _ in range(40):
            if self.budget.is_over():
                break
            self.budget.factorisations += 1
            if self.system.factor(primal + (shift + self.proximal_weight + LEAST_SHIFT) * metric) and (
                step := self._step(self.now.residual, mu)
            ):
                self.correction, self._shift = shift or last / DECAY, shift
                return step
            shift = shift * GROWTH[bool(last)] if shift else max(last / DECAY, LEAST_SHIFT) if last else FIRST_SHIFT
        return None

    def _step(self, residual: Floats, targets: Floats | float) -> Step | None:
        assert self.system is not None
        edge, elastic = self.edge, (self.multipliers - self.centre) / self.rho - self.now.elastic
        push = targets / self.now.gaps - self._gap_costs
        top = self._gather(self.signs * push[:edge]) - self.gradient
        slack_side = push[edge:] - self.multipliers[self.slacked]
        bottom = elastic - residual
        bottom[self.slacked] -= slack_side / self._stiffness[edge:]
        if (solution := self.system.solve(top, bottom)) is None:
            return None
        point, multipliers = solution
        slacks = (slack_side - multipliers[self.slacked]) / self._stiffness[edge:]
        gaps = np.concatenate([self.signs * point[self.bounded], slacks])
        duals = targets / self.now.gaps - self.duals - self._stiffness * gaps
        return Step(point, gaps, elastic + multipliers / self.rho, multipliers, duals, targets)

    def _measures(self, iterate: Iterate) -> tuple[float, float]:
        """Infeasibility, and the barrier function."""
        value = iterate.evaluation.values[0] + iterate.elastic @ (self.centre + 0.5 * self.rho * iterate.elastic)
        value += self.mu * (self.damping @ iterate.gaps - np.log(iterate.gaps).sum())
        return float(np.abs(iterate.residual).sum()), float(value)

    def _longest(self, values: Floats, changes: Floats) -> float:
        worst = -float((changes / values).min(initial=0.0))
        return min(1.0, max(TAU_MIN, 1 - self.mu) / worst) if worst > 0 else 1.0

    def _trial(self, step: Step, length: float) -> Iterate:
        now, problem = self.now, self.problem
        point = np.minimum(np.maximum(now.point + length * step.point, problem.lower), problem.upper)
        self.budget.products += 1
        return self._iterate(
            point, now.gaps + length * step.gaps, now.elastic + length * step.elastic, problem.evaluate(point)
        )

    def _search(self, step: Step, trials: float = np.inf) -> bool:
        now, push = self.now, self.mu / self.now.gaps - self._gap_costs
        infeasibility, value = self._measures(now)
        slope = float(
            self.objective_gradient @ step.point
            + (self.centre + self.rho * now.elastic) @ step.elastic
            - push @ step.gaps
        )
        noise = 10 * EPSILON * (abs(value) + float(np.abs(self.objective_gradient) @ np.abs(now.point)))
        first = length = self._longest(now.gaps, step.gaps)
        size = largest(step.point / (self.problem.scale + np.abs(now.point)))
        is_tiny, self.idle = size < TINY_STEP, self.idle + 1 if size < IDLE_STEP else 0

        def accepts(trial: Iterate) -> bool:
            gap, level = self._measures(trial)
            if not (gap <= self.ceiling and level < np.inf):
                return False
            if is_tiny:
                return True
            if any(gap >= old_gap and level >= old_level for old_gap, old_level in self.filter):
                return False
            is_near = infeasibility <= THETA_MIN / THETA_MAX * self.ceiling
            if slope < 0 and is_near and length * (-slope) ** S_PHI > infeasibility**S_THETA:
                return level <= value + ETA_PHI * length * slope + noise
            if gap <= (1 - GAMMA_THETA) * infeasibility or level <= value - GAMMA_PHI * infeasibility + noise:
                self.filter.append(((1 - GAMMA_THETA) * infeasibility, value - GAMMA_PHI * infeasibility + noise))
                return True
            return False

        slope = max(slope, -1e100)
        while length > TINY_STEP * first and (trials := trials - 1) >= 0:
            trial = self._trial(step, length)
            if accepts(trial):
                self._adapt_proximal_weight(length / first)
                if length == 1 and self._shift and not len(self.rho):
                    return self._move(self._extended(trial, step), step, length)
                return self._move(trial, step, length)
            # A second-order correction, for curved rows.
            is_curved = length == first and 0 < np.abs(trial.residual).sum() >= infeasibility
            if (
                is_curved
                and (corrected := self._step(length * now.residual + trial.residual, step.targets)) is not None
            ):
                longest = self._longest(now.gaps, corrected.gaps)
                if accepts(trial := self._trial(corrected, longest)):
                    return self._move(trial, corrected, longest)
            length /= 2 if length > first / 8 else 4
        return False

    def _extended(self, trial: Iterate, step: Step) -> Iterate:
        """A step that the inertia correction has shortened, doubled for as long as that gains."""
        level, length = self._measures(trial)[1], 2.0
        while length <= LONGEST_EXTENSION and self._longest(self.now.gaps, length * step.gaps) == 1:
            further = self._trial(step, length)
            if not (lower := self._measures(further)[1]) < level:
                break
            trial, level, length = further, lower, 2 * length
        return trial

    def _adapt_proximal_weight(self, fraction: float) -> None:
        """Where curved rows cut steps short, shorten the next ones in the flat directions only."""
        if fraction < 0.2:
            self.proximal_weight = max(10 * self.proximal_weight, self.mu, self.correction)
        elif fraction == 1:
            self.proximal_weight /= 10

    def _move(self, trial: Iterate, step: Step, length: float) -> bool:
        duals, central = self.duals + self._longest(self.duals, step.duals) * step.duals, self.mu / trial.gaps
        self.duals = np.minimum(np.maximum(duals, central / CENTRAL), central * CENTRAL)
        self.multipliers = self.multipliers + length * step.multipliers
        self._settle(trial)
        return True

    def restore(self) -> None:
        """Let the rows give way until they hold, with the multipliers that this implies."""
        now, slacked = self.now, self.slacked
        estimate = (self.centre + self.rho * now.evaluation.values[1:])[slacked]
        root = np.sqrt(estimate**2 + 4 * self.rho[slacked] * self.mu)
        duals = np.where(estimate > 0, (estimate + root) / 2, 2 * self.rho[slacked] * self.mu / (root - estimate))
        gaps, elastic = np.concatenate([now.gaps[: self.edge], self.mu / duals]), now.evaluation.values[1:].copy()
        elastic[slacked] += gaps[self.edge :]
        self.multipliers = self.centre + self.rho * elastic
        self.multipliers[slacked] = self.duals[self.edge :] = duals
        self.duals[: self.edge] = np.maximum(self.duals[: self.edge], self.mu / gaps[: self.edge])
        self.filter = []
        self._settle(Iterate(now.point, gaps, elastic, now.evaluation, np.zeros(len(elastic))))
