"""Functions of a matrix. Those of eigenvalues read its symmetric part."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.matrix import Matrix
from dcsolve.components.base import Interval, Operation
from dcsolve.components.projections import Projection, capped_simplex, symmetric_parts


class MatrixFunction(Operation):
    """A scalar function of a matrix, whose entries are the last arguments, row by row."""

    size, shares_arguments, is_dense = 1, True, True
    height: int
    width: int
    needs_definite = False
    """Whether it has a value only where that matrix is positive definite."""
    is_largest_eigenvalue = False

    def as_matrix_function(self) -> "MatrixFunction":
        return self

    @classmethod
    def of_primitive(cls, size: int, *parameters: Any) -> Self:
        return cls(*parameters)

    def matrix(self, a: Floats) -> Floats:
        return a[..., -self.height * self.width :].reshape(*a.shape[:-1], self.height, self.width)

    def symmetric(self, a: Floats) -> Floats:
        return symmetric_parts(self.matrix(a))

    def projection(self, z: Floats) -> Projection | None:
        """The projection of z onto the subdifferential at zero, if the function is positively homogeneous."""
        return None

    def gradient_expansion(self, a: Floats) -> Projection | None:
        """The gradient and its derivative, if it is smooth and its Hessian is too large to form."""
        return None

    def convexity(self, low: Floats, high: Floats) -> Floats:
        return np.ones(1)


class KyFan(MatrixFunction):
    """The sum of the k largest eigenvalues, or singular values."""

    name, degree = "ky_fan", 1.0

    def __init__(self, height: int, width: int, k: int, is_singular: bool) -> None:
        self.height, self.width, self.k, self.is_singular, self.arity = height, width, k, is_singular, height * width
        self.is_largest_eigenvalue = k == 1 and not is_singular

    @property
    def kind(self) -> Hashable:
        return self.height, self.width, self.k, self.is_singular

    def value(self, a: Floats) -> Floats:
        if not np.isfinite(a).all():
            return np.full(1, np.nan)
        if self.is_singular:
            return np.linalg.svd(self.matrix(a), compute_uv=False)[: self.k].sum(keepdims=True)
        return np.linalg.eigvalsh(self.symmetric(a))[-self.k :].sum(keepdims=True)

    def jacobian(self, a: Floats) -> Matrix:
        if not np.isfinite(a).all():
            return np.full((1, self.arity), np.nan)
        if self.is_singular:
            left, _, right = np.linalg.svd(self.matrix(a), full_matrices=False)
            return (left[:, : self.k] @ right[: self.k]).reshape(1, -1)
        top = np.linalg.eigh(self.symmetric(a))[1][:, -self.k :]
        return (top @ top.T).reshape(1, -1)

    def projection(self, z: Floats) -> Projection:
        """It projects the spectrum. Its derivative uses the divided differences of that (Lewis and Sendov, 2001)."""
        return self._by_singular_values(z) if self.is_singular else self._by_eigenvalues(z)

    def _weights(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The projected spectrum, its divided differences, and the unit normal of the constraint on its sum."""
        if self.is_singular and (weights := np.minimum(values, 1.0)).sum() <= self.k:
            is_free, normal = values < 1, np.zeros(len(values))
        else:
            weights, is_free = (part[0] for part in capped_simplex(values[None], self.k))
            normal = is_free / np.sqrt(max(is_free.sum(), 1))
        gaps, both = values[:, None] - values, is_free[:, None] & is_free
        divided = np.divide(weights[:, None] - weights, gaps, out=both * 1.0, where=(gaps != 0) & ~both)
        return weights, divided.clip(0.0, 1.0), normal

    def _by_eigenvalues(self, z: Floats) -> Projection:
        values, basis = np.linalg.eigh(self.symmetric(z))
        weights, divided, normal = self._weights(values)
        # The block of the Jacobian in which both eigenvalues are projected to zero vanishes, so it is skipped.
        first, squares, diagonal = np.count_nonzero(weights == 0), basis**2, np.arange(np.count_nonzero(weights))
        used, lines = basis[:, first:], divided[first:] * np.where(weights > 0, 0.5, 1.0)

        def derivative(changes: Floats) -> Floats:
            inner = used.T @ self.symmetric(changes) @ basis
            mean = inner[:, diagonal, first + diagonal] @ normal[first:]
            inner *= lines
            inner[:, diagonal, first + diagonal] -= mean[:, None] * normal[first:] / 2
            half = used @ (inner @ basis.T)
            return (half + half.swapaxes(1, 2)).reshape(changes.shape)

        point = (used * weights[first:]) @ used.T
        return Projection(((point + point.T) / 2).ravel(), derivative, (squares @ divided @ squares.T).ravel())

    def _by_singular_values(self, z: Floats) -> Projection:
        left, values, right = np.linalg.svd(self.matrix(z), full_matrices=False)
        weights, divided, normal = self._weights(values)
        sums, diagonal = values[:, None] + values, np.arange(len(values))
        skew = np.divide(weights[:, None] + weights, sums, out=divided.copy(), where=sums > 0)
        ratios, is_tall = skew.diagonal(), self.height >= self.width
        plain, crossed = (divided + skew) / 2 - (ratios if is_tall else ratios[:, None]), (divided - skew) / 2

        def derivative(changes: Floats) -> Floats:
            side = self.matrix(changes) @ right.T if is_tall else left.T @ self.matrix(changes)
            inner = left.T @ side if is_tall else side @ right.T
            mean = inner[:, diagonal, diagonal] @ normal
            inner = plain * inner + crossed * inner.swapaxes(1, 2)
            inner[:, diagonal, diagonal] -= mean[:, None] * normal
            moved = (
                (left @ inner + side * ratios) @ right if is_tall else left @ (inner @ right + ratios[:, None] * side)
            )
            return moved.reshape(changes.shape)

        spread = left**2 @ plain @ right**2 + (ratios @ right**2 if is_tall else (left**2 @ ratios)[:, None])
        return Projection(((left * weights) @ right).ravel(), derivative, spread.ravel())

    def interval_bounds(self, low: Floats, high: Floats) -> Interval:
        return np.full(1, 0.0 if self.is_singular else -np.inf), np.full(1, np.inf)


