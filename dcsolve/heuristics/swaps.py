"""Exchanges of support on a quadratic model, all priced at once by Schur complements."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats, Indices, Mask, scatter
from dcsolve.budget import Budget

FLOPS_A_PRODUCT = 2_000_000
"""Dense arithmetic that takes about as long as one evaluation of a small model."""
RIDGE = 1e-10
"""This share of each diagonal entry is added to it, so that dependent columns and rows can be solved for."""


@dataclass
class Priced:
    """The model's solution on one support, and the change that each exchange would bring."""

    value: float
    solution: Floats
    is_within_bounds: bool
    leaving: Indices
    changes: Floats
    """A row for each group in `leaving` and a last one for none; a column for each group that might enter."""


@dataclass
class SwapModel:
    """The stationary value of `z @ matrix @ z / 2 + linear @ z`, with the groups outside a support held at zero.

    The unknowns z are the counted ones, group after group, then the other free ones, then multipliers of active rows.
    """

    matrix: Floats
    linear: Floats
    lower: Floats
    upper: Floats
    """The bounds of the counted unknowns."""
    widths: Indices
    members: Indices
    """For each group, the limit that it counts against."""
    limits: Indices
    budget: Budget

    def __post_init__(self) -> None:
        self._counted = len(self.lower)
        self._others = np.arange(self._counted, len(self.linear))
        self._diagonal = self.matrix.diagonal()[: self._counted]
        self._is_bounded = bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    def price(self, support: Mask) -> Priced | None:
        """The solution on a support, and the change from each exchange. None if its matrix is singular.

        The changes are exact for groups of one. In larger groups they leave out how the entries act on each other.
        """
        inside, leaving = np.flatnonzero(support.repeat(self.widths)), np.flatnonzero(support)
        free, count = np.concatenate([inside, self._others]), len(inside)
        self.budget.products += 2 + len(free) ** 2 * len(self.linear) // FLOPS_A_PRODUCT
        rows = self.matrix[free]
        block, border = rows[:, free], rows[:, : self._counted]
        block[np.diag_indices(len(free))] *= 1 + RIDGE
        try:
            inverse = np.linalg.inv(block)
        except np.linalg.LinAlgError:
            return None
        z, responses = -inverse @ self.linear[free], inverse @ border
        gradient = self.linear[: self._counted] + z @ border
        curvatures = self._diagonal - (responses * border).sum(axis=0)
        # Holding one entry at zero changes the derivative and the curvature that every other one meets.
        pivots, own = np.abs(inverse.diagonal()[:count, None]) + 1e-300, z[:count, None]
        ratios = responses[:count] / pivots
        plain = self._entering(gradient, curvatures)
        interaction = self._entering(gradient - ratios * own, curvatures + ratios * responses[:count]) - plain
        losses = self._by_leaving(np.vstack([own**2 / pivots / 2, [0.0]]), leaving)
        changes = losses + self._summed(self._by_leaving(np.vstack([interaction, np.zeros(self._counted)]), leaving))
        changes += self._summed(plain)
        has_room = (np.bincount(self.members[leaving], minlength=len(self.limits)) < self.limits)[self.members]
        is_allowed = (np.append(self.members[leaving], -1)[:, None] == self.members) | has_room
        is_within = bool(((self.lower[inside] <= z[:count]) & (z[:count] <= self.upper[inside])).all())
        changes = np.where(is_allowed & ~support & np.isfinite(changes), changes, np.inf)
        return Priced(float(z @ self.linear[free]) / 2, scatter(free, z, len(self.linear)), is_within, leaving, changes)

    def singles(self, support: Mask, count: int) -> list[Mask]:
        """The best supports that are one exchange away, the best first."""
        if (priced := self.price(support)) is None:
            return []
        order = priced.changes.argsort(axis=None, kind="stable")[:count]
        return [_exchanged(support, priced, int(k)) for k in order if priced.changes.flat[k] < np.inf]

    def walk(self, support: Mask, random: Generator, patience: int) -> list[tuple[float, Mask]]:
        """Tabu search, until `patience` steps bring no better support. Each that was best in its time, the best
        first."""
        records: list[tuple[float, Mask]] = []
        free_from, step, last = np.zeros(len(support), int), 0, 0
        while step - last <= patience and not self.budget.is_over() and (priced := self.price(support)):
            lowest = records[-1][0] - 1e-10 * abs(records[-1][0]) if records else np.inf
            if priced.is_within_bounds and priced.value < lowest:
                records.append((priced.value, support))
                last, lowest = step, priced.value - 1e-10 * abs(priced.value)
            is_barred = free_from > step
            is_tabu = np.append(is_barred[priced.leaving], False)[:, None] | is_barred
            is_record = (priced.value + priced.changes < lowest) & (last == step)
            costs = np.where(is_tabu & ~is_record, np.inf, priced.changes)
            step += 1
            if costs.min() < np.inf:
                before, support = support, _exchanged(support, priced, int(costs.argmin()))
                free_from[support & ~before] = step + random.integers(0, 2 + support.sum() // 2)
                free_from[before & ~support] = step + random.integers(1, 3 + min(len(support) // 4, 15))
        return records[::-1]

    def _entering(self, gradient: Floats, curvatures: Floats) -> Floats:
        """The change when an entry leaves zero for its best value."""
        curvatures = np.maximum(curvatures, 1e-7 * np.abs(self._diagonal) + 1e-300)
        steps = -gradient / curvatures
        steps = np.clip(steps, self.lower, self.upper) if self._is_bounded else steps
        return steps * (gradient + curvatures * steps / 2)

    def _summed(self, entries: Floats) -> Floats:
        is_single = self._counted == len(self.widths)
        return entries if is_single else np.add.reduceat(entries, self.widths.cumsum() - self.widths, axis=-1)

    def _by_leaving(self, entries: Floats, leaving: Indices) -> Floats:
        """The rows added up within each leaving group. The last row, for no group, stays as it is."""
        is_single = self._counted == len(self.widths)
        return entries if is_single else np.add.reduceat(entries, np.append(0, self.widths[leaving].cumsum()), axis=0)


def _exchanged(support: Mask, priced: Priced, which: int) -> Mask:
    row, entering = divmod(which, len(support))
    support = support.copy()
    support[priced.leaving[row : row + 1]] = False
    support[entering] = True
    return support
