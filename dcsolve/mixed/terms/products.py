"""Products of two columns, by McCormick's envelopes over a partition of the first. They are exact at its points."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.algebra.forms import Forms
from dcsolve.checker.functions.base import sign_on
from dcsolve.checker.functions.quadratic import Multiply
from dcsolve.mixed.terms.base import SIGNS, Term, mark_sides

if TYPE_CHECKING:
    from dcsolve.mixed.master import Master


@dataclass(eq=False)
class Products(Term):
    columns: Indices
    left: Indices
    right: Indices

    def value(self, v: Floats) -> Floats:
        return v[self.left] * v[self.right]

    def image(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        return Multiply(len(self.columns)).image([(lower[own], upper[own]) for own in (self.left, self.right)])

    def tighten_arguments(self, lower: Floats, upper: Floats) -> None:
        for own, other in ((self.left, self.right), (self.right, self.left)):
            apart = (lower[other] > 0) | (upper[other] < 0)
            factors = [(lower[self.columns], upper[self.columns]), (1 / upper[other], 1 / lower[other])]
            least, most = Multiply(len(own)).image(factors)
            np.fmax.at(lower, own[apart], least[apart])
            np.fmin.at(upper, own[apart], most[apart])

    def pass_sides(self, sides: Mask, lower: Floats, upper: Floats) -> None:
        for own, other in ((self.left, self.right), (self.right, self.left)):
            mark_sides(sides, own, sides[:, self.columns], sign_on(lower[other], upper[other]))

    def tangents(self, v: Floats) -> Forms:
        return v[self.right] * Forms.of(self.left) + v[self.left] * Forms.of(self.right) - self.value(v)

    def vanishes(self, master: "Master") -> Mask:
        """Complementarity: one of the two factors is zero."""
        return (master.lower[self.columns] == 0) & (master.upper[self.columns] == 0)

    def loose_sides(self, master: "Master") -> Mask:
        is_exact = master.is_settled(self.left) | master.is_settled(self.right) | self.vanishes(master)
        return master.sides[:, self.columns] & ~is_exact

    def arguments_of(self, which: Mask) -> Indices:
        return np.append(self.left[which], self.right[which])

    def branching_columns(self, master: "Master") -> Indices:
        """A factor with few values, else one of finite range, else the one that more products share."""
        shared = np.bincount(np.append(self.left, self.right))

        def merit(factors: Indices) -> Floats:
            is_finite = np.isfinite(master.upper - master.lower)[factors]
            return 1e9 / master.value_counts[factors] + 1e6 * is_finite + shared[factors]

        return np.where(merit(self.left) >= merit(self.right), self.left, self.right)

    def relax(self, master: "Master") -> None:
        milp, first = master.milp, self.branching_columns(master)
        second, is_exact = self.left + self.right - first, master.is_settled(first)
        if len(either := np.flatnonzero(self.vanishes(master) & ~is_exact)):
            is_first = milp.add_binaries(len(either))
            milp.vanish_unless(is_first, Forms.of(first[either]))
            milp.vanish_unless(1.0 - is_first, Forms.of(second[either]))
        sides = master.sides[:, self.columns] & (is_exact | ~self.vanishes(master))
        if not len(wanted := np.flatnonzero(sides.any(axis=0))):
            return
        x, y, t = (Forms.of(columns[wanted]) for columns in (first, second, self.columns))
        split, (least, most) = master.split(first[wanted], keep_binaries=True), milp.interval(y)
        milp.lacks_bounds |= bool((is_exact[wanted] & np.isinf(most - least)).any())
        shares = split.shares(y, (least, most))
        for side, sign in enumerate(SIGNS):
            # (x - one end of its interval) * (y - one of its bounds) keeps its sign.
            for ends, bound in zip((split.lower, split.upper), (least, most)[:: int(sign)], strict=True):
                level = (ends * split.chosen).summed(split.owners, len(wanted))
                plane = (ends * shares).summed(split.owners, len(wanted)) + bound * (x - level)
                milp.add_rows(sign * (plane - t)[sides[side, wanted]])
