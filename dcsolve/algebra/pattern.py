"""Where a sparse matrix has its entries, with the index work that has been done for it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from dcsolve.algebra.arrays import Indices

Plan = TypeVar("Plan")

PLANS_KEPT = 32
LARGE_PLAN = 500_000
"""A pattern with this many entries keeps a plan only from its second use on, to save memory."""


class Pattern:
    """The places of a matrix's entries, by rows and then by columns, each once."""

    def __init__(self, rows: Indices, columns: Indices, shape: tuple[int, int]) -> None:
        self.rows, self.columns, self.shape, self.size = rows, columns, shape, len(rows)
        self._plans: dict[Any, Any] = {}

    @classmethod
    def gather(cls, rows: Indices, columns: Indices, shape: tuple[int, int]) -> "tuple[Pattern, Indices]":
        """The pattern of entries in any order and with repeats, and the slot in it of each."""
        keys = rows * shape[1] + columns
        if (keys[1:] > keys[:-1]).all():
            return cls(rows, columns, shape), np.arange(len(keys))
        order = keys.argsort(kind="stable")
        keys = keys[order]
        first = np.ones(len(keys), bool)
        np.not_equal(keys[1:], keys[:-1], out=first[1:])
        slots = np.empty(len(keys), np.intp)
        slots[order] = first.cumsum() - 1
        kept = order[first]
        return cls(rows[kept], columns[kept], shape), slots

    def places(self, slots: slice) -> tuple[Indices, Indices]:
        """The rows and the columns of some entries."""
        return self.rows[slots], self.columns[slots]

    def is_same_as(self, other: "Pattern") -> bool:
        if self is other or self.shape != other.shape:
            return self is other
        return np.array_equal(self.rows, other.rows) and np.array_equal(self.columns, other.columns)

    def planned(self, key: Any, make: Callable[[], Plan]) -> Plan:
        """The result of `make`, cached by the key for as long as the pattern lives."""
        plan = self._plans.get(key)
        if plan is None:
            if max(self.size, *self.shape) >= LARGE_PLAN and hash(key) not in self._plans:
                self._plans[hash(key)] = True
                return make()
            if len(self._plans) >= PLANS_KEPT:
                self._plans.clear()
            plan = self._plans[key] = make()
        return plan

    @cached_property
    def counts(self) -> Indices:
        return np.bincount(self.rows, minlength=self.shape[0])

    @cached_property
    def starts(self) -> Indices:
        starts = np.zeros(self.shape[0] + 1, np.intp)
        self.counts.cumsum(out=starts[1:])
        return starts

    @cached_property
    def compressed(self) -> tuple[Any, Any]:
        """The columns and starts in the narrow integers that SciPy prefers."""
        kind = np.int32 if max(self.size, *self.shape) < 2**31 else np.intp
        return self.columns.astype(kind), self.starts.astype(kind)

    @cached_property
    def one_per_row(self) -> bool:
        return self.size == self.shape[0] and self.at_most_one_per_row

    @cached_property
    def at_most_one_per_row(self) -> bool:
        return self.size <= self.shape[0] and not np.count_nonzero(self.rows[1:] == self.rows[:-1])

    @cached_property
    def is_diagonal(self) -> bool:
        return self.shape[0] == self.shape[1] == self.size and not np.count_nonzero(self.rows != self.columns)

    @cached_property
    def stripe(self) -> tuple[range, range] | None:
        """The rows and the columns of the entries, if both rise in even steps."""
        count, runs = self.size, []
        if not 0 < count <= min(self.shape):
            return None
        for places in (self.rows, self.columns):
            first, step = int(places[0]), int(places[1] - places[0]) if count > 1 else 1
            if step < 1 or (count > 2 and np.count_nonzero(places[1:] - places[:-1] != step)):
                return None
            runs.append(range(first, first + step * (count - 1) + 1, step))
        return runs[0], runs[1]

    @cached_property
    def transposed(self) -> "tuple[Pattern, Indices]":
        """The transposed pattern, and the slot in this pattern of each of its entries."""
        order = self.columns.argsort(kind="stable")
        return Pattern(self.columns[order], self.rows[order], (self.shape[1], self.shape[0])), order


class CompressedPattern(Pattern):
    """The pattern of a SciPy CSR array. Products need no row and column for each entry, so those are formed late."""

    def __init__(self, columns: Any, starts: Any, shape: tuple[int, int]) -> None:
        self.compressed, self.shape, self.size = (columns, starts), shape, len(columns)
        self.counts = np.diff(starts).astype(np.intp)
        self._plans = {}

    def places(self, slots: slice) -> tuple[Indices, Indices]:
        columns, starts = self.compressed
        return starts.searchsorted(np.arange(*slots.indices(self.size)), "right") - 1, columns[slots].astype(np.intp)

    @cached_property
    def rows(self) -> Indices:  # type: ignore[override]
        return np.arange(self.shape[0]).repeat(self.counts)

    @cached_property
    def columns(self) -> Indices:  # type: ignore[override]
        return self.compressed[0].astype(np.intp, copy=False)
