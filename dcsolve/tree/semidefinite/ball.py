"""The least value of a quadratic on the ball around the cube, within some equalities: a trust-region subproblem."""

import numpy as np

from dcsolve.algebra.arrays import Floats

RANK = 1e-9
"""The share of the largest singular value below which an equality follows from the others."""
MARGIN = 1e-9
"""The share of the largest eigenvalue by which the shifted Hessian is kept definite."""
NEWTON_STEPS = 20


class Ball:
    """Matrices and equalities are over the coordinates, followed by the constant 1."""

    def __init__(self, equalities: Floats) -> None:
        self.size = equalities.shape[1] - 1
        self.origin, self.directions, self.is_empty = np.zeros(self.size), np.eye(self.size), False
        self.is_whole = not len(equalities)
        if len(equalities):
            left, values, right = np.linalg.svd(equalities[:, :-1])
            rank = np.count_nonzero(values > RANK * values.max(initial=0.0))
            self.origin = -(equalities[:, -1] @ left[:, :rank] / values[:rank]) @ right[:rank]
            self.directions = right[rank:].T
            self.is_empty = bool(np.abs(equalities @ np.append(self.origin, 1.0)).max() > np.sqrt(RANK))
        self.room = max(self.size - self.origin @ self.origin, RANK)
        self.span = np.block([[self.directions, self.origin[:, None]], [np.zeros(self.directions.shape[1]), 1.0]])

    def least(self, matrix: Floats) -> tuple[float, float]:
        """A lower bound, and the multiplier of the ball."""
        own = matrix if self.is_whole else self.span.T @ matrix @ self.span
        values, vectors = np.linalg.eigh(own[:-1, :-1])
        squares = np.square(own[-1, :-1] @ vectors)
        shift = max(-values.min(initial=0.0), 0.0) + MARGIN * np.abs(own).max() + 1e-300
        for _ in range(NEWTON_STEPS):
            terms = squares / (values + shift) ** 2
            if not (length := terms.sum()) > self.room * (1 + 1e-6):
                break
            shift += length * (np.sqrt(length / self.room) - 1) / (terms / (values + shift)).sum()
        return float(own[-1, -1] - (squares / (values + shift)).sum() - shift * self.room), float(shift)
