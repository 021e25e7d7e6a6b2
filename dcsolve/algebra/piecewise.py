"""Continuous piecewise linear-quadratic functions of one number, by their breakpoints, and their algebra."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

import numpy as np

from dcsolve.algebra.arrays import EPSILON, Floats, Indices, Mask

ROUNDING = 64 * EPSILON
"""A sum below this fraction of its terms is zero. A function is built in a few dozen roundings at most."""

Rule = TypeVar("Rule", bound=Callable[..., Any])


def remembered(rule: Rule) -> Rule:
    """Cache an operation's results for batches of a single function, which recur when many similar
    models are solved."""
    cached = lru_cache(rule)

    @wraps(rule)
    def either(*batches: "Piecewise") -> Any:
        return (cached if all(batch.size == 1 for batch in batches) else rule)(*batches)

    return cast(Rule, either)


def net(first: Floats, second: Floats) -> Floats:
    """The sum, which is exactly zero where the two cancel up to rounding."""
    total = first + second
    return np.where(np.abs(total) <= ROUNDING * np.abs(first), 0.0, total)


def polynomial_at(coefficients: Floats, t: Floats) -> Floats:
    return coefficients[..., 0] + t * (coefficients[..., 1] + t * coefficients[..., 2])


def is_uniform(table: np.ndarray) -> bool:
    """Whether all rows are equal."""
    return not np.count_nonzero(table != table[:1])


@dataclass(frozen=True, eq=False)
class Piecewise:
    """A batch of functions. Left of `breakpoints[i, j]`, function i is `coefficients[i, j] @ (1, t, t^2)`.

    Breakpoints increase, and no two neighbouring pieces are equal, so equal functions have equal arrays. A function
    with fewer breakpoints than others is padded with infinite ones and copies of its last piece. A batch of one
    broadcasts. A result that is not piecewise linear-quadratic has NaN among its coefficients.
    Callers silence NumPy's warnings.
    """

    breakpoints: Floats
    coefficients: Floats

    @classmethod
    def polynomial(cls, *coefficients: Floats | float) -> "Piecewise":
        """The polynomial with this constant, and optionally these coefficients of t and t^2."""
        table = np.zeros((max(map(np.size, coefficients)), 3))
        for power, values in enumerate(coefficients):
            table[:, power] = values
        table = table[:1] if is_uniform(table) else table
        return cls(np.zeros((len(table), 0)), table[:, None])

    @classmethod
    def stacked(cls, batches: Sequence["Piecewise"]) -> "Piecewise":
        size, width = sum(batch.size for batch in batches), max(batch.breakpoints.shape[1] for batch in batches)
        breakpoints, coefficients, first = np.full((size, width), np.inf), np.empty((size, width + 1, 3)), 0
        for batch in batches:
            rows, own = slice(first, first + batch.size), batch.breakpoints.shape[1]
            breakpoints[rows, :own], first = batch.breakpoints, rows.stop
            coefficients[rows, :own], coefficients[rows, own:] = batch.coefficients[:, :-1], batch.coefficients[:, -1:]
        return cls(breakpoints, coefficients)

    def __hash__(self) -> int:
        return hash(self.coefficients.tobytes())

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Piecewise)
            and np.array_equal(self.breakpoints, other.breakpoints)
            and np.array_equal(self.coefficients, other.coefficients)
        )

    @property
    def size(self) -> int:
        return len(self.breakpoints)

    @property
    def counts(self) -> Indices:
        """How many breakpoints each function has."""
        return (self.breakpoints < np.inf).sum(axis=1)

    @property
    def is_defined(self) -> Mask:
        return np.asarray(np.isfinite(self.coefficients).all(axis=(1, 2)))

    @property
    def slope_jumps(self) -> Floats:
        """At each breakpoint: positive at a convex kink, negative at a concave one, 0 where it is smooth."""
        t, left, right = np.nan_to_num(self.breakpoints, posinf=0), self.coefficients[:, :-1], self.coefficients[:, 1:]
        return net(net(right[..., 1], -left[..., 1]), 2 * t * net(right[..., 2], -left[..., 2]))

    def take(self, functions: Indices) -> "Piecewise":
        breakpoints = self.breakpoints[functions]
        width = (breakpoints < np.inf).any(axis=0).sum()
        return Piecewise(breakpoints[:, :width], self.coefficients[functions, : width + 1])

    def pieces_at(self, t: Floats) -> Floats:
        """The coefficients just right of each point, given a row of points for each function."""
        numbers = np.arange(self.size)[:, None] * self.coefficients.shape[1] + np.zeros(t.shape, np.intp)
        for column in self.breakpoints.T:
            numbers += column[:, None] <= t
        return self.coefficients.reshape(-1, 3).take(numbers, axis=0)

    def __call__(self, t: Floats) -> Floats:
        return polynomial_at(self.pieces_at(t[:, None])[:, 0], t)

    def scaled(self, factors: Floats) -> "Piecewise":
        factors = factors[:1] if is_uniform(factors) else factors
        coefficients = self.coefficients * factors[:, None, None]
        breakpoints = self.breakpoints + np.zeros((len(coefficients), 1))
        return Piecewise(breakpoints, coefficients) if factors.all() else simplified(breakpoints, coefficients)

    def __neg__(self) -> "Piecewise":
        return Piecewise(self.breakpoints, 0.0 - self.coefficients)

    @remembered
    def __add__(self, other: "Piecewise") -> "Piecewise":
        breakpoints, first, second = self._beside(other)
        return simplified(breakpoints, net(first, second))

    def __sub__(self, other: "Piecewise") -> "Piecewise":
        return self + -other

    def __mul__(self, other: "Piecewise") -> "Piecewise":
        breakpoints, first, second = self._beside(other)
        (a, b, c), (d, e, f) = np.moveaxis(first, 2, 0), np.moveaxis(second, 2, 0)
        is_higher = ((c != 0) & ((e != 0) | (f != 0))) | ((f != 0) & (b != 0))
        products = a * d, net(a * e, b * d), np.where(is_higher, np.nan, a * f + b * e + c * d)
        return simplified(breakpoints, np.stack(products, axis=2))

    def __abs__(self) -> "Piecewise":
        return self.maximum(-self)

    @remembered
    def maximum(self, other: "Piecewise") -> "Piecewise":
        breakpoints, first, second = self._beside(other)
        low, high = _ends(breakpoints)
        crossings = [np.where((low < t) & (t < high), t, np.inf) for t in _roots(net(first, -second))]
        breakpoints = np.sort(np.concatenate([breakpoints, *crossings], axis=1), axis=1)
        low, high = _ends(breakpoints := breakpoints[:, : (breakpoints < np.inf).any(axis=0).sum()])
        first, second = self.pieces_at(low), other.pieces_at(low)
        lead = net(first, -second)
        # Between crossings one of the two leads throughout. On an unbounded piece the highest power tells which.
        sides = np.where(low == -np.inf, -1.0, 1.0)
        far = np.where(lead[..., 2] != 0, lead[..., 2], np.where(lead[..., 1] != 0, sides * lead[..., 1], lead[..., 0]))
        length = high - low
        near = polynomial_at(lead, low + length / 4) + polynomial_at(lead, high - length / 4)
        larger = np.where((np.where(np.isfinite(length), near, far) >= 0)[..., None], first, second)
        return simplified(breakpoints, np.where(np.isnan(lead), np.nan, larger))

    def minimum(self, other: "Piecewise") -> "Piecewise":
        return -(-self).maximum(-other)

    def _beside(self, other: "Piecewise") -> tuple[Floats, Floats, Floats]:
        """The breakpoints of both, and the pieces of each between them."""
        if self.size == other.size and not self.breakpoints.size + other.breakpoints.size:
            return self.breakpoints, self.coefficients, other.coefficients
        rows = np.zeros((max(self.size, other.size), 1))
        breakpoints = np.sort(np.concatenate([self.breakpoints + rows, other.breakpoints + rows], axis=1), axis=1)
        low, _ = _ends(breakpoints)
        return breakpoints, self.pieces_at(low), other.pieces_at(low)


def _ends(breakpoints: Floats) -> tuple[Floats, Floats]:
    """The left and the right end of each piece. Padding repeats the last piece."""
    ends = np.empty((len(breakpoints), breakpoints.shape[1] + 2))
    ends[:, 0], ends[:, 1:-1], ends[:, -1] = -np.inf, breakpoints, np.inf
    low = ends[:, :-1]
    return np.maximum.accumulate(np.where(low == np.inf, -np.inf, low), axis=1), ends[:, 1:]


def _roots(polynomials: Floats) -> list[Floats]:
    """The points at which each polynomial changes sign; NaN or infinite where there is none."""
    c, b, a = polynomials[..., 0], polynomials[..., 1], polynomials[..., 2]
    if not np.count_nonzero(a):
        return [0.0 - c / b]
    discriminants = net(b * b, -4 * a * c)
    q = -(b + np.copysign(np.sqrt(np.where(discriminants > 0, discriminants, np.nan)), b)) / 2  # no cancellation
    return [c / q + 0.0, q / a]


def simplified(breakpoints: Floats, coefficients: Floats) -> Piecewise:
    """The function without pieces that only rounding made, and without breakpoints between equal pieces."""
    if breakpoints.shape[1] > 1:
        is_kept = breakpoints < np.inf
        is_kept[:, :-1] &= net(breakpoints[:, :-1], -breakpoints[:, 1:]) != 0
        # Of breakpoints that coincide the last stays, with the piece that is left of the first.
        breakpoints, coefficients = _kept(breakpoints, coefficients, is_kept)
    differs = net(coefficients[:, 1:], -coefficients[:, :-1]) != 0
    is_kept = (differs[..., 1] | differs[..., 2]) & (breakpoints < np.inf)  # by continuity, the constants agree too
    return Piecewise(*_kept(breakpoints, coefficients, is_kept))


def _kept(breakpoints: Floats, coefficients: Floats, is_kept: Mask) -> tuple[Floats, Floats]:
    """The first piece, and each marked breakpoint with the piece to its right."""
    if is_kept.all():
        return breakpoints, coefficients
    rows, counts = np.arange(len(breakpoints))[:, None], is_kept.sum(axis=1)[:, None]
    order = (~is_kept).argsort(axis=1, kind="stable")[:, : counts.max()]
    is_real = np.arange(order.shape[1]) < counts
    pieces = np.maximum.accumulate(np.concatenate([0 * counts, (order + 1) * is_real], axis=1), axis=1)
    return np.where(is_real, breakpoints[rows, order], np.inf), coefficients[rows, pieces]
