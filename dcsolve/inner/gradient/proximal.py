"""The paper's convex model Q, minimised exactly through its dual: one unknown for each row, and soft thresholding."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask, largest
from dcsolve.algebra.interruption import must_stop
from dcsolve.model.merit import Merit

GAP = 1e-3
"""The duality gap that may remain, as a share of what the step gains."""


@dataclass
class Linearisation:
    """Output i at x + d is modelled as

        values[i] + slopes[i] @ d + strengths[i] @ (|x + d - c| - |x - c|) + curvatures[i] * |d|^2 / 2,

    where c holds the breakpoints, and |d|^2 is the sum of d^2 / scaling.
    """

    point: Floats
    values: Floats
    slopes: Floats
    strengths: Floats | None
    breakpoints: Floats
    scaling: Floats
    box: tuple[Floats, Floats] | None


@dataclass
class DualPoint:
    """Multipliers, with the step d that minimises the model's Lagrangian for them."""

    multipliers: Floats
    point: Floats
    step: Floats
    length: float
    """|d|^2."""
    linear: Floats
    """Each output's model, without its curvature."""
    curvature: float
    ascent: Floats
    """The dual function's gradient."""


class ProximalModel:
    """The first rows are penalised by the merit. Any further ones, which are lifted kinks, hold exactly."""

    def __init__(self, linearisation: Linearisation, merit: Merit, equality: Mask) -> None:
        self.at, self.merit, self.rows = linearisation, merit, len(merit.shift)
        self.high = np.full(len(equality), np.inf)
        if merit.power == 1:
            self.high[: self.rows] = merit.rho
        self.low = np.where(equality, -self.high, 0.0)
        self._weights = np.ones(len(equality) + 1)
        if linearisation.strengths is not None:
            self._offset = linearisation.point - linearisation.breakpoints
            self._distance = np.abs(self._offset)

    def at_multipliers(self, multipliers: Floats, curvatures: Floats) -> DualPoint:
        at, weights = self.at, self._weights
        weights[1:] = multipliers
        curvature = float(np.abs(weights).dot(curvatures))
        weights = weights / (curvature or np.nan)
        if at.strengths is None:
            point = at.point - weights.dot(at.slopes) * at.scaling
        else:
            unshrunk = self._offset - weights.dot(at.slopes) * at.scaling
            threshold = weights.dot(at.strengths) * at.scaling
            point = at.breakpoints + (unshrunk - np.minimum(np.maximum(unshrunk, -threshold), threshold))
        if at.box is not None:
            point = np.minimum(np.maximum(point, at.box[0]), at.box[1])
        return self._dual_point(multipliers, point, curvatures, curvature)

    def thresholded(self, found: DualPoint, gains: Floats, curvatures: Floats) -> DualPoint | None:
        """The point with coordinates put on their breakpoints wherever `gains` exceeds the model's loss. None if
        nowhere."""
        at = self.at
        is_better = 2 / found.curvature * gains * at.scaling > (found.point - at.breakpoints) ** 2
        is_better &= found.point != at.breakpoints
        if at.box is not None:
            is_better &= (at.box[0] <= at.breakpoints) & (at.breakpoints <= at.box[1])
        if not np.count_nonzero(is_better):
            return None
        point = np.where(is_better, at.breakpoints, found.point)
        return self._dual_point(found.multipliers, point, curvatures, found.curvature)

    def _dual_point(self, multipliers: Floats, point: Floats, curvatures: Floats, curvature: float) -> DualPoint:
        at = self.at
        step = point - at.point
        linear, length = at.values + at.slopes.dot(step), float(step.dot(step / at.scaling))
        if at.strengths is not None:
            linear += at.strengths.dot(np.abs(point - at.breakpoints) - self._distance)
        ascent = linear[1:] + 0.5 * length * curvatures[1:]
        ascent[: self.rows] += self.merit.shift - self._excess(multipliers[: self.rows])
        return DualPoint(multipliers, point, step, length, linear, curvature, ascent)

    def _excess(self, multipliers: Floats) -> Floats | float:
        """The excess at which the merit has these slopes."""
        power, rho = self.merit.power, self.merit.rho
        if power in (1, 2):
            return multipliers * ((power - 1) / (2 * rho))
        return np.sign(multipliers) * (np.abs(multipliers) / (power * rho)) ** (1 / (power - 1))

    def _hessian(self, found: DualPoint, curvatures: Floats) -> Floats:
        """Minus the dual function's Hessian."""
        at, point = self.at, found.point
        slopes, scaling = at.slopes[1:], at.scaling
        if at.strengths is not None:
            sides = np.sign(point - at.breakpoints)
            slopes, scaling = slopes + at.strengths[1:] * sides, scaling * ((sides != 0) | self._is_smooth)
        if at.box is not None:
            scaling = scaling * ((point > at.box[0]) & (point < at.box[1]))
        if np.count_nonzero(curvatures[1:]):
            slopes = slopes + curvatures[1:, None] * (found.step / at.scaling)
        hessian = (slopes * scaling).dot(slopes.T) / found.curvature
        power, own = self.merit.power, hessian.ravel()[:: len(hessian) + 1][: self.rows]
        if power == 2:
            own += 0.5 / self.merit.rho
        elif power > 1:
            sizes = np.maximum(np.abs(found.multipliers[: self.rows]), 1e-12 * self.merit.rho)
            own += self._excess(sizes) / sizes / (power - 1)
        return hessian

    @cached_property
    def _is_smooth(self) -> Mask:
        assert self.at.strengths is not None
        return np.ones(len(self._weights)).dot(self.at.strengths) == 0

    def minimise(self, multipliers: Floats, curvatures: Floats) -> DualPoint:
        """Projected Newton steps on the dual, from these multipliers."""
        found = self.at_multipliers(np.minimum(np.maximum(multipliers, self.low), self.high), curvatures)
        if len(multipliers) == 1:
            return self._root(found, curvatures)
        for _ in range(30 + 3 * len(multipliers) if len(multipliers) else 0):
            duals, ascent = found.multipliers, found.ascent
            is_free = ((duals > self.low) | (ascent > 0)) & ((duals < self.high) | (ascent < 0))
            if not (steepest := largest(ascent * is_free)) > self._tolerance(found, float(np.abs(duals).sum())):
                break
            hessian, floor = self._hessian(found, curvatures), _floor(steepest, largest(duals))
            found = self._ascend(found, self._direction(found, hessian, is_free, floor), curvatures)
            if not largest(found.multipliers - duals) > 1e-13 * largest(duals) or must_stop():
                break
        return found

    def _tolerance(self, found: DualPoint, multipliers: float) -> float:
        """The slope of the dual that counts as zero. `multipliers` is the sum of their magnitudes."""
        gap = GAP * found.curvature * found.length
        is_smooth = self.merit.power == 2 and self.rows == len(self.low)
        return max(gap / (1 + multipliers) + 1e-15, (gap / self.merit.rho) ** 0.5 if is_smooth and gap > 0 else 0.0)

    def _root(self, found: DualPoint, curvatures: Floats) -> DualPoint:
        """With one row, the dual's slope is a falling function. Find its root by Newton's method within a bracket."""
        low, high, left, right = float(self.low[0]), float(self.high[0]), -np.inf, np.inf
        for attempt in range(100):
            dual, ascent = float(found.multipliers[0]), float(found.ascent[0])
            if not abs(ascent) > self._tolerance(found, abs(dual)) or dual == (high if ascent > 0 else low):
                break
            left, right = (dual, right) if ascent > 0 else (left, dual)
            second_derivative = max(float(self._hessian(found, curvatures)[0, 0]), _floor(abs(ascent), abs(dual)))
            trial = min(max(dual + ascent / second_derivative, low), high)
            if attempt < 2 and self.at.strengths is not None and dual > 0:
                # Far below the root every coordinate leaves its breakpoint, and Newton's steps back are short.
                trial = max(trial, 0.4 * dual)
            if trial != dual and not left < trial < right:
                trial = (left + right) / 2
            if not abs(trial - dual) > 1e-13 * abs(dual):
                break
            found = self.at_multipliers(np.array([trial]), curvatures)
        return found

    def _direction(self, found: DualPoint, hessian: Floats, is_free: Mask, floor: float) -> Floats:
        duals, ascent = found.multipliers, found.ascent
        if np.count_nonzero(is_free) == 1:
            return ascent * is_free / np.maximum(hessian.diagonal(), floor)
        hessian = hessian + np.diag(1e-10 * hessian.diagonal() + 1e-4 * floor)
        while True:
            direction = np.zeros(len(duals))
            direction[is_free] = np.linalg.solve(hessian[is_free][:, is_free], ascent[is_free])
            is_blocked = ((duals <= self.low) & (direction < 0)) | ((duals >= self.high) & (direction > 0))
            if not is_blocked.any() or must_stop():
                return direction
            is_free = is_free & ~is_blocked

    def _ascend(self, start: DualPoint, direction: Floats, curvatures: Floats) -> DualPoint:
        """Step along the direction, to where the dual's slope has nearly vanished if the full step overshoots."""
        limits = np.where(direction > 0, self.high, self.low)
        ratios = np.where(direction != 0, (limits - start.multipliers) / direction, np.inf)
        near, near_slope = 0.0, float(start.ascent @ direction)
        far = length = min(1.0, float(ratios.min()))
        first_slope, far_slope, best = near_slope, 0.0, start
        for attempt in range(60):
            trial = self.at_multipliers(
                np.where(ratios <= length, limits, start.multipliers + length * direction), curvatures
            )
            slope = float(trial.ascent @ direction)
            if abs(slope) <= 0.1 * first_slope or (slope > 0 and not attempt):
                return trial
            if slope > 0:
                near, near_slope, best = length, slope, trial
            else:
                far, far_slope = length, slope
            secant = near + (far - near) * near_slope / (near_slope - far_slope)
            length = secant if attempt % 2 == 0 and near < secant < far else (near + far) / 2
        return best


def _floor(slope: float, multiplier: float) -> float:
    """The least curvature to assume for the dual. Where that is flat, it limits the growth of the multipliers in a
    step."""
    return 1e-2 * slope / (1e-3 + multiplier)
