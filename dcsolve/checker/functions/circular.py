"""The circular functions and their inverses."""

from collections.abc import Sequence

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.checker.functions.base import LINEAR_RANGE, TINY, Elementwise, HessianBlock, Interval, Segmented, sign_on
from dcsolve.checker.functions.shapes import Saturating, Steepening, Turning
from dcsolve.checker.maps import LinearMap, SegmentOuter, SegmentSums

WIDEST_ANGLE = 1e11
"""The limit on the size of an angle. A larger allowance is a real part of a turn, and would excuse `sin(x) >= 2`."""


def _sign_of_sine(low: Floats, high: Floats) -> Floats:
    half_turns = np.floor(low / np.pi)
    return np.where(np.isfinite(low) & (high / np.pi <= half_turns + 1), 1 - 2 * (half_turns % 2), 0.0)


class Sinusoid(Turning):
    extremes = -1.0, 1.0

    def limited_sizes(self, argument: Floats, sizes: Floats) -> Floats:
        return np.minimum(super().limited_sizes(argument, sizes), WIDEST_ANGLE)


class Sin(Sinusoid):
    name = "sin"

    def at(self, a: Floats) -> Floats:
        return np.sin(a)

    def first(self, a: Floats) -> Floats:
        return np.cos(a)

    def second(self, a: Floats) -> Floats:
        return -np.sin(a)

    def sign_of_first(self, low: Floats, high: Floats) -> Floats:
        return _sign_of_sine(low + np.pi / 2, high + np.pi / 2)

    def sign_of_second(self, low: Floats, high: Floats) -> Floats:
        return -_sign_of_sine(low, high)


class Cos(Sinusoid):
    name = "cos"

    def at(self, a: Floats) -> Floats:
        return np.cos(a)

    def first(self, a: Floats) -> Floats:
        return -np.sin(a)

    def second(self, a: Floats) -> Floats:
        return -np.cos(a)

    def sign_of_first(self, low: Floats, high: Floats) -> Floats:
        return -_sign_of_sine(low, high)

    def sign_of_second(self, low: Floats, high: Floats) -> Floats:
        return -_sign_of_sine(low + np.pi / 2, high + np.pi / 2)


class Tan(Elementwise):
    name, domain = "tan", "open"

    def at(self, a: Floats) -> Floats:
        return np.tan(a)

    def first(self, a: Floats) -> Floats:
        return np.cos(a) ** -2.0

    def second(self, a: Floats) -> Floats:
        return 2 * np.sin(a) / np.cos(a) ** 3

    def clearance(self, argument: Floats) -> Floats:
        return np.abs(np.cos(argument))

    def sign_of_first(self, low: Floats, high: Floats) -> Floats:
        return np.where((high - low < np.pi) & (np.cos(low) * np.cos(high) > 0), 1.0, 0.0)

    def sign_of_second(self, low: Floats, high: Floats) -> Floats:
        return self.sign_of_first(low, high) * sign_on(np.tan(low), np.tan(high))


class Asin(Steepening):
    name, domain, ends = "asin", "closed", (-1.0, 1.0)

    def at(self, a: Floats) -> Floats:
        return np.arcsin(a)

    def first(self, a: Floats) -> Floats:
        return ((1 - a) * (1 + a)) ** -0.5

    def second(self, a: Floats) -> Floats:
        return a * ((1 - a) * (1 + a)) ** -1.5


class Acos(Elementwise):
    name, domain, ends = "acos", "closed", (-1.0, 1.0)

    def at(self, a: Floats) -> Floats:
        return np.arccos(a)

    def first(self, a: Floats) -> Floats:
        return -(((1 - a) * (1 + a)) ** -0.5)

    def second(self, a: Floats) -> Floats:
        return -a * ((1 - a) * (1 + a)) ** -1.5

    def sign_of_first(self, low: Floats, high: Floats) -> float:
        return -1.0

    def sign_of_second(self, low: Floats, high: Floats) -> Floats:
        return -sign_on(low, high)


class Atan(Saturating):
    name = "atan"

    def at(self, a: Floats) -> Floats:
        return np.arctan(a)

    def first(self, a: Floats) -> Floats:
        return np.maximum(np.hypot(1.0, a) ** -2.0, TINY)

    def second(self, a: Floats) -> Floats:
        return -2 * a * np.hypot(1.0, a) ** -4.0


class Atan2(Segmented):
    """The angle of each pair (y, x). It jumps on the half-line y = 0, x <= 0."""

    name, has_jumps = "atan2", True

    def value(self, arguments: Sequence[Floats]) -> Floats:
        y, x = self.segments(arguments[0]).T
        return np.arctan2(y + 0.0, x + 0.0)

    def _directions(self, argument: Floats) -> tuple[Floats, Floats]:
        """The gradients of the angle and of the logarithm of the radius; zeros at the origin."""
        pairs = self.segments(argument)
        radii = np.hypot(pairs[:, :1], pairs[:, 1:])
        outward = np.where(radii > 0, pairs / radii / radii, 0.0)
        return outward[:, ::-1] * np.array([1.0, -1.0]), outward

    def jacobians(self, arguments: Sequence[Floats]) -> list[LinearMap]:
        return [SegmentSums(2, self._directions(arguments[0])[0])]

    def hessian(self, arguments: Sequence[Floats], weights: Floats) -> list[HessianBlock]:
        around, outward = self._directions(arguments[0])
        return [(0, 0, SegmentOuter(-weights[:, None] * a, b)) for a, b in ((around, outward), (outward, around))]

    def limited_sizes(self, argument: Floats, sizes: Floats) -> Floats:
        return np.minimum(sizes, LINEAR_RANGE * np.hypot(*self.segments(argument).T).repeat(2))

    def near_singularity(self, argument: Floats, allowances: Floats) -> Mask:
        (y, x), (y_room, x_room) = self.segments(argument).T, self.segments(allowances).T
        return (np.abs(y) <= y_room) & (x <= x_room)

    def image(self, intervals: Sequence[Interval]) -> Interval:
        return np.full(self.size, -np.pi), np.full(self.size, np.pi)

    def convexity(self, intervals: Sequence[Interval]) -> Floats:
        return np.zeros(self.size)
