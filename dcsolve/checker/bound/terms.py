"""Products and maxima of two columns."""

from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import Indices
from dcsolve.checker.bound.box import Box, LinearRows, down, up
from dcsolve.checker.functions.base import Interval


def _corners(first: Interval, second: Interval) -> Interval:
    corners = np.array([a * b for a in first for b in second])
    corners[np.isnan(corners)] = 0.0  # zero times infinity
    # Which zero a minimum returns is not defined, so each corner is rounded by itself.
    return down(corners).min(axis=0), up(corners).max(axis=0)


@dataclass(eq=False)
class Products:
    """`z[outputs] == z[left] * z[right]`."""

    outputs: Indices
    left: Indices
    right: Indices

    def narrow(self, box: Box) -> None:
        box.narrow(self.outputs, *_corners(box.of(self.left), box.of(self.right)))
        factors, outputs = np.append(self.left, self.right), np.tile(self.outputs, 2)
        low, high = box.of(np.append(self.right, self.left))
        signed = np.flatnonzero((low > 0) | (high < 0))
        reciprocals = down(1 / high[signed]), up(1 / low[signed])
        box.narrow(factors[signed], *_corners(box.of(outputs[signed]), reciprocals))

    def envelope(self, box: Box, one: int) -> LinearRows:
        """McCormick's rows: `(x - a) * (y - b)` keeps its sign, for each corner (a, b) of the box."""
        (left_low, left_high), (right_low, right_high) = box.of(self.left), box.of(self.right)
        a = np.concatenate([left_low, left_high, left_low, left_high])
        b = np.concatenate([right_low, right_high, right_high, right_low])
        sign = np.repeat([1.0, 1.0, -1.0, -1.0], len(self.outputs))
        columns = [np.tile(own, 4) for own in (self.outputs, self.left, self.right)]
        return LinearRows.of_table([*columns, np.full(len(a), one)], [-sign, sign * b, sign * a, down(-sign * a * b)])


@dataclass(eq=False)
class Maxima:
    """`z[outputs] == max(z[left], z[right])`. It only narrows boxes: `Columns.maximum` writes the rows."""

    outputs: Indices
    left: Indices
    right: Indices

    def narrow(self, box: Box) -> None:
        box.narrow(self.outputs, *np.maximum(box.of(self.left), box.of(self.right)))
        for pieces in (self.left, self.right):
            np.minimum.at(box.upper, pieces, box.upper[self.outputs])
