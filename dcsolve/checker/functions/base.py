"""What the checker asks of a function."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Literal

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.checker.maps import IDENTITY, Diagonal, LinearMap, SegmentSums

Interval = tuple[Floats, Floats]
Domain = Literal["all", "nonnegative", "positive", "nonzero", "closed", "open"]
"""A `closed` or `open` domain lies between the function's `ends`. An open one may also have poles inside."""
HessianBlock = tuple[int, int, LinearMap]
"""(i, j, H): H maps a change of argument j to the change of the gradient in argument i."""

TINY = float(np.finfo(float).tiny)
"""A derivative that underflows is given as this, since it is not zero."""
LINEAR_RANGE = 1e8
"""A curved function inherits the size of its argument only up to this multiple of the distance to a singularity.

Otherwise the derivative of log(1 - x) near x = 1 would excuse any violation.
"""


class Function(ABC):
    """A nonlinear map from flat arguments to `size` outputs. Outside its domain a value is NaN or infinite."""

    name: ClassVar[str]
    is_quadratic: ClassVar[bool] = False
    """Whether each output is a homogeneous quadratic of the arguments."""
    is_piecewise_affine: ClassVar[bool] = False
    domain: Domain = "all"
    """The domain of the first argument."""
    ends: tuple[float, float] = -np.inf, np.inf
    has_cusp: Mask | bool = False
    """For each output of a function of one number: whether it is 0 at 0, and rises from there faster than any line."""
    is_count: ClassVar[bool] = False
    """Whether it is the function behind `card`."""
    has_jumps: ClassVar[bool] = False
    has_asymptotes: ClassVar[bool] = False
    """Whether its argument has no unit, and its slope tends to a constant other than zero without reaching it."""
    size: int

    @property
    def parameters(self) -> tuple[object, ...]:
        """What tells this function from another of its class and size."""
        return ()

    @abstractmethod
    def value(self, arguments: Sequence[Floats]) -> Floats: ...

    @abstractmethod
    def jacobians(self, arguments: Sequence[Floats]) -> list[LinearMap]:
        """The Jacobian in each argument."""

    def jacobian_terms(self, arguments: Sequence[Floats], jacobians: list[LinearMap]) -> list[LinearMap]:
        """The Jacobians with each entry replaced by the sum of the magnitudes of its terms."""
        return [jacobian.absolute for jacobian in jacobians]

    def hessian(self, arguments: Sequence[Floats], weights: Floats) -> list[HessianBlock]:
        """The Hessian of `weights @ value`, as blocks that add up."""
        return []

    @abstractmethod
    def pattern(self) -> list[LinearMap]:
        """For each argument, a map with a positive entry wherever an output reads it."""

    def limited_sizes(self, argument: Floats, sizes: Floats) -> Floats:
        """The sizes of an argument, limited so that the function is about linear within their allowances."""
        return sizes

    @property
    def domain_ends(self) -> tuple[float, float]:
        return (0.0, np.inf) if self.domain in ("nonnegative", "positive") else self.ends

    def clearance(self, argument: Floats) -> Floats:
        """The distance to the nearest pole or end of the domain."""
        low, high = self.domain_ends
        return np.abs(argument) if self.domain == "nonzero" else np.abs(np.minimum(argument - low, high - argument))

    def near_singularity(self, argument: Floats, allowances: Floats) -> Mask:
        """The outputs that have a pole or a jump within these allowances of the first argument."""
        has_poles = self.domain in ("positive", "nonzero", "open")
        return self.clearance(argument) <= allowances if has_poles else np.zeros(self.size, bool)

    def image(self, intervals: Sequence[Interval]) -> Interval:
        """Bounds on the outputs, given bounds on the arguments."""
        return np.full(self.size, -np.inf), np.full(self.size, np.inf)

    def monotonicity(self, intervals: Sequence[Interval]) -> list[Floats]:
        """For each entry of each argument: 1 if no output falls as it grows, -1 if none rises, else 0."""
        return [np.zeros(len(low)) for low, _ in intervals]

    def convexity(self, intervals: Sequence[Interval]) -> Floats:
        """For each output: 1 if it is convex within the bounds, -1 if it is concave, else 0."""
        return np.zeros(self.size)


