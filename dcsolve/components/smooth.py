"""Exponentials, logarithms, and the functions that are made of them."""

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.matrix import Matrix, diagonal
from dcsolve.algebra.sparse import Sparse
from dcsolve.components.base import Interval, sign_on
from dcsolve.components.elementwise import (
    ConvexThenConcave,
    Elementwise,
    Increasing,
    IncreasingConcave,
)
from dcsolve.components.segments import Segmented, segment_sums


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


class Log(IncreasingConcave):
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


def _sigmoid(a: Floats) -> Floats:
    small = np.exp(-np.abs(a))  # which cannot overflow
    return np.where(a > 0, 1.0, small) / (1 + small)


def _sigmoid_derivative(a: Floats) -> Floats:
    small = np.exp(-np.abs(a))
    return small / (1 + small) ** 2


class Logistic(Increasing):
    """`log(1 + exp(a))`."""

    name = "logistic"

    def value(self, a: Floats) -> Floats:
        return np.maximum(a, 0.0) + np.log1p(np.exp(-np.abs(a)))

    def derivative(self, a: Floats) -> Floats:
        return _sigmoid(a)

    def second_derivative(self, a: Floats) -> Floats:
        return _sigmoid_derivative(a)

    def convexity(self, low: Floats, high: Floats) -> Floats:
        return np.ones(self.size)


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


class Log1p(IncreasingConcave):
    name, domain, ends = "log1p", "open", (-1.0, np.inf)

    def value(self, a: Floats) -> Floats:
        return np.log1p(a)

    def derivative(self, a: Floats) -> Floats:
        return 1 / (a + 1)

    def second_derivative(self, a: Floats) -> Floats:
        return -np.square(self.derivative(a))


class Sigmoid(ConvexThenConcave):
    name = "sigmoid"

    def value(self, a: Floats) -> Floats:
        return _sigmoid(a)

    def derivative(self, a: Floats) -> Floats:
        return _sigmoid_derivative(a)

    def second_derivative(self, a: Floats) -> Floats:
        return self.derivative(a) * (1 - 2 * self.value(a))
