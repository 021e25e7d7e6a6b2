"""Any other function, such as a norm. Only its tangents are used, and these only where it is convex or concave."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.algebra.forms import Forms
from dcsolve.checker.functions.base import Function
from dcsolve.mixed.terms.base import SIGNS, Term, mark_sides

if TYPE_CHECKING:
    from dcsolve.mixed.master import Master


@dataclass(eq=False)
class Others(Term):
    columns: Indices
    arguments: list[Indices]
    function: Function

    def _ranges(self, lower: Floats, upper: Floats) -> list[tuple[Floats, Floats]]:
        return [(lower[own], upper[own]) for own in self.arguments]

    def value(self, v: Floats) -> Floats:
        return self.function.value([v[own] for own in self.arguments])

    def image(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        return self.function.image(self._ranges(lower, upper))

    def pass_sides(self, sides: Mask, lower: Floats, upper: Floats) -> None:
        trends = self.function.monotonicity(self._ranges(lower, upper))
        for own, reads, trend in zip(self.arguments, self.function.pattern(), trends, strict=True):
            readers = np.zeros((2, len(own)))
            for side in (0, 1):
                reads.add_transposed(readers[side], sides[side, self.columns] * 1.0)
            mark_sides(sides, own, readers > 0, trend)

    def convex_sides(self, master: "Master") -> Mask:
        curvature = self.function.convexity(self._ranges(master.lower, master.upper))
        return master.sides[:, self.columns] & (curvature == np.array(SIGNS)[:, None])

    def loose_sides(self, master: "Master") -> Mask:
        return master.sides[:, self.columns] & ~self.convex_sides(master)

    def tangents(self, v: Floats) -> Forms:
        values, count = [v[own] for own in self.arguments], len(self.columns)
        slopes = Forms.constant(np.zeros(count))
        for own, jacobian in zip(self.arguments, self.function.jacobians(values), strict=True):
            rows, entries, factors = jacobian.rows(np.arange(count))
            slopes += Forms(rows, own[entries], factors, np.zeros(count))
        return slopes + (self.function.value(values) - slopes.at(v))

    def cuts(self, master: "Master", v: Floats) -> Forms:
        count = len(master.lower)
        return super().cuts(master, np.clip(v[:count], master.lower, master.upper))

    def relax(self, master: "Master") -> None:
        if self.convex_sides(master).any():
            for corner in master.finite_range(np.arange(len(master.lower))):
                master.add_cuts(self.cuts(master, corner))
