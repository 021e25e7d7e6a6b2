"""What the three methods share: their parameters, and the record of one outer iteration."""

from dataclasses import dataclass, replace

from dcsolve.algebra.arrays import Floats
from dcsolve.budget import Budget
from dcsolve.inner.base import Estimate, InnerSolver
from dcsolve.model.model import Model
from dcsolve.model.selection import Selection
from dcsolve.settings import Settings

RHO_CAP = 1e12
ETA_FLOOR = 1e-15
FINEST = 1e-12
"""The finest accuracy that an inner solver is asked for."""


@dataclass(frozen=True)
class Parameters:
    """The paper's symbols. Unless `is_published`, they refer to the scaled model."""

    is_published: bool
    power: float
    rho: float
    sigma: float
    alpha: float
    epsilon: float | None
    """None: other tuples are tried only where a certificate or an infeasible stall asks for them."""
    eta: float
    delta: float

    @classmethod
    def of(cls, settings: Settings, inner: type[InnerSolver], model: Model) -> "Parameters":
        if settings.preset == "paper":
            defaults = cls(
                is_published=True, power=2.0, rho=0.1, sigma=2.0, alpha=1.05, epsilon=0.01, eta=1e-3, delta=0.1
            )
        else:
            schedule = inner.schedule(model)
            defaults = cls(
                is_published=False,
                power=2.0,
                rho=schedule.rho,
                sigma=schedule.sigma,
                alpha=0.05,
                epsilon=None,
                eta=1e-6,
                delta=schedule.delta,
            )
        if settings.method == "sca":
            defaults = replace(defaults, power=1.0, rho=1e4)
        names = ("rho", "sigma", "alpha", "epsilon", "eta", "delta", *(["power"] if settings.method == "pm" else []))
        return replace(
            defaults, **{name: getattr(settings, name) for name in names if getattr(settings, name) is not None}
        )

    def eta_at(self, k: int) -> float:
        return max(self.eta * 0.1**k, ETA_FLOOR)


@dataclass
class Iterate:
    estimate: Estimate
    values: Floats
    """The model's outputs at the point."""
    selection: Selection
    """The pieces that are active there."""
    rho: float = 0.0
    accuracy: float = 0.0


@dataclass
class Run:
    model: Model
    inner: InnerSolver
    parameters: Parameters
    budget: Budget

    def next_accuracy(self, iterate: Iterate) -> float:
        """The inner solver's next accuracy. It waits for feasibility to catch up."""
        now = iterate.accuracy
        if self.parameters.is_published:
            return max(0.1 * now, FINEST)
        if iterate.estimate.ending == "unfinished" and self.inner.is_interior:
            return now
        faster = min(0.2 * now, now**1.5) if self.inner.is_interior else 0.2 * now
        return min(now, max(faster, 1e-2 * self.model.violation(iterate.values), FINEST))

    def after_divergence(self, rho: float) -> float:
        """A bounded problem may have an unbounded penalty: start again with a larger weight."""
        self.inner.restart(self.model)
        return min(rho * max(self.parameters.sigma, 30.0), RHO_CAP)
