"""The smooth operations that are not quadratic."""

from collections.abc import Sequence

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.algebra.matrix import Matrix, diagonal
from dcsolve.algebra.piecewise import Piecewise
from dcsolve.algebra.sparse import Sparse
from dcsolve.components.base import Domain, Interval, sign_on
from dcsolve.components.elementwise import Elementwise
from dcsolve.components.segments import Segmented, segment_sums


def power_domain(exponent: float) -> Domain:
    if exponent == round(exponent):
        return "all" if exponent > 0 else "nonzero"
    return "nonnegative" if exponent > 0 else "positive"


class Power(Elementwise):
    """`a ** exponents`, for exponents other than 0 and 1 that share one domain."""

    name = "power"

    def __init__(self, size: int, exponents: Floats) -> None:
        super().__init__(size)
        self.exponents = self.degree = exponents
        self.domain = power_domain(float(exponents[0]))
        self.is_polynomial = self.domain == "all"
        self._whole = self.domain in ("all", "nonzero")
        if self.domain == "nonnegative" and (exponents < 1).any():
            self.cusps = exponents < 1
        self._odd = exponents % 2 == 1
        # NumPy has fast paths for a scalar exponent.
        self._p = exponents[0] if (exponents == exponents[0]).all() else exponents

    @property
    def parameters(self) -> tuple[np.ndarray, ...]:
        return (self.exponents,)

    def value(self, a: Floats) -> Floats:
        return a**self._p

    def derivative(self, a: Floats) -> Floats:
        return self._p * a ** (self._p - 1)

    def second_derivative(self, a: Floats) -> Floats:
        return self._p * (self._p - 1) * a ** (self._p - 2)

    def _side(self, low: Floats, high: Floats) -> Floats:
        return sign_on(low, high) if self._whole else np.ones(self.size)

    def interval_bounds(self, low: Floats, high: Floats) -> Interval:
        # Each side of zero is monotone. The sign of a zero picks the side from which a pole is approached.
        right = np.abs(np.maximum([low, high], 0.0)) ** self._p
        left = (-np.abs(np.minimum([low, high], 0.0))) ** self._p if self._whole else right
        side = self._side(low, high)
        ends = np.concatenate([np.where(side < 0, left, right), np.where(side > 0, right, left)])
        return ends.min(axis=0), ends.max(axis=0)

    def monotonicity(self, low: Floats, high: Floats) -> Floats:
        side = self._side(low, high)
        return np.sign(self.exponents) * np.where(self._odd, (side != 0) | (self.exponents > 0), side)

    def convexity(self, low: Floats, high: Floats) -> Floats:
        side = self._side(low, high)
        signs = np.sign(self.exponents * (self.exponents - 1))
        return signs * np.where(self._odd, side, (side != 0) | (self.exponents > 0))


class Increasing(Elementwise):
    """A function that never falls."""

    def interval_bounds(self, low: Floats, high: Floats) -> Interval:
        return self.value(low), self.value(high)

    def monotonicity(self, low: Floats, high: Floats) -> Floats:
        return np.ones(self.size)


class SignedPower(Increasing):
    """`a * abs(a) ** (exponents - 1)`, for exponents above 1."""

    name = "signed_power"

    def __init__(self, size: int, exponents: Floats) -> None:
        super().__init__(size)
        self.exponents = self.degree = exponents

    @property
    def parameters(self) -> tuple[np.ndarray, ...]:
        return (self.exponents,)

    def value(self, a: Floats) -> Floats:
        return a * np.abs(a) ** (self.exponents - 1)

    def derivative(self, a: Floats) -> Floats:
        return self.exponents * np.abs(a) ** (self.exponents - 1)

    def second_derivative(self, a: Floats) -> Floats:
        return (self.exponents - 1) * self.derivative(a) / a

    def convexity(self, low: Floats, high: Floats) -> Floats:
        return sign_on(low, high)


