"""`batched-multistart`: many random points descend an augmented Lagrangian at once, and the best is solved from.

It runs on small continuous quadratic programs with rows: once at first, then as a step.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.algebra.matrix import dense
from dcsolve.budget import Budget
from dcsolve.heuristics.base import Heuristic
from dcsolve.heuristics.quadratic import curved_outputs, is_quadratic
from dcsolve.heuristics.search import Departure
from dcsolve.methods.outcome import Outcome
from dcsolve.model.model import Model

MOST_UNKNOWNS, MOST_ROWS, MOST_ENTRIES = 120, 250, 400_000
"""Up to these sizes, a step of all points on dense matrices costs about as much as one evaluation of the model."""
FEW_CURVED = 8
"""With more quadratic outputs than this, a step counts as two evaluations."""
POINTS, STEPS = 24, 150
RHO, MOMENTUM, DUAL_RATE = 2.0, 0.88, 0.06
"""They suit rows of unit gradient on a cube. The multipliers move slowly, or they would oscillate with the momentum."""


class BatchedMultistart(Heuristic):
    name = "batched-multistart"

    def opening(self, first: Outcome, origin: Floats, random: Generator) -> Iterator[Outcome]:
        if self.weight(first.point):
            yield self.step(first, random)

    def weight(self, solution: Floats) -> float:
        model = self.model
        if self.search.binaries or not (0 < model.rows <= MOST_ROWS and model.size <= MOST_UNKNOWNS):
            return 0.0
        return 1.5 * bool(is_quadratic(model) and 0 < curved_outputs(model).sum() * model.size**2 <= MOST_ENTRIES)

    def step(self, current: Outcome, random: Generator) -> Outcome:
        program = CubeProgram.of(self.model, *self.search.draws.box(current.point))
        return self.search.solve_from(Departure(program.best_end(random, self.search.budget), 1e-3), random)


@dataclass
class CubeProgram:
    """The model's outputs as `constants + linear @ y + y @ hessians @ y / 2`, for y in the cube from -1 to 1."""

    centre: Floats
    radius: Floats
    constants: Floats
    linear: Floats
    curved: Indices
    hessians: Floats
    """The Hessians of the curved outputs, side by side."""
    equality: Mask

    @classmethod
    def of(cls, model: Model, low: Floats, high: Floats) -> "CubeProgram":
        """Rows are scaled to gradients of length 1, and the objective to about that derivative in each unknown."""
        centre, radius, curved = (low + high) / 2, (high - low) / 2, np.flatnonzero(curved_outputs(model))
        evaluation, units = model.evaluate(centre), np.eye(model.rows + 1)
        linear = dense(evaluation.jacobian) * radius
        hessians = np.array([dense(evaluation.hessian(units[k])) for k in curved]) * np.outer(radius, radius)
        squares = (linear**2).sum(axis=1)
        squares[curved] += (hessians**2).sum(axis=(1, 2)) / 2
        squares[0] /= model.size / 8
        factors = 1 / np.sqrt(np.where(squares > 0, squares, 1.0))
        hessians = np.hstack(list(hessians * factors[curved, None, None]))
        return cls(
            centre, radius, evaluation.values * factors, linear * factors[:, None], curved, hessians, model.equality
        )

    def best_end(self, random: Generator, budget: Budget) -> Floats:
        """Heavy-ball steps from random points, each under a random linear term that fades. The end of least merit."""
        size, floors = len(self.centre), np.where(self.equality, -np.inf, 0.0)
        y = random.uniform(-1, 1, (POINTS, size))
        tilts = random.standard_normal(y.shape) * np.geomspace(0.03, 1, POINTS)[:, None]
        velocity, multipliers = np.zeros_like(y), np.zeros((POINTS, len(floors)))
        rate = 1.5 / (1 + RHO * self._largest_curvature(y[0]))
        for fade in np.linspace(1, -0.7, STEPS).clip(0):
            values, products = self._evaluate(y)
            weights = np.maximum(multipliers + RHO * values, floors)
            weights[:, 0] = 1.0
            gradients = weights @ self.linear + (weights[:, None, self.curved] @ products)[:, 0] + fade * tilts
            multipliers += DUAL_RATE * (weights - multipliers)
            moved = np.clip(y + MOMENTUM * velocity - rate * gradients, -1, 1)
            velocity, y = moved - y, moved
            if budget.is_over():
                break
        budget.products += STEPS * (2 if len(self.curved) > FEW_CURVED else 1)
        values = self._evaluate(y)[0]
        weights = np.maximum(multipliers + RHO * values, floors)
        merits = values[:, 0] + (weights**2 - multipliers**2)[:, 1:].sum(axis=1) / (2 * RHO)
        return self.centre + self.radius * y[merits.argmin()]

    def _evaluate(self, y: Floats) -> tuple[Floats, Floats]:
        """The outputs, and each curved one's Hessian times the point."""
        products = (y @ self.hessians).reshape(len(y), len(self.curved), -1)
        values = self.constants + y @ self.linear.T
        values[:, self.curved] += (products @ y[:, :, None])[:, :, 0] / 2
        return values, products

    def _largest_curvature(self, y: Floats) -> float:
        """The largest curvature of the squared rows."""
        jacobian = self.linear.copy()
        jacobian[self.curved] += self._evaluate(y[None])[1][0]
        return float(np.linalg.norm(jacobian[1:], 2) ** 2)
