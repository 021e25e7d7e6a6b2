"""Scouting a small quadratic program with rows: many points descend an augmented Lagrangian at once, roughly."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.algebra.matrix import dense
from dcsolve.budget import Budget
from dcsolve.heuristics.quadratic import curved_outputs, is_quadratic
from dcsolve.model.model import Model

MOST_UNKNOWNS, MOST_ROWS, MOST_ENTRIES = 120, 250, 400_000
FEW_CURVED = 8
SCOUTS, STEPS = 24, 150
RHO, MOMENTUM, DUAL_RATE = 2.0, 0.88, 0.06


@dataclass
class Swarm:
    """The model's outputs as `constants + slopes @ y + y @ hessians @ y / 2`, for y in the cube from -1 to 1."""

    centre: Floats
    radius: Floats
    constants: Floats
    slopes: Floats
    curved: Indices
    hessians: Floats
    """Of the curved outputs, side by side."""
    equality: Mask

    @staticmethod
    def suits(model: Model) -> bool:
        if not (0 < model.rows <= MOST_ROWS and model.size <= MOST_UNKNOWNS and is_quadratic(model)):
            return False
        return 0 < curved_outputs(model).sum() * model.size**2 <= MOST_ENTRIES

    @classmethod
    def of(cls, model: Model, low: Floats, high: Floats) -> "Swarm":
        """Rows are scaled to slopes of length 1, and the objective to about that slope in each unknown."""
        centre, radius, curved = (low + high) / 2, (high - low) / 2, np.flatnonzero(curved_outputs(model))
        evaluation, units = model.evaluate(centre), np.eye(model.rows + 1)
        slopes = dense(evaluation.jacobian) * radius
        hessians = np.array([dense(evaluation.hessian(units[k])) for k in curved]) * np.outer(radius, radius)
        squares = (slopes**2).sum(axis=1)
        squares[curved] += (hessians**2).sum(axis=(1, 2)) / 2
        squares[0] /= model.size / 8
        factors = 1 / np.sqrt(np.where(squares > 0, squares, 1.0))
        hessians = np.hstack(list(hessians * factors[curved, None, None]))
        return cls(
            centre, radius, evaluation.values * factors, slopes * factors[:, None], curved, hessians, model.equality
        )

    def scout(self, random: Generator, budget: Budget) -> Floats:
        """The most promising of the scouts' ends."""
        size, floors = len(self.centre), np.where(self.equality, -np.inf, 0.0)
        y = random.uniform(-1, 1, (SCOUTS, size))
        tilts = random.standard_normal(y.shape) * np.geomspace(0.03, 1, SCOUTS)[:, None]
        velocity, multipliers = np.zeros_like(y), np.zeros((SCOUTS, len(floors)))
        rate = 1.5 / (1 + RHO * self._stiffness(y[0]))
        for fade in np.linspace(1, -0.7, STEPS).clip(0):
            values, bends = self._evaluate(y)
            weights = np.maximum(multipliers + RHO * values, floors)
            weights[:, 0] = 1.0
            gradients = weights @ self.slopes + (weights[:, None, self.curved] @ bends)[:, 0] + fade * tilts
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
        bends = (y @ self.hessians).reshape(len(y), len(self.curved), -1)
        values = self.constants + y @ self.slopes.T
        values[:, self.curved] += (bends @ y[:, :, None])[:, :, 0] / 2
        return values, bends

    def _stiffness(self, y: Floats) -> float:
        """The largest curvature of the squared rows."""
        jacobian = self.slopes.copy()
        jacobian[self.curved] += self._evaluate(y[None])[1][0]
        return float(np.linalg.norm(jacobian[1:], 2) ** 2)
