"""The index work of a product of two sparse matrices, which depends on their patterns alone."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask, ranges, scatter
from dcsolve.algebra.pattern import Pattern

FEW_PAIRS, MOST_PAIRS = 20_000, 10_000_000
"""The number of multiplications up to which a plan is always used, and beyond which it never is."""
FULL = 0.3
"""A row or column with this share of its entries is full."""
LEAST_FULL = 8
"""With at least this many full rows, they are multiplied as a dense block."""


class Core:
    """The full rows of a pattern, or its full columns, as the rows of a dense array."""

    def __init__(self, lines: Indices, places: Indices, length: int) -> None:
        is_full = np.bincount(lines) >= FULL * length
        self.lines, self.holds = np.flatnonzero(is_full), is_full[lines]
        self._slots, self._length = np.flatnonzero(self.holds), length
        self._cells = (is_full.cumsum() - 1)[lines[self._slots]] * length + places[self._slots]

    def filled(self, values: Floats) -> Floats:
        cells = np.zeros(len(self.lines) * self._length)
        cells[self._cells] = values[self._slots]
        return cells.reshape(-1, self._length)


@dataclass
class Plan:
    """The pairs of entries to multiply, the dense cores to multiply, and the slot to which each product is added."""

    pattern: Pattern
    left: Indices | slice
    right: Indices
    slots: Indices | None = None
    cores: tuple[Core, Core] | None = None

    def values(self, left: Floats, right: Floats) -> Floats:
        products = left[self.left] * right[self.right]
        if self.cores:
            products = np.concatenate([products, (self.cores[0].filled(left) @ self.cores[1].filled(right).T).ravel()])
        return products if self.slots is None else scatter(self.slots, products, len(self.pattern.rows))


def plan_product(left: Pattern, right: Pattern) -> Plan | Literal["dense", "rows", "scipy"]:
    """A plan, or the name of a better way to form the product."""
    (height, inner), width = left.shape, right.shape[1]
    if left.one_per_row and right.one_per_row:
        return Plan(Pattern(left.rows, right.columns[left.columns], (height, width)), slice(None), left.columns)
    pairs = int(right.counts[left.columns].sum())
    dense_cost = height * inner * width / 60 + (height * inner + inner * width + height * width) / 3
    if pairs > 10 * FEW_PAIRS and (plan := _with_cores(left, right, min(pairs / 5, dense_cost / 5, MOST_PAIRS))):
        return plan
    if pairs > FEW_PAIRS and dense_cost < pairs:
        return "dense"
    if pairs > FEW_PAIRS and height * (inner + right.size + width) <= 3 * pairs:
        return "rows"
    if pairs > MOST_PAIRS:
        return "scipy"
    from_left, from_right = _pairs(left.columns, right.starts, right.counts)
    pattern, slots = Pattern.gather(left.rows[from_left], right.columns[from_right], (height, width))
    return Plan(pattern, from_left, from_right, slots)


def _with_cores(left: Pattern, right: Pattern, most_work: float) -> Plan | None:
    """A plan for dense data beside sparse columns, as lifted kinks make them. None if it would exceed `most_work`."""
    inner = left.shape[1]
    if np.count_nonzero(left.counts >= FULL * inner) < LEAST_FULL:
        return None
    rows, columns = Core(left.rows, left.columns, inner), Core(right.columns, right.rows, inner)
    thin_counts = np.bincount(right.rows[~columns.holds], minlength=inner)
    rest = np.where(rows.holds, thin_counts[left.columns], right.counts[left.columns]).sum()
    if rest + len(rows.lines) * len(columns.lines) > most_work:
        return None

    def pairs(own: Mask, others: Indices, counts: Indices) -> tuple[Indices, Indices]:
        first, second = _pairs(left.columns[own], counts.cumsum() - counts, counts)
        return np.flatnonzero(own)[first], others[second]

    parts = (
        pairs(~rows.holds, np.arange(len(right.rows)), right.counts),
        pairs(rows.holds, np.flatnonzero(~columns.holds), thin_counts),
    )
    from_left, from_right = map(np.concatenate, zip(*parts, strict=True))
    pattern, slots = Pattern.gather(
        np.concatenate([left.rows[from_left], rows.lines.repeat(len(columns.lines))]),
        np.concatenate([right.columns[from_right], np.tile(columns.lines, len(rows.lines))]),
        (left.shape[0], right.shape[1]),
    )
    return Plan(pattern, from_left, from_right, slots, (rows, columns))


def _pairs(columns: Indices, starts: Indices, counts: Indices) -> tuple[Indices, Indices]:
    """Each entry on the left, with each entry of the row that its column names on the right."""
    return np.arange(len(columns)).repeat(counts[columns]), ranges(starts[columns], counts[columns])
