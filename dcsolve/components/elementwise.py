"""Smooth functions of one number, and the common increasing shapes."""

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from typing import Self

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, finite
from dcsolve.algebra.matrix import Matrix, diagonal
from dcsolve.components.base import Interval, Operation, sign_on


class Elementwise(Operation):
    """A function with a continuous derivative, applied to each argument.

    A subclass gives its `name`, `value`, `derivative`, `second_derivative`, its `domain`, and what it knows of
    `interval_bounds`, `monotonicity` and `convexity`, which need hold only within the domain. Its constructor takes
    the size, then its `parameters`, each an array of that size.
    """

    is_elementwise = True

    def __init__(self, size: int) -> None:
        self.size = self.arity = size

    @classmethod
    def of_primitive(cls, size: int, *parameters: Floats) -> Self:
        return cls(size, *(np.broadcast_to(values, size).copy() for values in parameters))

    @abstractmethod
    def derivative(self, a: Floats) -> Floats: ...

    @abstractmethod
    def second_derivative(self, a: Floats) -> Floats: ...

    @property
    def kind(self) -> Hashable:
        return self.domain

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        parameters = (np.concatenate(arrays) for arrays in zip(*(part.parameters for part in parts), strict=True))
        return cls(sum(part.size for part in parts), *parameters)

    def take(self, outputs: Indices) -> tuple[Self, Indices]:
        return type(self)(len(outputs), *(values[outputs] for values in self.parameters)), outputs

    def jacobian(self, a: Floats) -> Matrix:
        return diagonal(self.derivative(a))

    def vjp(self, a: Floats, weights: Floats) -> Floats:
        return _weighted(weights, self.derivative(a))

    def hessian(self, a: Floats, weights: Floats) -> Matrix:
        # An infinite second derivative, as of x^1.5 at 0, would spoil a factorisation.
        return diagonal(_weighted(weights, finite(self.second_derivative(a))))


def _weighted(weights: Floats, derivative: Floats) -> Floats:
    """The product, with 0 * inf = 0: an unused output may have an infinite derivative."""
    return np.where(weights == 0, 0.0, weights * derivative)


class Increasing(Elementwise):
    """A function that never falls."""

    def interval_bounds(self, low: Floats, high: Floats) -> Interval:
        return self.value(np.clip(low, *self.domain_ends)), self.value(np.clip(high, *self.domain_ends))

    def monotonicity(self, low: Floats, high: Floats) -> Floats:
        return np.ones(self.size)


class IncreasingConcave(Increasing):
    def convexity(self, low: Floats, high: Floats) -> Floats:
        return -np.ones(self.size)


class ConvexThenConcave(Increasing):
    """An increasing function that is convex below zero and concave above, as tanh is."""

    def convexity(self, low: Floats, high: Floats) -> Floats:
        return -sign_on(low, high)


class ConcaveThenConvex(Increasing):
    """An increasing function that is concave below zero and convex above, as sinh is."""

    def convexity(self, low: Floats, high: Floats) -> Floats:
        return sign_on(low, high)
