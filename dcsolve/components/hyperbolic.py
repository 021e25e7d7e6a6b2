"""The hyperbolic functions and their inverses."""

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.components.base import EvenConvex
from dcsolve.components.elementwise import (
    ConcaveThenConvex,
    ConvexThenConcave,
    Elementwise,
    IncreasingConcave,
)


class Sinh(ConcaveThenConvex):
    name = "sinh"

    def value(self, a: Floats) -> Floats:
        return np.sinh(a)

    def derivative(self, a: Floats) -> Floats:
        return np.cosh(a)

    def second_derivative(self, a: Floats) -> Floats:
        return np.sinh(a)


class Cosh(EvenConvex, Elementwise):
    name = "cosh"

    def value(self, a: Floats) -> Floats:
        return np.cosh(a)

    def derivative(self, a: Floats) -> Floats:
        return np.sinh(a)

    def second_derivative(self, a: Floats) -> Floats:
        return np.cosh(a)


class Tanh(ConvexThenConcave):
    name = "tanh"

    def value(self, a: Floats) -> Floats:
        return np.tanh(a)

    def derivative(self, a: Floats) -> Floats:
        small = np.exp(-2 * np.abs(a))
        return 4 * small / (1 + small) ** 2

    def second_derivative(self, a: Floats) -> Floats:
        return -2 * np.tanh(a) * self.derivative(a)


class Asinh(ConvexThenConcave):
    name = "asinh"

    def value(self, a: Floats) -> Floats:
        return np.arcsinh(a)

    def derivative(self, a: Floats) -> Floats:
        return 1 / np.cosh(np.arcsinh(a))

    def second_derivative(self, a: Floats) -> Floats:
        return -a * self.derivative(a) ** 3


class Acosh(IncreasingConcave):
    name, domain, ends = "acosh", "closed", (1.0, np.inf)

    def value(self, a: Floats) -> Floats:
        return np.arccosh(a)

    def derivative(self, a: Floats) -> Floats:
        return 1 / np.sinh(np.arccosh(a))

    def second_derivative(self, a: Floats) -> Floats:
        return -a * self.derivative(a) ** 3


class Atanh(ConcaveThenConvex):
    name, domain, ends = "atanh", "open", (-1.0, 1.0)

    def value(self, a: Floats) -> Floats:
        return np.arctanh(a)

    def derivative(self, a: Floats) -> Floats:
        return 1 / (1 - a * a)

    def second_derivative(self, a: Floats) -> Floats:
        return 2 * a * np.square(self.derivative(a))
