"""What a master asks of a nonlinear term."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.algebra.forms import Forms

if TYPE_CHECKING:
    from dcsolve.mixed.master import Master

SIGNS = (1.0, -1.0)
"""Of the two sides of `t == f`. Side 0 is `f - t <= 0`, which matters where a lower t is better."""


class Term(ABC):
    """Some columns that equal a function of earlier ones. `sides` has a row for each side, over all columns."""

    columns: Indices

    @abstractmethod
    def value(self, v: Floats) -> Floats: ...

    @abstractmethod
    def image(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]: ...

    def tighten_arguments(self, lower: Floats, upper: Floats) -> None:  # noqa: B027
        """In place, from the bounds of its own columns."""

    @abstractmethod
    def pass_sides(self, sides: Mask, lower: Floats, upper: Floats) -> None:
        """Mark, in place, the sides of its arguments that matter."""

    def value_sets(self, known: dict[int, Floats]) -> None:  # noqa: B027
        """Enter the few values that its columns can take, where those of the arguments are known."""

    @abstractmethod
    def relax(self, master: "Master") -> None:
        """Add rows that every point of the term satisfies."""

    def loose_sides(self, master: "Master") -> Mask:
        """Those that matter, and that neither these rows nor any tangents enforce."""
        return np.zeros((2, len(self.columns)), bool)

    def convex_sides(self, master: "Master") -> Mask:
        """Those that matter, and on which every tangent is valid."""
        return np.zeros((2, len(self.columns)), bool)

    def tangents(self, v: Floats) -> Forms:
        """Its first-order model at v, if it has loose or convex sides."""
        raise NotImplementedError

    def cuts(self, master: "Master", v: Floats) -> Forms:
        """Rows for the convex sides that touch the term near v."""
        sides = self.convex_sides(master)
        gaps = self.tangents(v) - Forms.of(self.columns)
        return Forms.stack([gaps[sides[0]], -gaps[sides[1]]])

    def arguments_of(self, which: Mask) -> Indices:
        """The columns whose bounds the relaxations of these of its own depend on."""
        return np.zeros(0, np.intp)

    def branching_columns(self, master: "Master") -> Indices:
        """For each of its columns, the argument whose range to split for a tighter relaxation, or -1."""
        return np.full(len(self.columns), -1)


def mark_sides(sides: Mask, columns: Indices, own: Mask, monotonicity: Floats) -> None:
    """`own` has the sides of the outputs that read these columns, and `monotonicity` is 0 where it is not known."""
    for side in (0, 1):
        matters = (own[side] & (monotonicity >= 0)) | (own[1 - side] & (monotonicity <= 0))
        sides[side, columns[matters]] = True
