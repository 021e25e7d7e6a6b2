"""The hyperbolic functions and their inverses."""

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.components.base import sign_on
from dcsolve.components.elementwise import Increasing, Inflected, Valley


class Sinh(Inflected):
    name, BEND = "sinh", 1.0

    def value(self, a: Floats) -> Floats:
        return np.sinh(a)

    def derivative(self, a: Floats) -> Floats:
        return np.cosh(a)

    def second_derivative(self, a: Floats) -> Floats:
        return np.sinh(a)


class Cosh(Valley):
    name, BOTTOM = "cosh", 0.0

    def value(self, a: Floats) -> Floats:
        return np.cosh(a)

    def derivative(self, a: Floats) -> Floats:
        return np.sinh(a)

    def second_derivative(self, a: Floats) -> Floats:
        return np.cosh(a)


class Tanh(Increasing):
    name = "tanh"

    def value(self, a: Floats) -> Floats:
        return np.tanh(a)

    def derivative(self, a: Floats) -> Floats:
        small = np.exp(-2 * np.abs(a))
        return 4 * small / (1 + small) ** 2

    def second_derivative(self, a: Floats) -> Floats:
        return -2 * np.tanh(a) * self.derivative(a)

    def convexity(self, low: Floats, high: Floats) -> Floats:
        return -sign_on(low, high)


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