ELEMENTWISE: dict[str, type["Elementwise"]] = {}
"""The functions of one number that take no parameter. Each is a function of the language under its name."""


class Elementwise(Function):
    """A function of one number with a continuous derivative.

    A subclass gives `at`, `first` and `second`, and what it knows of its shape, which need hold only in its domain.
    """

    extremes: ClassVar[tuple[float, float]] = -np.inf, np.inf
    """Bounds on its values over the whole domain."""

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls) and cls.__init__ is Elementwise.__init__:
            ELEMENTWISE[cls.name] = cls

    def __init__(self, size: int) -> None:
        self.size = size

    @abstractmethod
    def at(self, a: Floats) -> Floats: ...

    @abstractmethod
    def first(self, a: Floats) -> Floats: ...

    @abstractmethod
    def second(self, a: Floats) -> Floats: ...

    def sign_of_first(self, low: Floats, high: Floats) -> Floats | float:
        """The sign that the first derivative keeps on each interval, else 0."""
        return 0.0

    def sign_of_second(self, low: Floats, high: Floats) -> Floats | float:
        return 0.0

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return self.at(arguments[0])

    def jacobians(self, arguments: Sequence[Floats]) -> list[LinearMap]:
        return [Diagonal(self.first(arguments[0]))]

    def hessian(self, arguments: Sequence[Floats], weights: Floats) -> list[HessianBlock]:
        # An infinite curvature, as of x^1.5 at 0, must widen no tolerance.
        curvature = weights * self.second(arguments[0])
        return [(0, 0, Diagonal(np.where(np.isfinite(curvature), curvature, 0.0)))]

    def pattern(self) -> list[LinearMap]:
        return [IDENTITY]

    def limited_sizes(self, argument: Floats, sizes: Floats) -> Floats:
        # The argument of a function such as exp or sin has no unit, so adding 1 assumes none.
        return np.minimum(
            sizes, LINEAR_RANGE * (np.abs(argument) + 1 if self.domain == "all" else self.clearance(argument))
        )

    def _in_domain(self, intervals: Sequence[Interval]) -> Interval:
        low, high = intervals[0]
        if np.isfinite(self.domain_ends).any():
            return np.clip(low, *self.domain_ends) + 0.0, np.clip(high, *self.domain_ends) + 0.0
        return low + 0.0, np.where(high == 0, -0.0, high)  # the sign of a zero picks the side of a pole

    def image(self, intervals: Sequence[Interval]) -> Interval:
        low, high = self._in_domain(intervals)
        ends = self.at(low), self.at(high)
        is_known = (self.sign_of_first(low, high) != 0) & ~np.isnan(ends[0]) & ~np.isnan(ends[1])
        least, most = self.extremes
        return np.where(is_known, np.minimum(*ends), least), np.where(is_known, np.maximum(*ends), most)

    def monotonicity(self, intervals: Sequence[Interval]) -> list[Floats]:
        return [np.zeros(self.size) + self.sign_of_first(*self._in_domain(intervals))]

    def convexity(self, intervals: Sequence[Interval]) -> Floats:
        return np.zeros(self.size) + self.sign_of_second(*self._in_domain(intervals))


class Segmented(Function):
    """One function of each of `size` consecutive segments of `width` entries."""

    def __init__(self, size: int, width: int) -> None:
        self.size, self.width = size, width

    @property
    def parameters(self) -> tuple[object, ...]:
        return (self.width,)

    def segments(self, argument: Floats) -> Floats:
        return argument.reshape(self.size, self.width)

    def pattern(self) -> list[LinearMap]:
        return [SegmentSums(self.width)]

    def convexity(self, intervals: Sequence[Interval]) -> Floats:
        return np.ones(self.size)


def sign_on(low: Floats, high: Floats) -> Floats:
    """1 where an interval holds no negative number, -1 where it holds no positive one, else 0."""
    return np.where(low >= 0, 1.0, np.where(high <= 0, -1.0, 0.0))


def magnitudes_on(low: Floats, high: Floats) -> Interval:
    """The least and the largest magnitude in each interval."""
    return np.maximum(np.maximum(low, -high), 0.0), np.maximum(-low, high)
