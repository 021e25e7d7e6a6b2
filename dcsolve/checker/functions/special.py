"""The inverse and hyperbolic functions, and those of statistics."""

from collections.abc import Sequence
from types import ModuleType

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.checker.functions.base import (
    LINEAR_RANGE,
    TINY,
    Elementwise,
    EvenConvex,
    HessianBlock,
    Interval,
    Segmented,
    sign_on,
)
from dcsolve.checker.maps import LinearMap, SegmentOuter, SegmentSums

GAMMA_MINIMISER = 1.4616321449683623


def _special() -> ModuleType:
    from scipy import special

    return special


class Rising(Elementwise):
    def sign_of_first(self, low: Floats, high: Floats) -> float:
        return 1.0


class Saturating(Rising):
    """Convex below 0 and concave above."""

    def sign_of_second(self, low: Floats, high: Floats) -> Floats:
        return -sign_on(low, high)


class Steepening(Rising):
    """Concave below 0 and convex above."""

    def sign_of_second(self, low: Floats, high: Floats) -> Floats:
        return sign_on(low, high)


class Sigmoid(Saturating):
    name = "sigmoid"

    def at(self, a: Floats) -> Floats:
        return np.exp(-np.logaddexp(0.0, -a))

    def first(self, a: Floats) -> Floats:
        return np.maximum(self.at(a) * self.at(-a), TINY)

    def second(self, a: Floats) -> Floats:
        return -np.tanh(a / 2) * self.at(a) * self.at(-a)


class Log1p(Rising):
    name, domain, ends = "log1p", "open", (-1.0, np.inf)

    def at(self, a: Floats) -> Floats:
        return np.log1p(a)

    def first(self, a: Floats) -> Floats:
        return 1 / (1 + a)

    def second(self, a: Floats) -> Floats:
        return -((1 + a) ** -2.0)

    def sign_of_second(self, low: Floats, high: Floats) -> float:
        return -1.0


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


class Sinh(Steepening):
    name = "sinh"

    def at(self, a: Floats) -> Floats:
        return np.sinh(a)

    def first(self, a: Floats) -> Floats:
        return np.cosh(a)

    def second(self, a: Floats) -> Floats:
        return np.sinh(a)


class Cosh(EvenConvex):
    name = "cosh"

    def at(self, a: Floats) -> Floats:
        return np.cosh(a)

    def first(self, a: Floats) -> Floats:
        return np.sinh(a)

    def second(self, a: Floats) -> Floats:
        return np.cosh(a)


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


class Asinh(Saturating):
    name = "asinh"

    def at(self, a: Floats) -> Floats:
        return np.arcsinh(a)

    def first(self, a: Floats) -> Floats:
        return 1 / np.hypot(1.0, a)

    def second(self, a: Floats) -> Floats:
        return -a * np.hypot(1.0, a) ** -3.0


class Acosh(Saturating):
    name, domain, ends = "acosh", "closed", (1.0, np.inf)

    def at(self, a: Floats) -> Floats:
        return np.arccosh(a)

    def first(self, a: Floats) -> Floats:
        return (a - 1) ** -0.5 * (a + 1) ** -0.5

    def second(self, a: Floats) -> Floats:
        return -a * (a - 1) ** -1.5 * (a + 1) ** -1.5


class Atanh(Steepening):
    name, domain, ends = "atanh", "open", (-1.0, 1.0)

    def at(self, a: Floats) -> Floats:
        return np.arctanh(a)

    def first(self, a: Floats) -> Floats:
        return 1 / ((1 - a) * (1 + a))

    def second(self, a: Floats) -> Floats:
        return 2 * a / ((1 - a) * (1 + a)) ** 2


class Erf(Saturating):
    name = "erf"

    def at(self, a: Floats) -> Floats:
        return _special().erf(a)

    def first(self, a: Floats) -> Floats:
        return np.maximum(2 / np.sqrt(np.pi) * np.exp(-a * a), TINY)

    def second(self, a: Floats) -> Floats:
        return -4 / np.sqrt(np.pi) * a * np.exp(-a * a)


class Normcdf(Saturating):
    name = "normcdf"

    def at(self, a: Floats) -> Floats:
        return _special().erfc(-a / np.sqrt(2)) / 2

    def first(self, a: Floats) -> Floats:
        return np.maximum(np.exp(-a * a / 2) / np.sqrt(2 * np.pi), TINY)

    def second(self, a: Floats) -> Floats:
        return -a * np.exp(-a * a / 2) / np.sqrt(2 * np.pi)


class LogNormcdf(Rising):
    name = "log_normcdf"

    def at(self, a: Floats) -> Floats:
        return _special().log_ndtr(a)

    def first(self, a: Floats) -> Floats:
        return np.maximum(np.sqrt(2 / np.pi) / _special().erfcx(-a / np.sqrt(2)), TINY)

    def second(self, a: Floats) -> Floats:
        # It lies between -1 and 0, which holds it where the sum cancels.
        return np.clip(-self.first(a) * (a + self.first(a)), -1.0, 0.0)

    def sign_of_second(self, low: Floats, high: Floats) -> float:
        return -1.0


class LogGamma(Elementwise):
    name, domain, extremes = "loggamma", "positive", (-0.12148629053585, np.inf)

    def at(self, a: Floats) -> Floats:
        return np.where(a < 0, np.nan, _special().gammaln(a))

    def first(self, a: Floats) -> Floats:
        return _special().digamma(a)

    def second(self, a: Floats) -> Floats:
        return _special().polygamma(1, a)

    def sign_of_first(self, low: Floats, high: Floats) -> Floats:
        return sign_on(low - GAMMA_MINIMISER, high - GAMMA_MINIMISER)

    def sign_of_second(self, low: Floats, high: Floats) -> float:
        return 1.0


class Atan2(Segmented):
    """The angle of each pair (y, x). It jumps on the half-line y = 0, x <= 0."""

    name = "atan2"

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

    def trusted(self, argument: Floats, sizes: Floats) -> Floats:
        return np.minimum(sizes, LINEAR_RANGE * np.hypot(*self.segments(argument).T).repeat(2))

    def near_singularity(self, argument: Floats, allowances: Floats) -> Mask:
        (y, x), (y_room, x_room) = self.segments(argument).T, self.segments(allowances).T
        return (np.abs(y) <= y_room) & (x <= x_room)

    def image(self, intervals: Sequence[Interval]) -> Interval:
        return np.full(self.size, -np.pi), np.full(self.size, np.pi)

    def convexity(self, intervals: Sequence[Interval]) -> Floats:
        return np.zeros(self.size)
