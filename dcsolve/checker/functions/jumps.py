"""The functions that are constant but for a jump at zero, or an end of their domain."""

from collections.abc import Sequence

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.checker.functions.base import Function, Interval
from dcsolve.checker.maps import IDENTITY, Diagonal, LinearMap


class Step(Function):
    """0 below zero, 1 above, and `at_zero` there. No verdict is given on the jump."""

    name, has_jumps = "step", True

    def __init__(self, size: int, at_zero: float) -> None:
        self.size, self.at_zero = size, at_zero

    @property
    def parameters(self) -> tuple[object, ...]:
        return (self.at_zero,)

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return np.heaviside(arguments[0], self.at_zero)

    def jacobians(self, arguments: Sequence[Floats]) -> list[LinearMap]:
        return [Diagonal(np.zeros(self.size))]

    def pattern(self) -> list[LinearMap]:
        return [IDENTITY]

    def near_singularity(self, argument: Floats, allowances: Floats) -> Mask:
        return np.abs(argument) <= allowances

    def image(self, intervals: Sequence[Interval]) -> Interval:
        return self.value(intervals[0][:1]), self.value(intervals[0][1:])

    def monotonicity(self, intervals: Sequence[Interval]) -> list[Floats]:
        return [np.ones(self.size)]


class Nonzero(Step):
    """1 for each positive magnitude.

    A magnitude that is only rounding counts as zero, and a verdict fixes the zeros.
    """

    name, has_cusp, is_count, has_jumps = "nonzero", True, True, False

    def __init__(self, size: int) -> None:
        super().__init__(size, 0.0)

    @property
    def parameters(self) -> tuple[object, ...]:
        return ()


class Indicator(Function):
    """The constant 0, with the domain a >= 0. It serves only to add the row of that domain to the problem."""

    name, domain = "indicator", "nonnegative"

    def __init__(self, size: int) -> None:
        self.size = size

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return np.zeros(self.size)

    def jacobians(self, arguments: Sequence[Floats]) -> list[LinearMap]:
        return [Diagonal(np.zeros(self.size))]

    def pattern(self) -> list[LinearMap]:
        return [IDENTITY]

    def image(self, intervals: Sequence[Interval]) -> Interval:
        return np.zeros(self.size), np.zeros(self.size)

    def monotonicity(self, intervals: Sequence[Interval]) -> list[Floats]:
        return [-np.ones(self.size)]

    def convexity(self, intervals: Sequence[Interval]) -> Floats:
        return np.ones(self.size)
