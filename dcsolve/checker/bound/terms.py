"""The nonlinear relations between columns. Each narrows a box, and gives linear rows that hold within it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.checker.bound.box import Box, LinearRows, down, up
from dcsolve.checker.evaluation import ROUNDING
from dcsolve.checker.functions.base import TINY, Function, Interval
from dcsolve.checker.functions.kinks import Abs
from dcsolve.checker.functions.quadratic import SumSquares


def _corners(first: Interval, second: Interval) -> Interval:
    corners = np.array([a * b for a in first for b in second])
    corners[np.isnan(corners)] = 0.0  # zero times infinity
    # Which zero a minimum returns is not defined, so each corner is rounded by itself.
    return down(corners).min(axis=0), up(corners).max(axis=0)


@dataclass(eq=False)
class Products:
    """`z[outputs] == z[left] * z[right]`."""

    outputs: Indices
    left: Indices
    right: Indices

    def narrow(self, box: Box) -> None:
        box.narrow(self.outputs, *_corners(box.of(self.left), box.of(self.right)))
        factors, outputs = np.append(self.left, self.right), np.tile(self.outputs, 2)
        low, high = box.of(np.append(self.right, self.left))
        signed = np.flatnonzero((low > 0) | (high < 0))
        reciprocals = down(1 / high[signed]), up(1 / low[signed])
        box.narrow(factors[signed], *_corners(box.of(outputs[signed]), reciprocals))

    def envelope(self, box: Box, one: int) -> LinearRows:
        """McCormick's: `(x - a) * (y - b)` keeps its sign, for each corner (a, b)."""
        (left_low, left_high), (right_low, right_high) = box.of(self.left), box.of(self.right)
        a = np.concatenate([left_low, left_high, left_low, left_high])
        b = np.concatenate([right_low, right_high, right_high, right_low])
        sign = np.repeat([1.0, 1.0, -1.0, -1.0], len(self.outputs))
        columns = [np.tile(own, 4) for own in (self.outputs, self.left, self.right)]
        return LinearRows.of_table([*columns, np.full(len(a), one)], [-sign, sign * b, sign * a, down(-sign * a * b)])


@dataclass(eq=False)
class Maxima:
    """`z[outputs] == max(z[left], z[right])`. Its rows come from the magnitude of the difference, which is a curve."""

    outputs: Indices
    left: Indices
    right: Indices

    def narrow(self, box: Box) -> None:
        box.narrow(self.outputs, *np.maximum(box.of(self.left), box.of(self.right)))
        for pieces in (self.left, self.right):
            np.minimum.at(box.upper, pieces, box.upper[self.outputs])


@dataclass(eq=False)
class Curves:
    """`z[outputs] == f(z[arguments])`, for one function of one number. Its shape is asked of its own definition."""

    sized: Callable[[int], Function]
    """The function, for so many entries."""
    outputs: Indices
    arguments: Indices

    def __post_init__(self) -> None:
        self.function = self.sized(len(self.outputs))

    def _range(self, box: Box) -> Interval:
        """A little wider than the box, since a function tells its shape by rounded comparisons."""
        (low, high), (first, last) = box.of(self.arguments), self.function.domain_ends
        return np.maximum(low - ROUNDING * np.abs(low), first), np.minimum(high + ROUNDING * np.abs(high), last)

    def curvature(self, box: Box) -> Floats:
        """1 where the function is convex in the box, -1 where it is concave, else 0."""
        return self.function.convexity([self._range(box)])

    def _value_and_slope(self, points: Floats) -> tuple[Floats, Floats]:
        function = self.sized(len(points))
        return function.value([points]), function.jacobians([points])[0].rows(np.arange(len(points)))[2]

    def narrow(self, box: Box) -> None:
        low, high = self._range(box)
        box.narrow(self.outputs, *self.function.image([(low, high)]))
        if isinstance(self.function, Abs | SumSquares):
            self._narrow_magnitudes(box)
            return
        # An image knows only monotone stretches. Around a peak, the ends bound one side and a tangent the other.
        sign, middle = self.curvature(box), (low + high) / 2
        value, slope = self._value_and_slope(middle)
        ends = sign * np.array([self.function.value([low]), self.function.value([high])])
        reach = up(np.abs(slope) * np.maximum(high - middle, middle - low))
        near, far = down(sign * value) - reach, up(ends).max(axis=0)
        is_known = (sign != 0) & np.isfinite(ends).all(axis=0) & np.isfinite(value + reach)
        lower, upper = np.where(sign > 0, near, -far), np.where(sign > 0, far, -near)
        box.narrow(self.outputs[is_known], lower[is_known], upper[is_known])

    def _narrow_magnitudes(self, box: Box) -> None:
        magnitudes = np.maximum(box.of(self.outputs), 0.0)
        least, most = magnitudes if isinstance(self.function, Abs) else np.sqrt(magnitudes)
        (low, high), hole = box.of(self.arguments), down(least)
        box.narrow(self.arguments, np.where(low > -hole, least, -most), np.where(high < hole, -least, most))

    def envelope(self, box: Box, one: int) -> LinearRows:
        """The secant, and the tangents at the ends and in the middle."""
        (low, high), sign = box.of(self.arguments), self.curvature(box)
        at_low, at_high = self.function.value([low]), self.function.value([high])
        slope = np.where(high > low, (at_high - at_low) / (high - low), 0.0)
        # A line of any slope that is above a convex function at both ends is above it between them.
        heights = [up(sign * value) + up(-sign * slope * end) for value, end in ((at_low, low), (at_high, high))]
        height = np.where(np.isfinite(at_low + at_high) & (sign != 0), np.maximum(*heights), np.nan)
        columns = [self.outputs, self.arguments, np.full(len(low), one)]
        secants = LinearRows.of_table(columns, [sign, -sign * slope, -height])
        entries = np.tile(np.arange(len(low)), 3)
        tangents = self.tangents(box, one, entries, np.concatenate([low, (low + high) / 2, high]), sign)
        return LinearRows.stacked([secants, tangents])

    def tangents(self, box: Box, one: int, entries: Indices, points: Floats, curvature: Floats) -> LinearRows:
        """Each at the point of the box that is nearest to the one given."""
        points, sign = np.clip(points, *box.of(self.arguments[entries])), curvature[entries]
        value, slope = self._value_and_slope(points)
        height = down(sign * value) + down(-sign * slope * points)
        # A slope that underflowed is no longer right to within rounding.
        is_known = (sign != 0) & np.isfinite(value + slope + points) & ((slope == 0) | (np.abs(slope) > TINY))
        columns = [self.outputs[entries], self.arguments[entries], np.full(len(points), one)]
        return LinearRows.of_table(columns, [-sign, sign * slope, np.where(is_known, height, np.nan)])
