"""Smooth functions of a positive definite matrix. They read its symmetric part."""

from collections.abc import Sequence

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.checker.functions.base import LINEAR_RANGE, TINY, Interval
from dcsolve.checker.functions.spectral import Spectral, frobenius_norm, symmetric_part
from dcsolve.checker.maps import LinearMap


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

    def limited_sizes(self, argument: Floats, sizes: Floats) -> Floats:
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
        room = self.rounding * frobenius_norm(self.subgradient(argument) * units)
        t = frobenius_norm(allowances / units) / room
        if not np.isfinite(moved := subgradient * units - argument / units / t).all():
            return np.inf
        values, basis = np.linalg.eigh(symmetric_part(moved.reshape(order, order)))
        larger = (np.abs(values) + np.sqrt(values**2 + 4 / t)) / 2
        nearest = (basis * np.where(values > 0, larger, 1 / (t * larger))) @ basis.T
        return frobenius_norm(nearest.ravel() - subgradient * units) / room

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
        return sides.reshape(self.height, -1), symmetric_part(square.reshape(self.height, -1))

    def _solved(self, argument: Floats) -> Floats:
        X, P = self._parts(argument)
        factor = _cholesky(P, self.height)
        return np.linalg.solve(factor.T, np.linalg.solve(factor, X))

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return np.array([np.vdot(self._parts(arguments[0])[0], self._solved(arguments[0]))])

    def _clearance(self, argument: Floats) -> Floats:
        return np.append(np.full(self.height * self.count, np.inf), _clearance(self._parts(argument)[1], self.height))

    def limited_sizes(self, argument: Floats, sizes: Floats) -> Floats:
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
        rooms = np.linalg.norm(X_room / units, axis=0) + frobenius_norm(P_room / units / units.T) * lengths
        miss = frobenius_norm((np.abs(outer + Z @ Z.T) + np.abs(skew).reshape(P.shape)) * units * units.T)
        shares = np.append(residuals, miss) / np.maximum(np.append(rooms, self.rounding * lengths @ lengths), TINY)
        return float(shares.max())

    def sensitivity(self, argument: Floats, allowances: Floats) -> Floats:
        (X_room, P_room), Z = self._parts(allowances), np.abs(self._solved(argument))
        moved = np.abs(_inverse(self._parts(argument)[1], self.height)) @ (X_room + P_room @ Z)
        return np.append(2 * moved, moved @ Z.T + Z @ moved.T)

    def image(self, intervals: Sequence[Interval]) -> Interval:
        return np.zeros(1), np.array([np.inf])

    def convexity(self, intervals: Sequence[Interval]) -> Floats:
        return np.ones(1)


def _cholesky(argument: Floats, order: int) -> Floats:
    """The factor of the symmetric part, or NaN if that is not positive definite."""
    try:
        return np.asarray(np.linalg.cholesky(symmetric_part(argument.reshape(order, order))), float)
    except np.linalg.LinAlgError:
        return np.full((order, order), np.nan)


def _inverse(argument: Floats, order: int) -> Floats:
    half = np.linalg.inv(_cholesky(argument, order))
    return half.T @ half


def _clearance(argument: Floats, order: int) -> Floats:
    """About how far each entry alone can move before a positive definite matrix is singular."""
    roots = _inverse(argument, order).diagonal() ** -0.5
    return np.outer(roots, roots).ravel()
