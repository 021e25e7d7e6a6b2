"""A model in factorable form: columns, linear rows among them, and terms that each define one column."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.checker.bound.box import Box, LinearRows
from dcsolve.checker.bound.terms import Curves, Maxima, Products
from dcsolve.checker.domains import Domains

ROUNDS = 8
"""Of propagation, not counting those that make a range finite."""
PROGRESS = 0.9
"""Propagation goes on while some range shrinks to this share."""

Tangent = tuple[int, int, float]
"""A group of curves, an entry of it, and a point."""


@dataclass(eq=False)
class Form:
    """Every feasible point of the model extends to a point of `root` that meets all rows and terms.

    The columns are the inputs, then the constant 1, then the objective as minimised, then the auxiliary ones.
    """

    inputs: int
    root: Box
    domains: Domains
    """Of the inputs."""
    is_selector: Mask
    """The auxiliary columns that are 0 or 1."""
    rows: LinearRows
    products: Products
    maxima: Maxima
    curves: list[Curves]

    @property
    def one(self) -> int:
        return self.inputs

    @property
    def objective(self) -> int:
        return self.inputs + 1

    def least(self, box: Box) -> float:
        """No feasible point in the box has a lower objective."""
        return np.inf if box.is_empty else float(box.lower[self.objective])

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
        np.ceil(box.lower, out=box.lower, where=self.is_selector)
        np.floor(box.upper, out=box.upper, where=self.is_selector)

    def relaxation(self, box: Box) -> LinearRows:
        """Rows that hold within a box that is not empty. Their number and order are the same for every box."""
        envelopes = (curves.envelope(box, self.one) for curves in self.curves)
        return LinearRows.stacked([self.rows, self.products.envelope(box, self.one), *envelopes])

    def tangents(self, box: Box, tangents: list[Tangent]) -> list[LinearRows]:
        """A row for each, in their order."""
        found = []
        for number, run in groupby(tangents, key=lambda tangent: tangent[0]):
            curves, (_, entries, points) = self.curves[number], zip(*run, strict=True)
            where = np.array(entries, np.intp), np.array(points, float)
            found.append(curves.tangents(box, self.one, *where, curves.curvature(box)))
        return found

    def tighten(self, box: Box, rows: LinearRows, weights: Floats) -> None:
        """Narrow a box by a weighted sum of rows that hold in it. That bounds the objective, or may empty the box."""
        rows.combined(weights, box, self.one).narrow(box)


def _infinite_ends(box: Box) -> int:
    return int(np.isinf(box.lower).sum() + np.isinf(box.upper).sum())
