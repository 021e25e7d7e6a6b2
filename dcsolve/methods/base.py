"""What the three methods share: the paper's parameters, and the interface by which the loop runs them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.model.merit import Merit
from dcsolve.settings import Settings

RHO_CAP = 1e12
"""The paper lets rho grow for ever. Beyond this, the objective is lost in the rounding of the penalty."""
ETA_FLOOR = 1e-15
"""A smaller gain is rounding error."""
FINEST = 1e-12
"""The finest accuracy that an inner solver is asked for."""


@dataclass(frozen=True)
class Parameters:
    """The input of step 0, with rho, eta and delta at their first values. Epsilon is in other_tuples.py."""

    rho: float
    sigma: float
    alpha: float
    eta: float
    delta: float
    rho_cap: float = RHO_CAP

    def overridden(self, settings: Settings) -> "Parameters":
        given = {name: getattr(settings, name) for name in ("rho", "sigma", "alpha", "eta", "delta")}
        return replace(self, **{name: value for name, value in given.items() if value is not None})

    def eta_at(self, k: int) -> float:
        return max(self.eta * 0.1**k, ETA_FLOOR)


class Method(ABC):
    """A penalised function, and the updates of its multipliers and weight."""

    power: float
    """The power p of the rows' violations in that function."""

    @abstractmethod
    def merit(self, rho: float, multipliers: Floats) -> Merit:
        """What step 1 minimises."""

    def next_multipliers(self, multipliers: Floats, rho: float, rows: Floats, equality: Mask) -> Floats:
        """Lambda^(k+1), from the rows' values at x^k. A pure penalty ignores its multipliers."""
        return multipliers

    @abstractmethod
    def next_rho(self, rho: float, multipliers: Floats, parameters: Parameters) -> float: ...

    def suited(self, defaults: Parameters) -> Parameters:
        """The default parameters, with any changes that this method needs."""
        return defaults
