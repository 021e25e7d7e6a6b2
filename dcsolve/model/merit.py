"""What the penalty and augmented Lagrangian methods hand down."""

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
        """Signed, for equalities."""
        shifted = rows + self.shift
        return np.where(equality, shifted, np.maximum(shifted, 0.0))

    def value(self, values: Floats, equality: Mask) -> float:
        """Of the objective and rows in `values`; infinite outside the domain."""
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
