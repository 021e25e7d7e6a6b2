"""A function with a cusp at zero, with that cusp rounded off."""

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.components.base import Interval, Operation
from dcsolve.components.elementwise import Elementwise


class Softened(Elementwise):
    """Below each width, the function is replaced by the parabola through the origin that is tangent to it there.

    So it is exact at zero and from the width on. A width of 0 changes nothing. The linear term `tilts * a` is added.
    """

    def __init__(self, exact: Operation, widths: Floats, tilts: Floats | float = 0.0) -> None:
        assert isinstance(exact, Elementwise)
        super().__init__(exact.size)
        self.exact, self.widths, self.tilts, self.degree = exact, widths, tilts, exact.degree
        self._ends = np.where(widths > 0, widths, -np.inf)
        at = np.where(widths > 0, widths, 1.0)
        chords, tangents = exact.value(at) / at, exact.derivative(at)
        self._linear, self._quadratic = 2 * chords - tangents, (tangents - chords) / at

    def take(self, outputs: Indices) -> tuple["Softened", Indices]:
        tilts = np.broadcast_to(self.tilts, self.size)[outputs]
        return Softened(self.exact.take(outputs)[0], self.widths[outputs], tilts), outputs

    def value(self, a: Floats) -> Floats:
        near = a * (self._linear + self._quadratic * np.maximum(a, 0.0))
        return np.where(a < self._ends, near, self.exact.value(a)) + self.tilts * a

    def derivative(self, a: Floats) -> Floats:
        near = self._linear + 2 * self._quadratic * np.maximum(a, 0.0)
        return np.where(a < self._ends, near, self.exact.derivative(a)) + self.tilts

    def second_derivative(self, a: Floats) -> Floats:
        return np.where(a < self._ends, 2 * self._quadratic * (a >= 0), self.exact.second_derivative(a))

    def monotonicity(self, low: Floats, high: Floats) -> Floats:
        return self.exact.monotonicity(low, np.maximum(high, self.widths))

    def convexity(self, low: Floats, high: Floats) -> Floats:
        return np.where(self.widths > 0, -1.0, self.exact.convexity(low, high))

    def interval_bounds(self, low: Floats, high: Floats) -> Interval:
        least, most = self.exact.interval_bounds(low, np.maximum(high, self.widths))
        return np.minimum(least, 0.0), np.where(self.tilts, np.inf, most)
