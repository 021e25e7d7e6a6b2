"""At most k nonzero inputs: forward selection and exchanges on the quadratic model, from columns of its Hessian."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.budget import Budget
from dcsolve.heuristics.structured.supports import SHAKEN
from dcsolve.inner.composite.descent import Descent
from dcsolve.inner.composite.expansion import Expansion
from dcsolve.inner.composite.objective import Composite

MODELS = 10
"""The most quadratic models. A quadratic objective needs one."""
SHAKES = 4
"""How often part of the support is chosen afresh."""
DEPENDENT = 1e-9
"""A column whose curvature falls below this share once the others are fitted adds nothing."""
REFIT_STEPS = 100


def best_subset(
    composite: Composite, counted: Mask, limit: int, origin: Floats, random: Generator | None, budget: Budget
) -> Descent:
    """The fit on the best support that is found. With no `random`, no part of a support is dropped on trial."""

    def refitted(point: Floats) -> Descent:
        is_zero = counted & (point == 0)
        bounds = np.where(is_zero, 0.0, composite.lower), np.where(is_zero, 0.0, composite.upper)
        return Descent(composite, point, budget, bounds).run(REFIT_STEPS)

    best = refitted(origin if np.count_nonzero(origin[counted]) <= limit else origin * ~counted)
    for _ in range(MODELS):
        if best.has_failed or budget.limit():
            break
        point, predicted = SubsetModel(best.at, counted, limit, budget).best(random)
        if np.array_equal(point != 0, best.at.point != 0) or not (trial := refitted(point)).value < best.value:
            break
        gain, best = best.value - trial.value, trial
        if abs(gain - predicted) <= 1e-6 * gain:
            break
    return best


class SubsetModel:
    """Minimises `x @ H @ x / 2 - target @ x` over supports. A support lists the uncounted inputs first."""

    def __init__(self, at: Expansion, counted: Mask, limit: int, budget: Budget) -> None:
        curvature = at.curvature(True)
        self.point, self.budget, self.always = at.point, budget, np.flatnonzero(~counted).tolist()
        self.size = len(self.always) + limit
        self.diagonal, image = curvature.diagonal(), curvature.times(at.point)
        self.target = image - at.gradient
        self.level = float(at.point @ (image / 2 - self.target))

        def column(j: int) -> Floats:
            budget.products += 1
            return curvature.times(np.eye(1, len(counted), j)[0])

        self.column: Callable[[int], Floats] = cache(column)

    def best(self, random: Generator | None) -> tuple[Floats, float]:
        """The point, and by how much the model falls."""
        others = np.setdiff1d(np.flatnonzero(self.point), self.always).tolist()
        support, weights, value = self._exchanged(self.always + others)
        for _ in range(SHAKES if random else 0):
            assert random
            kept = [j for j in support[len(self.always) :] if random.random() > SHAKEN]
            if (trial := self._exchanged(self.always + kept, np.setdiff1d(support, self.always + kept)))[2] < value:
                support, weights, value = trial
        point = np.zeros(len(self.point))
        point[support] = weights
        return point, self.level - value

    def _exchanged(self, support: list[int], barred: Indices | None = None) -> tuple[list[int], Floats, float]:
        """Fill a support, without the inputs that are barred, then exchange one for one while that gains."""
        best: tuple[list[int], Floats, float] | None = None
        while True:
            rows = np.array([self.column(j) for j in support]).reshape(len(support), len(self.target))
            units = 1 / np.sqrt(np.where(self.diagonal[support] > 0, self.diagonal[support], 1.0))
            scaled = units[:, None] * rows[:, support] * units + 1e-12 * np.eye(len(units))
            inverse = units[:, None] * np.linalg.inv(scaled) * units
            weights, shares = inverse @ self.target[support], inverse @ rows
            value = -float(self.target[support] @ weights) / 2
            if best is not None and not value < best[2]:
                return best
            best = support, weights, value
            if self.budget.is_over():
                return best
            slopes, left = self.target - weights @ rows, self.diagonal - np.einsum("ij,ij->j", shares, rows)
            floor = DEPENDENT * self.diagonal
            floor[support] = np.inf
            if len(support) < self.size:
                gains = np.where(left > floor, slopes**2 / left, 0.0)
                if barred is not None:
                    gains[barred] = 0.0
                if not gains.max() > 0:
                    return best
                support = [*support, int(gains.argmax())]
                continue
            first = len(self.always)
            if first == len(support):
                return best
            pivots, shares, weights = inverse.diagonal()[first:, None], shares[first:], weights[first:, None]
            left = left + shares**2 / pivots
            gains = np.where(left > floor, (slopes + shares * (weights / pivots)) ** 2 / left, 0.0)
            out, entering = divmod(int((gains - weights**2 / pivots).argmax()), len(floor))
            if gains[out, entering] <= (weights**2 / pivots)[out, 0]:
                return best
            support = [entering if place == first + out else j for place, j in enumerate(support)]
