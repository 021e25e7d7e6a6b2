"""The functions of statistics, which need SciPy."""

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.components.base import Interval, sign_on
from dcsolve.components.elementwise import (
    ConvexThenConcave,
    Elementwise,
    IncreasingConcave,
)

LOG_ROOT_TWO_PI = 0.5 * float(np.log(2 * np.pi))


class Erf(ConvexThenConcave):
    name = "erf"

    def value(self, a: Floats) -> Floats:
        from scipy.special import erf

        return erf(a)

    def derivative(self, a: Floats) -> Floats:
        return np.sqrt(8) * np.exp(-np.square(a) - LOG_ROOT_TWO_PI)

    def second_derivative(self, a: Floats) -> Floats:
        return -2 * a * self.derivative(a)


class Normcdf(ConvexThenConcave):
    name = "normcdf"

    def value(self, a: Floats) -> Floats:
        from scipy.special import ndtr

        return ndtr(a)

    def derivative(self, a: Floats) -> Floats:
        return np.exp(-0.5 * np.square(a) - LOG_ROOT_TWO_PI)

    def second_derivative(self, a: Floats) -> Floats:
        return -a * self.derivative(a)


class LogNormcdf(IncreasingConcave):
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


class LogGamma(Elementwise):
    name, domain = "loggamma", "positive"
    MINIMISER = 1.4616321449683623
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

    def interval_bounds(self, low: Floats, high: Floats) -> Interval:
        low, high = np.maximum(low, 0.0), np.maximum(high, 0.0)
        return self.value(np.clip(self.MINIMISER, low, high)), np.maximum(self.value(low), self.value(high))

    def monotonicity(self, low: Floats, high: Floats) -> Floats:
        return sign_on(low - self.MINIMISER, high - self.MINIMISER)

    def convexity(self, low: Floats, high: Floats) -> Floats:
        return np.ones(self.size)
