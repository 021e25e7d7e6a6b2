"""Linear maps between flat arrays: the affine steps of a model, and the derivatives of its functions.

An operand is a vector, or a matrix with one vector in each column.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, ranges, scatter
from dcsolve.algebra.matrix import Matrix, absolute_times, stored, take_columns, times_absolute
from dcsolve.algebra.sparse import Sparse

Entries = tuple[Indices, Indices, Floats]
"""The rows, columns and values of a matrix, in any order. Repeated entries add up."""
Transform = Callable[[Floats], Floats]

LARGE = 100_000
"""A dense matrix with more entries is not copied, and skips the zeros of a sparse operand."""
SHORT_RUN = 32
"""Up to this length, adding in order is as accurate as adding in pairs, and far quicker."""


class LinearMap(ABC):
    @abstractmethod
    def add_product(self, total: Floats, x: Floats) -> None:
        """Add `M @ x` to `total`."""

    @abstractmethod
    def add_transposed(self, total: Floats, weights: Floats) -> None:
        """Add `M.T @ weights` to `total`."""

    @abstractmethod
    def rows(self, outputs: Indices) -> Entries:
        """The matrix `M[outputs]`."""

    def transformed(self, change: Transform) -> Self:
        """The map with `change` applied to every coefficient. `change` must leave 0 and 1 as they are."""
        raise NotImplementedError

    @cached_property
    def absolute(self) -> "LinearMap":
        return self.transformed(np.abs)

    def pattern(self) -> "LinearMap":
        """The map with 1 for each coefficient that is not zero."""
        return self.transformed(nonzeros)

    def entry_count(self, height: int) -> int:
        """An estimate of the number of its entries."""
        return height

    def premultiplied(self, left: Entries) -> Entries:
        """The matrix `left @ M`."""
        which, columns, values = self.rows(left[1])
        return left[0][which], columns, left[2][which] * values

    @property
    def parameters(self) -> tuple[object, ...]:
        """What tells this map from another of its class."""
        return tuple(getattr(self, name) for name in self.__match_args__)  # type: ignore[attr-defined]


def nonzeros(values: Floats) -> Floats:
    return (values != 0).astype(float)


def _like(values: Floats, operand: Floats) -> Floats:
    return values[..., None] if operand.ndim == 2 else values


@dataclass(eq=False)
class Diagonal(LinearMap):
    """`factors * x`, for one factor or one for each entry."""

    factors: Floats

    def add_product(self, total: Floats, x: Floats) -> None:
        total += x if self is IDENTITY else _like(self.factors, x) * x

    def add_transposed(self, total: Floats, weights: Floats) -> None:
        self.add_product(total, weights)

    def rows(self, outputs: Indices) -> Entries:
        values = self.factors[outputs] if self.factors.ndim else np.full(len(outputs), self.factors)
        return np.arange(len(outputs)), outputs, values

    def premultiplied(self, left: Entries) -> Entries:
        return left[0], left[1], left[2] * (self.factors[left[1]] if self.factors.ndim else self.factors)

    def transformed(self, change: Transform) -> Self:
        return self if self is IDENTITY else replace(self, factors=np.asarray(change(self.factors)))


IDENTITY = Diagonal(np.ones(()))


@dataclass(eq=False)
class Gather(LinearMap):
    """`x[places]`."""

    places: Indices

    def add_product(self, total: Floats, x: Floats) -> None:
        total += x.take(self.places, axis=0)

    def add_transposed(self, total: Floats, weights: Floats) -> None:
        np.add.at(total, self.places, weights)

    def rows(self, outputs: Indices) -> Entries:
        return np.arange(len(outputs)), self.places[outputs], np.ones(len(outputs))

    def transformed(self, change: Transform) -> Self:
        return self


@dataclass(eq=False)
class Placement(LinearMap):
    """The entries of x at distinct `places`, and zeros elsewhere."""

    places: Indices

    def add_product(self, total: Floats, x: Floats) -> None:
        total[self.places] += x

    def add_transposed(self, total: Floats, weights: Floats) -> None:
        total += weights[self.places]

    @cached_property
    def _sorted(self) -> tuple[Indices, Indices]:
        order = self.places.argsort(kind="stable")
        return np.append(self.places[order], -1), order

    def rows(self, outputs: Indices) -> Entries:
        places, order = self._sorted
        found = places[:-1].searchsorted(outputs)
        which = (places[found] == outputs).nonzero()[0]
        return which, order[found[which]], np.ones(len(which))

    def transformed(self, change: Transform) -> Self:
        return self


@dataclass(eq=False)
class SegmentSums(LinearMap):
    """The sum of each run of `width` entries. `weights`, if given, has a row for each run."""

    width: int
    weights: Floats | None = None

    def add_product(self, total: Floats, x: Floats) -> None:
        runs = x.reshape(len(total), self.width, *x.shape[1:])
        if self.width <= SHORT_RUN and self.weights is not None:
            total += np.einsum("ij,ij...->i...", self.weights, runs)
        elif self.width <= SHORT_RUN:
            total += np.einsum("ij...->i...", runs)
        else:
            total += (runs if self.weights is None else _like(self.weights, x) * runs).sum(axis=1)

    def add_transposed(self, total: Floats, weights: Floats) -> None:
        spread = weights.repeat(self.width, axis=0)
        total += spread if self.weights is None else _like(self.weights.ravel(), weights) * spread

    def rows(self, outputs: Indices) -> Entries:
        columns = (outputs[:, None] * self.width + np.arange(self.width)).ravel()
        values = np.ones(len(columns)) if self.weights is None else self.weights[outputs].ravel()
        return np.arange(len(outputs)).repeat(self.width), columns, values

    def transformed(self, change: Transform) -> Self:
        return self if self.weights is None else replace(self, weights=change(self.weights))


@dataclass(eq=False)
class MatrixProduct(LinearMap):
    """`matrix @ X`, where X has `count` columns."""

    matrix: Matrix
    count: int = 1

    def add_product(self, total: Floats, x: Floats) -> None:
        matrix, operand = self._without_zeros(x if self.count == 1 else x.reshape(self.matrix.shape[1], -1))
        total += (matrix @ operand).reshape(total.shape)

    def add_transposed(self, total: Floats, weights: Floats) -> None:
        operand = weights if self.count == 1 else weights.reshape(self.matrix.shape[0], -1)
        total += (operand.T @ self.matrix).T.reshape(total.shape)

    def _without_zeros(self, x: Floats) -> tuple[Matrix, Floats]:
        if self._is_large and 8 * len(used := np.flatnonzero(x if x.ndim == 1 else x.any(axis=1))) < len(x):
            return take_columns(self.matrix, used), x[used]
        return self.matrix, x

    def entry_count(self, height: int) -> int:
        return stored(self.matrix).size * self.count

    @property
    def _is_large(self) -> bool:
        return isinstance(self.matrix, np.ndarray) and self.matrix.size > LARGE

    def rows(self, outputs: Indices) -> Entries:
        matrix, (lines, offsets) = self.matrix, np.divmod(outputs, self.count)
        if isinstance(matrix, Sparse):
            counts = matrix.pattern.counts[lines]
            which, slots = np.arange(len(lines)).repeat(counts), ranges(matrix.pattern.starts[lines], counts)
            columns, values = matrix.columns[slots], matrix.values[slots]
        else:
            taken = Sparse.from_dense(matrix[lines])
            which, columns, values = taken.rows, taken.columns, taken.values
        return which, columns if self.count == 1 else columns * self.count + offsets[which], values

    def premultiplied(self, left: Entries) -> Entries:
        if isinstance(self.matrix, Sparse) or len(left[0]) * self.matrix.shape[1] <= LARGE:
            return super().premultiplied(left)
        # Entry by entry, the sum of many dense rows would repeat every column many times.
        lines, offsets = np.divmod(left[1], self.count)
        keys, which = np.unique(left[0] * self.count + offsets, return_inverse=True)
        product = Sparse.from_entries(which, lines, left[2], (len(keys), len(self.matrix))) @ self.matrix
        found, (rows, offsets) = Sparse.from_dense(product), np.divmod(keys, self.count)
        return rows[found.rows], found.columns * self.count + offsets[found.rows], found.values

    def transformed(self, change: Transform) -> Self:
        matrix = self.matrix
        changed = matrix.with_values(change(matrix.values)) if isinstance(matrix, Sparse) else change(matrix)
        return replace(self, matrix=changed)

    @cached_property
    def absolute(self) -> LinearMap:
        return _Magnitudes(self.matrix) if self._is_large and self.count == 1 else self.transformed(np.abs)

    def pattern(self) -> LinearMap:
        if self._is_large and self.count == 1 and stored(self.matrix).all():
            return _Ones(np.broadcast_to(1.0, self.matrix.shape))
        return super().pattern()


class _Ones(MatrixProduct):
    """The pattern of a large matrix without zeros, which takes no memory."""

    def add_product(self, total: Floats, x: Floats) -> None:
        total += x.sum(axis=0)

    def add_transposed(self, total: Floats, weights: Floats) -> None:
        total += weights.sum(axis=0)


class _Magnitudes(MatrixProduct):
    """The magnitudes of a large dense matrix, formed a few rows at a time."""

    def add_product(self, total: Floats, x: Floats) -> None:
        total += absolute_times(*self._without_zeros(x))

    def add_transposed(self, total: Floats, weights: Floats) -> None:
        total += times_absolute(weights, self.matrix)


@dataclass(eq=False)
class StackedProduct(LinearMap):
    """`matrices[c] @ X[c]`, where each X[c] has `count` columns. X or the product may be stored transposed."""

    matrices: Floats
    count: int
    transposes_operand: bool = False
    transposes_product: bool = False

    def add_product(self, total: Floats, x: Floats) -> None:
        stack, height, inner = self.matrices.shape
        if self.transposes_operand:
            x = x.reshape(stack, self.count, inner, -1).swapaxes(1, 2)
        product = (self.matrices @ x.reshape(stack, inner, -1)).reshape(stack, height, self.count, -1)
        total += (product.swapaxes(1, 2) if self.transposes_product else product).reshape(total.shape)

    def add_transposed(self, total: Floats, weights: Floats) -> None:
        turned = self.matrices.swapaxes(1, 2)
        StackedProduct(turned, self.count, self.transposes_product, self.transposes_operand).add_product(total, weights)

    def rows(self, outputs: Indices) -> Entries:
        (stack, height, inner), count = self.matrices.shape, self.count
        if self.transposes_product:
            layers, columns, lines = np.unravel_index(outputs, (stack, count, height))
        else:
            layers, lines, columns = np.unravel_index(outputs, (stack, height, count))
        across, down = (inner, 1) if self.transposes_operand else (1, count)
        places = (layers * inner * count + columns * across)[:, None] + down * np.arange(inner)
        return np.arange(len(outputs)).repeat(inner), places.ravel(), self.matrices[layers, lines].ravel()

    def transformed(self, change: Transform) -> Self:
        return replace(self, matrices=change(self.matrices))


@dataclass(eq=False)
class SegmentOuter(LinearMap):
    """On each segment, `outer(left, right)`. Both have a row for each segment."""

    left: Floats
    right: Floats

    def add_product(self, total: Floats, x: Floats) -> None:
        width, sums = self.left.shape[1], np.zeros((len(self.left), *x.shape[1:]))
        SegmentSums(width, self.right).add_product(sums, x)
        SegmentSums(width, self.left).add_transposed(total, sums)

    def add_transposed(self, total: Floats, weights: Floats) -> None:
        SegmentOuter(self.right, self.left).add_product(total, weights)

    def rows(self, outputs: Indices) -> Entries:
        width = self.left.shape[1]
        which, columns, values = SegmentSums(width, self.right).rows(outputs // width)
        return which, columns, values * self.left.ravel()[outputs][which]

    def transformed(self, change: Transform) -> Self:
        return replace(self, left=change(self.left), right=change(self.right))


def merged(parts: list[Entries], width: int) -> Entries:
    """The sum of matrices, with each entry once and no zeros."""
    rows, columns, values = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    keys = rows * width + columns
    if not (keys[1:] > keys[:-1]).all():
        keys, slots = np.unique(keys, return_inverse=True)
        (rows, columns), values = np.divmod(keys, width), scatter(slots, values, len(keys))
    if not values.all():
        kept = values.nonzero()[0]
        return rows[kept], columns[kept], values[kept]
    return rows, columns, values