class Definite(MatrixFunction):
    needs_definite = True

    def factor(self, a: Floats) -> Floats:
        """The Cholesky factor, or NaN outside the domain."""
        try:
            return np.asarray(np.linalg.cholesky(self.symmetric(a)), float)
        except np.linalg.LinAlgError:
            return np.full((self.height, self.height), np.nan)

    def inverse(self, a: Floats) -> Floats:
        if np.isnan(factor := self.factor(a)).any():
            return factor
        half = np.linalg.inv(factor)
        return half.T @ half


class LogDet(Definite):
    name, has_unitless_argument = "log_det", False

    def __init__(self, order: int) -> None:
        self.height, self.width, self.arity = order, order, order**2

    @property
    def kind(self) -> Hashable:
        return self.height

    def value(self, a: Floats) -> Floats:
        return 2 * np.log(self.factor(a).diagonal()).sum(keepdims=True)

    def jacobian(self, a: Floats) -> Matrix:
        return self.inverse(a).reshape(1, -1)

    def gradient_expansion(self, a: Floats) -> Projection:
        inverse = self.inverse(a)

        def derivative(changes: Floats) -> Floats:
            return -(inverse @ self.symmetric(changes) @ inverse).reshape(changes.shape)

        return Projection(inverse.ravel(), derivative, -np.outer(inverse.diagonal(), inverse.diagonal()).ravel())

    def convexity(self, low: Floats, high: Floats) -> Floats:
        return -np.ones(1)


class MatrixFraction(Definite):
    """`trace(X.T @ inv(P) @ X)`, where X has `count` columns."""

    name, degree = "matrix_frac", 1.0

    def __init__(self, order: int, count: int) -> None:
        self.height, self.width, self.count, self.arity = order, order, count, order * (order + count)

    @property
    def kind(self) -> Hashable:
        return self.height, self.count

    def _solution(self, a: Floats) -> Floats:
        return self.inverse(a) @ a[: self.height * self.count].reshape(self.height, self.count)

    def value(self, a: Floats) -> Floats:
        return np.array([a[: self.height * self.count] @ self._solution(a).ravel()])

    def jacobian(self, a: Floats) -> Matrix:
        solution = self._solution(a)
        return np.append(2 * solution, -solution @ solution.T)[None]

    def gradient_expansion(self, a: Floats) -> Projection:
        inverse, solution = self.inverse(a), self._solution(a)

        def derivative(changes: Floats) -> Floats:
            own = changes[:, : solution.size].reshape(-1, *solution.shape)
            moved = inverse @ (own - self.symmetric(changes) @ solution)
            half = moved @ solution.T
            return np.hstack([part.reshape(len(changes), -1) for part in (2 * moved, -half - half.swapaxes(1, 2))])

        across = np.outer(inverse.diagonal(), (solution**2).sum(axis=1))
        diagonal = np.append(2 * inverse.diagonal().repeat(self.count), across + across.T)
        return Projection(np.append(2 * solution, -solution @ solution.T), derivative, diagonal)

    def interval_bounds(self, low: Floats, high: Floats) -> Interval:
        return np.zeros(1), np.full(1, np.inf)
