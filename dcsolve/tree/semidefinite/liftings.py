"""Two ways to write the relaxation of a box as a program over one matrix.

Without linear rows it is the matrix of products of the coordinates, with triangle inequalities added as they are
violated. With them it is the matrix of products of all slacks, which is doubly nonnegative (Burer, 2010).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.checker.bound.semidefinite import Frame
from dcsolve.tree.node import rounded
from dcsolve.tree.semidefinite.splitting import Rows, Splitting

DIGITS = 7
"""Weights are written to single precision, in which they were found."""
VIOLATED = 1e-3
TRIANGLES = 12
"""One round adds at most this many triangle inequalities for each coordinate."""
CONSTANT_WEIGHT = 0.45
"""The constant is scaled to this share of the length of all coordinates, since it stands in more rows than any."""


@dataclass
class Restriction:
    """The model on the coordinates that are not fixed, followed by the constant. Each matrix is scaled to length 1."""

    frame: Frame
    coordinates: Indices
    cost: Floats
    rows: Floats
    """A matrix for each quadratic row."""
    is_equality: Mask


@dataclass
class Warm:
    """The end of the parent's iterations. Its matrices are over `names`: coordinates, or factors."""

    names: Indices
    primal: Floats
    dual: Floats
    rho: float
    multipliers: Floats
    triangles: Indices


class Lifting(ABC):
    splitting: Splitting
    names: Indices
    triangles: Indices = np.zeros((0, 3), np.intp)

    @abstractmethod
    def lagrangian(self) -> Floats:
        """The matrix of the Lagrangian at the current multipliers, over the coordinates."""

    @abstractmethod
    def moments(self) -> Floats:
        """The products of the coordinates at the current iterate."""

    @abstractmethod
    def weights(self, unit: float) -> dict[str, Any]:
        """The `squares`, `products` and `cliques` of a step, for an objective that was divided by this unit."""

    def separate(self) -> None:  # noqa: B027
        """Add the cuts that the iterate violates, and drop those with no multiplier."""

    def warm(self) -> Warm:
        own = self.splitting
        primal, dual = own.packing.unpacked(own.primal), own.packing.unpacked(own.dual)
        return Warm(self.names, primal, dual, own.rho, own.multipliers, self.triangles)

    def _resume(self, warm: Warm) -> None:
        _, here, there = np.intersect1d(self.names, warm.names, return_indices=True)
        own, matrices = self.splitting, np.zeros((2, len(self.names), len(self.names)), warm.primal.dtype)
        matrices[:, here[:, None], here] = warm.primal[np.ix_(there, there)], warm.dual[np.ix_(there, there)]
        (own.primal, own.dual), own.rho = map(own.packing.packed, matrices), warm.rho


class Cube(Lifting):
    """The products of the coordinates, with triangle inequalities."""

    def __init__(self, model: Restriction, warm: Warm | None) -> None:
        self.model, self.names, order = model, model.coordinates, len(model.coordinates)
        self.scales = np.append(np.ones(order - 1), max(1.0, CONSTANT_WEIGHT * np.sqrt(order)))
        self._outer = np.outer(self.scales, self.scales)
        lower, upper = np.full((order, order), -np.inf), np.full((order, order), np.inf)
        is_tight = np.append(model.frame.is_two_valued, True)[self.names]
        np.fill_diagonal(lower, np.where(is_tight, self.scales**2, -np.inf))
        np.fill_diagonal(upper, self.scales**2)
        self.splitting = Splitting(model.cost / self._outer, lower, upper, None)
        packing = self.splitting.packing
        packed = np.array([packing.packed(row / self._outer) for row in model.rows])
        self._rows = Rows(packed.reshape(len(model.rows), len(packing.weights)), model.is_equality)
        self._place = np.full(model.frame.inputs + 1, -1)
        self._place[self.names] = np.arange(order)
        multipliers = np.zeros(len(model.rows))
        if warm is not None:
            self._resume(warm)
            is_kept = (self._place[model.frame.literals(warm.triangles)[0]] >= 0).all(axis=1)
            self.triangles = warm.triangles[is_kept]
            multipliers = warm.multipliers[np.append(np.ones(len(model.rows), bool), is_kept)]
        self._constrain(multipliers)

    def _constrain(self, multipliers: Floats) -> None:
        packing, count = self.splitting.packing, len(self.triangles)
        coordinates, signs = self.model.frame.literals(self.triangles)
        first, second = self._place[coordinates], self._place[np.roll(coordinates, 1, axis=1)]
        values = -signs * np.roll(signs, 1, axis=1) / (np.sqrt(2) * self._outer[first, second])
        layout = values.ravel(), packing.places[first, second].ravel(), 3 * np.arange(count + 1)
        self._rows.set_cuts(sparse.csr_array(layout, (count, len(packing.weights))))
        self.splitting.constrain(self._rows, multipliers)

    def lagrangian(self) -> Floats:
        return self.splitting.lagrangian() * self._outer

    def moments(self) -> Floats:
        return self.splitting.packing.unpacked(self.splitting.primal) / self._outer

    def separate(self) -> None:
        stated, n = len(self.model.rows), self.model.frame.inputs
        multipliers = self.splitting.multipliers
        is_kept = multipliers[stated:] > 0
        places, signs = violated_triangles(self.moments().astype(np.float32))
        coordinates = self.names[places]
        found = np.where(coordinates == n, 2 * n, coordinates + n * (signs < 0))
        joined = np.vstack([self.triangles[is_kept], found])
        firsts = np.sort(np.unique(joined @ (2 * n + 1) ** np.arange(3), return_index=True)[1])
        self.triangles = joined[firsts[: np.count_nonzero(is_kept) + int(TRIANGLES * len(self.names))]]
        kept = np.append(multipliers[:stated], multipliers[stated:][is_kept])
        self._constrain(np.append(kept, np.zeros(stated + len(self.triangles) - len(kept))))

    def weights(self, unit: float) -> dict[str, Any]:
        own, squares = self.splitting, np.zeros(self.model.frame.inputs + 1)
        squares[self.names] = unit * own.packing.unpacked(own.normals).diagonal().astype(float)
        weights = unit * own.multipliers[len(self.model.rows) :].astype(float)
        used = np.flatnonzero(weights)
        listed = zip(self.triangles[used].tolist(), rounded(weights[used], DIGITS), strict=True)
        return {"squares": squares[:-1], "products": [], "cliques": [[*own, weight] for own, weight in listed]}


