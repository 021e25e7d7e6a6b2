"""Sums of the k largest of some affine pieces. Both sides are exact: one is linear, and the other takes binaries."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.algebra.forms import Forms
from dcsolve.mixed.terms.base import SIGNS, Term, mark_sides
from dcsolve.model.milp import Milp

if TYPE_CHECKING:
    from dcsolve.mixed.master import Master


@dataclass(eq=False)
class Maxima(Term):
    columns: Indices
    pieces: Forms
    width: int
    k: int
    is_absolute: bool = False
    """Whether the two pieces are each other's negatives."""

    def _top(self, pieces: Floats) -> Floats:
        return np.sort(pieces.reshape(-1, self.width), axis=1)[:, -self.k :].sum(axis=1)

    def value(self, v: Floats) -> Floats:
        return self._top(self.pieces.at(v))

    def image(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        least, most = map(self._top, self.pieces.interval(lower, upper))
        return np.maximum(least, 0.0) if self.is_absolute else least, most

    @property
    def epigraph(self) -> Forms:
        """Each piece less its column. If k is 1, these are at most zero."""
        return self.pieces - Forms.of(self.columns.repeat(self.width))

    def pass_sides(self, sides: Mask, lower: Floats, upper: Floats) -> None:
        own = sides[:, self.columns[self.pieces.rows // self.width]]
        mark_sides(sides, self.pieces.columns, own, np.sign(self.pieces.values))

    def tangents(self, v: Floats) -> Forms:
        order = self.pieces.at(v).reshape(-1, self.width).argsort(axis=1, kind="stable")
        return self.pieces[order[:, -self.k :] + self.width * np.arange(len(order))[:, None]].totals(self.k)

    def relax(self, master: "Master") -> None:
        below, above = master.sides[:, self.columns]
        if master.scope.held is not None:
            reference, is_held = master.scope.held[0], above & master.scope.held[1][self.columns]
            master.milp.add_rows((Forms.of(self.columns) - self.tangents(reference))[is_held])
            above &= ~is_held
        for wanted, add in ((below, self._add_epigraph), (above, self._add_hypograph)):
            if wanted.any():
                add(master.milp, Forms.of(self.columns[wanted]), self.pieces[wanted.repeat(self.width)])

    def _add_epigraph(self, milp: Milp, t: Forms, pieces: Forms) -> None:
        if self.k == 1:
            milp.add_rows(pieces - t.repeat(self.width))
            return
        level, excess = milp.add_free(len(t)), Forms.of(milp.add_columns(*np.full((len(pieces), 2), [0, np.inf]).T))
        milp.add_rows(pieces - level.repeat(self.width) - excess)
        milp.add_rows(float(self.k) * level + excess.totals(self.width) - t)

    def _add_hypograph(self, milp: Milp, t: Forms, pieces: Forms) -> None:
        if self.width == 2:
            first = milp.add_binaries(len(t))
            chosen = Forms.stack([first, 1.0 - first])[np.arange(len(pieces)).reshape(2, -1).T]
        else:
            chosen = milp.add_binaries(len(pieces))
            milp.add_rows(chosen.totals(self.width) - float(self.k), True)
        if self.k == 1:
            milp.require_where(chosen, t.repeat(self.width) - pieces)
            return
        # Each share is at most its piece if that is chosen, and else at most 0.
        shares, (least, most) = milp.add_free(len(pieces)), milp.interval(pieces)
        milp.add_rows(shares - most * chosen, is_needed=True)
        milp.add_rows(shares - pieces + least * (1.0 - chosen), is_needed=True)
        milp.add_rows(t - shares.totals(self.width))


class KthLargest(Maxima):
    """The k-th largest piece. As a difference of two sums it would be exact too, but with a far weaker relaxation."""

    def _top(self, pieces: Floats) -> Floats:
        return np.sort(pieces.reshape(-1, self.width), axis=1)[:, -self.k]

    def relax(self, master: "Master") -> None:
        """At most k - 1 pieces lie above it, and at most all but k below."""
        for wanted, sign, most in zip(
            master.sides[:, self.columns], SIGNS, (self.k - 1, self.width - self.k), strict=True
        ):
            beyond = master.milp.add_binaries(int(wanted.sum()) * self.width)
            master.milp.add_rows(beyond.totals(self.width) - float(most))
            master.milp.require_where(1.0 - beyond, sign * self.epigraph[wanted.repeat(self.width)])


def without_differences(forms: Forms, first: Indices, second: Indices, difference: Indices) -> Forms:
    """The forms, with `difference` in place of `first - second`. All three are runs of consecutive columns."""
    minuends, subtrahends = (
        forms.kept((forms.columns >= run[0]) & (forms.columns <= run[-1])) for run in (first, second)
    )
    keys = [own.rows * len(first) + own.columns - run[0] for own, run in ((minuends, first), (subtrahends, second))]
    _, left, right = np.intersect1d(*keys, return_indices=True)
    left = left[minuends.values[left] == -subtrahends.values[right]]
    places = minuends.columns[left] - first[0]
    change = Forms.of(difference[places]) - Forms.of(first[places]) + Forms.of(second[places])
    return (forms + (minuends.values[left] * change).summed(minuends.rows[left], len(forms))).merged()
