"""The ranges of columns, split into intervals of which a master chooses one."""

from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask, ranges
from dcsolve.algebra.forms import Forms
from dcsolve.mixed.extended import ExtendedForm
from dcsolve.model.milp import Milp


@dataclass
class Split:
    """The intervals of some columns, laid end to end."""

    milp: Milp
    owners: Indices
    places: Indices
    """The number of each interval within its column."""
    lower: Floats
    upper: Floats
    chosen: Forms
    """1 for the interval that holds the column, and else 0."""

    def shares(self, forms: Forms, bounds: tuple[Floats, Floats] | None = None) -> Forms:
        """For each interval, its column's form where the interval is chosen, and else 0.

        `bounds` are those of the forms. Without them, the forms must be the columns themselves.
        """
        low, high = (self.lower, self.upper) if bounds is None else (bound[self.owners] for bound in bounds)
        is_divided = np.bincount(self.owners)[self.owners] > 1
        own, whole = np.flatnonzero(is_divided), np.flatnonzero(~is_divided)
        parts = Forms.of(self.milp.add_columns(np.minimum(low[own], 0.0), np.maximum(high[own], 0.0)))
        self.milp.add_rows(parts - high[own] * self.chosen[own])
        self.milp.add_rows(low[own] * self.chosen[own] - parts)
        self.milp.add_rows((parts.summed(self.owners[own], len(forms)) - forms)[np.unique(self.owners[own])], True)
        return parts.summed(own, len(low)) + forms[self.owners[whole]].summed(whole, len(low))


class Partitions:
    """A column gets its binaries when a term first asks for them."""

    def __init__(self, milp: Milp, intervals: dict[int, Floats]) -> None:
        self.milp, self.intervals = milp, intervals
        self._first_binary: dict[int, int] = {}

    def split(self, columns: Indices, is_kept_whole: Mask) -> Split:
        milp = self.milp
        divided = [column for column in np.unique(columns[~is_kept_whole]).tolist() if column in self.intervals]
        self._add_binaries([column for column in divided if column not in self._first_binary])
        is_divided = np.isin(columns, divided) & ~is_kept_whole
        counts = np.ones(len(columns), np.intp)
        counts[is_divided] = [len(self.intervals[column]) for column in columns[is_divided].tolist()]
        owners = np.arange(len(columns)).repeat(counts)
        places, own = ranges(np.zeros_like(counts), counts), np.flatnonzero(is_divided[owners])
        ends = np.column_stack([milp.lower[columns], milp.upper[columns]])[owners]
        ends[own] = np.vstack([np.zeros((0, 2)), *(self.intervals[column] for column in columns[is_divided].tolist())])
        firsts = np.array([self._first_binary[column] for column in columns[owners[own]].tolist()], np.intp)
        chosen = Forms(own, firsts + places[own], np.ones(len(own)), np.where(is_divided[owners], 0.0, 1.0))
        return Split(milp, owners, places, ends[:, 0], ends[:, 1], chosen)

    def _add_binaries(self, columns: list[int]) -> None:
        if columns:
            counts = np.array([len(self.intervals[column]) for column in columns])
            chosen, owners = self.milp.choose_one(counts)
            self._first_binary.update(zip(columns, chosen.columns[counts.cumsum() - counts].tolist(), strict=True))
            ends = np.vstack([self.intervals[column] for column in columns])
            for sign, end in ((1.0, ends[:, 0]), (-1.0, ends[:, 1])):
                self.milp.add_rows(sign * ((end * chosen).summed(owners, len(columns)) - Forms.of(np.array(columns))))


def value_sets(form: ExtendedForm, lower: Floats, upper: Floats, integer: Mask, most: int) -> dict[int, Floats]:
    """The columns that can take only a few values, and those values."""
    few = np.flatnonzero(integer & (upper - lower < most))
    known = {column: np.arange(lower[column], upper[column] + 1) for column in few.tolist()}
    for span, values in form.statement.domains.lists:
        known |= dict.fromkeys(range(span.start, span.stop), values) if len(values) <= most else {}
    gaps = form.gaps
    known |= dict(zip(gaps.columns[gaps.is_pair].tolist(), gaps.ends[gaps.is_pair], strict=True))
    for term in form.terms:
        term.value_sets(known)
    return known
