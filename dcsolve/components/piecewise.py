"""The smooth part of a piecewise linear-quadratic function of one argument."""

from collections.abc import Hashable
from typing import Self

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.algebra.piecewise import Piecewise, polynomial_at
from dcsolve.components.base import Interval, sign_on
from dcsolve.components.elementwise import Elementwise


class QuadraticSpline(Elementwise):
    """Quadratic pieces that meet with equal slopes. `function` holds one spline for all outputs, or one for each."""

    degree = 2.0

    def __init__(self, size: int, function: Piecewise) -> None:
        super().__init__(size)
        self.function = function
        self.argument_sizes = np.abs(np.nan_to_num(function.breakpoints, posinf=0)).max(axis=1) + np.zeros(size)

    @property
    def kind(self) -> Hashable:
        return self

    def take(self, outputs: Indices) -> tuple[Self, Indices]:
        return type(self)(len(outputs), self.function.take(outputs % self.function.size)), outputs

    def _pieces(self, a: Floats) -> Floats:
        return self.function.pieces_at(a[:, None])[:, 0]

    def value(self, a: Floats) -> Floats:
        return self.function(a)

    def derivative(self, a: Floats) -> Floats:
        pieces = self._pieces(a)
        return pieces[:, 1] + 2 * pieces[:, 2] * a

    def second_derivative(self, a: Floats) -> Floats:
        return 2 * self._pieces(a)[:, 2]

    def _critical_points(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The points of each interval that may be extreme in value, slope or curvature, and the pieces there."""
        coefficients = self.function.coefficients
        vertices = np.nan_to_num(-coefficients[..., 1] / (2 * coefficients[..., 2]), posinf=0, neginf=0)
        inner = np.clip(np.hstack([self.function.breakpoints, vertices]), low[:, None], high[:, None])
        points = np.nan_to_num(np.column_stack([low, inner, high]))
        return points, self.function.pieces_at(points)

    def interval_bounds(self, low: Floats, high: Floats) -> Interval:
        points, pieces = self._critical_points(low, high)
        values = polynomial_at(pieces, points)
        least, most = values.min(axis=1), values.max(axis=1)
        for end, sign in ((0, -1), (-1, 1)):  # a tail that is not flat has no bound
            slopes = sign * (pieces[:, end, 1] + 2 * pieces[:, end, 2] * points[:, end]) * np.isinf((low, high)[end])
            least, most = np.where(slopes < 0, -np.inf, least), np.where(slopes > 0, np.inf, most)
        return least, most

    def monotonicity(self, low: Floats, high: Floats) -> Floats:
        points, pieces = self._critical_points(low, high)
        slopes = pieces[..., 1] + 2 * pieces[..., 2] * points
        return sign_on(slopes.min(axis=1), slopes.max(axis=1))

    def convexity(self, low: Floats, high: Floats) -> Floats:
        curvatures = self._critical_points(low, high)[1][..., 2]
        return sign_on(curvatures.min(axis=1), curvatures.max(axis=1))
