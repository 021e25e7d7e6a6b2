"""Kinks: the convex operations that are not smooth. Every nonsmooth function of vectors is written with these."""

from collections.abc import Hashable, Sequence
from functools import cached_property, reduce
from typing import Self

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.algebra.matrix import Matrix, diagonal
from dcsolve.algebra.piecewise import Piecewise
from dcsolve.algebra.sparse import Sparse
from dcsolve.components.base import EvenConvex, Interval, Part
from dcsolve.components.segments import Segmented, segment_entries, segment_sums

LEAST_RATIO = 1e-8
"""Below p = 2 a norm's curvature is infinite where an entry is 0. It is taken at this fraction of the norm instead."""


class Kink(Segmented):
    """A convex, positively homogeneous function of each of `size` segments of `width` pieces."""

    degree = 1.0
    is_euclidean = False
    """Whether it is the Euclidean length of its segment, so that its square is a sum of squares."""

    def as_kink(self) -> "Kink":
        return self

    def as_norm(self) -> "Norm | None":
        """Itself if it is a norm that is smooth away from zero."""
        return None

    def pieces(self, a: Floats) -> Floats:
        """The pieces, a row for each segment."""
        return a.reshape(self.size, self.width)

    @cached_property
    def spread(self) -> Sparse:
        """The linear map from the arguments to the pieces."""
        return Sparse.identity(self.arity)

    def subgradient(self, a: Floats) -> Floats:
        """A weight for each piece, whose weighted sum is the value."""
        raise NotImplementedError

    def linear(self, weights: Floats) -> Sparse:
        """The linear map from the arguments to each segment's weighted sum of pieces."""
        return Sparse(self._pattern, weights.ravel())

    def jacobian(self, a: Floats) -> Matrix:
        return self.linear(self.subgradient(a))

    def convexity(self, low: Floats, high: Floats) -> Floats:
        return np.ones(self.size)


class SumLargest(Kink):
    """The sum of the k largest pieces of each segment, for 0 < k < width."""

    name = "largest"
    is_piecewise_affine = has_breakpoints = True
    is_absolute_value = False
    """Whether the two pieces are a and -a, of one argument."""

    def __init__(self, size: int, width: int, k: int = 1) -> None:
        super().__init__(size, width)
        self.k = k

    def as_maximum(self) -> "SumLargest":
        return self

    @property
    def kind(self) -> Hashable:
        return self.width, self.k

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(sum(part.size for part in parts), parts[0].width, parts[0].k)

    def take(self, outputs: Indices) -> Part:
        return SumLargest(len(outputs), self.width, self.k), segment_entries(outputs, self.width)

    def value(self, a: Floats) -> Floats:
        pieces = self.pieces(a)
        if self.width == 2:
            return np.maximum(pieces[:, 0], pieces[:, 1])
        if self.k == 1:
            return pieces.max(axis=1)
        return np.partition(pieces, -self.k, axis=1)[:, -self.k :].sum(axis=1)

    def piecewise_arguments(self) -> Indices | None:
        return np.arange(self.arity).reshape(self.size, -1) if self.k == 1 else None

    def composed(self, arguments: Sequence[Piecewise], outputs: Indices) -> Piecewise:
        return abs(arguments[0]) if self.is_absolute_value else reduce(Piecewise.maximum, arguments)

    def select(self, pieces: Floats) -> Mask:
        """Marks the k largest pieces of each row. Ties go to the first."""
        chosen = np.zeros(pieces.shape, bool)
        if self.width == 2:
            np.less(pieces[:, 0], pieces[:, 1], out=chosen[:, 1])
            np.logical_not(chosen[:, 1], out=chosen[:, 0])
        elif self.k == 1:
            chosen[np.arange(len(pieces)), pieces.argmax(axis=1)] = True
        else:
            np.put_along_axis(chosen, np.argsort(-pieces, axis=1, kind="stable")[:, : self.k], True, axis=1)
        return chosen

    def threshold(self, pieces: Floats) -> tuple[Floats, Floats]:
        """The k-th and the (k + 1)-th largest piece of each row."""
        if self.width == 2:
            return np.maximum(pieces[:, 0], pieces[:, 1]), np.minimum(pieces[:, 0], pieces[:, 1])
        ordered = np.partition(pieces, [-self.k - 1, -self.k], axis=1)
        return ordered[:, -self.k], ordered[:, -self.k - 1]

    def subgradient(self, a: Floats) -> Floats:
        return self.select(self.pieces(a)).astype(float)

    def vjp(self, a: Floats, weights: Floats) -> Floats:
        if self.width > 2:
            return super().vjp(a, weights)
        gradient = np.empty(len(a))
        np.multiply(weights, a[::2] < a[1::2], out=gradient[1::2])
        np.multiply(weights, a[::2] >= a[1::2], out=gradient[::2])
        return gradient

    def interval_bounds(self, low: Floats, high: Floats) -> Interval:
        return self.value(low), self.value(high)

    def monotonicity(self, low: Floats, high: Floats) -> Floats:
        return np.ones(self.arity)


