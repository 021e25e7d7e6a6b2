"""How each kind of kink becomes smooth: its further unknowns, its rows, and the operation left in its place.

A lifted stage's arguments are its own, followed by its further unknowns.
"""

from functools import cached_property

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.algebra.matrix import Matrix, add, assemble_sparse, diagonal
from dcsolve.algebra.sparse import Pattern, Sparse
from dcsolve.components.base import Operation
from dcsolve.components.kinks import LEAST_RATIO, Kink, Norm, SumLargest
from dcsolve.components.segments import segment_entries
from dcsolve.tape.linear import Linear

LEAST_HEIGHT = 1e-12
"""The rows of a cone divide by its t, which therefore never starts at 0."""


class Lifted:
    """The segments of one stage that are used. In its methods, `chosen` is the stage's weights in a `Selection`."""

    unknowns = 0
    rows = 0

    def __init__(self, kink: Kink, needed: Mask) -> None:
        self.kink, self.segments = kink, np.flatnonzero(needed)
        self.count = len(self.segments)

    @property
    def floors(self) -> Floats:
        """The lower bounds of the further unknowns."""
        return np.full(self.unknowns, -np.inf)

    def start(self, a: Floats, chosen: Floats | None) -> Floats:
        """The further unknowns at which the stage has its true value."""
        raise NotImplementedError

    def smooth(self, chosen: Floats | None) -> tuple[Operation, Operation]:
        """The stage's operation, and the one whose outputs are its rows."""
        raise NotImplementedError

    def _wide(self, height: int, own: Sparse | None, further: Sparse | None) -> Sparse:
        """A linear map of the lifted arguments, from its blocks on the stage's own and on the further unknowns."""
        blocks = [(0, column, block) for column, block in ((0, own), (self.kink.arity, further)) if block is not None]
        return assemble_sparse((height, self.kink.arity + self.unknowns), blocks)

    @cached_property
    def _pieces(self) -> Sparse:
        """The linear map from the arguments to the needed pieces."""
        return self.kink.spread.take_rows(segment_entries(self.segments, self.kink.width))

    def _each_segment(self, factor: float) -> Sparse:
        """The map that gives each needed segment's output its first further unknown."""
        pattern = Pattern(self.segments, np.arange(self.count), (self.kink.size, self.unknowns))
        return Sparse(pattern, np.full(self.count, factor))

    def _thresholds(self) -> Sparse:
        """The map that gives each needed piece the first further unknown of its segment."""
        return Sparse.selection(np.arange(self.count).repeat(self.kink.width), self.unknowns)


class Epigraph(Lifted):
    """A convex maximum is t, with piece <= t. The k largest add up to k t + sum(s), with piece <= t + s, s >= 0."""

    kink: SumLargest

    def __init__(self, kink: SumLargest, needed: Mask) -> None:
        super().__init__(kink, needed)
        self.rows = self.count * kink.width
        self.unknowns = self.count + (self.rows if kink.k > 1 else 0)
        output, covers = self._each_segment(kink.k), self._thresholds()
        if kink.k > 1:
            excess = self.count + np.arange(self.rows)
            sums = Sparse(Pattern(self.segments.repeat(kink.width), excess, output.shape), np.ones(self.rows))
            output = assemble_sparse(output.shape, [(0, 0, output), (0, 0, sums)])
            covers = assemble_sparse(covers.shape, [(0, 0, covers), (0, 0, Sparse.selection(excess, self.unknowns))])
        self._smooth = Linear(self._wide(kink.size, None, output)), Linear(self._wide(self.rows, self._pieces, -covers))

    @property
    def floors(self) -> Floats:
        return np.where(np.arange(self.unknowns) < self.count, -np.inf, 0.0)

    def start(self, a: Floats, chosen: Floats | None) -> Floats:
        pieces = self.kink.pieces(a)[self.segments]
        least, _ = self.kink.threshold(pieces)
        return least if self.kink.k == 1 else np.concatenate([least, np.maximum(pieces - least[:, None], 0.0).ravel()])

    def smooth(self, chosen: Floats | None) -> tuple[Operation, Operation]:
        return self._smooth


class Region(Lifted):
    """Under a function that is not monotone, a maximum is replaced by its chosen pieces.

    The rows keep those pieces above a threshold t, and the others below it.
    """

    kink: SumLargest

    def __init__(self, kink: SumLargest, needed: Mask) -> None:
        super().__init__(kink, needed)
        self.unknowns, self.rows = self.count, self.count * kink.width
        self._gaps = self._wide(self.rows, self._pieces, -self._thresholds())

    def start(self, a: Floats, chosen: Floats | None) -> Floats:
        least, beyond = self.kink.threshold(self.kink.pieces(a)[self.segments])
        return (least + beyond) / 2

    def smooth(self, chosen: Floats | None) -> tuple[Operation, Operation]:
        assert chosen is not None
        signs = (1 - 2 * chosen[self.segments]).ravel()
        return Linear(self._wide(self.kink.size, self.kink.linear(chosen), None)), Linear(diagonal(signs) @ self._gaps)


class Cone(Lifted):
    """A Euclidean norm in the convex part is t >= 0, with |a|^2 / t <= t: a convex row, smooth where t > 0."""

    def __init__(self, kink: Norm, needed: Mask) -> None:
        super().__init__(kink, needed)
        self.unknowns = self.rows = self.count
        self._smooth = Linear(self._wide(kink.size, None, self._each_segment(1.0))), ConeRows(self)

    @property
    def floors(self) -> Floats:
        return np.zeros(self.count)

    def start(self, a: Floats, chosen: Floats | None) -> Floats:
        return np.maximum(self.kink.value(a)[self.segments], LEAST_HEIGHT)

    def smooth(self, chosen: Floats | None) -> tuple[Operation, Operation]:
        return self._smooth


