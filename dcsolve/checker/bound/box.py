"""Boxes, and linear rows that narrow them. Every rounding error is charged outwards."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcsolve.algebra.arrays import EPSILON, Floats, Indices, Mask, scatter
from dcsolve.checker.evaluation import ROUNDING
from dcsolve.checker.functions.base import TINY

OVERFLOW = 1e300
"""A lower end above this may have overflowed, and is lowered to it."""


def down(values: Floats) -> Floats:
    """Lower bounds on the exact results of which these are the roundings.

    NaN gives -inf. A zero's sign tells from which side it underflowed, so +0 stays 0.
    """
    capped = np.minimum(values, OVERFLOW)
    underflow = TINY * (np.signbit(values) | (values > 0))
    return np.fmax(capped - ROUNDING * np.abs(capped) - underflow, -np.inf)


def up(values: Floats) -> Floats:
    return -down(-values)


@dataclass(eq=False)
class Box:
    """An interval for each column. It may be infinite."""

    lower: Floats
    upper: Floats

    @property
    def is_empty(self) -> bool:
        return bool((self.lower > self.upper).any())

    def copy(self) -> "Box":
        return Box(self.lower.copy(), self.upper.copy())

    def of(self, columns: Indices) -> tuple[Floats, Floats]:
        return self.lower[columns], self.upper[columns]

    def narrow(self, columns: Indices, lower: Floats, upper: Floats) -> None:
        """Intersect with intervals whose ends were each computed by one operation. They are rounded outwards here."""
        np.maximum.at(self.lower, columns, down(lower))
        np.minimum.at(self.upper, columns, up(upper))

    def halves(self, column: int, point: float) -> tuple["Box", "Box"]:
        """Two boxes that cover this one, wherever the point lies."""
        left, right = self.copy(), self.copy()
        left.upper[column], right.lower[column] = min(point, self.upper[column]), max(point, self.lower[column])
        return left, right


@dataclass(eq=False)
class LinearRows:
    """`A @ z <= 0`, or `== 0` where `equality` holds, each to within ROUNDING of the magnitudes of its terms.

    Constants are coefficients of a column that is fixed at 1. Entries are in the order of their rows, and not zero.
    """

    rows: Indices
    columns: Indices
    values: Floats
    equality: Mask

    @property
    def count(self) -> int:
        return len(self.equality)

    @classmethod
    def of_table(cls, columns: Sequence[Indices], values: Sequence[Floats]) -> "LinearRows":
        """Inequalities with one entry from each array. A row with an infinity or a NaN is left blank."""
        table = np.array(values).T
        kept = np.isfinite(table).all(axis=1, keepdims=True) & (table != 0)
        return cls(kept.nonzero()[0], np.array(columns).T[kept], table[kept], np.zeros(len(table), bool))

    @classmethod
    def stacked(cls, parts: Sequence["LinearRows"]) -> "LinearRows":
        firsts = np.cumsum([0, *(part.count for part in parts)])
        return cls(
            np.concatenate([part.rows + first for part, first in zip(parts, firsts, strict=False)]),
            *(np.concatenate([getattr(part, key) for part in parts]) for key in ("columns", "values", "equality")),
        )

    @cached_property
    def _one_sided(self) -> tuple[Indices, Indices, Floats, Floats]:
        """Rows, columns and values with each equality as two inequalities, and each row's relative error."""
        twice = self.equality[self.rows]
        rows = np.append(self.rows, self.rows[twice] + self.count)
        error = 2 * ROUNDING + 2 * EPSILON * np.bincount(rows, minlength=2 * self.count)
        return rows, np.append(self.columns, self.columns[twice]), np.append(self.values, -self.values[twice]), error

    def narrow(self, box: Box) -> None:
        """Bound each term by what its row leaves when all the other terms are at their least."""
        rows, columns, values, error = self._one_sided
        is_rising = values > 0
        best = np.where(is_rising, box.lower[columns], box.upper[columns])
        least = np.minimum(values * best, OVERFLOW)
        least[(np.abs(least) < TINY) & (best != 0)] = -TINY  # below a product that underflowed
        is_infinite = ~(least > -OVERFLOW)
        least[is_infinite] = 0.0
        total, terms = scatter(rows, least, len(error)), scatter(rows, np.abs(least), len(error))
        ends = up(up(least - (total - error * terms)[rows])) / values
        is_known = np.bincount(rows[is_infinite], minlength=len(error))[rows] == is_infinite
        box.narrow(
            columns, np.where(is_known & ~is_rising, ends, -np.inf), np.where(is_known & is_rising, ends, np.inf)
        )

    def combined(self, weights: Floats, box: Box, one: int) -> "LinearRows":
        """The weighted sum of the rows, as one row that holds in the box, whatever the weights.

        This is the safe bound of Neumaier and Shcherbina: each coefficient's error is charged against its column's
        range.
        """
        width = len(box.lower)
        products = np.where(self.equality, weights, np.maximum(weights, 0.0))[self.rows] * self.values
        error = 2 * ROUNDING + EPSILON * np.bincount(self.columns, minlength=width)
        errors = error * scatter(self.columns, np.abs(products), width)
        errors[self.columns[(np.abs(products) < TINY) & (weights[self.rows] != 0)]] += TINY * self.count
        # An error e adds at most e * |z|, and |z| <= side * z + 2 * overhang even if one end is infinite.
        side = np.where(-box.lower <= box.upper, 1.0, -1.0)
        overhang = np.maximum(np.minimum(-box.lower, box.upper), 0.0)
        values = scatter(self.columns, products, width) - side * errors
        values[one] -= 3 * np.sum(errors * overhang, where=errors > 0)
        columns = np.flatnonzero(values) if np.isfinite(values).all() else np.zeros(0, np.intp)
        return LinearRows(np.zeros(len(columns), np.intp), columns, values[columns], np.zeros(1, bool))
