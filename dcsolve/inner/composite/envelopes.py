"""Kinks inside an augmented Lagrangian, with no row for any of them (Li, Sun and Toh, 2018).

A kink is the largest `v @ z` over a convex set of subgradients v. Its envelope is the largest
`v @ z - radius / 2 * |v - u|^2`, for a multiplier u. That is smooth, its gradient is the projection of `u + z / radius`
on the set, and it equals the kink once that projection is u itself.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.checker.maps import Diagonal, LinearMap, SegmentSums
from dcsolve.components.projections import capped_simplex
from dcsolve.components.segments import segment_sums
from dcsolve.inner.composite.functions import Block, Local, WeightedOuter, positive_if, two_piece_weights


@dataclass(frozen=True)
class Smoothing:
    multipliers: Floats
    """The multiplier u, with an entry for each entry of the argument."""
    scale: float
    """How far the argument typically is from the kink. While that is 0, the kink is taken as linear."""
    share: float
    """The radius, as a share of the scale."""
    is_barrier: bool = False
    row_factors: Floats | float = 1.0
    """A factor on the radius of each entry, for rows, which may each have another unit."""

    @property
    def radius(self) -> Any:
        return self.share * self.scale * self.row_factors


class Envelope(Local):
    def __init__(self, function: Any, a: Floats, smoothing: Smoothing) -> None:
        self.function, self.width, self.smoothing = function, len(a) // function.size, smoothing
        self.inverse_radius = 1 / smoothing.radius if smoothing.scale else 0.0
        level, self.gaps = self.split_level(a)
        self.trial = smoothing.multipliers + self.inverse_radius * self.gaps
        self.gradient = self.projected(self.trial)
        moved = self.gradient - smoothing.multipliers
        self.value = level + segment_sums(self.gradient * self.gaps - smoothing.radius / 2 * moved * moved, self.width)

    def update_gain(self, weights: Floats) -> float:
        """How much the objective may change when the multipliers are updated."""
        moves = self.smoothing.radius * (self.gradient - self.smoothing.multipliers) ** 2
        return float(np.abs(weights) @ segment_sums(moves, self.width))

    def typical_gap(self) -> float:
        return float(np.abs(self.gaps).mean())

    @classmethod
    def centre(cls, function: Any, length: int) -> Floats:
        """The multipliers to begin with."""
        return np.zeros(length)

    def split_level(self, a: Floats) -> tuple[Floats | float, Floats]:
        """Split off the part of the value that needs no smoothing. Return it, and the rest of the argument."""
        return 0.0, a

    @abstractmethod
    def projected(self, trial: Floats) -> Floats:
        """The projection on the kink's set of subgradients."""

    @abstractmethod
    def tied(self, multipliers: Floats) -> Mask:
        """The entries of the argument that these multipliers hold at the kink."""

    def pieces(self, multipliers: Floats) -> Floats:
        """The weight of each piece, a row for each segment."""
        return multipliers.reshape(-1, self.width)

    def predicted(self, change: Floats) -> Floats:
        """The multipliers after this change of the argument."""
        return self.projected(self.trial + self.inverse_radius * change)

    def jacobians(self) -> list[LinearMap]:
        return [SegmentSums(self.width, self.gradient.reshape(-1, self.width))]

    def metric(self, weights: Floats) -> Floats | None:
        return np.abs(weights).repeat(self.width) * (self.inverse_radius * self.smoothing.share)


class Magnitude(Envelope):
    """`abs`."""

    def projected(self, trial: Floats) -> Floats:
        return trial.clip(-1.0, 1.0)

    def tied(self, multipliers: Floats) -> Mask:
        return np.abs(multipliers) < 1

    def pieces(self, multipliers: Floats) -> Floats:
        return two_piece_weights(multipliers)

    def jacobians(self) -> list[LinearMap]:
        return [Diagonal(self.gradient)]

    def hessian(self, weights: Floats, is_convex: bool) -> list[Block]:
        return [(0, 0, Diagonal(positive_if(is_convex, weights) * self.inverse_radius * self.tied(self.gradient)))]


