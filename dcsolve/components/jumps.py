"""Functions that are constant except for a jump at zero."""

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.components.elementwise import Increasing


class Jump(Increasing):
    has_unitless_argument = False

    def derivative(self, a: Floats) -> Floats:
        return np.zeros(self.size)

    def second_derivative(self, a: Floats) -> Floats:
        return np.zeros(self.size)


class Step(Jump):
    """0 below zero, 1 above, and `at_zero` there."""

    name = "step"

    def __init__(self, size: int, at_zero: Floats) -> None:
        super().__init__(size)
        self.at_zero = at_zero

    @property
    def parameters(self) -> tuple[np.ndarray, ...]:
        return (self.at_zero,)

    def value(self, a: Floats) -> Floats:
        return np.where(a == 0, self.at_zero, (1 + np.sign(a)) / 2)


class Nonzero(Jump):
    """1 where the argument is positive, else 0. `card` applies it to magnitudes."""

    name = "nonzero"

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.cusps = np.ones(size, bool)

    def value(self, a: Floats) -> Floats:
        return np.sign(np.maximum(a, 0.0))
