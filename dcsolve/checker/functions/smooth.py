"""Exponentials, logarithms, and the functions that are made of them."""

import math
from collections.abc import Sequence

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.checker.functions.base import LINEAR_RANGE, TINY, HessianBlock, Interval, Segmented, sign_on
from dcsolve.checker.functions.shapes import Rising, Saturating, Turning
from dcsolve.checker.maps import Diagonal, LinearMap, SegmentOuter, SegmentSums


def _exp(a: Floats) -> Floats:
    return np.maximum(np.exp(a), TINY)


class Exp(Rising):
    name = "exp"

    def at(self, a: Floats) -> Floats:
        return np.exp(a)

    def first(self, a: Floats) -> Floats:
        return _exp(a)

    def second(self, a: Floats) -> Floats:
        return np.exp(a)

    def sign_of_second(self, low: Floats, high: Floats) -> float:
        return 1.0


class Log(Rising):
    name, domain = "log", "positive"

    def at(self, a: Floats) -> Floats:
        return np.log(a)

    def first(self, a: Floats) -> Floats:
        return 1 / a

    def second(self, a: Floats) -> Floats:
        return -(a**-2.0)

    def sign_of_second(self, low: Floats, high: Floats) -> float:
        return -1.0


class Entr(Turning):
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


class Logistic(Rising):
    """`log(1 + exp(a))`."""

    name, has_asymptotes = "logistic", True

    def at(self, a: Floats) -> Floats:
        return np.logaddexp(0.0, a)

    def first(self, a: Floats) -> Floats:
        return np.maximum(1 / (1 + np.exp(-a)), TINY)

    def second(self, a: Floats) -> Floats:
        return 0.25 / np.cosh(a / 2) ** 2

    def sign_of_second(self, low: Floats, high: Floats) -> float:
        return 1.0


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

    def limited_sizes(self, argument: Floats, sizes: Floats) -> Floats:
        return np.minimum(sizes, LINEAR_RANGE * (np.abs(argument) + 1))

    def image(self, intervals: Sequence[Interval]) -> Interval:
        return self.value(intervals[0][:1]), self.value(intervals[0][1:])

    def monotonicity(self, intervals: Sequence[Interval]) -> list[Floats]:
        return [np.ones(self.size * self.width)]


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


class Sigmoid(Saturating):
    name = "sigmoid"

    def at(self, a: Floats) -> Floats:
        return np.exp(-np.logaddexp(0.0, -a))

    def first(self, a: Floats) -> Floats:
        return np.maximum(self.at(a) * self.at(-a), TINY)

    def second(self, a: Floats) -> Floats:
        return -np.tanh(a / 2) * self.at(a) * self.at(-a)
