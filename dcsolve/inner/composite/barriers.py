"""Kinks smoothed by a logarithmic barrier, with primal-dual curvature (Chan, Golub and Mulet, 1999).

A tie is a kink at which the solution lies. A Moreau envelope has no curvature away from its kink, so Newton's steps
find ties one by one. A barrier has curvature everywhere, and its central path finds all ties in a few dozen steps.
Envelopes then make the ties exact.
"""

from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.checker.maps import Diagonal, LinearMap, SegmentOuter, SegmentSums
from dcsolve.components.segments import segment_sums
from dcsolve.inner.composite.envelopes import Smoothing
from dcsolve.inner.composite.functions import Block, Local, WeightedOuter, positive_if, two_piece_weights

TO_BOUNDARY = 0.1
"""A multiplier stays inside the unit ball, by at least this share of the gradient's distance from its boundary."""


class Barrier(Local):
    """The smoothed Euclidean norm of each segment. For a width of 1 that is `abs`."""

    def __init__(self, function: Any, a: Floats, smoothing: Smoothing) -> None:
        self.width, self.smoothing, radius = len(a) // function.size, smoothing, smoothing.radius
        roots = np.sqrt(radius**2 + segment_sums(a * a, self.width))
        self.heights = radius + roots
        self.value = roots - radius - radius * np.log(self.heights / (2 * radius))
        self.gradient, self.normals = a / self._spread(self.heights), a / self._spread(roots)

    def _spread(self, values: Floats) -> Floats:
        return values if self.width == 1 else values.repeat(self.width)

    def jacobians(self) -> list[LinearMap]:
        rows = self.gradient.reshape(-1, self.width)
        return [Diagonal(self.gradient) if self.width == 1 else SegmentSums(self.width, rows)]

    def hessian(self, weights: Floats, is_convex: bool) -> list[Block]:
        factors, multipliers = positive_if(is_convex, weights) / self.heights, self.smoothing.multipliers
        if self.width == 1:
            return [(0, 0, Diagonal(factors * (1 - multipliers * self.normals)))]
        left, right = -factors[:, None] / 2 * multipliers.reshape(-1, self.width), self.normals.reshape(-1, self.width)
        outer: list[Block] = [(0, 0, SegmentOuter(left, right)), (0, 0, SegmentOuter(right, left))]
        return [(0, 0, Diagonal(self._spread(factors))), *outer]

    def metric(self, weights: Floats) -> Floats:
        return self._spread(np.abs(weights)) / self.smoothing.scale

    def predicted(self, change: Floats) -> Floats:
        """The multipliers after this change of the argument."""
        along = self._spread(segment_sums(self.normals * change, self.width))
        found = self.gradient + (change - self.smoothing.multipliers * along) / self._spread(self.heights)
        lengths, own = (np.sqrt(segment_sums(one * one, self.width)) for one in (found, self.gradient))
        return found / self._spread(np.maximum(lengths / (1 - TO_BOUNDARY * (1 - own)), 1.0))


class PairBarrier(Local):
    """The larger of two pieces, as their mean plus the smoothed magnitude of half their difference."""

    def __init__(self, function: Any, a: Floats, smoothing: Smoothing) -> None:
        self.smoothing, multipliers = smoothing, smoothing.multipliers
        own = Smoothing(multipliers[::2] - multipliers[1::2], smoothing.scale, smoothing.share)
        self.half = Barrier(function, (a[::2] - a[1::2]) / 2, own)
        self.value = (a[::2] + a[1::2]) / 2 + self.half.value

    def jacobians(self) -> list[LinearMap]:
        return [SegmentSums(2, two_piece_weights(self.half.gradient))]

    def hessian(self, weights: Floats, is_convex: bool) -> list[Block]:
        block: Any = self.half.hessian(weights, is_convex)[0][2]
        return [(0, 0, WeightedOuter(block.factors, np.tile([0.5, -0.5], (len(weights), 1))))]

    def metric(self, weights: Floats) -> Floats:
        return self.half.metric(weights).repeat(2)

    def predicted(self, change: Floats) -> Floats:
        return two_piece_weights(self.half.predicted((change[::2] - change[1::2]) / 2)).ravel()


def barrier_of(function: Any) -> type[Barrier | PairBarrier] | None:
    """The barrier, if there is one, of a function that has an envelope."""
    if function.name == "largest":
        return PairBarrier if function.width == 2 else None
    return None if function.name == "cone" else Barrier