class ConeRows(Operation):
    def __init__(self, cone: Cone) -> None:
        width, own = cone.kink.width, cone.kink.arity
        self.size, self.arity = cone.count, own + cone.count
        self.entries = segment_entries(cone.segments, width).reshape(-1, width)
        """For each row, the arguments that are its vector."""
        self.heights = own + np.arange(cone.count)
        """For each row, the argument that is its t."""
        places = np.column_stack([self.entries, self.heights]).ravel()
        self._pattern = Pattern(np.arange(self.size).repeat(width + 1), places, (self.size, self.arity))
        flat, beside = self.entries.ravel(), self.heights.repeat(width)
        rows, columns = (
            np.concatenate([flat, flat, beside, self.heights]),
            np.concatenate([flat, beside, flat, self.heights]),
        )
        self._arrow, slots = Pattern.gather(rows, columns, (self.arity, self.arity))
        self._order = slots.argsort()

    def value(self, a: Floats) -> Floats:
        return (a[self.entries] ** 2).sum(axis=1) / a[self.heights] - a[self.heights]

    def jacobian(self, a: Floats) -> Matrix:
        ratios = a[self.entries] / a[self.heights][:, None]
        return Sparse(self._pattern, np.column_stack([2 * ratios, -1 - (ratios**2).sum(axis=1)]).ravel())

    def hessian(self, a: Floats, weights: Floats) -> Matrix:
        ratios, factors = a[self.entries] / a[self.heights][:, None], 2 * weights / a[self.heights]
        beside = (-ratios * factors[:, None]).ravel()
        values = [factors.repeat(ratios.shape[1]), beside, beside, factors * (ratios**2).sum(axis=1)]
        return Sparse(self._arrow, np.concatenate(values)[self._order])


class PowerCone(Cone):
    """A p-norm in the convex part is t >= 0, with t sum(|a / t|^p) <= t."""

    HIGHEST = 10.0
    """A higher power would overflow, so a norm with a larger p is treated as smooth."""

    def __init__(self, kink: Norm, needed: Mask) -> None:
        super().__init__(kink, needed)
        self._smooth = self._smooth[0], PowerRows(self, kink.p)


class PowerRows(ConeRows):
    def __init__(self, cone: Cone, p: float) -> None:
        super().__init__(cone)
        self.p = p

    def _ratios(self, a: Floats) -> Floats:
        return a[self.entries] / a[self.heights][:, None]

    def value(self, a: Floats) -> Floats:
        return a[self.heights] * ((np.abs(self._ratios(a)) ** self.p).sum(axis=1) - 1)

    def jacobian(self, a: Floats) -> Matrix:
        ratios, p = self._ratios(a), self.p
        powers = np.sign(ratios) * np.abs(ratios) ** (p - 1)
        return Sparse(self._pattern, np.column_stack([p * powers, (1 - p) * (powers * ratios).sum(axis=1) - 1]).ravel())

    def hessian(self, a: Floats, weights: Floats) -> Matrix:
        ratios, p = self._ratios(a), self.p
        # Below p = 2, Newton steps with the true curvature overshoot zero and diverge, so the secant's is used.
        curvatures = (
            p
            * max(p - 1, 1.0)
            * np.maximum(np.abs(ratios), LEAST_RATIO) ** (p - 2)
            * (weights / a[self.heights])[:, None]
        )
        beside = (-ratios * curvatures).ravel()
        values = [curvatures.ravel(), beside, beside, (curvatures * ratios**2).sum(axis=1)]
        return Sparse(self._arrow, np.concatenate(values)[self._order])


class Pins(Lifted):
    """A norm in the convex part stays as it is, but where it is zero its arguments are held there by equalities."""

    kink: Norm

    def __init__(self, kink: Norm, needed: Mask) -> None:
        super().__init__(kink, needed)
        self.rows = self.count * kink.width

    def start(self, a: Floats, chosen: Floats | None) -> Floats:
        return np.zeros(0)

    def smooth(self, chosen: Floats | None) -> tuple[Operation, Operation]:
        """Here `chosen` marks the segments that are held."""
        held = np.zeros(self.kink.size, bool) if chosen is None else np.count_nonzero(chosen, axis=1) > 0
        pins = diagonal(held[self.segments].repeat(self.kink.width).astype(float)) @ self._pieces
        return ChosenNorm(self.kink, np.zeros((self.kink.size, self.kink.width)), held), Linear(pins)


class ChosenNorm(Operation):
    """A norm whose marked segments are linear, with the given weights."""

    def __init__(self, norm: Norm, weights: Floats, is_linear: Mask) -> None:
        self.norm, self.size, self.arity = norm, norm.size, norm.arity
        self._linear, self._is_smooth = norm.linear(weights), ~is_linear * 1.0

    def value(self, a: Floats) -> Floats:
        return self._is_smooth * self.norm.value(a) + self._linear @ a

    def jacobian(self, a: Floats) -> Matrix:
        return add(self.norm.linear(self._is_smooth[:, None] * self.norm.subgradient(a)), self._linear)

    def hessian(self, a: Floats, weights: Floats) -> Matrix:
        return self.norm.hessian(a, weights * self._is_smooth)

    def outer(self, a: Floats, weights: Floats) -> Floats:
        return self.norm.outer(a, weights * self._is_smooth)

    def convexity(self, low: Floats, high: Floats) -> Floats:
        return np.ones(self.size)
