"""The circular functions and their inverses."""

from functools import cached_property

import numpy as np

from dcsolve.algebra.arrays import Floats, finite
from dcsolve.algebra.matrix import Matrix
from dcsolve.algebra.sparse import Pattern, Sparse
from dcsolve.components.base import Interval, sign_on
from dcsolve.components.elementwise import (
    ConcaveThenConvex,
    ConvexThenConcave,
    Elementwise,
)
from dcsolve.components.segments import Segmented, segment_entries


def _sine_sign(low: Floats, high: Floats) -> Floats:
    """The sign that the sine keeps on each interval, else 0."""
    half_period = np.floor(low / np.pi)
    return np.where(
        np.isfinite(low) & (high <= (half_period + 1) * np.pi), np.where(half_period % 2 == 0, 1.0, -1.0), 0.0
    )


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


class Tan(Elementwise):
    name, domain = "tan", "open"

    def value(self, a: Floats) -> Floats:
        return np.tan(a)

    def derivative(self, a: Floats) -> Floats:
        return 1 + np.square(np.tan(a))

    def second_derivative(self, a: Floats) -> Floats:
        return 2 * np.tan(a) * self.derivative(a)

    def monotonicity(self, low: Floats, high: Floats) -> Floats:
        return 1.0 * (np.isfinite(low) & (np.rint(low / np.pi) == np.rint(high / np.pi)))

    def interval_bounds(self, low: Floats, high: Floats) -> Interval:
        is_one_branch = self.monotonicity(low, high) > 0
        return np.where(is_one_branch, np.tan(low), -np.inf), np.where(is_one_branch, np.tan(high), np.inf)

    def convexity(self, low: Floats, high: Floats) -> Floats:
        return sign_on(*self.interval_bounds(low, high))


class Asin(ConcaveThenConvex):
    name, domain, ends = "asin", "closed", (-1.0, 1.0)

    def value(self, a: Floats) -> Floats:
        return np.arcsin(a)

    def derivative(self, a: Floats) -> Floats:
        return 1 / np.sqrt(1 - a * a)

    def second_derivative(self, a: Floats) -> Floats:
        return a * self.derivative(a) ** 3


class Acos(Elementwise):
    name, domain, ends = "acos", "closed", (-1.0, 1.0)

    def value(self, a: Floats) -> Floats:
        return np.arccos(a)

    def derivative(self, a: Floats) -> Floats:
        return -1 / np.sqrt(1 - a * a)

    def second_derivative(self, a: Floats) -> Floats:
        return a * self.derivative(a) ** 3

    def interval_bounds(self, low: Floats, high: Floats) -> Interval:
        return self.value(np.clip(high, *self.ends)), self.value(np.clip(low, *self.ends))

    def monotonicity(self, low: Floats, high: Floats) -> Floats:
        return -np.ones(self.size)

    def convexity(self, low: Floats, high: Floats) -> Floats:
        return -sign_on(low, high)


class Atan(ConvexThenConcave):
    name = "atan"

    def value(self, a: Floats) -> Floats:
        return np.arctan(a)

    def derivative(self, a: Floats) -> Floats:
        return 1 / (1 + a * a)

    def second_derivative(self, a: Floats) -> Floats:
        return -2 * a * np.square(self.derivative(a))


class Atan2(Segmented):
    """The angle of each pair (y, x): the imaginary part of the logarithm of x + iy."""

    name, has_unitless_argument = "atan2", False

    def _reciprocals(self, a: Floats) -> np.ndarray:
        return 1 / (a[1::2] + 1j * a[::2])

    def value(self, a: Floats) -> Floats:
        return np.arctan2(a[::2] + 0.0, a[1::2] + 0.0)

    def jacobian(self, a: Floats) -> Matrix:
        first = self._reciprocals(a)
        return Sparse(self._pattern, finite(np.column_stack([first.real, first.imag]).ravel()))

    @cached_property
    def _blocks(self) -> Pattern:
        entries = np.arange(self.arity)
        return Pattern(entries.repeat(2), segment_entries(entries // 2, 2), (self.arity, self.arity))

    def hessian(self, a: Floats, weights: Floats) -> Matrix:
        second = -weights * np.square(self._reciprocals(a))
        return Sparse(
            self._blocks, finite(np.column_stack([-second.imag, second.real, second.real, second.imag]).ravel())
        )

    def interval_bounds(self, low: Floats, high: Floats) -> Interval:
        return np.full(self.size, -np.pi), np.full(self.size, np.pi)
