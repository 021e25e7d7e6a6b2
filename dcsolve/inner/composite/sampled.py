"""Some entries of a product of two matrices, at a cost in time and memory that is proportional to their number."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.checker.maps import Entries, LinearMap, Transform
from dcsolve.inner.composite.functions import Block, Local


class Places:
    """The rows and columns of the sampled entries."""

    def __init__(self, rows: Indices, columns: Indices, shape: tuple[int, int]) -> None:
        from scipy.sparse import coo_array

        self.rows, self.columns, self.shape = rows, columns, shape
        self._matrix = coo_array((np.ones(len(rows)), (rows, columns)), shape=shape)

    def times(self, values: Floats, table: Floats) -> Floats:
        """The sparse matrix with these values at the places, times a table. The table may be flattened."""
        self._matrix.data = values
        return (self._matrix @ table.reshape(self.shape[1], -1)).ravel()


@dataclass(eq=False)
class ByFactor(LinearMap):
    """The sampled entries as a linear map of one factor, with the `other` held fixed."""

    places: Places
    other: Floats
    gathered: Floats
    """The row of the other factor that each entry reads."""

    def add_product(self, total: Floats, x: Floats) -> None:
        total += np.einsum("ij,ij->i", x.reshape(self.places.shape[0], -1).take(self.places.rows, 0), self.gathered)

    def add_transposed(self, total: Floats, weights: Floats) -> None:
        total += self.places.times(weights, self.other)

    def rows(self, outputs: Indices) -> Entries:
        raise NotImplementedError

    def transformed(self, change: Transform) -> Self:
        return replace(self, other=change(self.other), gathered=change(self.gathered))


@dataclass(eq=False)
class Coupling(LinearMap):
    """The Hessian's block between the two factors."""

    places: tuple[Places, Places]
    weights: Floats

    def add_product(self, total: Floats, x: Floats) -> None:
        total += self.places[0].times(self.weights, x)

    def add_transposed(self, total: Floats, weights: Floats) -> None:
        total += self.places[1].times(self.weights, weights)

    def rows(self, outputs: Indices) -> Entries:
        raise NotImplementedError


class SampledProducts(Local):
    """`(left @ right.T)[rows, columns]`. Its derivatives are only ever applied, never formed."""

    def __init__(self, function: Any, a: Floats, b: Floats) -> None:
        self.places: tuple[Places, Places] = function.parameters
        self.tables = [one.reshape(own.shape[0], -1) for one, own in zip((a, b), self.places, strict=True)]
        self.gathered = [table.take(own.rows, 0) for table, own in zip(self.tables, self.places, strict=True)]
        self.value = np.einsum("ij,ij->i", *self.gathered)

    def jacobians(self) -> list[LinearMap]:
        return [ByFactor(self.places[side], self.tables[1 - side], self.gathered[1 - side]) for side in (0, 1)]

    def hessian(self, weights: Floats, is_convex: bool) -> list[Block]:
        return [] if is_convex else [(0, 1, Coupling(self.places, weights))]
