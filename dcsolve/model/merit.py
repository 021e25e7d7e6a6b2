"""The penalised function that a method gives to the inner solver: the paper's F_rho, or its augmented Lagrangian."""

from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask


@dataclass(frozen=True)
class Merit:
    """The function `f + rho * sum(excess ** power)`: the excess is `[g + shift]+`, or `|g + shift|` for an equality."""

    power: float
    rho: float
    shift: Floats

    def excess(self, rows: Floats, equality: Mask) -> Floats:
        """The excess of each row. That of an equality keeps its sign."""
        shifted = rows + self.shift
        return np.where(equality, shifted, np.maximum(shifted, 0.0))

    def value(self, values: Floats, equality: Mask) -> float:
        """The merit, given the objective and the rows in `values`. It is infinite outside the domain."""
        total = float(values[0])
        if len(values) > 1 and self.power == 2:
            excess = self.excess(values[1:], equality[1:])
            total += self.rho * float(excess.dot(excess))
        elif len(values) > 1:
            total += self.rho * float((np.abs(self.excess(values[1:], equality[1:])) ** self.power).sum())
        return total if total == total else np.inf

    def multipliers(self, rows: Floats, equality: Mask) -> Floats:
        """The merit's derivative in each row."""
        excess = self.excess(rows, equality)
        return self.power * self.rho * np.sign(excess) * np.abs(excess) ** (self.power - 1)
