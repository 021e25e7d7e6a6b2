"""A kink as the augmented Lagrangian sees it: smoothed about an estimate of its subgradient."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.matrix import Matrix
from dcsolve.algebra.sparse import Sparse
from dcsolve.components.base import Operation
from dcsolve.components.projections import Projection, on_balls, on_box, on_capped_simplices
from dcsolve.components.segments import segment_pattern, segment_sums


class Envelope(Operation):
    """The largest `y @ a - mu/2 |y - centre|^2` over the kink's subgradients y at zero, for each segment.

    This is Moreau's envelope of the kink at `a + mu * centre`. Its gradient y is the next centre, and the two agree
    exactly when the centre is a subgradient at a. `projection` belongs to the last call of `value`.
    """

    def __init__(self, operation: Operation, project: Callable[[Floats], Projection]) -> None:
        self.operation, self._project, self.size, self.arity = operation, project, operation.size, operation.arity
        self.width, self.centre, self.mu = self.arity // self.size, np.zeros(self.arity), np.ones(self.arity)
        self._pattern = segment_pattern(self.size, self.width)

    def value(self, a: Floats) -> Floats:
        if not np.isfinite(z := self.centre + a / self.mu).all():
            return np.full(self.size, np.nan)
        self.projection = self._project(z)
        y = self.projection.point
        return segment_sums(y * a - self.mu / 2 * (y - self.centre) ** 2, self.width)

    def jacobian(self, a: Floats) -> Matrix:
        y = self.projection.point
        return y[None] if self.size == 1 else Sparse(self._pattern, y)

    def vjp(self, a: Floats, weights: Floats) -> Floats:
        return weights.repeat(self.width) * self.projection.point

    def residual(self) -> Floats:
        """How far the argument is from one at which the gradient is a true subgradient."""
        return self.mu * (self.projection.point - self.centre)

    def pieces(self) -> Floats:
        """The centre as a weight for each piece of a kink."""
        if self.width == 1:
            return np.column_stack([1 + self.centre, 1 - self.centre]) / 2
        return self.centre.reshape(self.size, self.width)


class Unsmoothed(Envelope):
    """A smooth function of a matrix. Its gradient is sensitive to rounding, so `centre` estimates it
    like a multiplier."""

    def value(self, a: Floats) -> Floats:
        vars(self).pop("projection", None)
        self._argument = a
        return self.operation.value(a)

    @cached_property
    def projection(self) -> Projection:  # type: ignore[override]
        return self._project(self._argument)

    def residual(self) -> Floats:
        return np.zeros(self.arity)


class Linearised(Operation):
    """The linear function whose gradient is an envelope's centre."""

    def __init__(self, envelope: Envelope) -> None:
        self.envelope, self.size, self.arity = envelope, envelope.size, envelope.arity

    def value(self, a: Floats) -> Floats:
        return segment_sums(self.envelope.centre * a, self.envelope.width)

    def jacobian(self, a: Floats) -> Matrix:
        return Sparse(segment_pattern(self.size, self.envelope.width), self.envelope.centre)

    def vjp(self, a: Floats, weights: Floats) -> Floats:
        return weights.repeat(self.envelope.width) * self.envelope.centre


def envelope_of(operation: Operation) -> Envelope | None:
    """None for a smooth function, and for a p-norm other than the Euclidean, which is smooth except at zero."""
    if function := operation.as_matrix_function():
        if function.needs_definite:
            return Unsmoothed(function, function.gradient_expansion)  # type: ignore[arg-type]
        return Envelope(function, function.projection)  # type: ignore[arg-type]
    if maximum := operation.as_maximum():
        if maximum.is_absolute_value:
            return Envelope(maximum, on_box)
        return Envelope(maximum, lambda z: on_capped_simplices(maximum.pieces(z), maximum.k))
    if (kink := operation.as_kink()) and kink.is_euclidean:
        return Envelope(kink, lambda z: on_balls(kink.pieces(z)))
    return None
