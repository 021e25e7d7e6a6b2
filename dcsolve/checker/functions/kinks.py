"""The convex functions that are not smooth. Every kink of the language is written with one of them."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.checker.functions.base import LINEAR_RANGE, HessianBlock, Interval, Segmented, magnitudes_on, sign_on
from dcsolve.checker.maps import IDENTITY, Diagonal, LinearMap, SegmentOuter, SegmentSums


@dataclass
class Ties:
    """The segments of a kink whose pieces meet."""

    segments: Indices
    tied: Mask
    """For each of those segments, which pieces are tied. All of a norm's are."""
    slots: Indices
    """How many of the tied pieces count. 0 for a norm."""


class Kink(Segmented):
    """A convex, positively homogeneous function of each segment's pieces."""

    order = 0.0
    """The p of a norm, and 0 for a sum of largest pieces."""

    def pieces(self, argument: Floats) -> Floats:
        """A row for each segment."""
        return self.segments(argument)

    def entries(self, segments: Indices, pieces: Indices) -> tuple[Indices, Floats]:
        """The entry of the argument that each of these pieces is, and its sign."""
        return segments * self.width + pieces, np.ones(len(pieces))

    def weighted(self, weights: Floats) -> LinearMap:
        """The map from the argument to each segment's weighted sum of pieces."""
        return SegmentSums(self.width, weights)

    def weighted_terms(self, weights: Floats) -> LinearMap:
        return SegmentSums(self.width, np.abs(weights))

    @abstractmethod
    def subgradient(self, argument: Floats) -> Floats:
        """A weight for each piece, whose weighted sum is the value."""

    @abstractmethod
    def ties(self, argument: Floats, allowances: Floats) -> Ties:
        """Where pieces meet, if each entry of the argument may be off by its allowance."""

    def jacobians(self, arguments: Sequence[Floats]) -> list[LinearMap]:
        return [self.weighted(self.subgradient(arguments[0]))]


class Largest(Kink):
    """The sum of the k largest pieces of each segment, for 0 < k < width."""

    name, is_piecewise_affine = "largest", True

    def __init__(self, size: int, width: int, k: int = 1) -> None:
        self.size, self.width, self.k = size, width, k

    @property
    def parameters(self) -> tuple[object, ...]:
        return self.width, self.k

    def value(self, arguments: Sequence[Floats]) -> Floats:
        pieces = self.pieces(arguments[0])
        if self.width == 2:
            return np.maximum(pieces[:, 0], pieces[:, 1])
        return pieces.max(axis=1) if self.k == 1 else np.sort(pieces)[:, -self.k :].sum(axis=1)

    def _counted(self, pieces: Floats) -> Mask:
        if self.width == 2:
            return (pieces[:, :1] < pieces[:, 1:]) == np.array([False, True])
        chosen = pieces.argmax(axis=1)[:, None] if self.k == 1 else np.argsort(-pieces, kind="stable")[:, : self.k]
        counted = np.zeros(pieces.shape, bool)
        counted[np.arange(self.size)[:, None], chosen] = True
        return counted

    def subgradient(self, argument: Floats) -> Floats:
        return self._counted(self.pieces(argument)).astype(float)

    def ties(self, argument: Floats, allowances: Floats) -> Ties:
        pieces, room = self.pieces(argument), np.abs(self.pieces(allowances))
        if self.width == 2:
            segments = np.flatnonzero(np.abs(pieces[:, 0] - pieces[:, 1]) <= room[:, 0] + room[:, 1])
            return Ties(segments, np.ones((len(segments), 2), bool), np.ones(len(segments), np.intp))
        counted = self._counted(pieces)
        last = np.arange(self.size), np.where(counted, pieces, np.inf).argmin(axis=1)
        is_near = np.abs(pieces - pieces[last][:, None]) <= room + room[last][:, None]
        segments = np.flatnonzero((is_near & ~counted).any(axis=1))
        return Ties(segments, is_near[segments], (is_near & counted)[segments].sum(axis=1))

    def image(self, intervals: Sequence[Interval]) -> Interval:
        return self.value(intervals[0][:1]), self.value(intervals[0][1:])

    def monotonicity(self, intervals: Sequence[Interval]) -> list[Floats]:
        return [np.ones(self.size * self.width)]


