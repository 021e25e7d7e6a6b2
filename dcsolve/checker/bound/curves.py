"""Functions of one column. Their shape is asked of their own definitions, so a new function needs no rule here."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.checker.bound.box import Box, LinearRows, down, up
from dcsolve.checker.evaluation import ROUNDING
from dcsolve.checker.functions.base import TINY, Function, Interval, magnitudes_on
from dcsolve.checker.functions.circular import Cos, Sinusoid
from dcsolve.checker.functions.kinks import Abs
from dcsolve.checker.functions.powers import Power
from dcsolve.checker.functions.quadratic import SumSquares
from dcsolve.checker.functions.shapes import EvenConvex
from dcsolve.checker.functions.smooth import Exp, Log

INFLECTION = 1e-11
"""The relative error allowed to a sinusoid's computed inflection point. Over such a distance the curve leaves its
tangent by less than the distance squared."""
_INVERSES: dict[type[Function], Callable[[Floats], Floats]] = {Exp: np.log, Log: np.exp}


@dataclass
class Shape:
    """The curvature of each curve on either side of `turn`: 1 if convex, -1 if concave, and 0 if neither is known."""

    left: Floats
    right: Floats
    turn: Floats
    """The inflection point. It matters only where `left` and `right` differ."""

    def at(self, points: Floats, entries: Indices | slice = slice(None)) -> Floats:
        return np.where(points < self.turn[entries], self.left[entries], self.right[entries])


@dataclass(eq=False)
class Curves:
    """`z[outputs] == f(z[arguments])`, for one function of one number."""

    sized: Callable[[int], Function]
    """Makes the function for a given number of entries."""
    outputs: Indices
    arguments: Indices

    def __post_init__(self) -> None:
        self.function = function = self.sized(len(self.outputs))
        self._exponent = {Abs: 1.0, SumSquares: 2.0}.get(type(function), 0.0)
        self._is_odd = False
        if isinstance(function, Power):
            self._exponent = float(function.exponents)
            self._is_odd = self._exponent % 2 == 1

    def _range(self, box: Box) -> Interval:
        """The arguments' ranges, a little widened, since a function tells its shape by rounded comparisons."""
        (low, high), (first, last) = box.of(self.arguments), self.function.domain_ends
        return np.maximum(low - ROUNDING * np.abs(low), first), np.minimum(high + ROUNDING * np.abs(high), last)

    def shape(self, box: Box) -> Shape:
        """Recognises convex and concave curves, and those with one inflection: at zero, or at a zero of a sinusoid."""
        function, (low, high) = self.function, self._range(box)
        whole, turn = function.convexity([(low, high)]), np.zeros(len(low))
        if whole.all() or function.domain not in ("all", "closed"):
            return Shape(whole, whole, turn)
        if isinstance(function, Sinusoid):
            phase = isinstance(function, Cos) / 2
            turn = np.pi * (np.round((low + high) / (2 * np.pi) - phase) + phase)
        before, after = turn - INFLECTION * np.abs(turn), turn + INFLECTION * np.abs(turn)
        left = function.convexity([(np.minimum(low, before), before)])
        right = function.convexity([(after, np.maximum(high, after))])
        turns = (whole == 0) & (left * right < 0) & (low <= turn) & (turn <= high)
        return Shape(np.where(turns, left, whole), np.where(turns, right, whole), turn)

    def _value_and_slope(self, points: Floats) -> tuple[Floats, Floats]:
        function = self.sized(len(points))
        return function.value([points]), function.jacobians([points])[0].rows(np.arange(len(points)))[2]

    def narrow(self, box: Box) -> None:
        low, high = self._range(box)
        box.narrow(self.outputs, *self.function.image([(low, high)]))
        if self._exponent:
            self._narrow_bases(box)
        elif inverse := _INVERSES.get(type(self.function)):
            box.narrow(self.arguments, *map(inverse, box.of(self.outputs)))
        elif not isinstance(self.function, EvenConvex):
            self._narrow_peaks(box, low, high)

    def _narrow_peaks(self, box: Box, low: Floats, high: Floats) -> None:
        """`image` is tight only on monotone stretches. Near an extremum, the ends bound one side and a tangent the
        other."""
        sign, middle = self.function.convexity([(low, high)]), (low + high) / 2
        value, slope = self._value_and_slope(middle)
        ends = sign * np.array([self.function.value([low]), self.function.value([high])])
        variation = up(np.abs(slope) * np.maximum(high - middle, middle - low))
        near, far = down(sign * value) - variation, up(ends).max(axis=0)
        is_known = (sign != 0) & np.isfinite(ends).all(axis=0) & np.isfinite(value + variation)
        lower, upper = np.where(sign > 0, near, -far), np.where(sign > 0, far, -near)
        box.narrow(self.outputs[is_known], lower[is_known], upper[is_known])

    def _narrow_bases(self, box: Box) -> None:
        """Narrow the base of a power from the power's magnitude. The root is widened twice, as its exponent is
        rounded too."""
        (low, high), (first, last) = box.of(self.arguments), box.of(self.outputs)
        roots = np.abs(magnitudes_on(first, last)) ** (1 / self._exponent)
        least, most = down(roots.min(axis=0)), up(roots.max(axis=0))
        if self._is_odd:
            low, high = np.where(first > 0, np.maximum(low, 0.0), low), np.where(last < 0, np.minimum(high, 0.0), high)
        box.narrow(self.arguments, np.where(low > -least, least, -most), np.where(high < least, -least, most))

    def envelope(self, box: Box, one: int) -> LinearRows:
        """The secant, and tangents at the ends and at two points between."""
        (low, high), shape = box.of(self.arguments), self.shape(box)
        sign, turns = np.where(shape.left == shape.right, shape.left, 0.0), shape.left != shape.right
        at_low, at_high = self.function.value([low]), self.function.value([high])
        slope = np.where(high > low, (at_high - at_low) / (high - low), 0.0)
        # A line of any slope that is above a convex function at both ends is above it between them.
        heights = [up(sign * value) + up(-sign * slope * end) for value, end in ((at_low, low), (at_high, high))]
        height = np.where(np.isfinite(at_low + at_high) & (sign != 0), np.maximum(*heights), np.nan)
        columns = [self.outputs, self.arguments, np.full(len(low), one)]
        secants = LinearRows.of_table(columns, [sign, -sign * slope, -height])
        inner = (np.where(turns, (a + shape.turn) / 2, (2 * a + b) / 3) for a, b in ((low, high), (high, low)))
        entries = np.arange(4 * len(low)) % len(low)
        return LinearRows.stacked(
            [secants, self.tangents(box, one, entries, np.concatenate([low, *inner, high]), shape)]
        )

    def tangents(self, box: Box, one: int, entries: Indices, points: Floats, shape: Shape) -> LinearRows:
        """The rows of the tangents at these points, each moved into the box first."""
        low, high = box.of(self.arguments[entries])
        points = np.minimum(np.maximum(points, low), high)
        sign, (value, slope) = shape.at(points, entries), self._value_and_slope(points)
        height = down(sign * value) + down(-sign * slope * points)
        if (turns := (shape.left != shape.right)[entries]).any():
            # The line is moved until it clears the far end too, and so the whole part beyond the inflection.
            turn = shape.turn[entries]
            far = np.where(points < turn, high, low)
            at_far = down(sign * self.sized(len(far)).value([far])) + down(-sign * slope * far)
            error = (INFLECTION * turn) ** 2 * (4 + high - low) * (turn != 0) + ROUNDING * np.abs(slope * turn)
            height = np.where(turns, np.minimum(height, at_far) - error, height)
        # A slope that underflowed is no longer right to within rounding.
        is_known = (sign != 0) & np.isfinite(value + slope + points) & ((slope == 0) | (np.abs(slope) > TINY))
        columns = [self.outputs[entries], self.arguments[entries], np.full(len(points), one)]
        return LinearRows.of_table(columns, [-sign, sign * slope, np.where(is_known, height, np.nan)])
