"""Powers, and Huber's function."""

from collections.abc import Sequence

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.algebra.piecewise import Piecewise
from dcsolve.components.base import Domain, EvenConvex, Interval, sign_on
from dcsolve.components.elementwise import (
    ConcaveThenConvex,
    Elementwise,
)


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
        self._has_integer_exponents = self.domain in ("all", "nonzero")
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
        """1 or -1 if the interval lies on that side of zero within the domain, else 0."""
        return sign_on(low, high) if self._has_integer_exponents else np.ones(self.size)

    def interval_bounds(self, low: Floats, high: Floats) -> Interval:
        # Each side of zero is monotone. The sign of a zero picks the side from which a pole is approached.
        right = np.abs(np.maximum([low, high], 0.0)) ** self._p
        left = (-np.abs(np.minimum([low, high], 0.0))) ** self._p if self._has_integer_exponents else right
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


class SignedPower(ConcaveThenConvex):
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


class Huber(EvenConvex, Elementwise):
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
