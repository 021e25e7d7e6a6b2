"""Subtracted kinks are smoothed at first, which passes over poor minima. How widely is best, only trials tell."""

from dcsolve.algebra.arrays import Floats
from dcsolve.budget import Budget
from dcsolve.inner.composite.descent import Descent
from dcsolve.inner.composite.objective import Composite

SHARES, REHEATS = (0.5, 0.02), (0.5, 0.1)
"""The first radii, as shares of each kink's scale: of the solves from the start, and of those from the best so far."""
ROUGH, STEPS = 1e-3, 30
"""The accuracy at which they are compared, and the most steps of each."""


def annealed(composite: Composite, origin: Floats, budget: Budget) -> Descent:
    def rank(run: Descent) -> tuple[bool, float]:
        return run.has_failed, run.value

    runs = [Descent(composite, origin, budget, share=share).run(STEPS, ROUGH) for share in SHARES]
    best = min(runs, key=rank)
    for share in REHEATS if abs(runs[0].value - runs[1].value) > ROUGH**2 * best.at.size else ():
        best = min(best, Descent(composite, best.at.point, budget, share=share).run(STEPS, ROUGH), key=rank)
    return best
