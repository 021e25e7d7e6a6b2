"""Squares, products and quadratic forms."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, scatter
from dcsolve.algebra.matrix import absolute_times
from dcsolve.algebra.sparse import Pattern, Sparse
from dcsolve.checker.functions.base import Function, HessianBlock, Interval, Segmented, magnitudes_on, sign_on
from dcsolve.checker.maps import IDENTITY, Diagonal, LinearMap, MatrixProduct, SegmentSums, StackedProduct


class SumSquares(Segmented):
    name, is_quadratic = "sum_squares", True

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return self.segments(np.square(arguments[0])).sum(axis=1)

    def jacobians(self, arguments: Sequence[Floats]) -> list[LinearMap]:
        twice = 2 * arguments[0]
        return [Diagonal(twice) if self.width == 1 else SegmentSums(self.width, self.segments(twice))]

    def hessian(self, arguments: Sequence[Floats], weights: Floats) -> list[HessianBlock]:
        return [(0, 0, Diagonal(2 * weights.repeat(self.width)))]

    def image(self, intervals: Sequence[Interval]) -> Interval:
        least, most = magnitudes_on(*intervals[0])
        return self.value([least]), self.value([most])

    def monotonicity(self, intervals: Sequence[Interval]) -> list[Floats]:
        return [sign_on(*intervals[0])]


class Multiply(Function):
    """The elementwise product of two arguments."""

    name, is_quadratic = "multiply", True

    def __init__(self, size: int) -> None:
        self.size = size

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return arguments[0] * arguments[1]

    def jacobians(self, arguments: Sequence[Floats]) -> list[LinearMap]:
        return [Diagonal(arguments[1]), Diagonal(arguments[0])]

    def hessian(self, arguments: Sequence[Floats], weights: Floats) -> list[HessianBlock]:
        return [(0, 1, Diagonal(weights)), (1, 0, Diagonal(weights))]

    def pattern(self) -> list[LinearMap]:
        return [IDENTITY, IDENTITY]

    def image(self, intervals: Sequence[Interval]) -> Interval:
        corners = np.array([np.where((a == 0) | (b == 0), 0.0, a * b) for a in intervals[0] for b in intervals[1]])
        return corners.min(axis=0), corners.max(axis=0)


class Matmul(Function):
    """The product of each matrix of one stack with its match in another."""

    name, is_quadratic = "matmul", True

    def __init__(self, count: int, height: int, inner: int, width: int) -> None:
        self.count, self.height, self.inner, self.width = count, height, inner, width
        self.size = count * height * width

    @property
    def parameters(self) -> tuple[object, ...]:
        return self.count, self.height, self.inner, self.width

    def _stacks(self, arguments: Sequence[Floats]) -> tuple[Floats, Floats]:
        left, right = arguments
        return left.reshape(self.count, self.height, self.inner), right.reshape(self.count, self.inner, self.width)

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return np.matmul(*self._stacks(arguments)).ravel()

    def jacobians(self, arguments: Sequence[Floats]) -> list[LinearMap]:
        left, right = self._stacks(arguments)
        return [StackedProduct(right.swapaxes(1, 2), self.height, True, True), StackedProduct(left, self.width)]

    def hessian(self, arguments: Sequence[Floats], weights: Floats) -> list[HessianBlock]:
        stack = weights.reshape(self.count, self.height, self.width)
        return [
            (0, 1, StackedProduct(stack, self.inner, transposes_operand=True)),
            (1, 0, StackedProduct(stack.swapaxes(1, 2), self.inner, transposes_product=True)),
        ]

    def pattern(self) -> list[LinearMap]:
        return self.jacobians([np.ones(self.count * self.inner * length) for length in (self.height, self.width)])

    def image(self, intervals: Sequence[Interval]) -> Interval:
        is_signed = all((low >= 0).all() for low, _ in intervals)
        return np.full(self.size, 0.0 if is_signed else -np.inf), np.full(self.size, np.inf)


class QuadraticForms(Function):
    """Output k is the sum of `v * a[i] * a[j]` over the entries (k, i, j, v)."""

    name, is_quadratic = "quadratic_forms", True

    def __init__(self, size: int, length: int, k: Indices, i: Indices, j: Indices, v: Floats) -> None:
        self.size, self.length, self.k, self.i, self.j, self.v = size, length, k, i, j, v

    @property
    def parameters(self) -> tuple[object, ...]:
        return self.length, self.k, self.i, self.j, self.v

    @cached_property
    def _layout(self) -> tuple[Pattern, Indices]:
        return Pattern.gather(np.tile(self.k, 2), np.append(self.i, self.j), (self.size, self.length))

    def _derivative(self, v: Floats, a: Floats) -> list[LinearMap]:
        pattern, slots = self._layout
        return [MatrixProduct(Sparse(pattern, scatter(slots, np.append(v * a[self.j], v * a[self.i]), pattern.size)))]

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return scatter(self.k, self.v * arguments[0][self.i] * arguments[0][self.j], self.size)

    def jacobians(self, arguments: Sequence[Floats]) -> list[LinearMap]:
        return self._derivative(self.v, arguments[0])

    def jacobian_terms(self, arguments: Sequence[Floats], jacobians: list[LinearMap]) -> list[LinearMap]:
        return self._derivative(np.abs(self.v), np.abs(arguments[0]))

    def hessian(self, arguments: Sequence[Floats], weights: Floats) -> list[HessianBlock]:
        used = np.flatnonzero(weights[self.k])
        i, j, v = self.i[used], self.j[used], self.v[used] * weights[self.k[used]]
        matrix = Sparse.from_entries(np.append(i, j), np.append(j, i), np.tile(v, 2), (self.length, self.length))
        return [(0, 0, MatrixProduct(matrix))]

    def pattern(self) -> list[LinearMap]:
        return self._derivative(np.ones(len(self.v)), np.ones(self.length))

    def _common_sign(self, signs: Floats) -> Floats:
        total = scatter(self.k, signs, self.size)
        return np.sign(total) * (np.abs(total) == np.bincount(self.k, minlength=self.size))

    def image(self, intervals: Sequence[Interval]) -> Interval:
        signs = sign_on(*intervals[0])
        sign = self._common_sign(np.sign(self.v) * np.where(self.i == self.j, 1.0, signs[self.i] * signs[self.j]))
        return np.where(sign > 0, 0.0, -np.inf), np.where(sign < 0, 0.0, np.inf)

    def convexity(self, intervals: Sequence[Interval]) -> Floats:
        return self._common_sign(np.sign(self.v) * (self.i == self.j))


class QuadForm(Function):
    """`a @ matrix @ a`, for a dense symmetric matrix."""

    name, is_quadratic, size = "quad_form", True, 1

    def __init__(self, matrix: Floats) -> None:
        self.matrix = matrix

    @property
    def parameters(self) -> tuple[object, ...]:
        return (self.matrix,)

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return np.array([arguments[0] @ self.matrix @ arguments[0]])

    def jacobians(self, arguments: Sequence[Floats]) -> list[LinearMap]:
        return [SegmentSums(len(self.matrix), 2 * (self.matrix @ arguments[0])[None])]

    def jacobian_terms(self, arguments: Sequence[Floats], jacobians: list[LinearMap]) -> list[LinearMap]:
        return [SegmentSums(len(self.matrix), 2 * absolute_times(self.matrix, np.abs(arguments[0]))[None])]

    def hessian(self, arguments: Sequence[Floats], weights: Floats) -> list[HessianBlock]:
        return [(0, 0, MatrixProduct(2 * weights[0] * self.matrix))]

    def pattern(self) -> list[LinearMap]:
        return [SegmentSums(len(self.matrix), np.sign(np.abs(self.matrix).max(axis=0, keepdims=True)))]