class Maximum(Envelope):
    """The largest piece of each segment."""

    @classmethod
    def centre(cls, function: Any, length: int) -> Floats:
        return np.full(length, function.k / function.width)

    def split_level(self, a: Floats) -> tuple[Floats, Floats]:
        top = self._tops(a)
        return top, a - top.repeat(self.width)

    def _tops(self, values: Floats) -> Floats:
        rows = values.reshape(-1, self.width)
        return np.maximum(rows[:, 0], rows[:, 1]) if self.width == 2 else np.ascontiguousarray(rows.T).max(axis=0)

    def projected(self, trial: Floats) -> Floats:
        """The projection on the simplex. Only segments with a second piece near the top need sorting."""
        if self.width == 2:
            shares = np.empty(len(trial))
            shares[::2] = ((1 + trial[::2] - trial[1::2]) / 2).clip(0.0, 1.0)
            shares[1::2] = 1 - shares[::2]
            return shares
        rows = (trial - self._tops(trial).repeat(self.width)).reshape(-1, self.width)
        shares = (rows > -1).astype(float)
        if len(several := np.flatnonzero(shares @ np.ones(self.width) > 1)):
            near = rows[several]
            levels = (np.sort(near)[:, ::-1].cumsum(axis=1) - 1) / np.arange(1, self.width + 1)
            shares[several] = np.maximum(near - levels.max(axis=1, keepdims=True), 0.0)
        return shares.ravel()

    def tied(self, multipliers: Floats) -> Mask:
        return (multipliers > 0) & (multipliers < 1)

    def hessian(self, weights: Floats, is_convex: bool) -> list[Block]:
        tied = self.tied(self.gradient).reshape(-1, self.width).astype(float)
        factors = positive_if(is_convex, weights) * self.inverse_radius
        means = WeightedOuter(-factors / np.maximum(tied @ np.ones(self.width), 1), tied)
        return [(0, 0, Diagonal((factors[:, None] * tied).ravel())), (0, 0, means)]


class Largest(Maximum):
    """The sum of the k largest pieces, for k > 1."""

    def split_level(self, a: Floats) -> tuple[Floats, Floats]:
        k = self.function.k
        last = np.partition(a.reshape(-1, self.width), -k, axis=1)[:, -k]
        return k * last, a - last.repeat(self.width)

    def typical_gap(self) -> float:
        """The median, since trimmed outliers may be of any size."""
        return float(np.median(np.abs(self.gaps))) or super().typical_gap()

    def projected(self, trial: Floats) -> Floats:
        """In a single long segment, only the pieces near the k-th largest need sorting."""
        k = self.function.k
        if len(trial) > self.width:
            return capped_simplex(trial.reshape(-1, self.width), k)[0].ravel()
        above = trial - np.partition(trial, -k)[-k]
        shares, is_near = (above > 1).astype(float), np.abs(above) <= 1
        shares[is_near] = capped_simplex(above[None, is_near], k - int(shares.sum()))[0][0]
        return shares


class Cone(Envelope):
    """Rows, as in any augmented Lagrangian. The multipliers of inequalities are nonnegative."""

    def projected(self, trial: Floats) -> Floats:
        return np.maximum(trial, self.function.parameters[0])

    def tied(self, multipliers: Floats) -> Mask:
        return multipliers > self.function.parameters[0]

    def jacobians(self) -> list[LinearMap]:
        return [Diagonal(self.gradient)]

    def hessian(self, weights: Floats, is_convex: bool) -> list[Block]:
        return [(0, 0, Diagonal(weights * self.inverse_radius * self.tied(self.gradient)))]

    def metric(self, weights: Floats) -> None:
        return None


class Length(Envelope):
    """The Euclidean norm."""

    def _lengths(self, values: Floats) -> Floats:
        return np.sqrt(segment_sums(values * values, self.width))

    def projected(self, trial: Floats) -> Floats:
        return trial / np.maximum(self._lengths(trial), 1.0).repeat(self.width)

    def tied(self, multipliers: Floats) -> Mask:
        return (self._lengths(multipliers) < 1 - 1e-12).repeat(self.width)

    def hessian(self, weights: Floats, is_convex: bool) -> list[Block]:
        lengths, normals = self._lengths(self.trial), self.gradient.reshape(-1, self.width)
        factors = positive_if(is_convex, weights) * self.inverse_radius / np.maximum(lengths, 1.0)
        radial = WeightedOuter(-factors * (lengths > 1), normals)
        return [(0, 0, Diagonal(factors.repeat(self.width))), (0, 0, radial)]


def envelope_of(function: Any) -> type[Envelope] | None:
    if function.name == "largest":
        return Maximum if function.k == 1 else Largest
    if function.name == "norm":
        return Length if function.order == 2 else None
    return {"abs": Magnitude, "cone": Cone}.get(function.name)