class Exp(Increasing):
    name = "exp"

    def value(self, a: Floats) -> Floats:
        return np.exp(a)

    def derivative(self, a: Floats) -> Floats:
        return np.exp(a)

    def second_derivative(self, a: Floats) -> Floats:
        return np.exp(a)

    def convexity(self, low: Floats, high: Floats) -> Floats:
        return np.ones(self.size)


class Log(Increasing):
    name = "log"
    domain = "positive"
    is_logarithmic = True
    has_unitless_argument = False  # a change of units only adds a constant

    def value(self, a: Floats) -> Floats:
        return np.log(a)

    def derivative(self, a: Floats) -> Floats:
        return 1 / a

    def second_derivative(self, a: Floats) -> Floats:
        return -1 / (a * a)

    def interval_bounds(self, low: Floats, high: Floats) -> Interval:
        return super().interval_bounds(np.maximum(low, 0.0), np.maximum(high, 0.0))

    def convexity(self, low: Floats, high: Floats) -> Floats:
        return -np.ones(self.size)


class Entr(Elementwise):
    """`-a * log(a)`, which is 0 at 0."""

    name = "entr"
    domain = "nonnegative"
    is_logarithmic = True
    degree = 1.0
    PEAK = float(np.exp(-1))

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.cusps = np.ones(size, bool)

    def value(self, a: Floats) -> Floats:
        return np.where(a == 0, 0.0, -a * np.log(a))

    def derivative(self, a: Floats) -> Floats:
        return -1 - np.log(a)

    def second_derivative(self, a: Floats) -> Floats:
        return -1 / a

    def interval_bounds(self, low: Floats, high: Floats) -> Interval:
        low, high = np.maximum(low, 0.0), np.maximum(high, 0.0)
        return np.minimum(self.value(low), self.value(high)), self.value(np.clip(self.PEAK, low, high))

    def monotonicity(self, low: Floats, high: Floats) -> Floats:
        return -sign_on(low - self.PEAK, high - self.PEAK)

    def convexity(self, low: Floats, high: Floats) -> Floats:
        return -np.ones(self.size)


class Logistic(Increasing):
    """`log(1 + exp(a))`."""

    name = "logistic"

    def value(self, a: Floats) -> Floats:
        return np.maximum(a, 0.0) + np.log1p(np.exp(-np.abs(a)))

    def derivative(self, a: Floats) -> Floats:
        small = np.exp(-np.abs(a))
        return np.where(a > 0, 1.0, small) / (1 + small)

    def second_derivative(self, a: Floats) -> Floats:
        small = np.exp(-np.abs(a))
        return small / (1 + small) ** 2

    def convexity(self, low: Floats, high: Floats) -> Floats:
        return np.ones(self.size)


class Huber(Elementwise):
    """`a ** 2` within the positive thresholds, continued by its tangents."""

    name = "huber"
    has_breakpoints = True
    degree = 2.0

    def __init__(self, size: int, thresholds: Floats) -> None:
        super().__init__(size)
        self.thresholds = self.argument_sizes = thresholds

    @property
    def parameters(self) -> tuple[np.ndarray, ...]:
        return (self.thresholds,)

    def value(self, a: Floats) -> Floats:
        inner = np.minimum(np.abs(a), self.thresholds)
        return inner * (2 * np.abs(a) - inner)

    def piecewise_arguments(self) -> Indices:
        return np.arange(self.size)[:, None]

    def composed(self, arguments: Sequence[Piecewise], outputs: Indices) -> Piecewise:
        magnitude = abs(arguments[0])
        inner = magnitude.minimum(Piecewise.polynomial(self.thresholds[outputs]))
        return inner * (magnitude + magnitude - inner)

    def derivative(self, a: Floats) -> Floats:
        return 2 * np.clip(a, -self.thresholds, self.thresholds)

    def second_derivative(self, a: Floats) -> Floats:
        return np.where(np.abs(a) <= self.thresholds, 2.0, 0.0)

    def interval_bounds(self, low: Floats, high: Floats) -> Interval:
        return self.value(np.clip(0.0, low, high)), self.value(np.maximum(-low, high))

    def monotonicity(self, low: Floats, high: Floats) -> Floats:
        return sign_on(low, high)

    def convexity(self, low: Floats, high: Floats) -> Floats:
        return np.ones(self.size)


