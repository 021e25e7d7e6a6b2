"""The values that each input may take: whole numbers, listed values, or zero apart from an interval."""

from collections.abc import Mapping
from copy import copy

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.checker.graph import Variable


class Domains:
    """The sets, as if the variables had no bounds. The loader makes each bound a member of its set."""

    def __init__(self, spans: Mapping[Variable, slice]) -> None:
        self.integer: Mask = np.concatenate([variable.integer for variable in spans])
        self.threshold: Floats = np.concatenate(
            [np.zeros(variable.size) if variable.threshold is None else variable.threshold for variable in spans]
        )
        self.lists = [(span, variable.values) for variable, span in spans.items() if variable.values is not None]
        self.is_discrete = self.integer.copy()
        """The inputs that can move nowhere continuously."""
        for span, _ in self.lists:
            self.is_discrete[span] = True
        self.has_gaps: Mask = self.is_discrete | (self.threshold != 0)

    def relaxed(self) -> "Domains":
        """The domains with every input continuous."""
        whole_line = copy(self)
        whole_line.integer = whole_line.is_discrete = whole_line.has_gaps = np.zeros_like(self.integer)
        whole_line.threshold, whole_line.lists = np.zeros_like(self.threshold), []
        return whole_line

    def below(self, x: Floats) -> Floats:
        """The greatest value allowed that is at most x. With `above`, it gives the two sides of a branch."""
        return self._rounded_down(x, 1.0)

    def above(self, x: Floats) -> Floats:
        return 0.0 - self._rounded_down(-x, -1.0)

    def _rounded_down(self, x: Floats, sign: float) -> Floats:
        """`below`, in the sets multiplied by `sign`."""
        found, threshold = np.where(self.integer, np.floor(x), x), sign * self.threshold
        gap_start, gap_end = np.minimum(threshold, 0.0), np.maximum(threshold, 0.0)
        found = np.where((gap_start < found) & (found < gap_end), gap_start, found)
        for span, values in self.lists:
            ordered = np.sort(sign * values)
            found[span] = np.append(-np.inf, ordered)[ordered.searchsorted(x[span], side="right")]
        return found + 0.0

    def nearest(self, x: Floats) -> Floats:
        if not self.has_gaps.any():
            return x
        below, above = self.below(x), self.above(x)
        return np.where(x - below <= above - x, below, above)

    def held(self, x: Floats) -> Mask:
        """What a verdict holds fixed: the discrete inputs, and the semicontinuous ones that are off."""
        return self.is_discrete | ((self.threshold != 0) & (x == 0))

    def bounds_at(self, x: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The bounds at x, narrowed so that a semicontinuous input that is not zero stays in its interval."""
        is_on = x != 0
        return (
            np.where(is_on & (self.threshold > 0), self.threshold, lower),
            np.where(is_on & (self.threshold < 0), self.threshold, upper),
        )
