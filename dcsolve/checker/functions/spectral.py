"""Functions of a matrix. Those of eigenvalues read its symmetric part."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.checker.functions.base import LINEAR_RANGE, TINY, Function, Interval
from dcsolve.checker.maps import LinearMap, SegmentSums

ALIKE_LINES = 1e4
"""Lines of a matrix whose diagonal entries differ by less than this factor count as being in one unit."""
STRAY = 1e7
"""The allowances, weighted by a subgradient, by which that may miss complementarity: a millionth of the sizes."""


class Spectral(Function):
    """A convex or concave function that is computed from a decomposition of one matrix.

    A decomposition is exact only for a matrix that is near in norm, and at a repeated eigenvalue its basis is
    arbitrary. So a witness states the gradient, or a subgradient, as a matrix, and `misfit` tests it.
    """

    size = 1
    height: int
    width: int
    is_largest_eigenvalue = False

    @abstractmethod
    def subgradient(self, argument: Floats) -> Floats: ...

    @abstractmethod
    def misfit(self, argument: Floats, allowances: Floats, subgradient: Floats) -> float:
        """At most 1 if it is, to rounding, a subgradient at a matrix within the norm of the allowances."""

    @abstractmethod
    def sensitivity(self, argument: Floats, allowances: Floats) -> Floats:
        """How far each entry of the subgradients can move with the argument, ties apart."""

    def is_tied(self, argument: Floats, allowances: Floats) -> bool:
        """Whether it may have several subgradients."""
        return False

    def steepest(self, argument: Floats, allowances: Floats, change: Floats) -> Floats:
        """The subgradient that gives the derivative along a change of the argument."""
        return self.subgradient(argument)

    def slope_terms(self, argument: Floats, allowances: Floats, subgradient: Floats) -> Floats | None:
        """The sizes of the entries of a stated subgradient, if they are less than `jacobian_terms` says of all."""
        return None

    def jacobians(self, arguments: Sequence[Floats]) -> list[LinearMap]:
        return [self.linear(self.subgradient(arguments[0]))]

    def linear(self, weights: Floats) -> LinearMap:
        return SegmentSums(self.height * self.width, weights.reshape(1, -1))

    def pattern(self) -> list[LinearMap]:
        return [SegmentSums(self.height * self.width)]


class KyFan(Spectral):
    """The sum of the k largest eigenvalues, or singular values.

    It is the largest inner product with a matrix whose own lie between 0 and 1 and add up to k (at most k, for
    singular values). Its subgradients are the matrices of that set which attain it (Overton and Womersley, 1993).
    """

    name = "ky_fan"

    def __init__(self, height: int, width: int, k: int, is_singular: bool) -> None:
        self.height, self.width, self.k, self.is_singular = height, width, k, is_singular
        self.is_largest_eigenvalue = k == 1 and not is_singular

    @property
    def parameters(self) -> tuple[object, ...]:
        return self.height, self.width, self.k, self.is_singular

    def _decomposed(self, matrix: Floats) -> tuple[Floats, Floats, Floats]:
        """The vectors on both sides, as columns, and the falling values between them."""
        if not np.isfinite(matrix).all():
            return np.eye(len(matrix)), np.full(min(matrix.shape), np.nan), np.eye(matrix.shape[1])
        if self.is_singular:
            left, values, right = np.linalg.svd(matrix, full_matrices=False)
            return left, values, right.T
        values, basis = np.linalg.eigh(_symmetric(matrix))
        return basis[:, ::-1], values[::-1], basis[:, ::-1]

    def _matrix(self, argument: Floats) -> Floats:
        return argument.reshape(self.height, self.width)

    def _spectrum(self, argument: Floats) -> Floats:
        matrix = self._matrix(argument)
        if not np.isfinite(matrix).all():
            return np.full(min(matrix.shape), np.nan)
        values = np.linalg.svd(matrix, compute_uv=False) if self.is_singular else np.linalg.eigvalsh(_symmetric(matrix))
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
        rounding, length = _rounding_of(self), _length(allowances)
        moved = subgradient + (argument / length * rounding if length else 0.0)
        left, values, right = self._decomposed(self._matrix(moved))
        count = len(values)
        projection = (left[:, :count] * self._weights(values)) @ right[:, :count].T
        misfit = _length(projection.ravel() - subgradient) / rounding
        if misfit <= 1 and (terms := self.slope_terms(argument, allowances, subgradient)) is not None:
            # It must be semidefinite in the units of its lines, too.
            scaled = self._matrix(np.divide(subgradient, terms, out=1.0 * (subgradient != 0), where=terms > 0))
            skew, least = _length(scaled - scaled.T), np.linalg.eigvalsh(_symmetric(scaled))[0]
            return np.inf if subgradient[terms == 0].any() else max(misfit, max(skew, -least) / rounding)
        return misfit

    def slope_terms(self, argument: Floats, allowances: Floats, subgradient: Floats) -> Floats | None:
        # No G_ii exceeds the sum of G_kk s_k over s_i, whatever the sizes s of the lines are.
        if not self.is_largest_eigenvalue:
            return None
        sizes, shares = self._matrix(allowances).diagonal(), self._matrix(subgradient).diagonal()
        level = float(np.abs(shares) @ sizes)
        # A faint entry is real only if it belongs to the largest eigenvalue in the units of its own line, too.
        parts = (_symmetric(self._matrix(argument)) * self._matrix(subgradient)).sum(axis=1)
        if np.abs(parts - parts.sum() * shares).sum() > STRAY * level:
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
        """The run of values that are tied with the k-th, and whether they are singular values at zero."""
        room, last = 2 * _length(allowances), values[self.k - 1]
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
            is_real = sizes[:slots] > _rounding_of(self) * _length(change)
            return (before @ after.T + (inner[:, :slots] * is_real) @ outer[:, :slots].T).ravel()
        left, right = left[:, first:end], right[:, first:end]
        turn = np.linalg.eigh(_symmetric(left.T @ moved @ right))[1][:, ::-1][:, :slots]
        return (before @ after.T + left @ turn @ (right @ turn).T).ravel()

    def sensitivity(self, argument: Floats, allowances: Floats) -> Floats:
        values = self._spectrum(argument)
        first, end, is_zero = self._cluster(values, allowances)
        edges = np.array([first, end] if is_zero or end > self.k else [end])
        gaps = -np.diff(np.concatenate([[np.inf], values, [0.0 if self.is_singular and not is_zero else -np.inf]]))
        return np.full(len(argument), _length(allowances) / gaps[edges].min())  # Davis and Kahan

    def image(self, intervals: Sequence[Interval]) -> Interval:
        return np.array([0.0 if self.is_singular else -np.inf]), np.array([np.inf])

    def convexity(self, intervals: Sequence[Interval]) -> Floats:
        return np.ones(1)


class LogDet(Spectral):
    """The logarithm of the determinant of a positive definite matrix. Each line is measured by its diagonal entry."""

    name = "log_det"

    def __init__(self, order: int) -> None:
        self.height = self.width = order

    @property
    def parameters(self) -> tuple[object, ...]:
        return (self.height,)

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return 2 * np.log(_cholesky(arguments[0], self.height).diagonal()).sum(keepdims=True)

    def trusted(self, argument: Floats, sizes: Floats) -> Floats:
        return np.fmin(sizes, LINEAR_RANGE * _clearance(argument, self.height))

    def near_singularity(self, argument: Floats, allowances: Floats) -> Mask:
        return np.array([(allowances >= _clearance(argument, self.height)).any()])

    def subgradient(self, argument: Floats) -> Floats:
        return _inverse(argument, self.height).ravel()

    def jacobian_terms(self, arguments: Sequence[Floats], jacobians: list[LinearMap]) -> list[LinearMap]:
        roots = np.sqrt(_inverse(arguments[0], self.height).diagonal())
        return [self.linear(np.outer(roots, roots))]

    def misfit(self, argument: Floats, allowances: Floats, subgradient: Floats) -> float:
        # For any t > 0 there is one P > 0 with P - 1/(t P) = G - X/t. It is exactly the gradient at X + t (P - G).
        order = self.height
        roots = np.sqrt(argument.reshape(order, order).diagonal())
        units = np.outer(roots, roots).ravel()
        room = _rounding_of(self) * _length(self.subgradient(argument) * units)
        t = _length(allowances / units) / room
        if not np.isfinite(moved := subgradient * units - argument / units / t).all():
            return np.inf
        values, basis = np.linalg.eigh(_symmetric(moved.reshape(order, order)))
        larger = (np.abs(values) + np.sqrt(values**2 + 4 / t)) / 2
        nearest = (basis * np.where(values > 0, larger, 1 / (t * larger))) @ basis.T
        return _length(nearest.ravel() - subgradient * units) / room

    def sensitivity(self, argument: Floats, allowances: Floats) -> Floats:
        inverse = np.abs(_inverse(argument, self.height))
        return (inverse @ allowances.reshape(inverse.shape) @ inverse).ravel()

    def convexity(self, intervals: Sequence[Interval]) -> Floats:
        return -np.ones(1)


class MatrixFraction(Spectral):
    """`trace(X.T @ inv(P) @ X)` for a positive definite P, whose entries follow those of X.

    Its gradient is 2 Z and -Z Z', where P Z = X. Each line is measured by its diagonal entry of P.
    """

    name = "matrix_frac"

    def __init__(self, order: int, count: int) -> None:
        self.height, self.width, self.count = order, order + count, count

    @property
    def parameters(self) -> tuple[object, ...]:
        return self.height, self.count

    def _parts(self, entries: Floats) -> tuple[Floats, Floats]:
        sides, square = np.split(entries, [self.height * self.count])
        return sides.reshape(self.height, -1), _symmetric(square.reshape(self.height, -1))

    def _solved(self, argument: Floats) -> Floats:
        X, P = self._parts(argument)
        factor = _cholesky(P, self.height)
        return np.linalg.solve(factor.T, np.linalg.solve(factor, X))

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return np.array([np.vdot(self._parts(arguments[0])[0], self._solved(arguments[0]))])

    def _clearance(self, argument: Floats) -> Floats:
        return np.append(np.full(self.height * self.count, np.inf), _clearance(self._parts(argument)[1], self.height))

    def trusted(self, argument: Floats, sizes: Floats) -> Floats:
        return np.fmin(sizes, LINEAR_RANGE * self._clearance(argument))

    def near_singularity(self, argument: Floats, allowances: Floats) -> Mask:
        return np.array([(allowances >= self._clearance(argument)).any()])

    def subgradient(self, argument: Floats) -> Floats:
        return np.append(2 * (Z := self._solved(argument)), -Z @ Z.T)

    def jacobian_terms(self, arguments: Sequence[Floats], jacobians: list[LinearMap]) -> list[LinearMap]:
        units = np.sqrt(self._parts(arguments[0])[1].diagonal())[:, None]
        lengths = np.linalg.norm(self._solved(arguments[0]) * units, axis=0)
        return [self.linear(np.append(2 * lengths / units, lengths @ lengths / units / units.T))]

    def misfit(self, argument: Floats, allowances: Floats, subgradient: Floats) -> float:
        (X, P), (X_room, P_room), (twice, outer) = map(self._parts, (argument, allowances, subgradient))
        units, skew = np.sqrt(P.diagonal())[:, None], subgradient[X.size :] - outer.ravel()
        lengths = np.linalg.norm((Z := twice / 2) * units, axis=0)
        residuals = np.linalg.norm((P @ Z - X) / units, axis=0)
        rooms = np.linalg.norm(X_room / units, axis=0) + _length(P_room / units / units.T) * lengths
        miss = _length((np.abs(outer + Z @ Z.T) + np.abs(skew).reshape(P.shape)) * units * units.T)
        shares = np.append(residuals, miss) / np.maximum(np.append(rooms, _rounding_of(self) * lengths @ lengths), TINY)
        return float(shares.max())

    def sensitivity(self, argument: Floats, allowances: Floats) -> Floats:
        (X_room, P_room), Z = self._parts(allowances), np.abs(self._solved(argument))
        moved = np.abs(_inverse(self._parts(argument)[1], self.height)) @ (X_room + P_room @ Z)
        return np.append(2 * moved, moved @ Z.T + Z @ moved.T)

    def image(self, intervals: Sequence[Interval]) -> Interval:
        return np.zeros(1), np.array([np.inf])

    def convexity(self, intervals: Sequence[Interval]) -> Floats:
        return np.ones(1)


def _symmetric(matrix: Floats) -> Floats:
    return matrix / 2 + matrix.T / 2


def _cholesky(argument: Floats, order: int) -> Floats:
    """The factor of the symmetric part, or NaN if that is not positive definite."""
    try:
        return np.asarray(np.linalg.cholesky(_symmetric(argument.reshape(order, order))), float)
    except np.linalg.LinAlgError:
        return np.full((order, order), np.nan)


def _inverse(argument: Floats, order: int) -> Floats:
    half = np.linalg.inv(_cholesky(argument, order))
    return half.T @ half


def _clearance(argument: Floats, order: int) -> Floats:
    """About how far each entry alone can move before a positive definite matrix is singular."""
    roots = _inverse(argument, order).diagonal() ** -0.5
    return np.outer(roots, roots).ravel()


def _length(entries: Floats) -> float:
    """The Frobenius norm, without overflow."""
    top = float(np.abs(entries).max())
    return top * float(np.linalg.norm(entries / top)) if 0 < top < np.inf else top


def _rounding_of(function: Spectral) -> float:
    """The share of its norm by which a computed subgradient may be off: 1e-13, and more as the sums grow long."""
    return 1e-13 * max(1.0, (function.height * function.width) ** 0.25 / 3)