def violated_triangles(moments: Floats) -> tuple[Indices, Floats]:
    """The most violated triangle for each pair of coordinates and each sign, the worst first.

    Each is three places in rising order, and their signs, of which the last is 1.
    """
    order = len(moments)
    found = []
    for i in range(order - 1):
        others = np.arange(i + 1, order)
        for sign in (1.0, -1.0):
            sums = moments[i] + sign * moments[i + 1 :]
            third = np.abs(sums).argmax(axis=1)
            found.append(
                (np.full(len(third), i), others, third, np.full(len(third), sign), sums[others - i - 1, third])
            )
    first, second, third, signs, sums = map(np.concatenate, zip(*found, strict=True))
    violations = np.abs(sums) - signs * moments[first, second] - 1
    chosen = np.flatnonzero((violations > VIOLATED) & (third != first) & (third != second))
    chosen = chosen[np.argsort(-violations[chosen], kind="stable")]
    places = np.column_stack([first, second, third])[chosen]
    signs = np.column_stack([np.ones(len(first)), signs, -np.sign(sums)])[chosen]
    rising = places.argsort(axis=1)
    places, signs = np.take_along_axis(places, rising, 1), np.take_along_axis(signs, rising, 1)
    return places, signs * signs[:, -1:]


class Slacks(Lifting):
    """The products of the slacks of all bounds and linear rows."""

    def __init__(self, model: Restriction, warm: Warm | None, names: Indices, factors: Floats, span: Floats) -> None:
        """`names` are the numbers of the factors, in rising order. `span` holds the points that meet the equalities."""
        self.model, self.names, n = model, names, model.frame.inputs
        is_constant = names == 2 * n
        self._lengths = np.where(is_constant, np.inf, np.linalg.norm(factors[:, :-1], axis=1))
        # With less weight on the constant than on all the rest, the size of the matrix oscillates.
        self._lengths[is_constant] = 1 / np.linalg.norm(factors @ span[:, -1] / self._lengths).clip(1.0)
        self._factors = factors / self._lengths[:, None]
        basis, triangle = np.linalg.qr(self._factors @ span)
        self._inverse = span @ np.linalg.solve(triangle, basis.T)
        lower, upper = np.zeros((len(names),) * 2), np.full((len(names),) * 2, np.inf)
        lower[is_constant, is_constant] = upper[is_constant, is_constant] = self._lengths[is_constant] ** -2
        self._is_opposite = (names[:, None] + n == names) & (names < 2 * n)
        is_zero = self._is_opposite & np.isin(names, n + np.flatnonzero(model.frame.is_two_valued))
        upper[is_zero | is_zero.T] = 0.0
        self.splitting = Splitting(self._inverse.T @ model.cost @ self._inverse, lower, upper, basis)
        packing = self.splitting.packing
        packed = np.array([packing.packed(self._inverse.T @ row @ self._inverse) for row in model.rows])
        packed = packed.reshape(len(model.rows), len(packing.weights))
        if warm is not None:
            self._resume(warm)
        rows = Rows(packed, model.is_equality)
        self.splitting.constrain(rows, np.zeros(len(packed)) if warm is None else warm.multipliers)

    def lagrangian(self) -> Floats:
        return self._factors.T @ self.splitting.lagrangian() @ self._factors

    def moments(self) -> Floats:
        return self._inverse @ self.splitting.packing.unpacked(self.splitting.primal) @ self._inverse.T

    def weights(self, unit: float) -> dict[str, Any]:
        own, n = self.splitting, self.model.frame.inputs
        weights = -unit * own.packing.unpacked(own.normals.astype(float)) / np.outer(self._lengths, self._lengths)
        weights, squares = np.triu(weights) + np.triu(weights, 1), np.zeros(n)
        squares[self.names[self._is_opposite.nonzero()[0]]] = weights[self._is_opposite]
        weights[self.names == 2 * n, self.names == 2 * n] = 0.0
        left, right = np.nonzero((weights > 0) & ~self._is_opposite)
        listed = zip(
            self.names[left].tolist(), self.names[right].tolist(), rounded(weights[left, right], DIGITS), strict=True
        )
        return {"squares": squares, "products": list(map(list, listed)), "cliques": []}
