"""The hyperbolic functions and their inverses."""

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.checker.functions.base import TINY
from dcsolve.checker.functions.shapes import EvenConvex, Saturating, Steepening


class Sinh(Steepening):
    name = "sinh"

    def at(self, a: Floats) -> Floats:
        return np.sinh(a)

    def first(self, a: Floats) -> Floats:
        return np.cosh(a)

    def second(self, a: Floats) -> Floats:
        return np.sinh(a)


class Cosh(EvenConvex):
    name = "cosh"

    def at(self, a: Floats) -> Floats:
        return np.cosh(a)

    def first(self, a: Floats) -> Floats:
        return np.sinh(a)

    def second(self, a: Floats) -> Floats:
        return np.cosh(a)


class Tanh(Saturating):
    name = "tanh"

    def at(self, a: Floats) -> Floats:
        return np.tanh(a)

    def first(self, a: Floats) -> Floats:
        return np.maximum(np.cosh(a) ** -2.0, TINY)

    def second(self, a: Floats) -> Floats:
        return -2 * np.tanh(a) / np.cosh(a) ** 2


class Asinh(Saturating):
    name = "asinh"

    def at(self, a: Floats) -> Floats:
        return np.arcsinh(a)

    def first(self, a: Floats) -> Floats:
        return 1 / np.hypot(1.0, a)

    def second(self, a: Floats) -> Floats:
        return -a * np.hypot(1.0, a) ** -3.0


class Acosh(Saturating):
    name, domain, ends = "acosh", "closed", (1.0, np.inf)

    def at(self, a: Floats) -> Floats:
        return np.arccosh(a)

    def first(self, a: Floats) -> Floats:
        return (a - 1) ** -0.5 * (a + 1) ** -0.5

    def second(self, a: Floats) -> Floats:
        return -a * (a - 1) ** -1.5 * (a + 1) ** -1.5


class Atanh(Steepening):
    name, domain, ends = "atanh", "open", (-1.0, 1.0)

    def at(self, a: Floats) -> Floats:
        return np.arctanh(a)

    def first(self, a: Floats) -> Floats:
        return 1 / ((1 - a) * (1 + a))

    def second(self, a: Floats) -> Floats:
        return 2 * a / ((1 - a) * (1 + a)) ** 2
