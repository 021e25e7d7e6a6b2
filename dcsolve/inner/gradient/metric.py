"""The `gradient` inner solver in a variable metric, for problems whose data already hold a dense Hessian."""

from collections import deque
from dataclasses import replace
from functools import cached_property

import numpy as np

from dcsolve.algebra.arrays import Floats, largest
from dcsolve.algebra.cholesky import Cholesky, cholesky
from dcsolve.algebra.matrix import dense
from dcsolve.inner.base import Ending, Estimate, Fit, Schedule, has_few_rows
from dcsolve.inner.gradient.proximal import DualPoint, Linearisation
from dcsolve.inner.gradient.solver import Gradient, row_offset
from dcsolve.model.majorant import Majorant, lift_of
from dcsolve.model.model import Model
from dcsolve.tape.evaluation import TapeEvaluation

SIZES = range(20, 3_000)
"""The numbers of unknowns for which it is used. Larger factorisations cost more than the steps that they save."""
DRIFT = 0.2
"""The factor is renewed once a multiplier has changed by this share of the largest."""
SLOW = 0.5
"""It is also renewed once a step is longer than this share of the step before."""
SLACK = 0.02
"""A row's multiplier is set to zero once its slack exceeds this share of the first-order error."""
SHIFTS = (1e-6, 1e-3, 3e-2, 1.0)
"""Shifts to try on the first Hessian, as shares of its largest entry. A later Hessian is used only if
it is definite."""


class VariableMetric(Gradient):
    """A step d is measured by the Lagrangian's Hessian L L', so the model is solved in the unknowns L' d."""

    identifying_accuracy = 0.1

    @classmethod
    def fit(cls, model: Model) -> Fit:
        """Bounds and convex kinks have a cheap proximal map only in a diagonal metric."""
        operations = [stage.operation for stage in model.tape.stages]
        is_dense = any(each.is_dense and each.as_quadratic() and each.arity >= model.size for each in operations)
        if not (is_dense and model.size in SIZES):
            return Fit.NONE
        lift = lift_of(model, is_direct=True)
        if lift.lifted or lift.separable_l1.stages or model.is_bounded:
            return Fit.NONE
        return Fit.GOOD if has_few_rows(model) else Fit.POOR

    @classmethod
    def schedule(cls, model: Model) -> Schedule:
        return Schedule(rho=0.02 / row_offset(model), sigma=100.0, delta=0.1)

    def restart(self, model: Model) -> None:
        super().restart(model)
        self._factor: Cholesky | None = None
        self._factored_for: Floats | None = None
        self._hessian: Floats | None = None
        """The Hessian that was factorised, unless it had to be shifted."""
        self._step_lengths: deque[float] = deque([np.inf, np.inf], 2)

    def _linearise(self, evaluation: TapeEvaluation) -> Linearisation:
        at = super()._linearise(evaluation)
        if at.box is None and self._is_stale():
            self._refresh(evaluation)
        if self._factor is None:
            return at
        origin = np.zeros(len(at.point))
        return replace(at, point=origin, slopes=self._factor.forward_rows(at.slopes), scaling=origin + 1)

    def _trial_point(self, evaluation: TapeEvaluation, found: DualPoint) -> Floats:
        if self._factor is None:
            return found.point
        step = self._factor.backward(found.step)
        self._step_lengths.append(largest(step))
        return evaluation.point + step

    def _accept(self, majorant: Majorant, evaluation: TapeEvaluation, trial: TapeEvaluation, found: DualPoint) -> float:
        error = super()._accept(majorant, evaluation, trial, found)
        is_slack = ~self.lift.equality & (trial.values[1:] < 0)
        # A row that was linearised far away can have a multiplier and yet end up slack. That needs no new factor.
        self.multipliers = np.where(is_slack & (trial.values[1:] < -SLACK * error), 0.0, self.multipliers)
        if self._is_quadratic and self._hessian is not None and is_slack.all() and not found.multipliers.any():
            return error * min(1.0, 100 * abs(self.curvatures[0] / found.curvature - 1))  # Newton's step is exact
        return error

    def _estimate(self, point: Floats, ending: Ending) -> Estimate:
        estimate = super()._estimate(point, ending)
        if self._is_quadratic and self._factor and self._hessian is not None and not self._has_drifted():
            estimate.curvature = self._hessian, self._factor
        return estimate

    @cached_property
    def _is_quadratic(self) -> bool:
        """Whether the Hessian of each majorant is the same everywhere."""
        return all(
            stage.operation.is_piecewise_affine or stage.is_quadratic_in_inputs for stage in self.model.tape.stages
        )

    def _has_drifted(self) -> bool:
        last = self._factored_for
        return last is None or largest(self.multipliers - last) > DRIFT * largest(last)

    def _is_stale(self) -> bool:
        return self._has_drifted() or self._step_lengths[1] > SLOW * self._step_lengths[0]

    def _refresh(self, evaluation: TapeEvaluation) -> None:
        self._factored_for, self._step_lengths, self._hessian = self.multipliers, deque([np.inf, np.inf], 2), None
        hessian = dense(evaluation.hessian(np.concatenate([[1.0], self.multipliers]), np.arange(self.model.size)))
        for share in (0.0,) if self._factor else (0.0, *SHIFTS):
            self.budget.factorisations += 1
            if factor := cholesky(hessian, share and share * largest(hessian)):
                self._factor, self.curvatures = factor, np.eye(1, len(self.curvatures))[0]
                self._hessian = None if share else hessian
                return
