"""Lists of affine forms over a set of columns that may still grow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask, ranges, scatter

_NONE = np.zeros(0, np.intp)


@dataclass(eq=False)
class Forms:
    """Form i is `constants[i]` plus `values * x[columns]` over the entries whose row is i. Repeated entries add up."""

    rows: Indices
    columns: Indices
    values: Floats
    constants: Floats

    __array_ufunc__ = None  # so that `array * forms` comes here

    @classmethod
    def of(cls, columns: Indices) -> "Forms":
        return cls(np.arange(columns.size), columns.ravel(), np.ones(columns.size), np.zeros(columns.size))

    @classmethod
    def constant(cls, constants: Floats) -> "Forms":
        return cls(_NONE, _NONE, np.zeros(0), constants)

    @classmethod
    def stack(cls, parts: Sequence["Forms"]) -> "Forms":
        parts = [cls.constant(np.zeros(0)), *parts]
        firsts = np.cumsum([0, *map(len, parts)])
        return cls(
            np.concatenate([part.rows + first for part, first in zip(parts, firsts, strict=False)]),
            *(np.concatenate([getattr(part, key) for part in parts]) for key in ("columns", "values", "constants")),
        )

    def __len__(self) -> int:
        return len(self.constants)

    def __add__(self, other: "Forms | Floats | float") -> "Forms":
        if not isinstance(other, Forms):
            return Forms(self.rows, self.columns, self.values, self.constants + other)
        rows, columns, values = (np.append(getattr(self, k), getattr(other, k)) for k in ("rows", "columns", "values"))
        return Forms(rows, columns, values, self.constants + other.constants)

    def __mul__(self, factors: Floats | float) -> "Forms":
        each = np.broadcast_to(factors, len(self))
        return Forms(self.rows, self.columns, self.values * each[self.rows], self.constants * each)

    def __neg__(self) -> "Forms":
        return self * -1.0

    def __sub__(self, other: "Forms | Floats | float") -> "Forms":
        return self + -other

    def __rsub__(self, other: Floats | float) -> "Forms":
        return -self + other

    __radd__, __rmul__ = __add__, __mul__

    def __getitem__(self, which: Indices | Mask) -> "Forms":
        places = np.arange(len(self))[which].ravel()
        entries, rows = self.entries_of(places)
        return Forms(rows, self.columns[entries], self.values[entries], self.constants[places])

    def entries_of(self, which: Indices) -> tuple[Indices, Indices]:
        """The entries of these forms, and the place in `which` of each."""
        counts = self.counts
        entries = self.rows.argsort(kind="stable")[ranges((counts.cumsum() - counts)[which], counts[which])]
        return entries, np.arange(len(which)).repeat(counts[which])

    @property
    def counts(self) -> Indices:
        return np.bincount(self.rows, minlength=len(self))

    def summed(self, groups: Indices, count: int) -> "Forms":
        """The sums of the forms in each of `count` groups."""
        return Forms(groups[self.rows], self.columns, self.values, scatter(groups, self.constants, count))

    def totals(self, width: int) -> "Forms":
        """The sums of consecutive runs."""
        return self.summed(np.arange(len(self)) // width, len(self) // width)

    def repeat(self, times: int) -> "Forms":
        return self[np.arange(len(self)).repeat(times)]

    def kept(self, entries: Mask) -> "Forms":
        return Forms(self.rows[entries], self.columns[entries], self.values[entries], self.constants)

    def merged(self) -> "Forms":
        """With like terms collected, no zeros, and the entries in order."""
        width = int(self.columns.max(initial=0)) + 1
        keys, slots = np.unique(self.rows * width + self.columns, return_inverse=True)
        values = scatter(slots, self.values, len(keys))
        return Forms(*np.divmod(keys, width), values, self.constants).kept(values != 0)

    def at(self, x: Floats) -> Floats:
        return scatter(self.rows, self.values * x[self.columns], len(self)) + self.constants

    def sizes_at(self, x: Floats) -> Floats:
        """The sum of the magnitudes of each form's terms."""
        return scatter(self.rows, np.abs(self.values * x[self.columns]), len(self)) + np.abs(self.constants)

    def least_terms(self, lower: Floats, upper: Floats) -> Floats:
        """The least value of each entry's term, within the bounds."""
        ends = np.where(self.values > 0, lower[self.columns], upper[self.columns])
        return np.where(self.values == 0, 0.0, self.values * ends)

    def interval(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        least, most = (
            scatter(self.rows, self.least_terms(*ends), len(self)) for ends in ((lower, upper), (upper, lower))
        )
        return least + self.constants, most + self.constants

    @property
    def is_finite(self) -> Mask:
        return np.isfinite(self.constants + scatter(self.rows, np.abs(self.values), len(self)))
