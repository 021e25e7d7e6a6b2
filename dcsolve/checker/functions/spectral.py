"""Sums of eigenvalues and of singular values. Eigenvalues are those of a matrix's symmetric part."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.checker.functions.base import Function, Interval
from dcsolve.checker.maps import LinearMap, SegmentSums

ALIKE_LINES = 1e4
"""Lines of a matrix whose diagonal entries differ by less than this factor count as having the same unit."""
COMPLEMENTARITY = 1e7
"""How many weighted allowances a subgradient may miss complementarity by. It comes to 1e-6 of the sizes."""


class Spectral(Function):
    """A convex or concave function that is computed from a decomposition of one matrix.

    A decomposition is exact only for a matrix that is near in norm, and at a repeated eigenvalue its basis is
    arbitrary. So a witness states the gradient, or a subgradient, as a matrix, and `misfit` tests it.
    """

    size = 1
    height: int
    width: int
    is_largest_eigenvalue = False

    @property
    def rounding(self) -> float:
        """The share of its norm by which a computed subgradient may be off: 1e-13, and more for a large matrix."""
        return 1e-13 * max(1.0, (self.height * self.width) ** 0.25 / 3)

    @abstractmethod
    def subgradient(self, argument: Floats) -> Floats: ...

    @abstractmethod
    def misfit(self, argument: Floats, allowances: Floats, subgradient: Floats) -> float:
        """At most 1 if the given matrix is a subgradient, to rounding, at an argument within the allowances in norm."""

    @abstractmethod
    def sensitivity(self, argument: Floats, allowances: Floats) -> Floats:
        """How far each entry of the subgradient can move while the argument stays within its allowances, ties apart."""

    def is_tied(self, argument: Floats, allowances: Floats) -> bool:
        """Whether it may have several subgradients."""
        return False

    def steepest(self, argument: Floats, allowances: Floats, change: Floats) -> Floats:
        """The subgradient that gives the derivative along a change of the argument."""
        return self.subgradient(argument)

    def slope_terms(self, argument: Floats, allowances: Floats, subgradient: Floats) -> Floats | None:
        """The sizes of the entries of a stated subgradient, or None to keep the coarser ones of `jacobian_terms`."""
        return None

    def jacobians(self, arguments: Sequence[Floats]) -> list[LinearMap]:
        return [self.linear(self.subgradient(arguments[0]))]

    def linear(self, weights: Floats) -> LinearMap:
        return SegmentSums(self.height * self.width, weights.reshape(1, -1))

    def pattern(self) -> list[LinearMap]:
        return [SegmentSums(self.height * self.width)]


class KyFan(Spectral):
    """The sum of the k largest eigenvalues, or singular values.

    It is the largest inner product with a matrix whose eigenvalues lie between 0 and 1 and add up to k, or whose
    singular values do and add up to at most k. Its subgradients are the matrices of that set which attain the maximum
    (Overton and Womersley, 1993).
    """

    name = "ky_fan"

    def __init__(self, height: int, width: int, k: int, is_singular: bool) -> None:
        self.height, self.width, self.k, self.is_singular = height, width, k, is_singular
        self.is_largest_eigenvalue = k == 1 and not is_singular

    @property
    def parameters(self) -> tuple[object, ...]:
        return self.height, self.width, self.k, self.is_singular

    def _decomposed(self, matrix: Floats) -> tuple[Floats, Floats, Floats]:
        """The left vectors, the values in falling order, and the right vectors. The vectors are columns."""
        if not np.isfinite(matrix).all():
            return np.eye(len(matrix)), np.full(min(matrix.shape), np.nan), np.eye(matrix.shape[1])
        if self.is_singular:
            left, values, right = np.linalg.svd(matrix, full_matrices=False)
            return left, values, right.T
        values, basis = np.linalg.eigh(symmetric_part(matrix))
        return basis[:, ::-1], values[::-1], basis[:, ::-1]

    def _matrix(self, argument: Floats) -> Floats:
        return argument.reshape(self.height, self.width)

    def _spectrum(self, argument: Floats) -> Floats:
        matrix = self._matrix(argument)
        if not np.isfinite(matrix).all():
            return np.full(min(matrix.shape), np.nan)
        values = (
            np.linalg.svd(matrix, compute_uv=False) if self.is_singular else np.linalg.eigvalsh(symmetric_part(matrix))
        )
        return np.sort(values.astype(float))[::-1]

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return self._spectrum(arguments[0])[: self.k].sum(keepdims=True)

    def subgradient(self, argument: Floats) -> Floats:
        left, _, right = self._decomposed(self._matrix(argument))
        return (left[:, : self.k] @ right[:, : self.k].T).ravel()

    def jacobian_terms(self, arguments: Sequence[Floats], jacobians: list[LinearMap]) -> list[LinearMap]:
        return self.pattern()  # no entry of any subgradient exceeds 1

    def misfit(self, argument: Floats, allowances: Floats, subgradient: Floats) -> float:
        # For any t > 0, the projection P of G + X/t on the set is exactly a subgradient at X + t (G - P).
        rounding, length = self.rounding, frobenius_norm(allowances)
        moved = subgradient + (argument / length * rounding if length else 0.0)
        left, values, right = self._decomposed(self._matrix(moved))
        count = len(values)
        projection = (left[:, :count] * self._weights(values)) @ right[:, :count].T
        misfit = frobenius_norm(projection.ravel() - subgradient) / rounding
        if misfit <= 1 and (terms := self.slope_terms(argument, allowances, subgradient)) is not None:
            # The subgradient must also be semidefinite once each line is divided by its own size.
            scaled = self._matrix(np.divide(subgradient, terms, out=1.0 * (subgradient != 0), where=terms > 0))
            skew, least = frobenius_norm(scaled - scaled.T), np.linalg.eigvalsh(symmetric_part(scaled))[0]
            return np.inf if subgradient[terms == 0].any() else max(misfit, max(skew, -least) / rounding)
        return misfit

    def slope_terms(self, argument: Floats, allowances: Floats, subgradient: Floats) -> Floats | None:
        # For any sizes s of the lines, G_ii is at most sum(G_kk s_k) / s_i. So a large line has small entries in G.
        if not self.is_largest_eigenvalue:
            return None
        sizes, shares = self._matrix(allowances).diagonal(), self._matrix(subgradient).diagonal()
        level = float(np.abs(shares) @ sizes)
        # Those small entries are trusted only if G is complementary to the matrix line by line.
        parts = (symmetric_part(self._matrix(argument)) * self._matrix(subgradient)).sum(axis=1)
        if np.abs(parts - parts.sum() * shares).sum() > COMPLEMENTARITY * level:
            return None
        level *= ALIKE_LINES
        lines = np.sqrt(np.divide(level, sizes, out=np.ones(len(sizes)), where=sizes > level))
        return np.outer(lines, lines).ravel()

    def _weights(self, values: Floats) -> Floats:
        """The nearest numbers between 0 and 1 that add up to k, or to at most k."""
        if self.is_singular and np.minimum(values, 1.0).sum() <= self.k:
            return np.minimum(values, 1.0)
        levels = np.sort(np.append(values, values - 1))[::-1]
        sums = np.clip(values - levels[:, None], 0.0, 1.0).sum(axis=1)
        return np.clip(values - np.interp(self.k, sums, levels), 0.0, 1.0)

    def _cluster(self, values: Floats, allowances: Floats) -> tuple[int, int, bool]:
        """The start and end of the values that are tied with the k-th, and whether they are zero singular values."""
        room, last = 2 * frobenius_norm(allowances), values[self.k - 1]
        first = int(np.count_nonzero(values > last + room))
        if self.is_singular and last <= room:
            return first, len(values), True
        return first, int(np.count_nonzero(values >= last - room)), False

    def is_tied(self, argument: Floats, allowances: Floats) -> bool:
        _, end, is_zero = self._cluster(self._spectrum(argument), allowances)
        return is_zero or end > self.k

    def steepest(self, argument: Floats, allowances: Floats, change: Floats) -> Floats:
        left, values, right = self._decomposed(self._matrix(argument))
        (first, end, is_zero), moved = self._cluster(values, allowances), self._matrix(change)
        before, after, slots = left[:, :first], right[:, :first], self.k - first
        if is_zero:  # the block is all that lies outside the leading singular vectors
            block = moved - before @ (before.T @ moved)
            inner, sizes, outer = self._decomposed(block - block @ after @ after.T)
            is_real = sizes[:slots] > self.rounding * frobenius_norm(change)
            return (before @ after.T + (inner[:, :slots] * is_real) @ outer[:, :slots].T).ravel()
        left, right = left[:, first:end], right[:, first:end]
        turn = np.linalg.eigh(symmetric_part(left.T @ moved @ right))[1][:, ::-1][:, :slots]
        return (before @ after.T + left @ turn @ (right @ turn).T).ravel()

    def sensitivity(self, argument: Floats, allowances: Floats) -> Floats:
        values = self._spectrum(argument)
        first, end, is_zero = self._cluster(values, allowances)
        edges = np.array([first, end] if is_zero or end > self.k else [end])
        gaps = -np.diff(np.concatenate([[np.inf], values, [0.0 if self.is_singular and not is_zero else -np.inf]]))
        return np.full(len(argument), frobenius_norm(allowances) / gaps[edges].min())  # Davis and Kahan

    def image(self, intervals: Sequence[Interval]) -> Interval:
        return np.array([0.0 if self.is_singular else -np.inf]), np.array([np.inf])

    def convexity(self, intervals: Sequence[Interval]) -> Floats:
        return np.ones(1)


def symmetric_part(matrix: Floats) -> Floats:
    return matrix / 2 + matrix.T / 2


def frobenius_norm(entries: Floats) -> float:
    """The Frobenius norm, without overflow."""
    top = float(np.abs(entries).max())
    return top * float(np.linalg.norm(entries / top)) if 0 < top < np.inf else top