def _sine_sign(low: Floats, high: Floats) -> Floats:
    """The sign that the sine keeps on each interval, else 0."""
    arch = np.floor(low / np.pi)
    return np.where(np.isfinite(low) & (high <= (arch + 1) * np.pi), np.where(arch % 2 == 0, 1.0, -1.0), 0.0)


class Wave(Elementwise):
    """`sin(a + PHASE)`."""

    PHASE: float

    def second_derivative(self, a: Floats) -> Floats:
        return -self.value(a)

    def interval_bounds(self, low: Floats, high: Floats) -> Interval:
        monotone, ends = self.monotonicity(low, high) != 0, np.array([self.value(low), self.value(high)])
        return np.where(monotone, ends.min(axis=0), -1.0), np.where(monotone, ends.max(axis=0), 1.0)

    def monotonicity(self, low: Floats, high: Floats) -> Floats:
        return _sine_sign(low + (self.PHASE + np.pi / 2), high + (self.PHASE + np.pi / 2))

    def convexity(self, low: Floats, high: Floats) -> Floats:
        return -_sine_sign(low + self.PHASE, high + self.PHASE)


class Sin(Wave):
    name = "sin"
    PHASE = 0.0

    def value(self, a: Floats) -> Floats:
        return np.sin(a)

    def derivative(self, a: Floats) -> Floats:
        return np.cos(a)


class Cos(Wave):
    name = "cos"
    PHASE = np.pi / 2

    def value(self, a: Floats) -> Floats:
        return np.cos(a)

    def derivative(self, a: Floats) -> Floats:
        return -np.sin(a)


class Tanh(Increasing):
    name = "tanh"

    def value(self, a: Floats) -> Floats:
        return np.tanh(a)

    def derivative(self, a: Floats) -> Floats:
        small = np.exp(-2 * np.abs(a))
        return 4 * small / (1 + small) ** 2

    def second_derivative(self, a: Floats) -> Floats:
        return -2 * np.tanh(a) * self.derivative(a)

    def convexity(self, low: Floats, high: Floats) -> Floats:
        return -sign_on(low, high)


class LogSumExp(Segmented):
    """`log(sum(exp(a)))` of each segment."""

    name = "log_sum_exp"

    def _shifted(self, a: Floats) -> tuple[Floats, Floats]:
        """Each segment's largest argument, and the exponentials relative to it, which cannot overflow."""
        top = a.reshape(self.size, self.width).max(axis=1)
        top = np.where(np.isfinite(top), top, 0.0)
        return top, np.exp(a - top.repeat(self.width))

    def _softmax(self, a: Floats) -> Floats:
        _, powers = self._shifted(a)
        return powers / segment_sums(powers, self.width).repeat(self.width)

    def value(self, a: Floats) -> Floats:
        top, powers = self._shifted(a)
        return top + np.log(segment_sums(powers, self.width))

    def jacobian(self, a: Floats) -> Matrix:
        return Sparse(self._pattern, self._softmax(a))

    def hessian(self, a: Floats, weights: Floats) -> Matrix:
        return diagonal(weights.repeat(self.width) * self._softmax(a))

    def outer(self, a: Floats, weights: Floats) -> Floats:
        return -weights

    def interval_bounds(self, low: Floats, high: Floats) -> Interval:
        return self.value(low), self.value(high)

    def monotonicity(self, low: Floats, high: Floats) -> Floats:
        return np.ones(self.arity)

    def convexity(self, low: Floats, high: Floats) -> Floats:
        return np.ones(self.size)
