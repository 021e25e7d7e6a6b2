"""The entries of a `card` that is added to other terms. The language allows it only where fewer are better."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.algebra.forms import Forms
from dcsolve.mixed.terms.base import Term, mark_sides

if TYPE_CHECKING:
    from dcsolve.mixed.master import Master


@dataclass(eq=False)
class Counts(Term):
    columns: Indices
    magnitudes: Indices

    def value(self, v: Floats) -> Floats:
        return (v[self.magnitudes] > 0).astype(float)

    def image(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        return np.zeros(len(self.columns)), (upper[self.magnitudes] > 0).astype(float)

    def pass_sides(self, sides: Mask, lower: Floats, upper: Floats) -> None:
        mark_sides(sides, self.magnitudes, sides[:, self.columns], np.ones(len(self.columns)))

    def relax(self, master: "Master") -> None:
        is_counted = master.milp.add_binaries(len(self.columns))
        master.milp.add_rows(is_counted - Forms.of(self.columns))
        master.milp.require_where(1.0 - is_counted, Forms.of(self.magnitudes))
