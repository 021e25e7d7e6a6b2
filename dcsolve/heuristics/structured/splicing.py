"""At most k nonzero groups of inputs, under any loss and bounds: the support is enlarged, refitted and pruned.

After Needell and Tropp (2009), and Zhu, Wen, Zhu, Zhang and Wang (2020).
"""

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.budget import Budget
from dcsolve.inner.composite.descent import Descent
from dcsolve.inner.composite.objective import Composite
from dcsolve.inner.composite.working_set import WorkingSet

STAGES = 4
"""The first support is filled in this many stages."""
TRIAL_STEPS, KINKED_STEPS = 3, 15
"""The steps of a refit that only ranks supports: under a smooth loss, and under a kinked one."""
MOST_EXCHANGES = 30


def spliced(composite: Composite, groups: Indices, limit: int, origin: Floats, budget: Budget) -> Descent:
    """A solve on the best support that is found. `groups` has a row of inputs for each thing that is counted."""

    def refitted(point: Floats, support: Mask) -> Descent:
        lower, upper = composite.lower.copy(), composite.upper.copy()
        lower[groups[~support]] = upper[groups[~support]] = 0.0
        return Descent(composite, point, budget, (lower, upper)).run(KINKED_STEPS if composite.kinks else TRIAL_STEPS)

    def enlarged(fit: Descent, count: int) -> Descent:
        within = WorkingSet(fit.at, composite.lower, composite.upper)
        support = np.count_nonzero(fit.at.point[groups], axis=1) > 0
        gains = np.nan_to_num(within.may_move * within.slopes**2 / metric)[groups].sum(axis=1) * ~support
        support[np.argsort(-gains)[:count]] = True
        return refitted(fit.at.point, support)

    def pruned(point: Floats) -> Descent:
        losses = (point**2 * np.maximum(metric, 1e-300))[groups].sum(axis=1)
        support = np.zeros(len(groups), bool)
        support[np.argsort(-losses)[:limit]] = True
        return refitted(point, support & (losses > 0))

    metric = Descent(composite, origin, budget).at.metric()
    best = pruned(origin)
    for _ in range(STAGES):
        if room := limit - int(best.at.point[groups].any(axis=1).sum()):
            best = enlarged(best, min(room, -(-limit // STAGES)))
    count, metric = max(limit // 2, 1), best.at.metric()
    for _ in range(MOST_EXCHANGES):
        if not count or best.has_failed or budget.limit():
            break
        trial = pruned(enlarged(best, count).at.point)
        is_new = not np.array_equal(trial.lower == trial.upper, best.lower == best.upper)
        best, count = (trial, count) if is_new and trial.value < best.value else (best, count // 2)
    return best
