"""Where a local solve ends."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.model.model import Model
from dcsolve.tape.multipliers import MultiplierEstimate

if TYPE_CHECKING:
    from dcsolve.checker.certificate import Certificate

FEASIBLE = 1e-9
"""Of a scaled row, for each unit of the point's size. It ranks points; only the certificate calls one feasible."""


@dataclass(eq=False)
class Outcome:
    point: Floats
    value: float
    """The program's objective, which is minimised."""
    violation: float
    """The worst of the scaled rows."""
    is_feasible: bool
    termination: str = "converged"
    is_kkt_point: bool = False
    """Whether the KKT equations of its own pieces hold."""
    multipliers: Floats | None = None
    """Of the model's rows."""
    rho: float = 0.0
    multiplier_estimate: MultiplierEstimate | None = None
    ray: Floats | None = None
    """The direction in which the iterates left, if they diverged."""
    inner: str | None = None
    certificate: "Certificate | None" = field(default=None, repr=False)
    answer: Floats | None = field(default=None, repr=False)
    """The point that the judgement is about, in the user's variables."""

    @classmethod
    def at(cls, model: Model, point: Floats, values: Floats | None = None) -> "Outcome":
        """A bare point, whose scaled `values` may be known."""
        values = model.evaluate(point).values if values is None else values
        violation = model.violation(values)
        size = 1 + float(np.abs(point / model.scale).max(initial=0.0))
        room = FEASIBLE * max(min(size, 1e4), 1e-5 * size)
        value = float(values[0] / model.factors[0]) if np.isfinite(values[0]) else np.inf
        return cls(point, value, violation, violation <= room)

    def improves_on(self, other: "Outcome | None", share: float = 1e-9) -> bool:
        """Whether it is feasible and lower, or less infeasible, by more than this share."""
        if other is None or self.is_feasible != other.is_feasible:
            return other is None or self.is_feasible
        if not self.is_feasible:
            return self.violation < (1 - share) * other.violation
        return self.value < other.value - share * abs(other.value) - 1e-300