class Abs(EvenConvex, SumLargest):
    """The larger of the two pieces a and -a, which share one argument."""

    name = "abs"
    is_absolute_value = is_euclidean = is_magnitude = True

    def __init__(self, size: int) -> None:
        super().__init__(size, 2)
        self.arity = size

    @classmethod
    def of_primitive(cls, size: int, *parameters: int) -> Self:
        return cls(size)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(sum(part.size for part in parts))

    def take(self, outputs: Indices) -> Part:
        return Abs(len(outputs)), outputs

    def pieces(self, a: Floats) -> Floats:
        pieces = np.empty((self.size, 2))
        pieces[:, 0] = a
        np.negative(a, out=pieces[:, 1])
        return pieces

    @cached_property
    def spread(self) -> Sparse:
        return Sparse.selection(np.arange(self.size).repeat(2), self.size, np.tile([1.0, -1.0], self.size))

    def value(self, a: Floats) -> Floats:
        return np.abs(a)

    def linear(self, weights: Floats) -> Sparse:
        return diagonal(weights[:, 0] - weights[:, 1])

    def jacobian(self, a: Floats) -> Matrix:
        return diagonal(np.where(a < 0, -1.0, 1.0))

    def vjp(self, a: Floats, weights: Floats) -> Floats:
        return np.where(a < 0, -weights, weights)


class Norm(EvenConvex, Kink):
    """The p-norm of each segment, for 1 < p < inf and a width of at least 2. It is smooth except at zero."""

    name = "norm"
    is_magnitude = True

    def __init__(self, size: int, width: int, p: float = 2.0) -> None:
        super().__init__(size, width)
        self.p, self.is_euclidean = p, p == 2

    def as_norm(self) -> "Norm":
        return self

    @property
    def kind(self) -> Hashable:
        return self.width, self.p

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(sum(part.size for part in parts), parts[0].width, parts[0].p)

    def take(self, outputs: Indices) -> Part:
        return Norm(len(outputs), self.width, self.p), segment_entries(outputs, self.width)

    def value(self, a: Floats) -> Floats:
        if self.p == 2:
            return np.sqrt(segment_sums(a * a, self.width))
        pieces = np.abs(self.pieces(a))
        top = pieces.max(axis=1)
        return top * ((pieces / np.where(top > 0, top, 1.0)[:, None]) ** self.p).sum(axis=1) ** (1 / self.p)

    def _reciprocal(self, a: Floats) -> Floats:
        lengths = self.value(a)
        return np.divide(1.0, lengths, out=np.zeros(self.size), where=lengths > 0)

    def subgradient(self, a: Floats) -> Floats:
        unit = self.pieces(a) * self._reciprocal(a)[:, None]
        return unit if self.p == 2 else np.sign(unit) * np.abs(unit) ** (self.p - 1)

    def _diagonal(self, a: Floats, weights: Floats) -> Floats:
        reciprocal = self._reciprocal(a)
        curvature = ((self.p - 1) * weights * reciprocal).repeat(self.width)
        if self.p == 2:
            return curvature
        return curvature * np.maximum(np.abs(a) * reciprocal.repeat(self.width), LEAST_RATIO) ** (self.p - 2)

    def hessian(self, a: Floats, weights: Floats) -> Matrix:
        return diagonal(self._diagonal(a, weights))

    def outer(self, a: Floats, weights: Floats) -> Floats:
        return (1 - self.p) * weights * self._reciprocal(a)

    def interval_bounds(self, low: Floats, high: Floats) -> Interval:
        return np.zeros(self.size), np.full(self.size, np.inf)
