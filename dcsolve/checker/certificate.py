"""A verdict with its evidence."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.checker.cover import Cover
from dcsolve.checker.evaluation import Evaluation
from dcsolve.checker.leaf import Leaves, Residuals

Verdict = Literal["violated", "b-stationary", "not-stationary", "critical", "undecided"]


@dataclass
class Certificate:
    """The verdict on the point of `evaluation`."""

    verdict: Verdict
    evaluation: Evaluation
    leaves: Leaves | None = None
    """None where the point is violated or a slope is infinite."""
    cover: Cover | None = None
    """For `b-stationary`, the proof. For `critical`, the weights of its tuple. Otherwise only an estimate."""
    decisions: Indices | None = None
    """For `critical`: which tied pieces count in its tuple."""
    direction: Floats | None = None
    """A direction that improves the objective within the linearised rows.

    It is known to lead to feasible points only if the verdict is `not-stationary`.
    """
    residuals: Residuals | None = None
    """The residuals of the first tuple, if they have been computed."""
    optimality: str | None = "unasked"
    """Filled in by `optimality_of`."""
    unresolved: Indices = field(default_factory=lambda: np.zeros(0, np.intp))
    """With `undecided`: the inputs to centre or rescale, if multipliers were found but doubles cannot tell."""

    def weakened(self, verdict: Verdict) -> "Certificate":
        """The same point with a weaker verdict, `undecided` or `critical`, that rests on the first tuple alone."""
        if self.cover is None:
            return Certificate(verdict, self.evaluation)
        decisions, weights = self.first
        return Certificate(
            verdict, self.evaluation, self.leaves, Cover(weights), decisions if verdict == "critical" else None
        )

    @property
    def point(self) -> Floats:
        return self.evaluation.point

    @property
    def fault(self) -> str | None:
        """What the point violates."""
        return self.evaluation.fault

    @cached_property
    def first(self) -> tuple[Indices, Floats]:
        """The decisions and weights of the first tuple, on the local model."""
        assert self.leaves and self.cover
        decisions, weights = self.cover.first(self.leaves.local)
        return decisions if self.decisions is None else self.decisions, weights

    @property
    def weights(self) -> Floats:
        """The first tuple's multiplier for each output of the statement."""
        if self.leaves is None:
            return np.eye(1, self.evaluation.statement.outputs)[0]
        return self.leaves.local.by_output(self.first[1])


@dataclass
class Proof:
    """A proof that a problem is infeasible or unbounded. The result must report this point, and no multipliers."""

    point: Floats
    certificate: dict[str, Any]
    rows: list[str]
    """The rows and bounds in conflict, the rows in order of their weighted gradients."""
