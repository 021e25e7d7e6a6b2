"""Powers, and Huber's function."""

from collections.abc import Sequence

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.checker.functions.base import LINEAR_RANGE, TINY, Domain, Elementwise, Interval, sign_on
from dcsolve.checker.functions.shapes import EvenConvex, Steepening


def power_domain(exponent: float) -> Domain:
    if exponent % 1 == 0:
        return "all" if exponent > 0 else "nonzero"
    return "nonnegative" if exponent > 0 else "positive"


class Power(Elementwise):
    """`a ** exponents`, for one exponent or one for each entry. None is 0 or 1, and all have one domain."""

    name = "power"

    def __init__(self, size: int, exponents: Floats) -> None:
        self.size, self.exponents, self.domain = size, exponents, power_domain(float(exponents.flat[0]))
        self.has_cusp = (exponents > 0) & (exponents < 1)

    @property
    def parameters(self) -> tuple[object, ...]:
        return (self.exponents,)

    def at(self, a: Floats) -> Floats:
        return a**self.exponents

    def first(self, a: Floats) -> Floats:
        derivative = self.exponents * a ** (self.exponents - 1)
        return np.where((derivative == 0) & (a != 0), np.copysign(TINY, derivative), derivative)

    def second(self, a: Floats) -> Floats:
        return self.exponents * (self.exponents - 1) * a ** (self.exponents - 2)

    def limited_sizes(self, argument: Floats, sizes: Floats) -> Floats:
        return sizes if self.domain == "all" else np.minimum(sizes, LINEAR_RANGE * np.abs(argument))

    def _sign_of_power(self, exponents: Floats, low: Floats, high: Floats) -> Floats:
        """That of `a ** exponents`. An interval with a pole inside has none."""
        side = sign_on(low, high)
        return np.where(exponents % 2 == 0, 1.0 if self.domain == "all" else np.abs(side), side)

    def sign_of_first(self, low: Floats, high: Floats) -> Floats:
        return np.sign(self.exponents) * self._sign_of_power(self.exponents - 1, low, high)

    def sign_of_second(self, low: Floats, high: Floats) -> Floats:
        return np.sign(self.exponents * (self.exponents - 1)) * self._sign_of_power(self.exponents, low, high)

    def image(self, intervals: Sequence[Interval]) -> Interval:
        least, most = super().image(intervals)
        return np.where(self.exponents % 2 == 0, np.maximum(least, 0.0), least), most


class SignedPower(Steepening):
    """`sign(a) * abs(a) ** exponents`, for exponents above 1."""

    name = "signed_power"

    def __init__(self, size: int, exponents: Floats) -> None:
        self.size, self.exponents = size, exponents

    @property
    def parameters(self) -> tuple[object, ...]:
        return (self.exponents,)

    def at(self, a: Floats) -> Floats:
        return np.sign(a) * np.abs(a) ** self.exponents

    def first(self, a: Floats) -> Floats:
        return np.maximum(self.exponents * np.abs(a) ** (self.exponents - 1), TINY * (a != 0))

    def second(self, a: Floats) -> Floats:
        return self.exponents * (self.exponents - 1) * np.sign(a) * np.abs(a) ** (self.exponents - 2)

    def limited_sizes(self, argument: Floats, sizes: Floats) -> Floats:
        return sizes


class Huber(EvenConvex):
    """`a ** 2` within the positive thresholds, continued by its tangents."""

    name = "huber"

    def __init__(self, size: int, thresholds: Floats) -> None:
        self.size, self.thresholds = size, thresholds

    @property
    def parameters(self) -> tuple[object, ...]:
        return (self.thresholds,)

    def at(self, a: Floats) -> Floats:
        return np.where(np.abs(a) <= self.thresholds, a * a, self.thresholds * (2 * np.abs(a) - self.thresholds))

    def first(self, a: Floats) -> Floats:
        return 2 * np.sign(a) * np.minimum(np.abs(a), self.thresholds)

    def second(self, a: Floats) -> Floats:
        return np.where(np.abs(a) <= self.thresholds, 2.0, 0.0)

    def limited_sizes(self, argument: Floats, sizes: Floats) -> Floats:
        return sizes
