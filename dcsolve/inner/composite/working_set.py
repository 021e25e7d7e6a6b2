"""Which inputs move in a step. Kinks of single inputs and of groups are never smoothed, so their zeros are exact."""

from collections.abc import Iterator

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.checker.graph import Call
from dcsolve.inner.composite.expansion import Expansion

LEAST_ENTERING = 10
"""This many inputs or groups may leave zero in one step, or half the number of nonzeros if that is more."""
MANY = 100
"""Each nonzero beyond this number lets two inputs leave zero."""
ENTERING_STEP = 0.01
"""A group leaves zero by this share of a proximal gradient step. Its norm is then smooth, and Newton's step follows."""


class WorkingSet:
    """The one-sided slopes at a point, and the box in which they hold: no input passes a kink at zero."""

    def __init__(self, at: Expansion, lower: Floats, upper: Floats) -> None:
        x, slopes = at.point, at.gradient
        self.at, self.is_candidate, self.sides = at, np.zeros(len(x), bool), np.sign(x)
        """Candidates lie on a kink or a bound. Only the steepest of them may move in a step."""
        if at.composite.input_kinks:
            is_kinked, thresholds, sides = at.composite.is_kinked, at.thresholds, self.sides
            at_zero = self.is_candidate = (x == 0) & is_kinked
            sides[at_zero] = np.where((slopes > 0) & (lower < 0) | (upper <= 0), -1.0, 1.0)[at_zero]
            slopes = slopes + at_zero * sides * thresholds
            lower = np.where((sides > 0) & (thresholds != 0), np.maximum(lower, 0.0), lower)
            upper = np.where((sides < 0) & (thresholds != 0), np.minimum(upper, 0.0), upper)
        if at.composite.matrices and not at.composite.is_nested:
            self.is_candidate = self.is_candidate | (x == lower) | (x == upper)
        self.slopes, self.lower, self.upper = slopes, lower, upper
        self.may_move: Mask = ((x > lower) | (slopes < 0)) & ((x < upper) | (slopes > 0))

    def _groups(self) -> Iterator[tuple[Call, Indices, Floats, Mask]]:
        """For each norm of groups: the call, the groups' inputs and weights, and which groups are held at zero."""
        for call, (inputs, factors) in self.at.composite.input_groups.items():
            weights = self.at.adjoints[call] * np.abs(factors)
            yield call, inputs, weights, (weights > 0) & ~self.at.point[inputs].any(axis=1)

    def with_entering_groups(self, metric: Floats) -> Floats | None:
        """The point with the steepest of the groups that should leave zero moved off it. None if no group should."""
        point, slopes, found = self.at.point.copy(), self.slopes * self.may_move, []
        for _, inputs, weights, is_zero in self._groups():
            lengths, curvatures = np.sqrt((slopes[inputs] ** 2).sum(axis=1)), metric[inputs].max(axis=1)
            excess = np.where(is_zero & (curvatures > 0), np.maximum(lengths - weights, 0.0), 0.0)
            found.append((inputs, np.nan_to_num(excess**2 / curvatures), excess / lengths / curvatures, is_zero))
        gains, nonzeros = np.concatenate([one[1] for one in found]), sum(int((~one[3]).sum()) for one in found)
        if not gains.any():
            return None
        least = gains[_steepest(gains, nonzeros)].min()
        for inputs, own, steps, _ in found:
            rows = (own >= least) & (own > 0)
            point[inputs[rows]] = -ENTERING_STEP * steps[rows, None] * slopes[inputs[rows]]
        return point.clip(self.lower, self.upper)

    def free(self, metric: Floats) -> Indices:
        is_free = self.may_move.copy()
        for _, inputs, _, is_zero in self._groups():
            is_free[inputs[is_zero]] = False
        entering = np.flatnonzero(is_free & self.is_candidate)
        gains = self.slopes[entering] ** 2 / np.maximum(metric[entering], 1e-300)
        is_free[entering] = False
        is_free[entering[_steepest(gains, int(np.count_nonzero(~self.is_candidate)))]] = True
        return np.flatnonzero(is_free)

    def stopped(self, free: Indices, steps: Floats) -> Floats:
        """The steps of the free inputs, cut at the box. A group whose direction would reverse stops at zero."""
        x, whole = self.at.point, np.zeros(len(self.at.point))
        whole[free] = steps.clip((self.lower - x)[free], (self.upper - x)[free])
        for _, inputs, weights, _ in self._groups():
            turning = inputs[(weights > 0) & (((x + whole) * x)[inputs].sum(axis=1) < 0)]
            whole[turning] = -x[turning]
        return whole[free]

    def pieces(self) -> dict[Call, Floats]:
        """The multipliers of the groups that are zero."""
        slopes, groups = self.slopes * self.may_move, self.at.composite.input_groups
        return {call: -slopes[inputs] / factors[:, None] for call, (inputs, factors) in groups.items()}


def _steepest(gains: Floats, nonzeros: int) -> Indices:
    return np.argsort(-gains)[: max(LEAST_ENTERING, nonzeros // 2, 2 * (nonzeros - MANY))]
