"""Shapes that several functions of one number share."""

from collections.abc import Sequence

import numpy as np

from dcsolve.algebra.arrays import Floats, finite
from dcsolve.checker.functions.base import Elementwise, Interval, magnitudes_on, sign_on
from dcsolve.checker.maps import Diagonal, LinearMap

LAST_DIGIT = 3e-3
"""The spacing of doubles, divided by `ROUNDING`."""


class Rising(Elementwise):
    def sign_of_first(self, low: Floats, high: Floats) -> float:
        return 1.0


class Saturating(Rising):
    """Convex below 0 and concave above."""

    def sign_of_second(self, low: Floats, high: Floats) -> Floats:
        return -sign_on(low, high)


class Steepening(Rising):
    """Concave below 0 and convex above."""

    def sign_of_second(self, low: Floats, high: Floats) -> Floats:
        return sign_on(low, high)


class EvenConvex(Elementwise):
    """A convex function of the magnitude of its argument."""

    def sign_of_first(self, low: Floats, high: Floats) -> Floats:
        return sign_on(low, high)

    def sign_of_second(self, low: Floats, high: Floats) -> float:
        return 1.0

    def image(self, intervals: Sequence[Interval]) -> Interval:
        least, most = magnitudes_on(*intervals[0])
        return self.at(least), self.at(most)


class Turning(Elementwise):
    """A function whose derivative vanishes at an irrational number.

    No double makes that derivative zero, so the effect of the argument's last digit counts among its terms.
    """

    def jacobian_terms(self, arguments: Sequence[Floats], jacobians: list[LinearMap]) -> list[LinearMap]:
        slopes = np.abs(self.first(a := arguments[0]))
        return [Diagonal(finite(np.minimum(slopes + LAST_DIGIT * np.abs(a * self.second(a)), np.maximum(slopes, 1.0))))]
