"""The master of an extended form. It is a relaxation, unless it had to be boxed or linearised.

`terms/base.py` defines the *sides* of a term, and which of them are *convex* or *loose*.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.algebra.forms import Forms
from dcsolve.mixed.extended import ExtendedForm
from dcsolve.mixed.partitions import Partitions, Split, value_sets
from dcsolve.mixed.propagation import as_inequalities, implied_limits, propagate, with_least_big_m
from dcsolve.mixed.terms.base import SIGNS
from dcsolve.mixed.units import column_units, finite_bounds, units_seen
from dcsolve.model.milp import Milp

HUGE = 1e6
"""A derived bound of more units than this would only spoil the arithmetic of HiGHS, and counts as none."""
FIXED = 1e-9
"""A range of this many units is a point."""
STEEPEST = 1e9
"""A cut whose entries, in units, differ by more is left out."""


@dataclass
class Scope:
    """What a master is built for."""

    cutoff: float = np.inf
    """Only points with at most this objective are wanted."""
    box: tuple[Floats, Floats] | None = None
    """Further bounds on the inputs."""
    breakpoints: dict[int, list[float]] = field(default_factory=dict)
    """Where the ranges of columns are split."""
    implied: tuple[Floats, Floats] | None = None
    """Bounds on all columns that are known to follow from the rows and the cutoff, or are imposed."""
    held: tuple[Floats, Mask] | None = None
    """A point in all columns, and the maxima that keep the pieces which they have there."""
    most_values: int = 40
    """A column with at most so many values is split into them all, which makes its terms exact."""


class Master:
    def __init__(self, form: ExtendedForm, guess: Floats, scope: Scope, seen: list[Floats]) -> None:
        """`guess` has the rough size of each input.

        If points are `seen`, the master is *strict*: it takes its units from them, keeps the bounds that it derives,
        and shrinks its big-Ms.
        """
        self.is_strict = is_strict = bool(seen)
        self.form, self.scope, statement = form, scope, form.statement
        extra = np.full(form.width - statement.size, np.inf)
        self.lower, self.upper = np.append(statement.lower, -extra), np.append(statement.upper, extra)
        if scope.box:
            self.lower[: statement.size], self.upper[: statement.size] = scope.box
        declared, integer = (self.lower.copy(), self.upper.copy()), np.append(statement.domains.integer, extra < 0)
        if scope.implied:
            self.lower, self.upper = np.maximum(self.lower, scope.implied[0]), np.minimum(self.upper, scope.implied[1])
        rows = as_inequalities(form.rows, form.equality)
        rows = Forms.stack([rows, form.objective - scope.cutoff]) if scope.cutoff < np.inf else rows
        self.is_empty = not propagate(form, rows, self.lower, self.upper, integer)
        if self.is_empty:
            return
        rows = with_least_big_m(form.rows, form.equality, self.lower, self.upper, integer) if is_strict else form.rows
        self.units = column_units(rows, self.lower, self.upper, integer, np.append(guess, np.ones(len(extra))))
        if is_strict:
            self.units = units_seen(form, self.units, seen)
        else:
            self.lower[(self.lower < -HUGE * self.units) & (self.lower > declared[0])] = -np.inf
            self.upper[(self.upper > HUGE * self.units) & (self.upper < declared[1])] = np.inf
        self.milp = milp = Milp(form.objective, self.lower, self.upper, np.zeros(form.width, bool))
        milp.add_rows(rows, form.equality)
        for constraint in form.discrete:
            constraint.formulate(milp)
        self._switches, self._off = self._switched_columns()
        self._steps, self._origins = self._lattices()
        """A column takes only its origin plus whole multiples of its step, if that is not 0."""
        self.sides = self._sides()
        self._partitions = Partitions(milp, self._intervals(integer))
        self._seeds: list[Forms] = []
        for term in form.terms:
            term.relax(self)
        first = len(milp.equality)
        milp.add_rows(self.usable(Forms.stack(self._seeds)))
        self.seeds = range(first, len(milp.equality))
        """The rows of the initial tangents."""
        self.curved = [term for term in form.terms if term.convex_sides(self).any()]
        self.loose = [term for term in form.terms if term.loose_sides(self).any()]
        is_plain = len(milp.lower) == statement.size and not any(constraint.bodies() for constraint in form.discrete)
        if is_plain and not is_strict:
            # Plain rows imply the tighter bounds, and should get the multipliers.
            milp.lower[: statement.size], milp.upper[: statement.size] = (bound[: statement.size] for bound in declared)

    @property
    def is_linear(self) -> bool:
        """Whether its rows are exact, with no need of tangents or splitting."""
        return not (self.curved or self.loose)

    def _lattices(self) -> tuple[Floats, Floats]:
        """The steps and origins of the integers, and of columns that an equation such as `w == 0.005*lots` ties to
        one."""
        rows, is_whole = self.milp.rows, self.milp.integer
        steps, origins = is_whole.astype(float), np.zeros(len(is_whole))
        has_one_integer = np.bincount(rows.rows, is_whole[rows.columns], len(rows)) == 1
        pairs = rows[self.milp.equality & (rows.counts == 2) & has_one_integer]
        tied = ~is_whole[pairs.columns]
        steps[pairs.columns[tied]] = np.abs(pairs.values[~tied] / pairs.values[tied])
        origins[pairs.columns[tied]] = -pairs.constants / pairs.values[tied]
        return steps, origins

    def neighbours(self, columns: Indices, a: Floats) -> tuple[Floats, Floats]:
        """The nearest values below and above a that each column may take, on its lattice or by a gap; else NaN."""
        steps, origins, low, high = (own[columns] for own in (self._steps, self._origins, self.lower, self.upper))
        last = np.floor((high - origins) / steps + 1e-6) - 1
        below = origins + steps * np.minimum(np.floor((a - origins) / steps), last)
        below[~((steps > 0) & (below >= low - 1e-6 * steps))] = np.nan
        ends = np.full((len(self.lower), 2), np.nan)
        ends[self.form.gaps.columns] = self.form.gaps.ends
        in_gap = (ends[columns, 0] < a) & (a < ends[columns, 1])
        return np.where(in_gap, ends[columns, 0], below), np.where(in_gap, ends[columns, 1], below + steps)

    def _sides(self) -> Mask:
        """The sides of all columns that matter, passed down from the objective and the rows to the arguments."""
        form, sides = self.form, np.zeros((2, self.form.width), bool)
        bodies = (body for constraint in form.discrete for body in constraint.bodies())
        wanted = Forms.stack([form.objective, as_inequalities(form.own_rows, form.own_equality), *bodies])
        sides[0, wanted.columns[wanted.values > 0]] = sides[1, wanted.columns[wanted.values < 0]] = True
        for term in reversed(form.terms):
            term.pass_sides(sides, self.lower, self.upper)
        return sides

    def _intervals(self, integer: Mask) -> dict[int, Floats]:
        """The intervals of the columns that are split. It also sets `value_counts`, which is infinite for a
        continuum."""
        lower, upper, intervals = self.lower, self.upper, {}
        self.value_counts = np.where(upper - lower <= FIXED * self.units, 1.0, np.inf)
        for column, points in self.scope.breakpoints.items():
            ends = np.array(
                [lower[column], *sorted(p for p in points if lower[column] < p < upper[column]), upper[column]]
            )
            intervals[column] = np.column_stack([ends[:-1], ends[1:]])
            if integer[column]:
                intervals[column] = np.column_stack([np.ceil(ends[:-1]), np.floor(ends[1:])])
        for column, values in value_sets(self.form, lower, upper, integer, self.scope.most_values).items():
            room = FIXED * self.units[column]
            values = values[(values >= lower[column] - room) & (values <= upper[column] + room)]
            intervals[column] = np.column_stack([values, values])
        kept = {}
        for column, parts in intervals.items():
            parts = parts[parts[:, 0] <= parts[:, 1]]
            if len(parts) and (parts[:, 0] == parts[:, 1]).all():
                self.value_counts[column] = len(parts)
            if len(parts) and np.isfinite(parts).all():
                kept[column] = parts
        return kept

    def is_settled(self, columns: Indices) -> Mask:
        """Whether each column is split into single values, which makes its terms exact."""
        return self.value_counts[columns] < np.inf

    def split(self, columns: Indices, keep_binaries: bool = False) -> Split:
        """With `keep_binaries`, an integer of two values is not split: its two bounds say as much."""
        is_binary = self.milp.integer[columns] & (self.upper - self.lower <= 1)[columns]
        return self._partitions.split(columns, is_binary & keep_binaries)

    def finite_range(self, columns: Indices) -> tuple[Floats, Floats]:
        return finite_bounds(self.lower[columns], self.upper[columns], 4 * self.units[columns])

    def on_off(self, columns: Indices) -> tuple[Forms, Floats]:
        """For each column, a binary switch and the value that the column has where it is 0. With no switch, it is 1."""
        return self._switches[columns], self._off[columns]

    def _switched_columns(self) -> tuple[Forms, Floats]:
        """What `on_off` returns, as found from the rows that hold one binary and one other column."""
        milp, width = self.milp, self.form.width
        rows = as_inequalities(milp.rows, milp.equality)
        is_binary = milp.integer & (milp.lower == 0) & (milp.upper == 1)
        rows = rows[(rows.counts == 2) & (np.bincount(rows.rows, is_binary[rows.columns], len(rows)) == 1)]
        own, binaries = ~is_binary[rows.columns], rows.columns[is_binary[rows.columns]]
        pairs, which = np.unique(np.column_stack([rows.columns[own], binaries]), axis=0, return_inverse=True)
        which, is_upper = which.ravel(), rows.values[own] > 0
        switch, slope, off = np.zeros(width, np.intp), np.zeros(width), np.zeros(width)
        for value in (1.0, 0.0):
            bounds = (np.where(is_binary, value, bound) for bound in (milp.lower, milp.upper))
            limits = implied_limits(rows, *bounds)[own]
            low, high = milp.lower[pairs[:, 0]], milp.upper[pairs[:, 0]]
            np.minimum.at(high, which[is_upper], limits[is_upper])
            np.maximum.at(low, which[~is_upper], limits[~is_upper])
            found = np.flatnonzero(pairs[:, 0] < width)
            found = found[np.abs(high - low)[found] <= FIXED * self.units[pairs[found, 0]]]
            columns = pairs[found, 0]
            switch[columns], slope[columns], off[columns] = pairs[found, 1], 1 - 2 * value, low[found]
        return Forms(np.arange(width), switch, slope, (slope <= 0).astype(float)).merged(), off

    def usable(self, cuts: Forms) -> Forms:
        """The cuts that are finite, and not too steep."""
        cuts = cuts[cuts.is_finite].merged()
        units = np.append(self.units, np.ones(len(self.milp.lower) - len(self.units)))
        last = cuts.columns * (cuts.columns < len(self.units))
        own = np.zeros(len(cuts), np.intp)
        np.maximum.at(own, cuts.rows, last)  # a term's column comes after those of its arguments
        return cuts[cuts.sizes_at(units) <= STEEPEST * units[own]]

    def add_cuts(self, cuts: Forms) -> None:
        self._seeds.append(cuts)

    def cuts_at(self, v: Floats) -> Forms:
        """Tangents of all convex sides, near a point of the master."""
        return self.usable(Forms.stack([term.cuts(self, v) for term in self.curved]))

    def tangents_at(self, v: Floats) -> Forms:
        """`cuts_at` for a point of the form, which lacks the master's own binaries. Every switch is taken as on."""
        padded = np.append(v, np.zeros(len(self.milp.lower) - len(v)))
        padded[self._switches.columns] = self._switches.values > 0
        return self.cuts_at(padded)

    def loose_arguments(self) -> Indices:
        """The continuous columns whose bounds decide how loose the relaxation is."""
        arguments = [term.arguments_of(np.logical_or(*term.loose_sides(self))) for term in self.loose]
        columns = np.unique(np.concatenate([np.zeros(0, np.intp), *arguments]))
        return columns[~self.is_settled(columns)]

    def linearise(self, reference: Floats, penalty: float) -> None:
        """The DC step: replace each loose side by its linearisation at a point, with this penalty on a unit's
        violation."""
        for term in self.loose:
            gaps, sides = term.tangents(reference) - Forms.of(term.columns), term.loose_sides(self)
            for side, sign in enumerate(SIGNS):
                own = np.flatnonzero(sides[side] & gaps.is_finite)
                slacks = Forms.of(self.milp.add_columns(np.zeros(len(own)), np.full(len(own), np.inf)))
                self.milp.add_rows(sign * gaps[own] - slacks)
                penalties = penalty / np.maximum(self.units[term.columns[own]], np.abs(reference[term.columns[own]]))
                self.milp.objective += (penalties * slacks).summed(np.zeros(len(own), np.intp), 1)

    def columns_to_split(self, v: Floats, count: int) -> Sequence[int]:
        """The columns to split: the arguments of the terms whose loose sides a point of the master violates most."""
        scores = np.zeros(self.form.width)
        for term in self.loose:
            gaps = np.nan_to_num(np.outer(SIGNS, term.value(v) - v[term.columns]) * term.loose_sides(self)).max(axis=0)
            columns = term.branching_columns(self)
            np.add.at(scores, columns[columns >= 0], (gaps / self.units[term.columns])[columns >= 0])
        scores *= np.isfinite(self.upper - self.lower)
        return [column for column in (-scores).argsort(kind="stable")[:count].tolist() if scores[column] > 1e-6]
