"""Step 1 of Algorithm 5.1 as published: the model Q, with Lipschitz constants, minimised exactly."""

import numpy as np

from dcsolve.algebra.arrays import EPSILON, Floats, largest
from dcsolve.inner.base import Estimate, is_far
from dcsolve.inner.gradient.proximal import ProximalModel
from dcsolve.inner.gradient.solver import Gradient
from dcsolve.model.majorant import Majorant
from dcsolve.model.merit import Merit
from dcsolve.model.selection import Selection
from dcsolve.tape.evaluation import TapeEvaluation

DENSE_ORDER = 200
"""Up to this many unknowns, all eigenvalues cost less than importing ARPACK."""
DOUBLINGS = 200
"""How often the objective's constant may be doubled in one step."""


class PublishedStep(Gradient):
    """For a function with no global Lipschitz constant, it uses the largest curvature that a step has met so far."""

    _constants: Floats | None = None
    _majorant: Majorant | None = None

    def inexactness(self, delta: float) -> float:
        return 0.0 if self._constants is None else delta**2 / (2 * float(self._constants[0]))

    def solve(self, selection: Selection, merit: Merit, start: Floats, accuracy: float) -> Estimate:
        if self._majorant is None or not selection.same_as(self._majorant.selection):
            self._majorant = self.lift.majorant(selection)
        evaluation = self._evaluate(self._majorant, start)
        if self._constants is None:
            self._constants = np.array(
                [self._convex_curvature(evaluation, unit) for unit in np.eye(len(evaluation.values))]
            )
            self._constants[0] = self._constants[0] or 1.0  # any positive constant serves an affine function
        model = ProximalModel(self._linearise(evaluation), merit, self.lift.equality)
        value = self._merit(merit, evaluation.values)
        for _ in range(DOUBLINGS):
            curvatures = np.concatenate([self._constants[:1], self._constants[1:] * ~self.lift.equality])
            found = model.minimise(self.multipliers, curvatures)
            self.multipliers = found.multipliers
            trial = self._evaluate(self._majorant, found.point)
            if self._merit(merit, trial.values) <= value + 64 * EPSILON * (1 + abs(value)):
                return self._estimate(trial.point, "diverged" if is_far(trial.point, self.lift.scale) else "unfinished")
            self._constants = np.maximum(self._constants, self._observed_curvatures(self._majorant, trial, found))
            self._constants[0] *= 2
        return self._estimate(start, "stalled")

    def _convex_curvature(self, evaluation: TapeEvaluation, weights: Floats) -> float:
        """The largest eigenvalue of the Hessian of an output's smooth part, the paper's phi."""
        pairs, units, size = evaluation.curvatures(weights, convex_part=True), np.sqrt(self._scaling), self.lift.size

        def times(vector: Floats) -> Floats:
            return units * sum((inner @ (outer @ (units * vector))) @ outer for outer, inner in pairs)

        start = times(np.random.default_rng(0).standard_normal(size))
        if not 0 < largest(start) < np.inf:
            return float(start.any())
        if size <= DENSE_ORDER:
            return largest(np.linalg.eigvalsh(np.array([times(unit) for unit in np.eye(size)])))
        from scipy.sparse.linalg import LinearOperator, eigsh

        operator = LinearOperator((size, size), times, dtype=float)
        return largest(eigsh(operator, 1, v0=start, tol=1e-4, return_eigenvectors=False))
