"""Farkas' alternative for a polyhedral cone: multipliers that balance a cost, or a direction that lowers it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import EPSILON, Floats, Mask, largest
from dcsolve.algebra.matrix import row_maxima, scale_columns, scale_rows
from dcsolve.algebra.sparse import Sparse
from dcsolve.certificate.linear_program import linear_program

DENSE_WORK = 2e8
"""The operations that dense least squares may take. Beyond them a linear program is quicker, even with its import."""
DENSE_CELLS = 4e7


def never() -> bool:
    return False


@dataclass
class Cone:
    """The z with `matrix @ z <= 0` and `z >= 0`, but for rows that are equalities and columns that are free."""

    matrix: Sparse
    is_equality: Mask
    is_free: Mask

    def solve(
        self, cost: Floats, units: Floats, start: Floats, expired: Callable[[], bool] = never
    ) -> tuple[Floats, Floats]:
        """The y that brings `cost + y @ matrix` nearest to the dual cone, and a z of length 1 that lowers the cost.

        Columns are measured in `units`. z is zero if the cost is balanced.
        """
        matrix = scale_columns(self.matrix, units)
        lengths, size = row_maxima(matrix), largest(cost * units)
        if not 0 < size < np.inf:
            return np.zeros(len(lengths)), np.zeros(len(cost))
        lengths[lengths == 0] = np.inf
        scaled, cost = scale_rows(1 / lengths, matrix), cost * units / size
        assert isinstance(scaled, Sparse)
        # A column that no row reads is settled by its cost alone.
        z = np.where(self.is_free, -cost, np.maximum(-cost, 0.0))
        read = np.flatnonzero(np.bincount(scaled.columns, minlength=len(cost)))
        y = np.where(np.isfinite(lengths), start * lengths / size, 0.0)
        if len(read):
            core = Cone(scaled.take_columns(read), self.is_equality, self.is_free[read])
            y, z[read] = core._project(cost[read], y) or core._linear_program(cost[read], y, expired)
        z[np.abs(z) <= 1e-14 * largest(z)] = 0.0
        return np.nan_to_num(y * size / lengths, posinf=0, neginf=0), z * units / (largest(z) or 1.0)

    def _project(self, cost: Floats, start: Floats) -> tuple[Floats, Floats] | None:
        """`solve` by dense least squares. None if that would take too long, or does not converge."""
        height, width = self.matrix.shape
        steps = int(min(60 + 20 * height, max(DENSE_WORK / (height * width * min(height, width)), 60 * (height < 12))))
        if steps < 4 or height * width > DENSE_CELLS:
            return None
        matrix = self.matrix.toarray()
        if (found := _least_squares(matrix, cost, self.is_equality, self.is_free, start, steps)) is None:
            return None
        y, z = found
        # A small residual is mostly rounding. Projected again at full length, it lies in the cone to the last digits.
        if 0 < (length := largest(z)) < 0.1 and (
            again := _least_squares(matrix, -z / length, self.is_equality, self.is_free, np.zeros(height), steps)
        ):
            z = again[1] * length
        return y, z

    def _linear_program(self, cost: Floats, start: Floats, expired: Callable[[], bool]) -> tuple[Floats, Floats]:
        """Minimise the cost over the cone within a box. The duals then leave the least residual."""
        gain, lower = 1e3 / (largest(cost) or 1.0), -self.is_free.astype(float)
        rows = self.matrix, np.zeros(self.matrix.shape[0]), self.is_equality
        if expired() or (found := linear_program(gain * cost, *rows, lower, np.ones(len(cost)))) is None:
            return start, np.zeros(len(cost))
        z = np.clip(found[0], lower, 1.0)
        gained = -cost @ z
        return found[1] / gain, z * gained / (z @ z) if gained > 1e-13 * (np.abs(cost) @ np.abs(z)) else 0 * z


def _least_squares(
    matrix: Floats, cost: Floats, is_signless: Mask, is_free: Mask, y: Floats, steps: int
) -> tuple[Floats, Floats] | None:
    """Han's method for inequalities in the least-squares sense, with an active set for the signs of y."""
    sizes, is_blocked, best = np.abs(matrix), False, np.inf
    y = np.where(is_signless, y, np.maximum(y, 0.0))
    stalls = 0
    while steps > 0:
        slopes, noise = cost + y @ matrix, 4 * EPSILON * (np.abs(cost) + np.abs(y) @ sizes)
        is_tight = is_free | (slopes <= noise)
        residual = slopes * is_tight
        gradient = matrix @ residual
        has_slope = np.abs(gradient) > sizes @ (noise * is_tight + 1e-15 * np.abs(residual))
        is_moving = is_signless | (y > 0)
        is_wanted = ~is_moving & has_slope & (gradient < 0)
        if not np.isfinite(value := residual @ residual):
            return None
        stalls, best = (0, value) if value < best * (1 - 1e-13) or is_blocked else (stalls + 1, best)
        if not (is_wanted | (is_moving & has_slope)).any() or stalls > 2:
            return y, np.where(np.abs(residual) > noise, -residual, 0.0)
        if not is_blocked:
            is_moving |= is_wanted
        tight = matrix[:, is_tight].T
        while True:
            step, steps = np.zeros(len(y)), steps - 1
            step[is_moving] = np.linalg.lstsq(tight[:, is_moving], -residual[is_tight], rcond=1e-13)[0]
            if not (is_refused := ~is_signless & (y == 0) & (step < 0)).any():
                break
            is_moving &= ~is_refused
        room = np.where(~is_signless & (step < 0), y / -step, np.inf)
        length = _line_search(slopes, step @ matrix, is_free, min(1.0, room.min()))
        is_blocked = bool(length >= room.min())
        y = np.where(room <= length * (1 + 1e-12), 0.0, y + length * step)
    return None


def _line_search(slopes: Floats, change: Floats, is_free: Mask, limit: float) -> float:
    """The step up to `limit` that leaves the least sum of squared violations."""

    def derivative(length: float) -> float:
        moved = slopes + length * change
        return float(np.where(is_free, moved, np.minimum(moved, 0.0)) @ change)

    if derivative(limit) <= 0:
        return limit
    crossings = -slopes[~is_free] / change[~is_free]
    knots = np.concatenate([[0.0], np.sort(crossings[(crossings > 0) & (crossings < limit)]), [limit]])
    low, high = 0, len(knots) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if derivative(knots[middle]) <= 0 else (low, middle)
    left, right = min(derivative(knots[low]), 0.0), derivative(knots[high])
    return float(knots[low] + (knots[high] - knots[low]) * left / (left - right))
