"""Douglas-Rachford splitting (ADMM) for a linear cost on semidefinite matrices within a polyhedron.

It works in single precision. Only its multipliers are used, and any multipliers give a bound.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import lapack

from dcsolve.algebra.arrays import Indices, Mask
from dcsolve.algebra.interruption import must_stop

Reals = NDArray[Any]
"""An array in single or double precision."""
SINGLE: Any = np.float32
OVER_RELAXATION = 1.6
SWEEPS = 4
"""Each projection on the polyhedron takes this many accelerated gradient steps, from the last multipliers."""
DAMPING, RHO_RANGE, RHO_CHANGE = 0.3, (0.05, 3.0), 1.5
LOW_RANK = 0.15
"""If the rank is below this share of the order, it is quicker to find only the positive eigenvalues."""


@cache
def _layout(order: int) -> tuple[Indices, Indices, Reals]:
    rows, columns = np.triu_indices(order)
    places = np.zeros((order, order), np.intp)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return rows * order + columns, places, np.where(rows == columns, 1.0, np.sqrt(2)).astype(SINGLE)


class Packing:
    """Symmetric matrices as vectors with the same inner product."""

    def __init__(self, order: int) -> None:
        self._upper, self.places, self.weights = _layout(order)

    def packed(self, matrix: Reals) -> Reals:
        return matrix.ravel().take(self._upper) * self.weights

    def unpacked(self, vector: Reals) -> Reals:
        return (vector / self.weights).take(self.places)


class Rows:
    """`dense @ y <= 0`, or equal, followed by the sparse `cuts @ y <= 1`."""

    def __init__(self, dense: Reals, is_equality: Mask) -> None:
        self.dense, self._is_equality = dense.astype(SINGLE), is_equality
        self._overlaps = np.abs(self.dense @ self.dense.T).sum(axis=1)
        self.set_cuts(sparse.csr_array((0, dense.shape[1])))

    def set_cuts(self, cuts: Any) -> None:
        """A multiplier's step is the inverse of its row's sum in the Gram matrix, halved if there are both kinds of
        row."""
        self._cuts, self.cut_count = cuts.astype(SINGLE), cuts.shape[0]
        self._transposed, magnitudes = self._cuts.T, abs(self._cuts)
        overlaps = np.append(self._overlaps, magnitudes @ (magnitudes.T @ np.ones(self.cut_count, SINGLE)))
        self.steps = SINGLE(0.5 if len(self.dense) and self.cut_count else 1.0) / np.maximum(overlaps, SINGLE(1e-6))
        self.floors = np.where(np.append(self._is_equality, np.zeros(self.cut_count)), -np.inf, 0.0).astype(SINGLE)

    def excess(self, y: Reals) -> Reals:
        return np.concatenate([self.dense @ y, self._cuts @ y - 1]) if self.cut_count else self.dense @ y

    def combined(self, multipliers: Reals) -> Reals:
        stated = len(self.dense)
        if not self.cut_count:
            return multipliers @ self.dense
        of_cuts = self._transposed @ multipliers[stated:]
        return of_cuts + multipliers[:stated] @ self.dense if stated else of_cuts


class Splitting:
    """With a `basis` of orthonormal columns, the matrices are those with their range in its span."""

    def __init__(self, cost: Reals, lower: Reals, upper: Reals, basis: Reals | None) -> None:
        self.packing, self.rank = Packing(len(cost)), len(cost)
        self.cost, self.lower, self.upper = (self.packing.packed(own).astype(SINGLE) for own in (cost, lower, upper))
        self.basis = None if basis is None else basis.astype(SINGLE)
        self.primal, self.dual, self.normals = np.zeros((3, len(self.cost)), SINGLE)
        """`normals` are the multipliers of the bounds."""
        self.rho, self.offset = 1 / len(cost if basis is None else basis.T), 0.0

    def constrain(self, rows: Rows, multipliers: Reals) -> None:
        self.rows, self.multipliers = rows, multipliers.astype(SINGLE)

    def iterate(self, count: int) -> None:
        rho, x = SINGLE(self.rho), self.primal
        z, cost, multipliers = x - self.dual / rho, self.cost / rho, self.multipliers / rho
        for _ in range(count):
            free, multipliers = self._on_rows(2 * x - z - cost, multipliers)
            y = np.minimum(np.maximum(free, self.lower), self.upper)
            z = z + SINGLE(OVER_RELAXATION) * (y - x)
            x, before = self._on_cone(z), x
            if must_stop():
                break
        self.primal, self.dual, self.multipliers, self.normals = x, rho * (x - z), rho * multipliers, rho * (free - y)
        self.offset = -float(self.multipliers[len(self.rows.dense) :].sum(dtype=float) + self.normals @ y.astype(float))
        self._rebalance(float(np.linalg.norm(x - y) / (np.linalg.norm(x - before) + 1e-30)))

    def _rebalance(self, ratio: float) -> None:
        """Move rho towards equal primal and dual residuals. Their ratio is noisy, so rho stays near |dual| /
        |primal|."""
        usual = np.linalg.norm(self.dual) / (np.linalg.norm(self.primal) + 1)
        wanted = np.clip(self.rho * ratio**DAMPING, RHO_RANGE[0] * usual, RHO_RANGE[1] * usual)
        self.rho = float(np.clip(wanted, self.rho / RHO_CHANGE, self.rho * RHO_CHANGE))

    def lagrangian(self) -> Reals:
        """Its inner product with any matrix of the polyhedron, plus `offset`, is at most that matrix's cost."""
        return self.packing.unpacked(self.cost + self.rows.combined(self.multipliers.astype(float)) + self.normals)

    def _on_rows(self, point: Reals, multipliers: Reals) -> tuple[Reals, Reals]:
        """The projection on the polyhedron, but for its last clipping to the bounds."""
        if not len(multipliers):
            return point, multipliers
        ahead = multipliers
        for sweep in range(SWEEPS):
            y = np.minimum(np.maximum(point - self.rows.combined(ahead), self.lower), self.upper)
            moved = np.maximum(ahead + self.rows.steps * self.rows.excess(y), self.rows.floors)
            ahead, multipliers = moved + SINGLE(sweep / (sweep + 3)) * (moved - multipliers), moved
        return point - self.rows.combined(multipliers), multipliers

    def _on_cone(self, point: Reals) -> Reals:
        matrix = self.packing.unpacked(point)
        if self.basis is not None:
            matrix = self.basis.T @ matrix @ self.basis
        if self.rank < LOW_RANK * len(matrix):
            values, vectors, found, *_ = lapack.ssyevr(matrix.T, range="V", vl=0.0, vu=1e30, overwrite_a=True)
            values, vectors = values[:found], vectors[:, :found]
        else:
            values, vectors, _ = lapack.ssyevd(matrix.T, overwrite_a=True)
            values, vectors = values[values > 0], vectors[:, values > 0]
        self.rank, roots = len(values), vectors * np.sqrt(values)
        if self.basis is not None:
            roots = self.basis @ roots
        return self.packing.packed(roots @ roots.T)
