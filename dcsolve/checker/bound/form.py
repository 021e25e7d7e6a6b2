"""A model in factorable form: columns, linear rows among them, and terms that each define one column."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.checker.bound.box import Box, LinearRows, down, up
from dcsolve.checker.bound.curves import Curves
from dcsolve.checker.bound.terms import Maxima, Products
from dcsolve.checker.domains import Domains

ROUNDS = 8
"""The most rounds of propagation, not counting those that make a range finite."""
PROGRESS = 0.8
"""Propagation goes on while some range shrinks to this share."""

Tangent = tuple[int, int, float]
"""An index into `Form.curves`, an entry of those curves, and the point of contact."""


@dataclass(eq=False)
class Form:
    """Every feasible point of the model extends to a point of `root` that meets all rows and terms.

    The inputs in `is_at_an_end` are an exception: the form allows them only their two bounds. Moving them there keeps a
    point feasible and its objective no worse, so the optimum is the same.

    The columns are the inputs, then the constant 1, then the objective as minimised, then the auxiliary ones.
    """

    inputs: int
    root: Box
    domains: Domains
    is_selector: Mask
    """The auxiliary columns that are 0 or 1."""
    rows: LinearRows
    products: Products
    maxima: Maxima
    curves: list[Curves]
    stated_rows: int
    """How many rows come from the model. Implied rows follow them, and the last row defines the objective."""
    definitions: tuple[Indices, Indices]
    """The rows that define a column as a sum of others, and the columns that they define."""
    limits: list[tuple[Indices, Indices, int]]
    """For each limit on nonzeros that counts plain inputs: the selectors, their inputs, and how many may be 1."""
    is_at_an_end: Mask
    """The inputs that stand only in a quadratic objective, which is concave in each of them."""
    lattice: tuple[float, float]
    """(offset, spacing): the objective is the offset plus a whole multiple of the spacing, unless the spacing is 0."""
    _relaxed: tuple[bytes, LinearRows] | None = field(default=None, repr=False)

    @property
    def one(self) -> int:
        return self.inputs

    @property
    def objective(self) -> int:
        return self.inputs + 1

    @property
    def is_discrete(self) -> Mask:
        return self.domains.is_discrete | self.is_at_an_end

    def least(self, box: Box) -> float:
        """A lower bound on the objective in the box, rounded up to the lattice."""
        least, (offset, spacing) = np.inf if box.is_empty else float(box.lower[self.objective]), self.lattice
        if spacing and np.isfinite(least):
            multiple = np.ceil(down(down(np.array(least) - up(np.array(offset))) / spacing)) * spacing
            return max(least, float(down(down(multiple) + down(np.array(offset)))))
        return least

    def next_above(self, x: Floats) -> Floats:
        """For each input, the least value above x that it may take."""
        return np.where(self.is_at_an_end, self.root.upper[: self.inputs], self.domains.above(np.nextafter(x, np.inf)))

    def propagate(self, box: Box) -> None:
        terms: list[Products | Curves | Maxima] = [self.products, *self.curves, self.maxima]
        steps = [*(own.narrow for own in terms if len(own.outputs)), self.rows.narrow, self._round_inwards]
        rounds = 0
        self._round_inwards(box)
        while rounds < ROUNDS:
            before = box.copy()
            for narrow in steps:
                if box.is_empty:
                    return
                narrow(box)
            if _infinite_ends(box) == _infinite_ends(before):
                if not (box.upper - box.lower < PROGRESS * (before.upper - before.lower)).any():
                    return
                rounds += 1

    def _round_inwards(self, box: Box) -> None:
        if self.domains.has_gaps.any():
            inputs = slice(self.inputs)
            box.lower[inputs] = self.domains.above(box.lower[inputs])
            box.upper[inputs] = self.domains.below(box.upper[inputs])
        if len(ends := np.flatnonzero(self.is_at_an_end)):
            (low, high), (first, last) = box.of(ends), self.root.of(ends)
            box.lower[ends], box.upper[ends] = np.where(low > first, last, low), np.where(high < last, first, high)
        np.ceil(box.lower, out=box.lower, where=self.is_selector)
        np.floor(box.upper, out=box.upper, where=self.is_selector)

    def relaxation(self, box: Box) -> LinearRows:
        """Rows that hold within a box that is not empty. Their number and order are the same for every box."""
        key = box.lower.tobytes() + box.upper.tobytes()
        if self._relaxed is None or self._relaxed[0] != key:  # a search asks twice: for its program, and for its step
            envelopes = (curves.envelope(box, self.one) for curves in self.curves)
            self._relaxed = key, LinearRows.stacked([self.rows, self.products.envelope(box, self.one), *envelopes])
        return self._relaxed[1]

    def tangents(self, box: Box, tangents: Sequence[Tangent]) -> list[LinearRows]:
        """The rows of these tangents, in the same order."""
        found = []
        for number, run in groupby(tangents, key=lambda tangent: tangent[0]):
            curves, (_, entries, points) = self.curves[number], zip(*run, strict=True)
            where = np.array(entries, np.intp), np.array(points, float)
            found.append(curves.tangents(box, self.one, *where, curves.shape(box)))
        return found


def _infinite_ends(box: Box) -> int:
    return int(np.isinf(box.lower).sum() + np.isinf(box.upper).sum())
