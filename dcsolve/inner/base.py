"""The one interface of inner solvers.

A class says what it needs (`refusal`, `powers`), how well it suits a model (`fit`) and which parameters suit it
(`schedule`). An instance is the state of one solve: factors, curvatures, the last iterate. `solve` reports how it
ended, and the caller alone decides whether to go on, polish, or switch to another solver.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from enum import IntEnum
from typing import TYPE_CHECKING, ClassVar, Literal

from dcsolve.algebra.arrays import Floats, largest
from dcsolve.algebra.cholesky import Cholesky
from dcsolve.budget import Budget
from dcsolve.model.majorant import lift_of
from dcsolve.model.merit import Merit
from dcsolve.model.model import Model
from dcsolve.model.selection import Selection
from dcsolve.tape.multipliers import MultiplierEstimate

if TYPE_CHECKING:
    from dcsolve.inner.newton.kkt import SparseSystem

Ending = Literal["converged", "unfinished", "stalled", "diverged"]

FAR = 1e13
"""Iterates this many units from the origin have diverged: a step of one unit is then near their last digits."""
RUNAWAY = 1e5
"""Iterates have also diverged once the violation has grown by this factor, from at least 1."""
FEW_ROWS = 8
"""With at most this many rows, a subproblem's dual is so small that a first-order step costs about one gradient."""
TOO_MANY_TO_FACTOR = 20_000
"""Unknowns. With few rows the Hessian is usually dense, and at this order it takes 3 GB."""


class Fit(IntEnum):
    """How well a solver suits a model that it can take."""

    NONE = 0
    """It is made for a structure that the model lacks."""
    POOR = 1
    """It would work, but slowly. It runs only if it is asked for by name, or if no other can."""
    LAST_RESORT = 2
    """It is no faster than a general solver, but may succeed where that fails."""
    GENERAL = 3
    GOOD = 4
    """It is faster here than a general solver."""
    FAR_BEST = 5
    """A general solver would take far longer, even if it started from this solver's result."""


@dataclass(frozen=True)
class Schedule:
    """The defaults of the paper's parameters that suit a solver, for a scaled model."""

    rho: float = 100.0
    sigma: float = 10.0
    delta: float = 1e-2
    last_rho: float = math.inf
    """The largest rho at which the solver still computes small multipliers accurately."""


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
    """A positive definite Hessian of the Lagrangian near the point, and its factor, if the solver has them."""
    system: "SparseSystem | None" = None
    """The solver's sparse KKT system, whose ordering the polish can reuse."""
    is_tentative: bool = False
    """Whether more iterations would improve the active set for less than a large new factorisation costs."""
    multiplier_estimate: MultiplierEstimate | None = None
    """All multipliers and subgradients, from a solver that `ignores_merit` and has reached a KKT point."""


class InnerSolver(ABC):
    """Minimises a merit function over the model's bounds, on the majorant that a selection of pieces leaves."""

    name: ClassVar[str]
    """What `--inner` calls it. Variants of one method share a name."""
    powers: ClassVar[tuple[float, ...]] = ()
    """The powers of the penalty that it takes. Empty for all."""
    is_first_order: ClassVar[bool] = False
    """Whether its steps use gradients alone, so that slow progress means bad conditioning and will not improve."""
    is_interior: ClassVar[bool] = False
    """Whether its points keep off the bounds by a margin that shrinks with the accuracy, so that the merit may rise."""
    follows_pieces: ClassVar[bool] = False
    """Whether it uses the given pieces for its first step only, and after that those active at each point."""
    ignores_merit: ClassVar[bool] = False
    """Whether it enforces the rows by multipliers of its own, so that its result is the same for every merit."""
    takes_matrix_functions: ClassVar[bool] = False
    identifying_accuracy: float = 1e-5
    """The accuracy from which its active set is usually right."""

    @classmethod
    def refusal(cls, model: Model) -> str | None:
        """Why this solver cannot take the model, if it cannot."""
        return None

    @classmethod
    def fit(cls, model: Model) -> Fit:
        """This is called for most models, so a solver should rule itself out cheaply."""
        return Fit.POOR

    @classmethod
    def schedule(cls, model: Model) -> Schedule:
        return Schedule()

    def __init__(self, model: Model, budget: Budget) -> None:
        self.model, self.budget = model, budget

    def restart(self, model: Model) -> None:
        """Forget the last run, but keep what was set up. The model may differ from the last in its bounds."""
        self.model = model

    @abstractmethod
    def solve(self, selection: Selection, merit: Merit, start: Floats, accuracy: float) -> Estimate:
        """Go on from `start` until the scaled first-order error is about `accuracy`, or the budget is over."""

    def has_active_set(self, accuracy: float, violation: float) -> bool:
        """Whether the active set seems identified. `violation` is relative to the size of the point."""
        return accuracy <= self.identifying_accuracy and violation <= 1e3 * self.identifying_accuracy

    def inexactness(self, delta: float) -> float:
        """The paper's delta^2 / (2 L0), for a solver that has an L0."""
        return 0.0

    def active_set(self, estimate: Estimate) -> Estimate:
        """The latest estimate put on the bounds that seem active, with zero multipliers on the rows that do not."""
        return estimate


def is_far(point: Floats, scale: Floats) -> bool:
    """Whether the point has diverged, or is not a number."""
    return not largest(point / scale) < FAR


def has_few_rows(model: Model) -> bool:
    """The lifted rows of kinks of several variables count too."""
    return model.rows <= FEW_ROWS and len(lift_of(model, is_direct=True).equality) <= FEW_ROWS


def is_too_large_to_factor(model: Model) -> bool:
    return model.size >= TOO_MANY_TO_FACTOR and has_few_rows(model)
