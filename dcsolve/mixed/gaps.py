"""Rows that keep one column out of an interval, its *gap*. They are choices that the model does not declare."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.algebra.forms import Forms
from dcsolve.checker.statement import Statement
from dcsolve.mixed.terms.base import Term
from dcsolve.mixed.terms.curves import Curves
from dcsolve.mixed.terms.maxima import Maxima
from dcsolve.model.discrete.base import Discrete, FormsOf
from dcsolve.model.milp import Milp


@dataclass
class Gaps(Discrete):
    """Rows such as `minimum(w, 0.02 - w) <= 0` and `x*(1 - x) <= 0`.

    `is_pair` marks the equations, such as `square(x) == 1`, which allow only the gap's two ends.
    """

    rows: Indices
    columns: Indices
    ends: Floats
    is_pair: Mask

    @classmethod
    def of(cls, statement: Statement, forms_of: FormsOf) -> Iterable[Self]:
        """None is declared: they show only once the rows are written in columns."""
        return ()

    @classmethod
    def among(cls, rows: Forms, equality: Mask, terms: Sequence[Term], width: int) -> Self:
        parts = [_of_parabolas(rows, equality, terms, width)]
        parts += [_of_kinks(rows, equality, term) for term in terms if type(term) is Maxima and term.width == 2]
        own, columns, ends = map(np.concatenate, zip(*parts, strict=True))
        return cls(own, columns, ends + 0.0, equality[own])

    def formulate(self, milp: Milp) -> None:
        x, (first, last), is_above = Forms.of(self.columns), self.ends.T, milp.add_binaries(len(self.columns))
        milp.add_rows((first + (last - first) * is_above - x)[self.is_pair], True)
        milp.require_where(1.0 - is_above[~self.is_pair], (x - first)[~self.is_pair])
        milp.require_where(is_above[~self.is_pair], (last - x)[~self.is_pair])

    def bodies(self) -> Iterable[Forms]:
        return [Forms.of(self.columns), -Forms.of(self.columns)]

    def tighten(self, lower: Floats, upper: Floats) -> None:
        """Move a bound that lies inside a gap to the gap's far end, unless only rounding has put it inside."""
        first, last = self.ends.T
        room = 1e-9 * (last - first)
        np.maximum.at(lower, self.columns, np.where(lower[self.columns] > first + room, last, -np.inf))
        np.minimum.at(upper, self.columns, np.where(upper[self.columns] < last - room, first, np.inf))
        np.maximum.at(lower, self.columns[self.is_pair], first[self.is_pair])
        np.minimum.at(upper, self.columns[self.is_pair], last[self.is_pair])


def _of_parabolas(rows: Forms, equality: Mask, terms: Sequence[Term], width: int) -> tuple[Indices, Indices, Floats]:
    bases, is_square = np.arange(width), np.zeros(width, bool)
    for term in terms:
        if isinstance(term, Curves) and term.is_square:
            bases[term.columns], is_square[term.columns] = term.arguments, True
    first, last = np.full(len(rows), width), np.full(len(rows), -1)
    np.minimum.at(first, rows.rows, bases[rows.columns])
    np.maximum.at(last, rows.rows, bases[rows.columns])
    a, b = (np.bincount(rows.rows, rows.values * mask[rows.columns], len(rows)) for mask in (is_square, ~is_square))
    discriminants = b * b - 4 * a * rows.constants
    own = np.flatnonzero((first == last) & (discriminants > 0) & ((a < 0) | (equality & (a > 0))))
    half = -(b + np.copysign(np.sqrt(discriminants), b))[own] / 2
    return own, first[own], np.sort(np.column_stack([half / a[own], rows.constants[own] / half]), axis=1)


def _of_kinks(rows: Forms, equality: Mask, term: Maxima) -> tuple[Indices, Indices, Floats]:
    """Rows that subtract, or equate, the larger of a rising and a falling line in one column, and hold nothing else."""
    is_alone = (rows.counts == 1)[rows.rows] & (equality[rows.rows] | (rows.values < 0)) & (term.k == 1)
    entries = np.flatnonzero(is_alone & np.isin(rows.columns, term.columns))
    places = 2 * (rows.columns[entries] - term.columns[0])[:, None] + np.arange(2)
    is_line = (term.pieces.counts[places] == 1).all(axis=1)
    entries, lines = entries[is_line], term.pieces[places[is_line]]
    columns, slopes, offsets = (own.reshape(-1, 2) for own in (lines.columns, lines.values, lines.constants))
    levels = -rows.constants[rows.rows[entries]] / rows.values[entries]
    ends = np.take_along_axis((levels[:, None] - offsets) / slopes, slopes.argsort(axis=1), axis=1)
    is_gap = (columns[:, 0] == columns[:, 1]) & (np.sign(slopes).prod(axis=1) < 0) & (ends[:, 0] < ends[:, 1])
    return rows.rows[entries[is_gap]], columns[is_gap, 0], ends[is_gap]
