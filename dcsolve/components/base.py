"""What the solver asks of a function. Callers read its traits and call its methods, and never test its class."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.algebra.matrix import Matrix
from dcsolve.algebra.piecewise import Piecewise

if TYPE_CHECKING:
    from dcsolve.components.kinks import Kink, SumLargest
    from dcsolve.components.quadratic import QuadraticForm
    from dcsolve.components.spectral import MatrixFunction

Interval = tuple[Floats, Floats]
Domain = Literal["all", "nonnegative", "positive", "nonzero", "closed", "open"]

COMPONENTS: dict[str, type["Operation"]] = {}
"""The class that computes each primitive function. A subclass enters by setting `name`."""


class Operation(ABC):
    """A nonlinear map from `arity` arguments to `size` outputs.

    Outside its domain a value is NaN or infinite, and callers silence NumPy's warnings. The default of each trait is
    safe for any function, so a new one states only what it knows. Where each output reads its own run of consecutive
    arguments, that run is its *segment*.
    """

    name: ClassVar[str]
    """The name of the primitive function in `checker/functions` that this class computes."""
    arity: int
    size: int

    domain: Domain = "all"
    """The domain of each argument. Only an elementwise operation may narrow it."""
    ends: tuple[float, float] = -np.inf, np.inf
    """The ends of a domain that is `closed` or `open`."""
    is_elementwise: ClassVar[bool] = False
    """Whether it is smooth within its domain, and output i depends on argument i alone."""
    is_piecewise_affine: ClassVar[bool] = False
    has_breakpoints: ClassVar[bool] = False
    """Whether it is made of several linear or quadratic pieces."""
    is_polynomial: bool = False
    is_magnitude: ClassVar[bool] = False
    """Whether each output is 0 where its segment is zero, and positive elsewhere."""
    is_dense: ClassVar[bool] = False
    """Whether each output has a dense Hessian."""
    is_logarithmic: ClassVar[bool] = False
    """Whether the derivative is unbounded at 0, as that of a logarithm is, so that iterates must stay off 0."""
    cusps: Mask | None = None
    """The outputs of an elementwise operation that are 0 at 0, concave, and rise from there with an infinite slope."""
    shares_arguments: ClassVar[bool] = False
    """Whether all outputs read the same arguments, so that only calls with equal arguments can be joined."""
    degree: float | Floats | None = None
    """Outputs are about as large as arguments to this power. None if they are pure numbers, as that of `exp` is."""
    argument_sizes: Floats | None = None
    """How large the arguments are likely to be, where parameters such as thresholds tell."""

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            COMPONENTS[cls.name] = cls

    @classmethod
    def of_primitive(cls, size: int, *parameters: Any) -> Self:
        """The operation for a call of the primitive function `name`, given that function's `size` and `parameters`.

        The arguments of a function that takes several are laid end to end.
        """
        constructor: Any = cls
        return constructor(size, *parameters)

    @property
    def domain_ends(self) -> tuple[float, float]:
        return (0.0, np.inf) if self.domain in ("nonnegative", "positive") else self.ends

    @property
    def has_unitless_argument(self) -> bool:
        """Whether an argument far from 1 overflows or saturates, whatever the units of the model."""
        return self.degree is None

    @property
    def coefficients(self) -> tuple[Floats, ...]:
        """The parameters that carry the model's units."""
        return () if self.argument_sizes is None else (self.argument_sizes,)

    def as_kink(self) -> "Kink | None":
        """Itself if it is a kink, that is, convex and not smooth."""
        return None

    def as_maximum(self) -> "SumLargest | None":
        """Itself if it adds up the largest of finitely many pieces."""
        return None

    def as_matrix_function(self) -> "MatrixFunction | None":
        """Itself if it is computed from a matrix decomposition. It then has no `hessian`."""
        return None

    def as_quadratic(self) -> "QuadraticForm | None":
        """Itself if each output is a quadratic form."""
        return None

    @property
    def kind(self) -> Hashable:
        """Operations of one class and kind can be joined into one. By default each is of a kind of its own."""
        return self

    @property
    def parameters(self) -> tuple[np.ndarray, ...]:
        """The arrays that, with its class, kind and size, tell this operation from another."""
        return ()

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """One operation that applies each part to its own segment of the arguments, unless they are shared."""
        (only,) = parts
        return only

    def take(self, outputs: Indices) -> "Part | None":
        """The operation that computes only these outputs, given in increasing order. None if it cannot be split."""
        return None

    def arguments_read(self, outputs: Mask) -> Mask:
        """The arguments on which the marked outputs may depend."""
        if self.shares_arguments or self.arity % self.size:
            return np.full(self.arity, outputs.any())
        return outputs.repeat(self.arity // self.size)

    @abstractmethod
    def value(self, a: Floats) -> Floats: ...

    @abstractmethod
    def jacobian(self, a: Floats) -> Matrix:
        """The sparsity pattern is the same at every point. At a kink, one of the pieces that meet there is used."""

    def vjp(self, a: Floats, weights: Floats) -> Floats:
        """The vector-Jacobian product: the gradient of `weights @ value`."""
        return weights @ self.jacobian(a)

    def hessian(self, a: Floats, weights: Floats) -> Matrix | None:
        """The Hessian of `weights @ value`, without the part that `outer` gives. None if it is piecewise affine."""
        return None

    def outer(self, a: Floats, weights: Floats) -> Floats | None:
        """The c for which `J.T @ diag(c) @ J` completes `hessian`, J being the Jacobian. That term would be dense."""
        return None

    def piecewise_arguments(self) -> Indices | None:
        """The arguments that each output reads, a row each. None unless `composed` is implemented."""
        return None

    def composed(self, arguments: Sequence[Piecewise], outputs: Indices) -> Piecewise:
        """These outputs as piecewise quadratics of one number, given their arguments as such."""
        raise NotImplementedError

    def interval_bounds(self, low: Floats, high: Floats) -> Interval:
        """Bounds on the outputs, given bounds on the arguments."""
        return np.full(self.size, -np.inf), np.full(self.size, np.inf)

    def monotonicity(self, low: Floats, high: Floats) -> Floats:
        """For each argument, 1 if no output falls as it grows within the bounds, -1 if none rises, else 0."""
        return np.zeros(self.arity)

    def convexity(self, low: Floats, high: Floats) -> Floats:
        """For each output, 1 if it is known to be convex within the bounds, -1 if concave, else 0."""
        return np.zeros(self.size)


class EvenConvex(Operation):
    """A convex function that grows with the magnitude of each argument, as a norm or a sum of squares does."""

    def interval_bounds(self, low: Floats, high: Floats) -> Interval:
        return self.value(np.clip(0.0, low, high)), self.value(np.maximum(-low, high))

    def monotonicity(self, low: Floats, high: Floats) -> Floats:
        return sign_on(low, high)

    def convexity(self, low: Floats, high: Floats) -> Floats:
        return np.ones(self.size)


Part = tuple[Operation, Indices]
"""The result of `take`: the smaller operation, and which of the original's arguments it reads."""


def sign_on(low: Floats, high: Floats) -> Floats:
    """1 where an interval holds no negative number, -1 where it holds no positive one, else 0."""
    return np.where(low >= 0, 1.0, np.where(high <= 0, -1.0, 0.0))
