"""What every operation can do."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import ClassVar, Self

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.algebra.matrix import Matrix, absolute_times

Interval = tuple[Floats, Floats]


class Operation(ABC):
    """A nonlinear map from `arity` arguments to `size` outputs.

    Outside its domain a value is NaN or infinite. Callers silence NumPy's warnings.
    """

    arity: int
    size: int
    shares_arguments: ClassVar[bool] = False
    """Whether parts are joined on one set of arguments, so that only those with the same arguments can be."""

    @property
    @abstractmethod
    def kind(self) -> Hashable:
        """Operations of one class and kind can be joined into one."""

    @property
    def parameters(self) -> tuple[np.ndarray, ...]:
        """The arrays that, with its class, kind and size, tell this operation from another."""
        return ()

    @classmethod
    @abstractmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """One operation that applies each part to its own stretch of the arguments, unless they are shared."""

    def take(self, outputs: Indices) -> "Part | None":
        """These increasing outputs as an operation of their own, if they can be parted from the others."""
        return None

    @abstractmethod
    def value(self, a: Floats) -> Floats: ...

    @abstractmethod
    def jacobian(self, a: Floats) -> Matrix:
        """On a fixed pattern. At a kink, that of one of the pieces that meet there."""

    def vjp(self, a: Floats, weights: Floats) -> Floats:
        """The gradient of `weights @ value`."""
        return weights @ self.jacobian(a)

    def hessian(self, a: Floats, weights: Floats) -> Matrix | None:
        """The Hessian of `weights @ value`, but for the part in `outer`. None if it is piecewise affine."""
        return None

    def outer(self, a: Floats, weights: Floats) -> Floats | None:
        """The c for which `J.T @ diag(c) @ J` completes `hessian`. It would fill a sparse Hessian."""
        return None

    def terms(self, a: Floats, sizes: Floats) -> Floats:
        """The size of the terms of each output, whose rounding it inherits, given those of the arguments."""
        return np.abs(self.value(a)) + absolute_times(self.jacobian(a), sizes)

    def bend(self, a: Floats, steps: Floats) -> Floats:
        """For each output, a bound on `|d.T @ H @ d|` over `|d| <= steps`, for its Hessian H."""
        return np.zeros(self.size)

    def drift(self, a: Floats, steps: Floats, weights: Floats) -> Floats:
        """A bound on `|H @ d|` over `|d| <= steps`, for the Hessian H of any weights of at most these sizes."""
        return np.zeros(self.arity)

    def image(self, low: Floats, high: Floats) -> Interval:
        """Bounds on the outputs, given bounds on the arguments."""
        return np.full(self.size, -np.inf), np.full(self.size, np.inf)

    def monotonicity(self, low: Floats, high: Floats) -> Floats:
        """For each argument, 1 if no output falls as it grows within the bounds, -1 if none rises, else 0."""
        return np.zeros(self.arity)

    def convexity(self, low: Floats, high: Floats) -> Floats:
        """For each output, 1 if it is known to be convex within the bounds, -1 if concave, else 0."""
        return np.zeros(self.size)


Part = tuple[Operation, Indices]
"""An operation, and which of another's arguments it reads."""


def sign_on(low: Floats, high: Floats) -> Floats:
    """1 where an interval holds no negative number, -1 where it holds no positive one, else 0."""
    return np.where(low >= 0, 1.0, np.where(high <= 0, -1.0, 0.0))
