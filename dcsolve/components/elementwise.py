"""The base of smooth functions of one number."""

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from typing import ClassVar, Literal, Self

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, finite
from dcsolve.algebra.matrix import Matrix, diagonal
from dcsolve.components.base import Operation

Domain = Literal["all", "nonnegative", "positive", "nonzero"]

ELEMENTWISE: dict[str, type["Elementwise"]] = {}
"""By the name of the primitive function that each computes."""


class Elementwise(Operation):
    """A function with a continuous slope, applied to each argument.

    A subclass gives its `name`, `value`, `slope`, `curvature`, its `domain`, and what it knows of `image`,
    `monotony` and `convexity`, which need hold only within the domain. Its constructor takes the size, then its
    `parameters`, each an array of that size.
    """

    name: ClassVar[str]
    domain: Domain = "all"

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            ELEMENTWISE[cls.name] = cls

    def __init__(self, size: int) -> None:
        self.size = self.arity = size

    @abstractmethod
    def slope(self, a: Floats) -> Floats: ...

    @abstractmethod
    def curvature(self, a: Floats) -> Floats: ...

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
        return diagonal(self.slope(a))

    def vjp(self, a: Floats, weights: Floats) -> Floats:
        return _weighted(weights, self.slope(a))

    def hessian(self, a: Floats, weights: Floats) -> Matrix:
        return diagonal(_weighted(weights, self._finite_curvature(a)))

    def terms(self, a: Floats, sizes: Floats) -> Floats:
        return np.abs(self.value(a)) + finite(np.abs(self.slope(a))) * sizes

    def bend(self, a: Floats, steps: Floats) -> Floats:
        return np.abs(self._finite_curvature(a)) * steps**2

    def drift(self, a: Floats, steps: Floats, weights: Floats) -> Floats:
        return weights * np.abs(self._finite_curvature(a)) * steps

    def _finite_curvature(self, a: Floats) -> Floats:
        """An infinite curvature, as of x^1.5 at 0, must widen no tolerance and spoil no factorisation."""
        return finite(self.curvature(a))


def _weighted(weights: Floats, derivative: Floats) -> Floats:
    """The product, in which an unused output's infinite slope counts for nothing."""
    return np.where(weights == 0, 0.0, weights * derivative)
