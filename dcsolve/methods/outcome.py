"""Where a local solve ends."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from dcsolve.algebra.arrays import Floats, largest
from dcsolve.model.model import Model
from dcsolve.tape.multipliers import MultiplierEstimate

if TYPE_CHECKING:
    from dcsolve.checker.certificate import Certificate

FEASIBLE = 1e-9
"""The violation allowed in a scaled row, relative to the point's size. It only ranks points: the checker decides."""


@dataclass(frozen=True, eq=False)
class Outcome:
    point: Floats
    value: float
    """The program's objective, which is minimised."""
    violation: float
    """The largest violation of a scaled row."""
    is_feasible: bool
    termination: str = "converged"
    is_kkt_point: bool = False
    """Whether the KKT equations of its own pieces hold."""
    multipliers: Floats | None = None
    """The multipliers of the model's rows."""
    rho: float = 0.0
    multiplier_estimate: MultiplierEstimate | None = None
    ray: Floats | None = None
    """The direction in which the iterates left, if they diverged."""
    inner: str | None = None
    certificate: "Certificate | None" = field(default=None, repr=False)
    answer: Floats | None = field(default=None, repr=False)
    """The point that the certificate is about, in the user's variables."""
    violation_gain: float = 0.0
    """By how much the violation lowers the value, to first order."""

    @classmethod
    def at(
        cls,
        model: Model,
        point: Floats,
        values: Floats | None = None,
        *,
        multipliers: Floats | None = None,
        rho: float = 0.0,
    ) -> "Outcome":
        """The outcome at a point, given its scaled `values` if they are known."""
        values = model.evaluate(point).values if values is None else values
        violation = model.violation(values)
        size = size_of(model, point)
        allowed = FEASIBLE * max(min(size, 1e4), 1e-5 * size)
        value = float(values[0] / model.factors[0]) if np.isfinite(values[0]) else np.inf
        violation_gain = (
            0.0 if multipliers is None else float(np.maximum(multipliers * values[1:], 0.0).sum() / model.factors[0])
        )
        return cls(
            point,
            value,
            violation,
            violation <= allowed,
            multipliers=multipliers,
            rho=rho,
            violation_gain=violation_gain,
        )

    @property
    def is_polished(self) -> bool:
        """Whether Newton's method has made its active rows hold to rounding error."""
        return self.multiplier_estimate is not None

    def lagrangian_weights(self, model: Model) -> Floats:
        """1 for the objective, then the rows' multipliers, or zeros if those are not known."""
        return np.append(1.0, np.zeros(model.rows) if self.multipliers is None else self.multipliers)

    def improves_on(self, other: "Outcome | None", margin: float = 1e-9) -> bool:
        """Whether it is feasible and lower, or less infeasible, by more than this relative margin."""
        if other is None or self.is_feasible != other.is_feasible:
            return other is None or self.is_feasible
        if not self.is_feasible:
            return self.violation < (1 - margin) * other.violation
        return self.value < other.value - margin * abs(other.value) - 1e-300


def size_of(model: Model, point: Floats) -> float:
    """One more than the point's largest entry, in units of the variables."""
    return 1 + largest(point / model.scale)


def preferred(best: Outcome, other: Outcome) -> Outcome:
    """The better of two. A slight violation lowers the objective, so the one whose rows hold better is favoured."""
    if best.is_polished != other.is_polished:
        polished, rough = (best, other) if best.is_polished else (other, best)
        return (
            rough
            if replace(rough, value=rough.value + 2 * rough.violation_gain).improves_on(polished, 1e-3)
            else polished
        )
    holds_better = not best.is_polished and other.violation < 0.1 * best.violation
    return other if (holds_better and not best.improves_on(other, 1e-6)) or other.improves_on(best) else best
