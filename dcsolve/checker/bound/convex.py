"""The bound of a convex quadratic objective on a box, from its expansion at any point.

The Hessian is at least a diagonal matrix, so the expansion has a minorant that is a sum over the inputs. Each of its
terms is minimised by itself. Under a limit on nonzeros, all but a few of them must take their value at zero.
"""

from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.checker.bound.box import Box
from dcsolve.checker.bound.quadratic import Quadratics, least_eigenvalue
from dcsolve.checker.functions.base import TINY


@dataclass
class Support:
    """What the selectors of a box say of the inputs."""

    lower: Floats
    upper: Floats
    """The inputs' ranges. An input whose selector is 0 is held at zero."""
    undecided: list[tuple[Indices, int]]
    """For each limit: the inputs whose selectors are not fixed, and how many of them may yet be nonzero."""

    @property
    def is_empty(self) -> bool:
        return bool((self.lower > self.upper).any()) or any(left < 0 for _, left in self.undecided)


class Convex:
    def __init__(self, quadratics: Quadratics) -> None:
        self.form, self.error = quadratics.form, 2 * quadratics.error
        self.matrix, self._sizes = quadratics.objective()
        self.rows = np.flatnonzero(quadratics.is_linear & quadratics.is_stated)
        self.linear, self._linear_sizes = quadratics.linear(self.rows)
        hessian, sizes = self.matrix[:-1, :-1], self._sizes[:-1, :-1]
        curved = np.flatnonzero(sizes.any(axis=0))
        units = np.sqrt(sizes.diagonal()[curved])
        hessian, sizes = (own[np.ix_(curved, curved)] / units / units[:, None] for own in (hessian, sizes))
        self.least = float(np.fmax(least_eigenvalue(hessian) - self.error * sizes.sum(axis=0).max(initial=0), -np.inf))
        """A lower bound on the least eigenvalue of the Hessian, scaled to a unit diagonal. It may be negative."""
        self.curvatures = np.zeros(self.form.inputs)
        """The diagonal matrix that the objective's quadratic part is at least."""
        self.curvatures[curved] = np.nan_to_num(self.least * units**2, nan=-np.inf, neginf=-np.inf)

    def support(self, box: Box) -> Support:
        lower, upper, undecided = box.lower[: self.form.inputs].copy(), box.upper[: self.form.inputs].copy(), []
        for selectors, inputs, most in self.form.limits:
            is_on, is_off = box.lower[selectors] > 0, box.upper[selectors] < 1
            left, is_open = most - np.count_nonzero(is_on), ~(is_on | is_off)
            zeros = inputs[is_off if left else ~is_on]
            lower[zeros], upper[zeros] = np.maximum(lower[zeros], 0.0), np.minimum(upper[zeros], 0.0)
            undecided.append((inputs[is_open & (left != 0)], int(left)))
        return Support(lower, upper, undecided)

    def bound_at(self, box: Box, point: Floats, weights: Floats) -> float:
        """The bound from the expansion at this point. `weights` are the multipliers of the linear rows."""
        if (support := self.support(box)).is_empty:
            return np.inf
        weights = np.where(self.form.rows.equality[self.rows], weights, np.maximum(weights, 0.0))
        ranges = np.array([[support.lower], [support.upper]])
        return float(self._bounds(point[None], ranges, weights, support.undecided)[0])

    def bound_of_fits(self, box: Box) -> float:
        """The bound from the expansions at `fits`. The checker computes these points, so the witness need not list
        them."""
        if (support := self.support(box)).is_empty:
            return np.inf
        points, is_zero = self.fits(support)
        ranges = np.where(is_zero, 0.0, np.array([[support.lower], [support.upper]]))
        undecided = support.undecided if len(points) == 1 else []
        return float(self._bounds(points, ranges, np.zeros(len(self.rows)), undecided).min())

    def fits(self, support: Support) -> tuple[Floats, Mask]:
        """Unconstrained minimisers over the inputs that are not fixed, and for each the inputs that it holds at zero.

        If a limit allows just one more nonzero, there is a point for each choice of it; else there is one point. They
        need not be accurate, since any point gives a true bound.
        """
        choices = next((inputs for inputs, left in support.undecided if left == 1), np.zeros(0, np.intp))
        is_free, each = support.lower < support.upper, np.arange(len(choices))
        is_free[choices] = False
        free = np.flatnonzero(is_free)
        points = np.tile(np.where(support.lower < support.upper, 0.0, support.lower), (max(len(choices), 1), 1))
        slopes, own = self.matrix[:-1, :-1] @ points[0] + self.matrix[-1, :-1], self.matrix[free]
        try:
            solved = np.linalg.solve(own[:, free], np.column_stack([own[:, choices], slopes[free]]))
        except np.linalg.LinAlgError:
            solved = np.zeros((len(free), len(choices) + 1))
        points[:, free], is_zero = -solved[:, -1], np.zeros(points.shape, bool)
        if len(choices):
            pivots = self.matrix[choices, choices] - (own[:, choices] * solved[:, :-1]).sum(axis=0)
            entering = (solved[:, -1] @ own[:, choices] - slopes[choices]) / pivots
            points[:, free] -= (solved[:, :-1] * entering).T
            is_zero[:, choices] = True
            points[each, choices], is_zero[each, choices] = entering, False
        return points, is_zero

    def _bounds(self, points: Floats, ranges: Floats, weights: Floats, undecided: list[tuple[Indices, int]]) -> Floats:
        """A bound from each point, over that point's own lower and upper ends in `ranges`."""
        whole = np.column_stack([points, np.ones(len(points))])
        images, image_sizes = whole @ self.matrix, np.abs(whole) @ self._sizes
        linear, linear_sizes = weights @ self.linear, np.abs(weights) @ self._linear_sizes + TINY
        values = ((images + linear - self.error * np.sign(whole) * (image_sizes + linear_sizes)) * whole).sum(axis=1)
        slopes, slope_errors = (2 * images + linear)[:, :-1], self.error * (2 * image_sizes + linear_sizes)[:, :-1]
        below, above = ranges - points
        terms = self._least_terms(slopes, slope_errors, below, above)
        gain = 0.0  # from the cheapest inputs that a limit forces to zero
        for inputs, left in undecided:
            if len(np.unique(inputs)) == len(inputs) > left:
                at_zero = self._terms(slopes, slope_errors, -points)[0, inputs]
                gain = max(gain, np.sort(np.fmax(at_zero - terms[0, inputs], 0.0))[: len(inputs) - left].sum())
        bounds = values + terms.sum(axis=1) + gain - self.error * (np.abs(terms).sum(axis=1) + gain) - TINY
        return np.where(np.isfinite(bounds), bounds, -np.inf)  # a sum that overflowed may have any sign

    def _terms(self, slopes: Floats, slope_errors: Floats, moves: Floats) -> Floats:
        """The minorant's terms at these moves from the point, rounded down: the slopes' errors cover the products'
        too."""
        curvatures = self.curvatures - self.error * np.abs(self.curvatures)
        return moves * (slopes - 2 * np.sign(moves) * slope_errors + np.where(curvatures == 0, 0.0, curvatures * moves))

    def _least_terms(self, slopes: Floats, slope_errors: Floats, below: Floats, above: Floats) -> Floats:
        if self.least <= 0 or not self.curvatures.all():
            ends = np.minimum(self._terms(slopes, slope_errors, below), self._terms(slopes, slope_errors, above))
            if self.least <= 0:  # concave, so least at an end
                return ends
        # A term is convex on each side of zero. Its least value is on the side against its slope, or else is within
        # `slope_errors**2 / curvatures` of zero.
        steepest = slopes + np.copysign(2 * slope_errors, slopes)
        inner = self._terms(slopes, 2 * slope_errors, np.clip(-steepest / (2 * self.curvatures), below, above))
        inner -= 4 * slope_errors**2 / self.curvatures
        return inner if self.curvatures.all() else np.where(self.curvatures > 0, inner, ends)
