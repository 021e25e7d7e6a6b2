"""What a master asks of a nonlinear term `t == f`.

The equation has two *sides*: side 0 is `f <= t`, and side 1 is `t <= f`. A side *matters* if the objective or a row
could gain by violating it. A side that matters is *convex* if tangents enforce it, and *loose* if neither tangents nor
the term's own rows do.
"""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.algebra.forms import Forms

if TYPE_CHECKING:
    from dcsolve.mixed.master import Master

SIGNS = (1.0, -1.0)
"""A side is `sign * (f - t) <= 0`."""


class Term(ABC):
    """Some columns that equal a function of earlier ones. `sides` marks those that matter: a row for each side."""

    columns: Indices

    @abstractmethod
    def value(self, v: Floats) -> Floats: ...

    @abstractmethod
    def image(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]: ...

    def tighten_arguments(self, lower: Floats, upper: Floats) -> None:  # noqa: B027
        """Narrow the arguments' bounds, in place, from the bounds of the term's own columns."""

    @abstractmethod
    def pass_sides(self, sides: Mask, lower: Floats, upper: Floats) -> None:
        """Mark, in place, the sides of its arguments that matter."""

    def value_sets(self, known: dict[int, Floats]) -> None:  # noqa: B027
        """Enter the few values that its columns can take, where those of the arguments are known."""

    @abstractmethod
    def relax(self, master: "Master") -> None:
        """Add rows that every point of the term satisfies."""

    def loose_sides(self, master: "Master") -> Mask:
        return np.zeros((2, len(self.columns)), bool)

    def convex_sides(self, master: "Master") -> Mask:
        return np.zeros((2, len(self.columns)), bool)

    def tangents(self, v: Floats) -> Forms:
        """The term's linearisation at v. Only a term with loose or convex sides needs one."""
        raise NotImplementedError

    def cuts(self, master: "Master", v: Floats) -> Forms:
        """Rows for the convex sides that add_tangents the term near v."""
        sides = self.convex_sides(master)
        gaps = self.tangents(v) - Forms.of(self.columns)
        return Forms.stack([gaps[sides[0]], -gaps[sides[1]]])

    def arguments_of(self, which: Mask) -> Indices:
        """The arguments whose bounds the relaxations of the marked columns depend on."""
        return np.zeros(0, np.intp)

    def branching_columns(self, master: "Master") -> Indices:
        """For each of its columns, the argument whose range to split for a tighter relaxation, or -1."""
        return np.full(len(self.columns), -1)


def mark_sides(sides: Mask, columns: Indices, own: Mask, monotonicity: Floats) -> None:
    """`own` has the sides of the outputs that read these columns, and `monotonicity` is 0 where it is not known."""
    for side in (0, 1):
        matters = (own[side] & (monotonicity >= 0)) | (own[1 - side] & (monotonicity <= 0))
        sides[side, columns[matters]] = True
