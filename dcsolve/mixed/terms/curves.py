"""Smooth functions of one column: tangents on a convex side, and secants over a partition on the other."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.algebra.forms import Forms
from dcsolve.checker.functions.base import Elementwise
from dcsolve.mixed.terms.base import SIGNS, Term, mark_sides

if TYPE_CHECKING:
    from dcsolve.mixed.master import Master

SEEDS = (0.0, 0.1, 0.25, 0.5, 0.75, 1.0)
"""Where the first tangents add_tangents, as fractions of the argument's range."""
INSIDE = 1e-4
"""A tangent that would be vertical touches this fraction of a unit further inside."""


@dataclass(eq=False)
class Curves(Term):
    columns: Indices
    arguments: Indices
    function: Elementwise
    is_square: bool = False

    def _range(self, lower: Floats, upper: Floats) -> list[tuple[Floats, Floats]]:
        return [(lower[self.arguments], upper[self.arguments])]

    def value(self, v: Floats) -> Floats:
        return self.function.at(v[self.arguments])

    def image(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        if self.is_square:
            low, high = lower[self.arguments], upper[self.arguments]
            return np.clip(0.0, low, high) ** 2, np.maximum(low**2, high**2)
        return self.function.image(self._range(lower, upper))

    def tighten_arguments(self, lower: Floats, upper: Floats) -> None:
        if self.is_square:
            radius = np.sqrt(np.maximum(upper[self.columns], 0.0))
            np.maximum.at(lower, self.arguments, -radius)
            np.minimum.at(upper, self.arguments, radius)

    def pass_sides(self, sides: Mask, lower: Floats, upper: Floats) -> None:
        (slopes,) = self.function.monotonicity(self._range(lower, upper))
        mark_sides(sides, self.arguments, sides[:, self.columns], slopes)

    def value_sets(self, known: dict[int, Floats]) -> None:
        own = [(at, known[column]) for at, column in enumerate(self.arguments.tolist()) if column in known]
        table = np.full((max((len(values) for _, values in own), default=0), len(self.columns)), np.nan)
        for at, values in own:
            table[: len(values), at] = values
        table = np.array([self.function.at(row) for row in table])
        for at, _ in own:
            if len(values := np.unique(table[np.isfinite(table[:, at]), at])):
                known[int(self.columns[at])] = values

    def convex_sides(self, master: "Master") -> Mask:
        curvature = self.function.convexity(self._range(master.lower, master.upper))
        return master.sides[:, self.columns] & (curvature == np.array(SIGNS)[:, None])

    def _other_sides(self, master: "Master") -> Mask:
        return master.sides[:, self.columns] & ~self.convex_sides(master)

    def loose_sides(self, master: "Master") -> Mask:
        return self._other_sides(master) & ~master.is_settled(self.arguments)

    def arguments_of(self, which: Mask) -> Indices:
        return self.arguments[which]

    def branching_columns(self, master: "Master") -> Indices:
        return self.arguments

    def _tangent(self, a: Floats) -> tuple[Floats, Floats]:
        slopes = self.function.first(a)
        return slopes, self.function.at(a) - slopes * a

    def _secant(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        start = self.function.at(low)
        slopes = np.where(high > low, (self.function.at(high) - start) / (high - low), 0.0)
        return slopes, start - slopes * low

    def tangents(self, v: Floats) -> Forms:
        slopes, intercepts = self._tangent(v[self.arguments])
        return slopes * Forms.of(self.arguments) + intercepts

    def cuts(self, master: "Master", v: Floats) -> Forms:
        switches, off = master.on_off(self.arguments)
        on = switches.at(v)
        line = self._touching(master, np.where(on > 1e-6, off + (v[self.arguments] - off) / on, off))
        return self._perspective(master, line, self.convex_sides(master))

    def _touching(self, master: "Master", a: Floats) -> Floats:
        """The slopes and intercepts of tangents at a, or of secants if a lies between two values that it may take."""
        ((low, high),) = self._range(master.lower, master.upper)
        a, margin = np.clip(a, low, high), INSIDE * np.minimum(master.units[self.arguments], high - low)
        a = np.where(np.isfinite(self._tangent(a)).all(axis=0), a, np.clip(a, low + margin, high - margin))
        secant = np.array(self._secant(*master.neighbours(self.arguments, a)))
        return np.where(np.isfinite(secant).all(axis=0), secant, self._tangent(a))

    def _perspective(self, master: "Master", line: Floats, sides: Mask) -> Forms:
        """Perspective cuts: the lines as rows, each raised to the function's value where a switch turns its argument
        off."""
        (slopes, intercepts), (switches, off) = line, master.on_off(self.arguments)
        slack = np.nan_to_num(self.function.at(off) - slopes * off - intercepts, posinf=0, neginf=0)
        gaps = slopes * Forms.of(self.arguments) + intercepts + slack * (1.0 - switches) - Forms.of(self.columns)
        return Forms.stack([gaps[sides[0]], -gaps[sides[1]]])

    def relax(self, master: "Master") -> None:
        if (sides := self.convex_sides(master) & (master.lower < master.upper)[self.arguments]).any():
            (low, high), slopes = master.finite_range(self.arguments), np.full(len(self.columns), np.nan)
            for fraction in SEEDS:
                line = self._touching(master, low + fraction * (high - low))
                master.add_cuts(self._perspective(master, line, sides & (line[0] != slopes)))
                slopes = line[0]
        sides = self._other_sides(master)
        if not len(wanted := np.flatnonzero(sides.any(axis=0))):
            return
        split = master.split(self.arguments[wanted])
        shares, owners = split.shares(Forms.of(self.arguments[wanted])), wanted[split.owners]
        for side, sign in enumerate(SIGNS):
            for fraction in (0.0, 0.5, 1.0) if sides[side].any() else ():
                slopes, intercepts = np.zeros((2, len(owners)))
                for place in range(split.places.max() + 1):  # the function takes all its entries at once
                    own = np.flatnonzero(split.places == place)
                    low, high = np.ones((2, len(self.columns)))
                    low[owners[own]], high[owners[own]] = split.lower[own], split.upper[own]
                    slopes[own], intercepts[own] = self._estimator(low, high, sign, fraction)[:, owners[own]]
                lines = (slopes * shares + intercepts * split.chosen).summed(owners, len(self.columns))
                master.milp.add_rows(sign * (lines - Forms.of(self.columns))[sides[side]])
                if self.is_square or (split.lower == split.upper).all():
                    break  # the secant is all there is

    def _estimator(self, low: Floats, high: Floats, sign: float, fraction: float) -> Floats:
        """The slope and intercept of a line under `sign * f` on each interval: at worst, its least value there."""
        curvature = sign * self.function.convexity([(low, high)])
        line = np.where(curvature > 0, self._tangent(low + fraction * (high - low)), np.nan)
        line = np.where((curvature < 0) | (low == high), self._secant(low, high), line)
        level = np.zeros(len(low)), self.function.image([(low, high)])[sign < 0]
        return np.where(np.isfinite(line).all(axis=0), line, level)
