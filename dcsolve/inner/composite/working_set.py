"""Which inputs move in a step. Kinks of single inputs and of groups are never smoothed, so their zeros are exact."""

from collections.abc import Iterator

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.checker.graph import Call
from dcsolve.inner.composite.objective import Expansion

LEAST_ENTERING = 10
"""At most this many inputs or groups leave zero in one step, or half as many as are nonzero already."""
NUDGE = 0.01
"""A group leaves zero by this share of a proximal gradient step. Its norm is then smooth, and Newton's step follows."""


class WorkingSet:
    """The slopes at a point, and the box in which they hold: no input passes a zero at which it has a kink."""

    def __init__(self, at: Expansion, lower: Floats, upper: Floats) -> None:
        x, slopes = at.point, at.gradient
        self.at, self.at_zero = at, np.zeros(len(x), bool)
        if at.composite.input_kinks:
            thresholds = at.thresholds
            self.at_zero, sides = (x == 0) & (thresholds != 0), np.sign(x)
            sides[self.at_zero] = np.where((slopes > 0) & (lower < 0) | (upper <= 0), -1.0, 1.0)[self.at_zero]
            slopes = slopes + self.at_zero * sides * thresholds
            lower = np.where((sides > 0) & (thresholds != 0), np.maximum(lower, 0.0), lower)
            upper = np.where((sides < 0) & (thresholds != 0), np.minimum(upper, 0.0), upper)
        self.slopes, self.lower, self.upper = slopes, lower, upper
        self.may_move: Mask = ((x > lower) | (slopes < 0)) & ((x < upper) | (slopes > 0))

    def _groups(self) -> Iterator[tuple[Call, Indices, Floats, Mask]]:
        """Each norm of groups: their inputs, their weights, and those that it holds at zero."""
        for call, (inputs, factors) in self.at.composite.input_groups.items():
            weights = self.at.adjoints[call] * np.abs(factors)
            yield call, inputs, weights, (weights > 0) & ~self.at.point[inputs].any(axis=1)

    def nudged(self, metric: Floats) -> Floats | None:
        """The point with the steepest of the groups that should leave zero moved off it; None if none should."""
        point = self.at.point.copy()
        for _, inputs, weights, is_zero in self._groups():
            slopes, curvatures = (self.slopes * self.may_move)[inputs], metric[inputs].max(axis=1)
            lengths = np.linalg.norm(slopes, axis=1)
            excess = np.where(is_zero & (curvatures > 0), lengths - weights, 0.0)
            rows = np.flatnonzero(excess > 0)
            rows = rows[_steepest(excess[rows] ** 2 / curvatures[rows], int((~is_zero).sum()))]
            point[inputs[rows]] = -NUDGE * (excess / lengths / curvatures)[rows, None] * slopes[rows]
        return None if np.array_equal(point, self.at.point) else point.clip(self.lower, self.upper)

    def free(self, metric: Floats) -> Indices:
        is_free = self.may_move.copy()
        for _, inputs, _, is_zero in self._groups():
            is_free[inputs[is_zero]] = False
        entering = np.flatnonzero(is_free & self.at_zero)
        gains = self.slopes[entering] ** 2 / np.maximum(metric[entering], 1e-300)
        is_free[entering] = False
        is_free[entering[_steepest(gains, int(np.count_nonzero(self.at.point)))]] = True
        return np.flatnonzero(is_free)

    def stopped(self, free: Indices, steps: Floats) -> Floats:
        """The steps of the free inputs, cut at the box. A group that would turn round ends at zero."""
        x, whole = self.at.point, np.zeros(len(self.at.point))
        whole[free] = steps.clip((self.lower - x)[free], (self.upper - x)[free])
        for _, inputs, weights, _ in self._groups():
            turning = inputs[(weights > 0) & (((x + whole) * x)[inputs].sum(axis=1) < 0)]
            whole[turning] = -x[turning]
        return whole[free]

    def pieces(self) -> dict[Call, Floats]:
        """The multipliers of the groups that are zero."""
        return {
            call: -(self.slopes * self.may_move)[inputs] / self.at.composite.input_groups[call][1][:, None]
            for call, inputs, _, _ in self._groups()
        }


def _steepest(gains: Floats, nonzeros: int) -> Indices:
    return np.argsort(-gains)[: max(LEAST_ENTERING, nonzeros // 2)]
