"""Where to split a box."""

from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import Floats, scatter
from dcsolve.checker.bound.box import Box
from dcsolve.checker.bound.form import Form
from dcsolve.checker.functions.jumps import Step
from dcsolve.checker.functions.kinks import Abs
from dcsolve.tree.node import WHOLE, Branch, between_values

NARROWEST = 1e-10
"""A range is not split below this share of its ends, or of its first width: rounding would take the gain."""
UNPRICED = 0.05
"""The weight of a term's violation itself, beside that of what the violation costs the bound."""
CUTTABLE = 1e-3
"""The weight of a violation that a tangent would cut off without any split."""
STRIDE = 10
"""An infinite range is split this many times its finite end's magnitude further out."""
TOWARDS_POINT = 0.5
"""A split lies this far from the middle of the range towards the relaxation's solution."""


@dataclass
class Relaxed:
    """The solution of a node's linear program."""

    point: Floats
    prices: Floats
    """For each column, about how much the bound would change if the column were moved by 1."""


class Branching:
    def __init__(self, form: Form, root: Box) -> None:
        self.form, widths = form, root.upper - root.lower
        self.widths = np.where(np.isfinite(widths) & (widths > 0), widths, np.nan)
        self.is_discrete, self.has_kink = form.is_selector.copy(), np.zeros(len(widths), bool)
        self.is_discrete[: form.inputs] = form.is_discrete
        self.is_argument = np.zeros(len(widths), bool)
        self.is_argument[np.append(form.products.left, form.products.right)] = True
        for curves in form.curves:
            self.is_argument[curves.arguments] = True
            self.has_kink[curves.arguments] |= (
                isinstance(curves.function, Abs | Step) or curves.function.domain == "nonzero"
            )

    def violations(self, box: Box, point: Floats) -> Floats:
        """By how much each term's column differs from the term."""
        products, violations = self.form.products, np.zeros(len(point))
        violations[products.outputs] = point[products.outputs] - point[products.left] * point[products.right]
        for curves in self.form.curves:
            arguments = np.clip(point[curves.arguments], *box.of(curves.arguments))
            violations[curves.outputs] = point[curves.outputs] - curves.function.value([arguments])
        return np.nan_to_num(np.abs(violations), nan=1e100, posinf=1e100)

    def fractions(self, box: Box, point: Floats) -> tuple[Floats, Floats, Floats]:
        """For each input: the values that it may take on either side, and its share of the way between them."""
        x = np.clip(point, box.lower, box.upper)[: self.form.inputs]
        below, above = self.form.domains.below(x), self.form.domains.above(x)
        return below, above, np.where(above > below, (x - below) / (above - below), 0.0)

    def is_nearly_feasible(self, box: Box, point: Floats) -> bool:
        is_off = self.violations(box, point) > 100 * WHOLE * self.widths
        ups = self.fractions(box, point)[2]
        return not (is_off.any() or (np.minimum(ups, 1 - ups) > WHOLE).any())

    def split(self, box: Box, relaxed: Relaxed | None, pseudocosts: Floats) -> Branch:
        """The split: of a discrete input that lies between two values, or else of the column with the best score."""
        shares, scores, point = self._shares(box), np.zeros(len(box.lower)), (box.lower + box.upper) / 2
        if relaxed is not None:
            point = np.clip(relaxed.point, box.lower, box.upper)
            scores = self._scores(box, relaxed, shares)
            below, above, ups = self.fractions(box, point)
            if (is_between := np.minimum(ups, 1 - ups) > WHOLE).any():
                own = slice(self.form.inputs)
                impacts = _relative(scores[own]) + _relative(relaxed.prices[own] * (above - below))
                gains = np.maximum(pseudocosts[:, own] * [ups, 1 - ups], WHOLE).prod(axis=0)
                column = int(np.argmax(is_between * gains * np.sqrt(impacts + UNPRICED)))
                middle, up = float(below[column] + above[column]) / 2, float(ups[column])
                return Branch((column, middle), moves=(up, 1 - up))
            scores *= np.sqrt(pseudocosts.prod(axis=0))
        if not scores.any():
            scores = shares * (self.is_argument | self.is_discrete)
        if not scores.any():
            return Branch(None)
        column = int(scores.argmax())
        return Branch((column, self._point(box, column, point)))

    def loose(self, box: Box, relaxed: Relaxed, most: int) -> list[int]:
        """The continuous columns whose ranges cost the bound most."""
        scores = self._scores(box, relaxed, self._shares(box)) * ~self.is_discrete
        return [column for column in np.argsort(-scores, kind="stable")[:most].tolist() if scores[column] > 0]

    def _shares(self, box: Box) -> Floats:
        """Each range as a share of its width at the root; 0 if it is too narrow to split."""
        widths, ends = box.upper - box.lower, np.maximum(np.abs(box.lower), np.abs(box.upper))
        shares = np.where(np.isnan(self.widths), np.fmin(widths / ends, 1.0), widths / self.widths)
        return np.where(np.isinf(widths), self.is_argument, shares * (widths > NARROWEST * np.fmax(ends, self.widths)))

    def _scores(self, box: Box, relaxed: Relaxed, shares: Floats) -> Floats:
        """Each term's violation is charged to its arguments: to a selector if it has one, else mostly to the wider."""
        form, violations = self.form, self.violations(box, relaxed.point)
        for curves in form.curves:
            values = curves.function.value([np.clip(relaxed.point[curves.arguments], *box.of(curves.arguments))])
            shape = curves.shape(box)
            is_cuttable = (shape.left + shape.right) * (values - relaxed.point[curves.outputs]) > 0
            violations[curves.outputs[is_cuttable]] *= CUTTABLE
        costs = _relative(violations * relaxed.prices, box.upper[form.objective] - box.lower[form.objective])
        costs += UNPRICED * _relative(np.where(np.isnan(self.widths), violations > 0, violations / self.widths))
        left, right, count = form.products.left, form.products.right, len(shares)
        weights = np.square(shares) * np.where(form.is_selector, 1 / WHOLE, 1.0)
        each = np.nan_to_num(costs[form.products.outputs] / (weights[left] + weights[right]), posinf=0.0)
        scores = scatter(left, each * weights[left], count) + scatter(right, each * weights[right], count)
        for curves in form.curves:
            scores = scores + scatter(curves.arguments, costs[curves.outputs], count)
        return scores * (shares > 0)

    def _point(self, box: Box, column: int, point: Floats) -> float:
        low, high = box.lower[column], box.upper[column]
        if self.has_kink[column] and min(-low, high) > NARROWEST * (high - low):
            return 0.0
        if np.isinf(high - low):  # outwards in ever longer strides
            end, outwards = (low, 1.0) if np.isfinite(low) else (high, -1.0)
            return 0.0 if low < 0 < high else float(np.clip(end + outwards * STRIDE * (abs(end) or 1.0), -1e300, 1e300))
        inner = (1 - TOWARDS_POINT) * (box.lower + box.upper) / 2 + TOWARDS_POINT * point
        if column < self.form.inputs and self.is_discrete[column]:
            return between_values(self.form, box, column, inner[column])
        return float(inner[column])


def _relative(values: Floats, size: float = np.inf) -> Floats:
    """As shares of the size, or of the largest if that is infinite."""
    values = np.nan_to_num(values)
    return values / ((size if np.isfinite(size) else values.max(initial=0.0)) or 1.0)
