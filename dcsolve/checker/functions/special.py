"""The functions of statistics, which need SciPy."""

from types import ModuleType

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.checker.functions.base import TINY, sign_on
from dcsolve.checker.functions.shapes import Rising, Saturating, Turning

GAMMA_MINIMISER = 1.4616321449683623


def _special() -> ModuleType:
    from scipy import special

    return special


class Erf(Saturating):
    name = "erf"

    def at(self, a: Floats) -> Floats:
        return _special().erf(a)

    def first(self, a: Floats) -> Floats:
        return np.maximum(2 / np.sqrt(np.pi) * np.exp(-a * a), TINY)

    def second(self, a: Floats) -> Floats:
        return -4 / np.sqrt(np.pi) * a * np.exp(-a * a)


class Normcdf(Saturating):
    name = "normcdf"

    def at(self, a: Floats) -> Floats:
        return _special().erfc(-a / np.sqrt(2)) / 2

    def first(self, a: Floats) -> Floats:
        return np.maximum(np.exp(-a * a / 2) / np.sqrt(2 * np.pi), TINY)

    def second(self, a: Floats) -> Floats:
        return -a * np.exp(-a * a / 2) / np.sqrt(2 * np.pi)


class LogNormcdf(Rising):
    name = "log_normcdf"

    def at(self, a: Floats) -> Floats:
        return _special().log_ndtr(a)

    def first(self, a: Floats) -> Floats:
        return np.maximum(np.sqrt(2 / np.pi) / _special().erfcx(-a / np.sqrt(2)), TINY)

    def second(self, a: Floats) -> Floats:
        # The sum cancels far to the left, so the result is clipped to its true range.
        return np.clip(-self.first(a) * (a + self.first(a)), -1.0, 0.0)

    def sign_of_second(self, low: Floats, high: Floats) -> float:
        return -1.0


class LogGamma(Turning):
    name, domain, extremes = "loggamma", "positive", (-0.12148629053585, np.inf)

    def at(self, a: Floats) -> Floats:
        return np.where(a < 0, np.nan, _special().gammaln(a))

    def first(self, a: Floats) -> Floats:
        return _special().digamma(a)

    def second(self, a: Floats) -> Floats:
        return _special().polygamma(1, a)

    def sign_of_first(self, low: Floats, high: Floats) -> Floats:
        return sign_on(low - GAMMA_MINIMISER, high - GAMMA_MINIMISER)

    def sign_of_second(self, low: Floats, high: Floats) -> float:
        return 1.0
