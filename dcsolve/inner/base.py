"""The one interface of inner solvers."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, Literal

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.cholesky import Cholesky
from dcsolve.budget import Budget
from dcsolve.model.merit import Merit
from dcsolve.model.model import Model
from dcsolve.model.selection import Selection

Ending = Literal["converged", "unfinished", "stalled", "diverged"]

FAR = 1e13
"""Iterates this many units from the origin have diverged."""


@dataclass
class Estimate:
    """A point of the model, within its bounds, and the multipliers of its rows."""

    point: Floats
    multipliers: Floats
    ending: Ending = "converged"
    """`unfinished`: the solver made progress and would go on. `stalled`: it cannot."""
    pieces: dict[int, Floats] = field(default_factory=dict)
    """The multipliers of lifted rows, as `Lift.by_piece` gives them."""
    curvature: tuple[Floats, Cholesky] | None = None
    """A definite Hessian of the Lagrangian and its factor, if the solver has one that is nearly this point's."""


class InnerSolver(ABC):
    """Minimises a merit function over the model's bounds, on the branch that a choice leaves."""

    name: ClassVar[str]
    is_interior: ClassVar[bool] = False
    """Whether its points keep off the bounds by a margin that shrinks with the accuracy, so that the merit may rise."""
    follows_pieces: ClassVar[bool] = False
    """Whether it takes the given choice for its first step only, and then the pieces that each point makes active."""
    is_patient: ClassVar[bool] = False
    """Whether it is still the best choice after several unfinished subproblems."""
    is_decisive: ClassVar[bool] = False
    """Whether a feasible point of its own goes to the certificate unsettled, as other solvers would take far longer."""
    powers: ClassVar[tuple[float, ...]] = ()
    """The only powers of a penalty that it takes, if it does not take all."""
    rescues: ClassVar[tuple[str, ...]] = ()
    """The only terminations of another solver after which it is worth a try, if it is not after all."""
    first_rho: ClassVar[float] = 100.0
    growth: ClassVar[float] = 10.0
    first_accuracy: ClassVar[float] = 1e-2
    """These three are the defaults of rho, sigma and delta that suit it."""
    last_rho: ClassVar[float] = math.inf
    """From this weight on, a point whose rows hold ends the local solve. More would drown weak multipliers."""
    identifying_accuracy: float = 1e-5
    """The accuracy that `is_ripe` asks for."""

    def __init__(self, model: Model, budget: Budget) -> None:
        self.model, self.budget = model, budget

    @classmethod
    def refusal(cls, model: Model) -> str | None:
        """Why this solver cannot take the model, if it cannot."""
        return None

    @classmethod
    def first_weight(cls, model: Model) -> float:
        """The default of rho for this model."""
        return cls.first_rho

    def restart(self, model: Model) -> None:
        """Forget the last run, but keep what was set up. The model may differ from the last in its bounds."""
        self.model = model

    @abstractmethod
    def solve(self, selection: Selection, merit: Merit, start: Floats, accuracy: float) -> Estimate:
        """Go on from `start` until the scaled first-order error is about `accuracy`."""

    def has_active_set(self, accuracy: float, violation: float) -> bool:
        """Whether its active set is worth a final solve. `violation` is for each unit of the point's size."""
        return accuracy <= self.identifying_accuracy and violation <= 1e3 * self.identifying_accuracy

    def inexactness(self, delta: float) -> float:
        """The paper's delta^2 / (2 L0), for a solver that has an L0."""
        return 0.0

    def active_set(self, estimate: Estimate) -> Estimate:
        """The latest estimate put on the bounds that seem active, with zero multipliers on the rows that do not."""
        return estimate
