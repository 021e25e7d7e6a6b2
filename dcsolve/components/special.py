"""The inverse and hyperbolic functions, and those of statistics."""

from functools import cached_property

import numpy as np

from dcsolve.algebra.arrays import Floats, finite
from dcsolve.algebra.matrix import Matrix
from dcsolve.algebra.sparse import Pattern, Sparse
from dcsolve.components.base import Interval, sign_on
from dcsolve.components.elementwise import Elementwise
from dcsolve.components.segments import Segmented, segment_entries
from dcsolve.components.smooth import Increasing

LOG_ROOT_TWO_PI = 0.5 * float(np.log(2 * np.pi))


class Inflected(Increasing):
    """It rises, and above 0 has the convexity `BEND`; below 0 it has the other."""

    BEND: float

    def interval_bounds(self, low: Floats, high: Floats) -> Interval:
        return super().interval_bounds(np.clip(low, *self.ends), np.clip(high, *self.ends))

    def convexity(self, low: Floats, high: Floats) -> Floats:
        return self.BEND * sign_on(np.clip(low, *self.ends), np.clip(high, *self.ends))


class Sigmoid(Inflected):
    name, BEND = "sigmoid", -1.0

    def value(self, a: Floats) -> Floats:
        small = np.exp(-np.abs(a))
        return np.where(a > 0, 1.0, small) / (1 + small)

    def derivative(self, a: Floats) -> Floats:
        small = np.exp(-np.abs(a))
        return small / (1 + small) ** 2

    def second_derivative(self, a: Floats) -> Floats:
        return self.derivative(a) * (1 - 2 * self.value(a))


class Log1p(Inflected):
    name, domain, ends = "log1p", "open", (-1.0, np.inf)

    def value(self, a: Floats) -> Floats:
        return np.log1p(a)

    def derivative(self, a: Floats) -> Floats:
        return 1 / (a + 1)

    def second_derivative(self, a: Floats) -> Floats:
        return -np.square(self.derivative(a))

    def convexity(self, low: Floats, high: Floats) -> Floats:
        return -np.ones(self.size)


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


class Sinh(Inflected):
    name, BEND = "sinh", 1.0

    def value(self, a: Floats) -> Floats:
        return np.sinh(a)

    def derivative(self, a: Floats) -> Floats:
        return np.cosh(a)

    def second_derivative(self, a: Floats) -> Floats:
        return np.sinh(a)


class Valley(Elementwise):
    """A convex function that is least at `BOTTOM`."""

    BOTTOM: float

    def interval_bounds(self, low: Floats, high: Floats) -> Interval:
        low, high = np.clip([low, high], *self.domain_ends)
        return self.value(np.clip(self.BOTTOM, low, high)), np.maximum(self.value(low), self.value(high))

    def monotonicity(self, low: Floats, high: Floats) -> Floats:
        return sign_on(low - self.BOTTOM, high - self.BOTTOM)

    def convexity(self, low: Floats, high: Floats) -> Floats:
        return np.ones(self.size)


class Cosh(Valley):
    name, BOTTOM = "cosh", 0.0

    def value(self, a: Floats) -> Floats:
        return np.cosh(a)

    def derivative(self, a: Floats) -> Floats:
        return np.sinh(a)

    def second_derivative(self, a: Floats) -> Floats:
        return np.cosh(a)


class Asin(Inflected):
    name, domain, ends, BEND = "asin", "closed", (-1.0, 1.0), 1.0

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


class Atan(Inflected):
    name, BEND = "atan", -1.0

    def value(self, a: Floats) -> Floats:
        return np.arctan(a)

    def derivative(self, a: Floats) -> Floats:
        return 1 / (1 + a * a)

    def second_derivative(self, a: Floats) -> Floats:
        return -2 * a * np.square(self.derivative(a))


class Asinh(Inflected):
    name, BEND = "asinh", -1.0

    def value(self, a: Floats) -> Floats:
        return np.arcsinh(a)

    def derivative(self, a: Floats) -> Floats:
        return 1 / np.cosh(np.arcsinh(a))

    def second_derivative(self, a: Floats) -> Floats:
        return -a * self.derivative(a) ** 3


class Acosh(Inflected):
    name, domain, ends, BEND = "acosh", "closed", (1.0, np.inf), -1.0

    def value(self, a: Floats) -> Floats:
        return np.arccosh(a)

    def derivative(self, a: Floats) -> Floats:
        return 1 / np.sinh(np.arccosh(a))

    def second_derivative(self, a: Floats) -> Floats:
        return -a * self.derivative(a) ** 3


class Atanh(Inflected):
    name, domain, ends, BEND = "atanh", "open", (-1.0, 1.0), 1.0

    def value(self, a: Floats) -> Floats:
        return np.arctanh(a)

    def derivative(self, a: Floats) -> Floats:
        return 1 / (1 - a * a)

    def second_derivative(self, a: Floats) -> Floats:
        return 2 * a * np.square(self.derivative(a))


class Erf(Inflected):
    name, BEND = "erf", -1.0

    def value(self, a: Floats) -> Floats:
        from scipy.special import erf

        return erf(a)

    def derivative(self, a: Floats) -> Floats:
        return np.sqrt(8) * np.exp(-np.square(a) - LOG_ROOT_TWO_PI)

    def second_derivative(self, a: Floats) -> Floats:
        return -2 * a * self.derivative(a)


class Normcdf(Inflected):
    name, BEND = "normcdf", -1.0

    def value(self, a: Floats) -> Floats:
        from scipy.special import ndtr

        return ndtr(a)

    def derivative(self, a: Floats) -> Floats:
        return np.exp(-0.5 * np.square(a) - LOG_ROOT_TWO_PI)

    def second_derivative(self, a: Floats) -> Floats:
        return -a * self.derivative(a)


class LogNormcdf(Increasing):
    name = "log_normcdf"
    FAR = -100.0
    """Below this the logarithms cancel, and four terms of the series of Mills' ratio are exact to 1e-14."""

    def value(self, a: Floats) -> Floats:
        from scipy.special import log_ndtr

        return log_ndtr(a)

    def derivative(self, a: Floats) -> Floats:
        series = -a / np.polyval([-15.0, 3.0, -1.0, 1.0], 1 / np.square(a))
        return np.where(a < self.FAR, series, np.exp(-0.5 * np.square(a) - LOG_ROOT_TWO_PI - self.value(a)))

    def second_derivative(self, a: Floats) -> Floats:
        hazard = self.derivative(a)
        return np.where(a < self.FAR, 1 / np.square(a) - 1, -hazard * (a + hazard))

    def convexity(self, low: Floats, high: Floats) -> Floats:
        return -np.ones(self.size)


class LogGamma(Valley):
    name, domain, BOTTOM = "loggamma", "positive", 1.4616321449683623
    is_logarithmic = True

    def value(self, a: Floats) -> Floats:
        from scipy.special import gammaln

        return gammaln(np.where(a < 0, np.nan, a))

    def derivative(self, a: Floats) -> Floats:
        from scipy.special import psi

        return psi(a)

    def second_derivative(self, a: Floats) -> Floats:
        from scipy.special import zeta

        return zeta(2, a)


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
