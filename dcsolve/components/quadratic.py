"""Quadratic forms: as triplets, as sums of squares, or as dense matrices."""

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask, scatter
from dcsolve.algebra.matrix import Matrix, diagonal
from dcsolve.algebra.piecewise import Piecewise
from dcsolve.algebra.sparse import Pattern, Sparse
from dcsolve.algebra.symmetric import combination, symmetric_products
from dcsolve.components.base import EvenConvex, Interval, Operation, Part, sign_on
from dcsolve.components.segments import Segmented, segment_sums

Triplets = tuple[Indices, Indices, Indices, Floats]
"""The entries (k, i, j, v), each of which adds `v * a[i] * a[j]` to output k."""


class QuadraticForm(Operation):
    """Outputs that are homogeneous quadratics of the arguments, so that their Hessians are constant.

    The three subclasses differ only in how they store the coefficients, which decides the cost of a product.
    """

    is_polynomial = True
    degree = 2.0
    is_sum_of_squares = False
    matrices: tuple[Floats, ...] = ()
    """The symmetric matrix of each output, if the form `is_dense`."""

    def as_quadratic(self) -> "QuadraticForm":
        return self

    @abstractmethod
    def triplets(self) -> Triplets: ...

    @abstractmethod
    def hessian(self, a: Floats, weights: Floats) -> Matrix: ...


class Quadratic(QuadraticForm):
    """Output k is the sum of `v * a[i] * a[j]` over the entries (k, i, j, v)."""

    name = "quadratic_forms"

    def __init__(self, size: int, arity: int, k: Indices, i: Indices, j: Indices, v: Floats) -> None:
        self.size, self.arity, self.k, self.i, self.j, self.v = size, arity, k, i, j, v
        self._last: tuple[Floats, Sparse] | None = None

    @property
    def kind(self) -> Hashable:
        return None

    @property
    def parameters(self) -> tuple[np.ndarray, ...]:
        return self.triplets()

    @property
    def coefficients(self) -> tuple[Floats, ...]:
        return (self.v,)

    def triplets(self) -> Triplets:
        return self.k, self.i, self.j, self.v

    def piecewise_arguments(self) -> Indices | None:
        return np.column_stack([self.i, self.j]) if np.array_equal(self.k, np.arange(self.size)) else None

    def composed(self, arguments: Sequence[Piecewise], outputs: Indices) -> Piecewise:
        return (arguments[0] * arguments[1]).scaled(self.v[outputs])

    def arguments_read(self, outputs: Mask) -> Mask:
        read = np.zeros(self.arity, bool)
        read[self.i[outputs[self.k]]] = read[self.j[outputs[self.k]]] = True
        return read

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        size, arity, entries = 0, 0, []
        for part in parts:
            entries.append((part.k + size, part.i + arity, part.j + arity, part.v))
            size, arity = size + part.size, arity + part.arity
        return cls(size, arity, *map(np.concatenate, zip(*entries, strict=True)))

    def take(self, outputs: Indices) -> Part:
        kept = np.flatnonzero(np.isin(self.k, outputs))
        read, places = np.unique([self.i[kept], self.j[kept]], return_inverse=True)
        i, j = places.reshape(2, -1)
        return Quadratic(len(outputs), len(read), np.searchsorted(outputs, self.k[kept]), i, j, self.v[kept]), read

    @cached_property
    def _mirrored(self) -> Triplets:
        """The triplets, followed by the same with i and j swapped."""
        join = np.concatenate
        return join([self.k, self.k]), join([self.i, self.j]), join([self.j, self.i]), join([self.v, self.v])

    @cached_property
    def _jacobian_map(self) -> tuple[Pattern, Sparse]:
        """The Jacobian's pattern, and the linear map from the arguments to its entries."""
        k, i, j, v = self._mirrored
        pattern, slots = Pattern.gather(k, i, (self.size, self.arity))
        return pattern, Sparse.from_entries(slots, j, v, (len(pattern.rows), self.arity))

    @cached_property
    def _hessian_map(self) -> tuple[Pattern, Sparse]:
        """The Hessian's pattern, and the linear map from the weights to its entries."""
        k, i, j, v = self._mirrored
        pattern, slots = Pattern.gather(i, j, (self.arity, self.arity))
        return pattern, Sparse.from_entries(slots, k, v, (len(pattern.rows), self.size))

    def value(self, a: Floats) -> Floats:
        return 0.5 * (self.jacobian(a) @ a)

    def jacobian(self, a: Floats) -> Sparse:
        if self._last is None or self._last[0] is not a:
            pattern, entries = self._jacobian_map
            self._last = a, Sparse(pattern, entries @ a)
        return self._last[1]

    def hessian(self, a: Floats, weights: Floats) -> Matrix:
        pattern, entries = self._hessian_map
        return Sparse(pattern, entries @ weights)

    def interval_bounds(self, low: Floats, high: Floats) -> Interval:
        signs = sign_on(low, high)
        term = np.sign(self.v) * np.where(self.i == self.j, 1.0, signs[self.i] * signs[self.j])
        sign = _common_sign(self.k, term, self.size)
        return np.where(sign > 0, 0.0, -np.inf), np.where(sign < 0, 0.0, np.inf)

    def monotonicity(self, low: Floats, high: Floats) -> Floats:
        _, i, j, v = self._mirrored
        return _common_sign(i, np.sign(v) * sign_on(low, high)[j], self.arity)

    def convexity(self, low: Floats, high: Floats) -> Floats:
        return _common_sign(self.k, np.where(self.i == self.j, np.sign(self.v), 0.0), self.size)


