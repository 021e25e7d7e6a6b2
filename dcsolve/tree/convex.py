"""The convex relaxation: a convex quadratic objective kept whole, on linear rows, without its discrete choices."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from dcsolve.algebra.arrays import Floats
from dcsolve.checker.bound.box import Box
from dcsolve.checker.bound.convex import Support
from dcsolve.checker.bound.proof import FIT, Rules, Step
from dcsolve.checker.evaluation import ROUNDING
from dcsolve.checker.functions.quadratic import SumSquares
from dcsolve.tree.least_distance import quadratic_program
from dcsolve.tree.node import ALL_DIGITS, WHOLE, Branch, Node, Relaxation, Split, between_values, rounded

MOST_INPUTS, MOST_ROWS = 300, 600
"""Each node solves a dense program afresh, so the model must be small."""
SINGULAR = 1e-9
"""A Hessian with a unit diagonal and an eigenvalue within this of zero is semidefinite, but not definite."""
NEGLIGIBLE = 1e-7
"""Added to each input's relative curvature, so that one with none can still be chosen for a split."""
DIGITS = 10
"""Enough for a point in the witness, unless the Hessian is singular."""


@dataclass
class Optimum:
    step: Step
    value: float
    point: Floats
    losses: Floats
    """For each input, about how much the objective would rise if it were held at zero."""
    fixed: int = -1
    """How many inputs were fixed. A child with as many has the same optimum."""


