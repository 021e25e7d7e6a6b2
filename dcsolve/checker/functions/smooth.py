"""The smooth functions that are not quadratic."""

import math
from collections.abc import Sequence

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.checker.functions.base import (
    LINEAR_RANGE,
    TINY,
    Domain,
    Elementwise,
    EvenConvex,
    HessianBlock,
    Interval,
    Segmented,
    sign_on,
)
from dcsolve.checker.maps import Diagonal, LinearMap, SegmentOuter, SegmentSums

LAST_DIGIT = 3e-3
"""The spacing of doubles, as a share of the backward error."""


def _exp(a: Floats) -> Floats:
    return np.maximum(np.exp(a), TINY)


class Exp(Elementwise):
    name = "exp"

    def at(self, a: Floats) -> Floats:
        return np.exp(a)

    def first(self, a: Floats) -> Floats:
        return _exp(a)

    def second(self, a: Floats) -> Floats:
        return np.exp(a)

    def sign_of_first(self, low: Floats, high: Floats) -> float:
        return 1.0

    def sign_of_second(self, low: Floats, high: Floats) -> float:
        return 1.0


class Log(Elementwise):
    name, domain = "log", "positive"

    def at(self, a: Floats) -> Floats:
        return np.log(a)

    def first(self, a: Floats) -> Floats:
        return 1 / a

    def second(self, a: Floats) -> Floats:
        return -(a**-2.0)

    def sign_of_first(self, low: Floats, high: Floats) -> float:
        return 1.0

    def sign_of_second(self, low: Floats, high: Floats) -> float:
        return -1.0


class Entr(Elementwise):
    """`-a * log(a)`, which is 0 at 0."""

    name, domain, extremes = "entr", "nonnegative", (-np.inf, 1 / math.e)
    has_cusp = True

    def at(self, a: Floats) -> Floats:
        return -a * np.log(np.where(a == 0, 1.0, a))

    def first(self, a: Floats) -> Floats:
        return -np.log(a) - 1

    def second(self, a: Floats) -> Floats:
        return -1 / a

    def sign_of_first(self, low: Floats, high: Floats) -> Floats:
        return sign_on(1 / math.e - high, 1 / math.e - low)

    def sign_of_second(self, low: Floats, high: Floats) -> float:
        return -1.0


class Logistic(Elementwise):
    """`log(1 + exp(a))`."""

    name, has_asymptotes = "logistic", True

    def at(self, a: Floats) -> Floats:
        return np.logaddexp(0.0, a)

    def first(self, a: Floats) -> Floats:
        return np.maximum(1 / (1 + np.exp(-a)), TINY)

    def second(self, a: Floats) -> Floats:
        return 0.25 / np.cosh(a / 2) ** 2

    def sign_of_first(self, low: Floats, high: Floats) -> float:
        return 1.0

    def sign_of_second(self, low: Floats, high: Floats) -> float:
        return 1.0


def _sign_of_sine(low: Floats, high: Floats) -> Floats:
    half_turns = np.floor(low / np.pi)
    return np.where(np.isfinite(low) & (high / np.pi <= half_turns + 1), 1 - 2 * (half_turns % 2), 0.0)


class Sinusoid(Elementwise):
    extremes = -1.0, 1.0

    def jacobian_terms(self, arguments: Sequence[Floats], jacobians: list[LinearMap]) -> list[LinearMap]:
        # No double is a multiple of pi / 2, so near one the last digit of the argument is a term of the derivative.
        a = arguments[0]
        return [Diagonal(np.minimum(np.abs(self.first(a)) + LAST_DIGIT * np.abs(a * self.second(a)), 1.0))]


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


class Tanh(Elementwise):
    name = "tanh"

    def at(self, a: Floats) -> Floats:
        return np.tanh(a)

    def first(self, a: Floats) -> Floats:
        return np.maximum(np.cosh(a) ** -2.0, TINY)

    def second(self, a: Floats) -> Floats:
        return -2 * np.tanh(a) / np.cosh(a) ** 2

    def sign_of_first(self, low: Floats, high: Floats) -> float:
        return 1.0

    def sign_of_second(self, low: Floats, high: Floats) -> Floats:
        return -sign_on(low, high)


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

    def trusted(self, argument: Floats, sizes: Floats) -> Floats:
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


class SignedPower(Elementwise):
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

    def trusted(self, argument: Floats, sizes: Floats) -> Floats:
        return sizes

    def sign_of_first(self, low: Floats, high: Floats) -> float:
        return 1.0

    def sign_of_second(self, low: Floats, high: Floats) -> Floats:
        return sign_on(low, high)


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

    def trusted(self, argument: Floats, sizes: Floats) -> Floats:
        return sizes


class LogSumExp(Segmented):
    name, has_asymptotes = "log_sum_exp", True

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return np.logaddexp.reduce(self.segments(arguments[0]), axis=1)

    def _softmax(self, argument: Floats) -> Floats:
        segments = self.segments(argument)
        powers = _exp(segments - segments.max(axis=1, keepdims=True))
        return powers / powers.sum(axis=1, keepdims=True)

    def jacobians(self, arguments: Sequence[Floats]) -> list[LinearMap]:
        return [SegmentSums(self.width, self._softmax(arguments[0]))]

    def hessian(self, arguments: Sequence[Floats], weights: Floats) -> list[HessianBlock]:
        softmax = self._softmax(arguments[0])
        weighted = weights[:, None] * softmax
        return [(0, 0, Diagonal(weighted.ravel())), (0, 0, SegmentOuter(-weighted, softmax))]

    def trusted(self, argument: Floats, sizes: Floats) -> Floats:
        return np.minimum(sizes, LINEAR_RANGE * (np.abs(argument) + 1))

    def image(self, intervals: Sequence[Interval]) -> Interval:
        return self.value(intervals[0][:1]), self.value(intervals[0][1:])

    def monotonicity(self, intervals: Sequence[Interval]) -> list[Floats]:
        return [np.ones(self.size * self.width)]
