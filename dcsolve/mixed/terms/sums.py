"""Columns that stand for affine arguments."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.algebra.forms import Forms
from dcsolve.mixed.terms.base import Term, mark_sides

if TYPE_CHECKING:
    from dcsolve.mixed.master import Master


@dataclass(eq=False)
class Sums(Term):
    columns: Indices
    forms: Forms

    def value(self, v: Floats) -> Floats:
        return self.forms.at(v)

    def image(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        return self.forms.interval(lower, upper)

    def pass_sides(self, sides: Mask, lower: Floats, upper: Floats) -> None:
        mark_sides(sides, self.forms.columns, sides[:, self.columns[self.forms.rows]], np.sign(self.forms.values))

    def value_sets(self, known: dict[int, Floats]) -> None:
        forms = self.forms.kept((self.forms.counts == 1)[self.forms.rows])
        for row, column, slope in zip(forms.rows.tolist(), forms.columns.tolist(), forms.values, strict=True):
            if column in known:
                known[int(self.columns[row])] = np.sort(slope * known[column] + forms.constants[row])

    def relax(self, master: "Master") -> None:
        """Their equations are among the linear rows from the start."""