class Convex(Relaxation):
    needs_ranges = False

    def __init__(self, rules: Rules) -> None:
        super().__init__(rules)
        self.rule = rules.convex
        self.is_fit = not len(self.rule.rows) and self.rule.least > SINGULAR and bool(self.rule.curvatures.all())
        """Whether there are no rows and the Hessian is definite, so that the checker can find the optimum itself."""
        self.nodes_per_task = 400 if self.is_fit else 50
        self.warm_bytes = 16 * self.form.inputs

    @staticmethod
    def suits(rules: Rules, box: Box) -> bool:
        """Whether the objective is a convex quadratic on linear rows, with `card` or discrete inputs.

        A separable objective is left to the linear relaxation, whose tangents then do well.
        """
        form, quadratics = rules.form, rules.quadratics
        switches = sum(len(selectors) for selectors, _, _ in form.limits)
        others = np.count_nonzero(quadratics.is_stated & ~quadratics.is_linear) - switches - len(form.limits)
        if others or form.is_selector.sum() != switches or not (switches or form.domains.has_gaps.any()):
            return False
        if form.inputs > MOST_INPUTS or not all(isinstance(own.function, SumSquares) for own in form.curves):
            return False
        rule, is_bounded = rules.convex, np.isfinite(box.upper - box.lower)[: form.inputs]
        is_coupled = bool(np.triu(rule.matrix[:-1, :-1], 1).any())
        is_held = is_bounded | ((rule.curvatures > 0) & (rule.least > SINGULAR))
        return is_coupled and rule.least > -SINGULAR and len(rule.rows) <= MOST_ROWS and bool(is_held.all())

    def work_on(self, node: Node, cutoff: float) -> Branch | None:
        if self.form.domains.has_gaps.any():
            self.propagate(node, cutoff)
            node.warm = None
        if self.is_closed(node, cutoff):
            return None
        support = self.rule.support(node.box)
        if support.is_empty or (self.is_fit and any(left == 1 for _, left in support.undecided)):
            self.take(node, FIT)
            if self.is_closed(node, cutoff):
                return None
        fixed = np.count_nonzero(support.lower == support.upper)
        found = node.warm if node.warm and node.warm.fixed == fixed else self._solve(node, support, cutoff)
        if found is None:
            return None if self.is_closed(node, cutoff) else Branch(self._any_split(node.box))
        node.warm, node.parent_step, found.fixed = found, found.step, fixed
        branch = self._branch_at(node.box, support, found)
        if branch.is_nearly_feasible or found.value + self._gain(support, found.point) >= cutoff:
            self.take(node, found.step)
            node.parent_step = None
        return None if self.is_closed(node, cutoff) else branch

    def _solve(self, node: Node, support: Support, cutoff: float) -> Optimum | None:
        rule, lower, upper = self.rule, support.lower, support.upper
        free, point = np.flatnonzero(lower < upper), np.append(np.where(lower < upper, 0.0, lower), 1.0)
        rows = rule.matrix[free]
        hessian, slopes = rows[:, free], rows @ point
        if self.is_fit and len(free):
            inverse = lapack.dtrtri(lapack.dpotrf(hessian, lower=True)[0], lower=True)[0]
            point[free] = -(inverse @ slopes) @ inverse
            if (lower <= point[:-1]).all() and (point[:-1] <= upper).all():
                losses = np.zeros(len(lower))
                losses[free] = point[free] ** 2 / np.square(inverse).sum(axis=0)
                return Optimum(FIT, float(point @ rule.matrix @ point), point[:-1], losses)
            point[free] = 0.0
        sides, is_equality = -rule.linear @ point, self.form.rows.equality[rule.rows]
        sides[np.abs(sides) <= ROUNDING * np.abs(rule.linear) @ np.abs(point)] = 0.0
        x, weights = quadratic_program(
            hessian, slopes, rule.linear[:, free], sides, is_equality, lower[free], upper[free]
        )
        used = np.flatnonzero(weights)
        step = {"rows": rule.rows[used].tolist(), "weights": weights[used].tolist()}
        if x is None:
            self.propagate(node, cutoff)
            self.take(node, {"linear": {"tangents": [], "sums": [step]}})
            return None
        point[free] = x
        losses = np.square(point[:-1]) * rule.matrix.diagonal()[:-1]
        inputs = np.flatnonzero(point[:-1])
        digits = DIGITS if rule.least > SINGULAR else ALL_DIGITS
        step |= {"inputs": inputs.tolist(), "point": rounded(point[inputs], digits)}
        return Optimum({"convex": step}, float(point @ rule.matrix @ point), point[:-1], losses)

    def _gain(self, support: Support, point: Floats) -> float:
        """About what the checker adds for the inputs that cannot all be nonzero."""
        costs = self.rule.curvatures * point**2
        gains = (np.sort(costs[inputs])[: max(len(inputs) - left, 0)].sum() for inputs, left in support.undecided)
        return float(max([0.0, *gains]))

    def _branch_at(self, box: Box, support: Support, found: Optimum) -> Branch:
        """Where to split. The point keeps only as many nonzeros as are allowed, so that a local solve starts on a
        support."""
        form, point, split = self.form, found.point.copy(), None
        for (selectors, inputs, _), (undecided, left) in zip(form.limits, support.undecided, strict=True):
            if np.count_nonzero(point[undecided]) > left:
                order = undecided[np.argsort(-found.losses[undecided], kind="stable")]
                point[order[left:]] = 0.0
                is_open = (box.lower[selectors] <= 0) & (box.upper[selectors] >= 1)
                split = int(selectors[(is_open & (inputs == order[0])).argmax()]), 0.5
        if split is not None:
            return Branch(split, point, prefers_upper=True)
        below, above = form.domains.below(point), form.domains.above(point)
        fractions = np.nan_to_num(np.minimum(point - below, above - point) / (above - below))
        if not (fractions > WHOLE).any():
            return Branch(self._any_split(box), point, is_nearly_feasible=True)
        scores = self.rule.matrix.diagonal()[:-1] * (above - below) ** 2
        column = int(np.argmax((fractions > WHOLE) * fractions * (scores / (scores.max() or 1.0) + NEGLIGIBLE)))
        middle = float(below[column] + above[column]) / 2
        return Branch((column, middle), point, prefers_upper=bool(point[column] > middle))

    def _any_split(self, box: Box) -> Split | None:
        form = self.form
        if (is_open := form.is_selector & (box.lower <= 0) & (box.upper >= 1)).any():
            return int(is_open.argmax()), 0.5
        widths = (box.upper - box.lower)[: form.inputs]
        if (is_open := form.domains.is_discrete & (widths > 0) & np.isfinite(widths)).any():
            column = int(is_open.argmax())
            return column, between_values(form, box, column, box.lower[column] + widths[column] / 2)
        return None
