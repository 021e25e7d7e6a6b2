"""The `bound` key of a result: a value that no feasible point betters, and its gap to the objective."""

from typing import Any

from dcsolve.checker.evaluation import ROUNDING, Evaluation
from dcsolve.settings import GLOBAL_GAP

UNDERFLOW = 1e-280
"""A smaller gap is rounding. A tree lowers its bound by less than this to allow for underflow."""
SLACK = 1e-5
"""A feasible point that betters an engine's bound by this fraction of its terms shows that the engine has erred."""


def rounding_of(size: float) -> float:
    """The rounding of an objective whose terms have this size."""
    return max(ROUNDING * size, UNDERFLOW)


def gap_between(objective: float, value: float, size: float) -> float | None:
    """The relative gap: 0 if it is rounding, else None at an objective of 0.

    `size` is that of the objective's terms.
    """
    if abs(objective - value) <= rounding_of(size):
        return 0.0
    return abs(objective - value) / abs(objective) if objective else None


def bound_key(at_x: Evaluation, objective: float | None, value: float, checked: float | None = None) -> dict[str, Any]:
    """All figures are in the user's sense, minimising or maximising.

    `objective` is None unless the point is feasible.
    """
    gap = None if objective is None else gap_between(objective, value, float(at_x.sizes[0]))
    return {"value": value, "gap": gap, "checked": checked}


def is_global(at_x: Evaluation, objective: float | None, checked: float | None, absolute_gap: float) -> bool:
    """Whether a checked bound makes a point a global optimum. `objective` is None unless the point is feasible."""
    if objective is None or checked is None:
        return False
    gap = gap_between(objective, checked, float(at_x.sizes[0]))
    return (gap is not None and gap <= GLOBAL_GAP) or abs(objective - checked) <= absolute_gap
