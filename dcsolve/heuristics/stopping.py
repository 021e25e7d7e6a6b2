"""The work that the default moves get: little if all end at one solution, and more if they keep finding others."""

import numpy as np

from dcsolve.heuristics.iterated import GAIN
from dcsolve.methods.outcome import Outcome
from dcsolve.model.model import Model

ONE_SOLUTION, USUAL, MANY_SOLUTIONS = 2.0, 3.8, 15.0
"""The work allowed, as multiples of the first solve's."""
SETTLED = 0.6
"""Once this share of the solves has ended at the best value, a better one is unlikely."""
FEW_SOLVES = 6
"""With two values among fewer solves than this, it is too early to tell."""
CONFIRMED = 12
"""Swaps of support end once this many descents have reached the best value, since each begins far from it."""
ZERO = 1e-12
"""Scaled objectives this close are equal: solutions of value zero differ by their rounding."""
SMALL_MODEL = 50_000
"""With at most this many coefficients, a solve takes a fraction of a second, and the longest search is still short."""


class StoppingRule:
    def __init__(self, model: Model, first: Outcome) -> None:
        self.most = MANY_SOLUTIONS if model.tape.coefficient_count <= SMALL_MODEL else USUAL
        self._values: list[float] = []
        self._factor = float(model.factors[0])
        self.note(first)

    def note(self, found: Outcome) -> None:
        if found.is_feasible and found.is_kkt_point:
            self._values.append(found.value * self._factor)

    @property
    def is_confirmed(self) -> bool:
        best = min(self._values, default=0.0)
        return sum(value <= best + GAIN * abs(best) + ZERO for value in self._values) >= CONFIRMED

    @property
    def multiple(self) -> float:
        """The work allowed, as a multiple of the first solve's, given the solutions so far."""
        if len(self._values) < 2:
            return USUAL
        rising = np.sort(self._values)
        steps = np.flatnonzero(np.diff(rising) > GAIN * np.abs(rising[1:]) + ZERO)
        if not len(steps):
            return ONE_SOLUTION
        has_gained = self._values[0] > rising[steps[0]]
        is_unsettled = steps[0] + 1 < SETTLED * len(rising) if len(steps) > 1 else len(rising) < FEW_SOLVES
        return self.most if has_gained or is_unsettled else USUAL
