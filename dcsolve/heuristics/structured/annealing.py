"""Subtracted kinks are smoothed at first, which passes over poor minima. Several widths are tried."""

from dcsolve.algebra.arrays import Floats
from dcsolve.budget import Budget
from dcsolve.heuristics.structured.draws import rank
from dcsolve.inner.composite.descent import Descent
from dcsolve.inner.composite.objective import Composite

SHARES, REHEATS = (0.5, 0.02), (0.5, 0.1)
"""The first smoothing radii, as shares of each kink's scale: of solves from the start, and from the best so far."""
ROUGH, STEPS = 1e-3, 30
"""The accuracy at which the solves are compared, and the most steps of each."""


def annealed(composite: Composite, origin: Floats, budget: Budget) -> Descent:
    runs = [Descent(composite, origin, budget, share=share).run(STEPS, ROUGH) for share in SHARES]
    best = min(runs, key=rank)
    for share in REHEATS if abs(runs[0].value - runs[1].value) > ROUGH**2 * best.at.size else ():
        best = min(best, Descent(composite, best.at.point, budget, share=share).run(STEPS, ROUGH), key=rank)
    return best