def _common_sign(groups: Indices, signs: Floats, size: int) -> Floats:
    """The sign that all members of each group share, else 0."""
    total = scatter(groups, signs, size)
    return np.where(np.abs(total) == np.bincount(groups, minlength=size), np.sign(total), 0.0)


class SumSquares(EvenConvex, Segmented, QuadraticForm):
    """The sum of squares of each segment. It keeps least squares in factored form."""

    is_sum_of_squares = is_magnitude = True

    def triplets(self) -> Triplets:
        each = np.arange(self.arity)
        return each // self.width, each, each, np.ones(self.arity)

    def piecewise_arguments(self) -> Indices | None:
        return np.arange(self.size)[:, None] if self.width == 1 else None

    def composed(self, arguments: Sequence[Piecewise], outputs: Indices) -> Piecewise:
        return arguments[0] * arguments[0]

    def value(self, a: Floats) -> Floats:
        return segment_sums(a * a, self.width)

    def jacobian(self, a: Floats) -> Matrix:
        return Sparse(self._pattern, 2 * a)

    def vjp(self, a: Floats, weights: Floats) -> Floats:
        return (2 * weights).repeat(self.width) * a

    def hessian(self, a: Floats, weights: Floats) -> Matrix:
        return diagonal((2 * weights).repeat(self.width))


class DenseQuadratic(QuadraticForm):
    """Output k is `a @ matrices[k] @ a`, for dense symmetric matrices. Only a joined stage has more than one."""

    name = "quad_form"
    shares_arguments = is_dense = True

    def __init__(self, *matrices: Floats) -> None:
        self.matrices, self.size, self.arity = matrices, len(matrices), len(matrices[0])
        self._last: tuple[Floats, Floats] | None = None

    @classmethod
    def of_primitive(cls, size: int, *parameters: Floats) -> Self:
        return cls(*parameters)

    @property
    def kind(self) -> Hashable:
        return None

    @property
    def parameters(self) -> tuple[np.ndarray, ...]:
        return self.matrices

    @property
    def coefficients(self) -> tuple[Floats, ...]:
        return self.matrices

    def triplets(self) -> Triplets:
        matrices = np.array(self.matrices)
        k, i, j = matrices.nonzero()
        return k, i, j, matrices[k, i, j]

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(*(matrix for part in parts for matrix in part.matrices))

    def value(self, a: Floats) -> Floats:
        return self._products(a).dot(a)

    def jacobian(self, a: Floats) -> Matrix:
        return 2 * self._products(a)

    def vjp(self, a: Floats, weights: Floats) -> Floats:
        return (2 * weights).dot(self._products(a))

    def hessian(self, a: Floats, weights: Floats) -> Matrix:
        return combination(2 * weights, self.matrices)

    def _products(self, a: Floats) -> Floats:
        """Each matrix times `a`. The last are kept, since the value and the gradient are asked for at one point."""
        if self._last is None or np.count_nonzero(self._last[0] != a):
            self._last = a.copy(), symmetric_products(self.matrices, a)
        return self._last[1]
