"""The smooth functions of a composite objective, each expanded to second order at its arguments."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, finite
from dcsolve.checker.maps import Diagonal, LinearMap, MatrixProduct, SegmentOuter, SegmentSums, StackedProduct
from dcsolve.components.elementwise import Elementwise
from dcsolve.components.segments import segment_sums

Block = tuple[int, int, LinearMap]
"""(i, j, H): H maps a change of argument j to the change of the gradient in argument i. If these differ, the
transpose of H is a block too."""


class WeightedOuter(SegmentOuter):
    """On each segment, a multiple of the outer product of one vector with itself."""

    def __init__(self, weights: Floats, vectors: Floats) -> None:
        super().__init__(weights[:, None] * vectors, vectors)
        self.weights = weights


class Local(ABC):
    """The expansion of one call at one point."""

    value: Floats

    @abstractmethod
    def jacobians(self) -> list[LinearMap]: ...

    def hessian(self, weights: Floats, is_convex: bool) -> list[Block]:
        """The Hessian of `weights @ value`. With `is_convex`, only a part that is certainly positive semidefinite."""
        return []

    def metric(self, weights: Floats) -> Floats | None:
        """A typical curvature in each entry of the first argument, by which steps are damped."""
        return None


def positive_if(is_convex: bool, values: Floats) -> Floats:
    return np.maximum(values, 0.0) if is_convex else values


def two_piece_weights(slopes: Floats) -> Floats:
    """The weights of the pieces t and -t that make up each subgradient of `abs(t)`, a row for each."""
    return np.column_stack([1 + slopes, 1 - slopes]) / 2


class Smooth(Local):
    """Any smooth entrywise function."""

    def __init__(self, operation: Elementwise, a: Floats) -> None:
        self.operation, self.a, self.value = operation, a, operation.value(a)

    @cached_property
    def _curvatures(self) -> Floats:
        return finite(self.operation.second_derivative(self.a))

    def jacobians(self) -> list[LinearMap]:
        return [Diagonal(self.operation.derivative(self.a))]

    def hessian(self, weights: Floats, is_convex: bool) -> list[Block]:
        return [(0, 0, Diagonal(positive_if(is_convex, weights * self._curvatures)))]

    def metric(self, weights: Floats) -> Floats:
        return np.abs(weights * self._curvatures)


class Spline(Local):
    """Quadratic pieces. They may meet in concave kinks, where the active piece is an upper bound."""

    def __init__(self, function: Any, a: Floats) -> None:
        (self.pieces,) = function.parameters
        levels, centres, self.slopes, self.squares = self.pieces.at(a)
        self.offsets = a - centres
        self.value = levels + self.offsets * (self.slopes + self.squares * self.offsets)

    def jacobians(self) -> list[LinearMap]:
        return [Diagonal(self.slopes + 2 * self.squares * self.offsets)]

    def hessian(self, weights: Floats, is_convex: bool) -> list[Block]:
        return [(0, 0, Diagonal(positive_if(is_convex, 2 * weights * self.squares)))]

    def metric(self, weights: Floats) -> Floats:
        return np.abs(weights) * self.pieces.curvatures


class Squares(Local):
    def __init__(self, function: Any, a: Floats) -> None:
        self.width, self.a, self.value = function.width, a, segment_sums(a * a, function.width)

    def jacobians(self) -> list[LinearMap]:
        return [
            Diagonal(2 * self.a) if self.width == 1 else SegmentSums(self.width, 2 * self.a.reshape(-1, self.width))
        ]

    def hessian(self, weights: Floats, is_convex: bool) -> list[Block]:
        return [(0, 0, Diagonal(positive_if(is_convex, 2 * weights).repeat(self.width)))]

    def metric(self, weights: Floats) -> Floats:
        return np.abs(2 * weights).repeat(self.width)


class QuadraticForm(Local):
    """The matrix is taken to be positive semidefinite, as that of a kernel or a prior is."""

    def __init__(self, function: Any, a: Floats) -> None:
        self.matrix, self.image = function.matrix, function.matrix @ a
        self.value = np.array([a @ self.image])

    def jacobians(self) -> list[LinearMap]:
        return [SegmentSums(len(self.image), 2 * self.image[None])]

    def hessian(self, weights: Floats, is_convex: bool) -> list[Block]:
        return [(0, 0, MatrixProduct(2 * positive_if(is_convex, weights)[0] * self.matrix))]

    def metric(self, weights: Floats) -> Floats:
        return np.abs(2 * weights[0] * self.matrix.diagonal())


class LogSumExp(Local):
    def __init__(self, function: Any, a: Floats) -> None:
        rows = a.reshape(-1, function.width)
        top = rows.max(axis=1)
        powers = np.exp(rows - top[:, None])
        sums = powers.sum(axis=1)
        self.width, self.shares, self.value = function.width, powers / sums[:, None], top + np.log(sums)

    def jacobians(self) -> list[LinearMap]:
        return [SegmentSums(self.width, self.shares)]

    def hessian(self, weights: Floats, is_convex: bool) -> list[Block]:
        outer = WeightedOuter(-positive_if(is_convex, weights), self.shares)
        return [(0, 0, Diagonal(-outer.left.ravel())), (0, 0, outer)]

    def metric(self, weights: Floats) -> Floats:
        return (np.abs(weights)[:, None] * self.shares).ravel()


class Product(Local):
    def __init__(self, _: Any, a: Floats, b: Floats) -> None:
        self.a, self.b, self.value = a, b, a * b

    def jacobians(self) -> list[LinearMap]:
        return [Diagonal(self.b), Diagonal(self.a)]

    def hessian(self, weights: Floats, is_convex: bool) -> list[Block]:
        return [] if is_convex else [(0, 1, Diagonal(weights))]


class MatrixProducts(Local):
    def __init__(self, function: Any, a: Floats, b: Floats) -> None:
        count, self.height, self.inner, self.width = function.parameters
        self.left, self.right = a.reshape(count, self.height, self.inner), b.reshape(count, self.inner, self.width)
        self.value = (self.left @ self.right).ravel()

    def jacobians(self) -> list[LinearMap]:
        by_left = StackedProduct(self.right.swapaxes(1, 2), self.height, True, True)
        return [by_left, StackedProduct(self.left, self.width)]

    def hessian(self, weights: Floats, is_convex: bool) -> list[Block]:
        stack = weights.reshape(-1, self.height, self.width)
        if is_convex:
            return []
        if self.height < self.width:  # the block with fewer rows is the cheaper to multiply out
            return [(0, 1, StackedProduct(stack, self.inner, transposes_operand=True))]
        return [(1, 0, StackedProduct(stack.swapaxes(1, 2), self.inner, transposes_product=True))]


class InputMagnitudes(Local):
    """`abs` of single inputs. It is never smoothed: a step ends at zero, as it would at a bound."""

    def __init__(self, _: Any, a: Floats) -> None:
        self.signs, self.value = np.sign(a), np.abs(a)

    def jacobians(self) -> list[LinearMap]:
        return [Diagonal(self.signs)]


class InputLengths(Local):
    """Euclidean norms of groups of inputs, which are not smoothed either."""

    def __init__(self, function: Any, a: Floats) -> None:
        self.width, self.value = function.width, np.sqrt(segment_sums(a * a, function.width))
        self.reciprocals = np.divide(1.0, self.value, out=np.zeros(len(self.value)), where=self.value > 0)
        self.normals = a.reshape(-1, self.width) * self.reciprocals[:, None]

    def jacobians(self) -> list[LinearMap]:
        return [SegmentSums(self.width, self.normals)]

    def hessian(self, weights: Floats, is_convex: bool) -> list[Block]:
        factors = positive_if(is_convex, weights) * self.reciprocals
        return [(0, 0, Diagonal(factors.repeat(self.width))), (0, 0, WeightedOuter(-factors, self.normals))]


SMOOTH: dict[str, Any] = {
    "sum_squares": Squares,
    "quad_form": QuadraticForm,
    "spline": Spline,
    "log_sum_exp": LogSumExp,
    "multiply": Product,
    "matmul": MatrixProducts,
}
"""By the name of the primitive function."""
