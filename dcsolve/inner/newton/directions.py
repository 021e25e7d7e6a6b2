"""Newton's steps for the barrier subproblem, with inertia correction and centrality correctors."""

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.inner.newton.barrier import Barrier, Step
from dcsolve.inner.newton.bordered import newton_matrices
from dcsolve.inner.newton.kkt import DenseSystem, SparseSystem, system_for

FIRST_SHIFT, LEAST_SHIFT, DECAY, FIRST_GROWTH, GROWTH = 1e-4, 1e-12, 3, 30, 6
"""The inertia correction, after Ipopt's. FIRST_GROWTH applies while no earlier step has shown what size is needed."""
MANY_GAPS = 2000
"""With fewer bounds and inequalities, few steps are cut short by a single one, and correctors gain nothing."""
CORRECTORS = 3
LONG_STEP = 0.7
"""Correctors are tried for a step that is shorter than this."""
LEAST_GAIN = 1.02
"""A corrector is kept if it lengthens the step by this factor."""
ASPIRATION, BAND = 0.2, 10.0
"""Gondzio's values: how much further a corrector aims, and the factor by which products may differ from their mean."""
BORDER_DIAGONAL = 1e-30
"""The dual regularisation of the border's rows, which are meant to hold exactly."""
FEW_GAPS = 2000
"""With fewer gaps, the last fall of mu shows which are active. With more, that takes an affine-scaling step."""
CLEAR = 1e3
"""If a gap and its dual differ by this factor, the smaller is the one that vanishes."""


class Directions:
    def __init__(self, barrier: Barrier, system: DenseSystem | SparseSystem | None) -> None:
        self.barrier, self.system = barrier, system
        self.shift = 0.0
        """The inertia correction of the last step."""
        self._correction = self._proximal_weight = 0.0

    def newton(self, mu: float) -> Step | None:
        """The Newton step, with the diagonal shifted until the inertia is that of a minimum."""
        barrier, now = self.barrier, self.barrier.now
        self._dual_ratios, self._gap_costs = barrier.duals / now.gaps, mu * barrier.damping
        dual = 1 / barrier.rho
        dual[barrier.slacked] += 1 / self._dual_ratios[barrier.first_slack :]
        weights, sizes = np.concatenate([[1.0], barrier.multipliers]), barrier.problem.scale + np.abs(now.point)
        matrices = self._matrices = newton_matrices(now.evaluation, weights, barrier.jacobian, sizes)
        hessian, jacobian, padded = matrices.hessian, matrices.jacobian, matrices.padded
        system = self.system = self.system or system_for(hessian, jacobian, padded(barrier.free, True))
        system.load(hessian, jacobian, padded(dual, BORDER_DIAGONAL), padded(sizes, 1.0))
        primal, metric = (
            padded(barrier.gather(self._dual_ratios[: barrier.first_slack]), 0.0),
            padded(1 / sizes**2, 0.0),
        )
        last = self._correction
        shift = last / DECAY if last > 1e-3 else 0.0  # a large correction does not vanish at once
        for _ in range(40):
            if barrier.budget.is_over():
                break
            barrier.budget.factorisations += 1
            is_minimum = system.factor(primal + (shift + self._proximal_weight + LEAST_SHIFT) * metric)
            if is_minimum and (step := self.step(now.residual, mu)):
                self._correction, self.shift = shift or last / DECAY, shift
                return step
            if shift:
                shift *= GROWTH if last else FIRST_GROWTH
            else:
                shift = max(last / DECAY, LEAST_SHIFT) if last else FIRST_SHIFT
        return None

    def step(self, residual: Floats, targets: Floats | float) -> Step | None:
        """A step for this residual and these targets, from the factors of the last Newton step."""
        assert self.system is not None
        barrier, now, first_slack = self.barrier, self.barrier.now, self.barrier.first_slack
        elastic, centring = (barrier.multipliers - barrier.centre) / barrier.rho - now.elastic, targets / now.gaps
        barrier_slopes, slack_ratios = centring - self._gap_costs, self._dual_ratios[first_slack:]
        top = barrier.gather(barrier.signs * barrier_slopes[:first_slack]) - barrier.gradient
        slack_side = barrier_slopes[first_slack:] - barrier.multipliers[barrier.slacked]
        bottom = elastic - residual
        bottom[barrier.slacked] -= slack_side / slack_ratios
        if (solution := self.system.solve(self._matrices.padded(top, 0.0), self._matrices.padded(bottom, 0.0))) is None:
            return None
        point, multipliers = solution[0][: len(top)], solution[1][: len(bottom)]
        slacks = (slack_side - multipliers[barrier.slacked]) / slack_ratios
        gaps = np.concatenate([barrier.signs * point[barrier.bounded], slacks])
        duals = centring - barrier.duals - self._dual_ratios * gaps
        return Step(point, gaps, elastic + multipliers / barrier.rho, multipliers, duals, targets)

    def centred(self, step: Step) -> Step:
        """A longer step from the same factors, by Gondzio's centrality correctors (1996), or the step itself."""
        assert self.system is not None
        barrier, gaps, duals = self.barrier, self.barrier.now.gaps, self.barrier.duals
        if len(gaps) < MANY_GAPS or self._correction > barrier.mu or self.system.is_iterative:
            return step
        lengths = np.array([barrier.longest(gaps, step.gaps), barrier.longest(duals, step.duals)])
        for _ in range(CORRECTORS):
            if lengths.min() >= LONG_STEP:
                break
            primal, dual = np.minimum(1.5 * lengths + ASPIRATION, 1.0)
            products = (gaps + primal * step.gaps) * (duals + dual * step.duals)
            middle = max(float(products.mean()), barrier.mu)
            changes = np.maximum(np.clip(products, middle / BAND, middle * BAND) - products, -middle * BAND)
            if (trial := self.step(barrier.now.residual, step.targets + changes)) is None:
                break
            longer = np.array([barrier.longest(gaps, trial.gaps), barrier.longest(duals, trial.duals)])
            if longer.prod() < LEAST_GAIN * lengths.prod():
                break
            step, lengths = trial, longer
        return step

    def adapt(self, fraction: float) -> None:
        """Adapt a proximal term to the fraction of the last step that was accepted. It shortens
        flat directions only."""
        if fraction < 0.2:
            self._proximal_weight = max(10 * self._proximal_weight, self.barrier.mu, self._correction)
        elif fraction == 1:
            self._proximal_weight /= 10

    def vanishing(self) -> Mask:
        """The gaps that close faster than their duals as mu falls: Tapia's indicator, which has no units."""
        barrier = self.barrier
        gaps, duals = barrier.now.gaps / barrier.units, barrier.duals * barrier.units
        is_clear = (gaps > CLEAR * duals) | (CLEAR * gaps < duals)
        if barrier.earlier_ratios is not None and len(gaps) < FEW_GAPS:
            return np.where(is_clear, gaps < duals, barrier.now.gaps / barrier.duals < barrier.earlier_ratios)
        if is_clear.all() or (step := self.newton(0.0)) is None:
            return gaps < duals
        return np.where(is_clear, gaps < duals, step.gaps < -0.5 * barrier.now.gaps)