class Abs(Largest):
    """The larger of the two pieces a and -a."""

    name = "abs"

    def __init__(self, size: int) -> None:
        super().__init__(size, 2)

    def pieces(self, argument: Floats) -> Floats:
        return np.column_stack([argument, -argument])

    def subgradient(self, argument: Floats) -> Floats:
        return np.column_stack([~(falls := argument < 0), falls]).astype(float)

    def ties(self, argument: Floats, allowances: Floats) -> Ties:
        segments = np.flatnonzero(np.abs(argument) <= np.abs(allowances))
        return Ties(segments, np.ones((len(segments), 2), bool), np.ones(len(segments), np.intp))

    def entries(self, segments: Indices, pieces: Indices) -> tuple[Indices, Floats]:
        return segments, np.where(pieces, -1.0, 1.0)

    def weighted(self, weights: Floats) -> LinearMap:
        return Diagonal(weights[:, 0] - weights[:, 1])

    def weighted_terms(self, weights: Floats) -> LinearMap:
        return IDENTITY

    def pattern(self) -> list[LinearMap]:
        return [IDENTITY]

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return np.abs(arguments[0])

    def image(self, intervals: Sequence[Interval]) -> Interval:
        return magnitudes_on(*intervals[0])

    def monotonicity(self, intervals: Sequence[Interval]) -> list[Floats]:
        return [sign_on(*intervals[0])]


class Norm(Kink):
    """The p-norm of each segment, for 1 < p < inf and a width of at least 2. It is smooth except at zero."""

    name = "norm"

    def __init__(self, size: int, width: int, p: float = 2.0) -> None:
        self.size, self.width, self.order = size, width, p

    @property
    def parameters(self) -> tuple[object, ...]:
        return self.width, self.order

    def value(self, arguments: Sequence[Floats]) -> Floats:
        magnitudes = np.abs(self.pieces(arguments[0]))
        if self.order == 2 and self.width <= 3:
            return np.hypot.reduce(magnitudes, axis=1)
        top = magnitudes.max(axis=1)
        ratios = magnitudes / np.where((top > 0) & (top < np.inf), top, 1.0)[:, None]
        return top * (ratios**self.order).sum(axis=1) ** (1 / self.order)

    def _normalised(self, argument: Floats) -> tuple[Floats, Floats]:
        """Each segment over its length, and the reciprocal of that; zeros for a segment of zeros."""
        lengths = self.value([argument])
        reciprocals = np.divide(1.0, lengths, out=np.zeros(self.size), where=lengths > 0)[:, None]
        return self.pieces(argument) * reciprocals, reciprocals

    def subgradient(self, argument: Floats) -> Floats:
        unit = self._normalised(argument)[0]
        return unit if self.order == 2 else np.sign(unit) * np.abs(unit) ** (self.order - 1)

    def ties(self, argument: Floats, allowances: Floats) -> Ties:
        segments = np.flatnonzero(self.value([argument]) <= self.value([allowances]))
        return Ties(segments, np.ones((len(segments), self.width), bool), np.zeros(len(segments), np.intp))

    def hessian(self, arguments: Sequence[Floats], weights: Floats) -> list[HessianBlock]:
        (unit, reciprocals), gradient = self._normalised(arguments[0]), self.subgradient(arguments[0])
        factors = (self.order - 1) * weights[:, None] * reciprocals
        diagonal = factors * np.maximum(np.abs(unit), 1 / LINEAR_RANGE) ** (self.order - 2)
        return [(0, 0, Diagonal(diagonal.ravel())), (0, 0, SegmentOuter(-factors * gradient, gradient))]

    def image(self, intervals: Sequence[Interval]) -> Interval:
        least, most = magnitudes_on(*intervals[0])
        return self.value([least]), self.value([most])

    def monotonicity(self, intervals: Sequence[Interval]) -> list[Floats]:
        return [sign_on(*intervals[0])]
