"""Algorithm 4.1: the augmented Lagrangian method."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask, norm
from dcsolve.methods.run import RHO_CAP, Iterate, Run
from dcsolve.methods.sca import approximate
from dcsolve.model.merit import Merit
from dcsolve.model.selection import Selection

MULTIPLIER_CAP = 1e15


def lagrangian(rho: float, multipliers: Floats) -> Merit:
    """The augmented Lagrangian, up to a constant: a squared penalty on shifted rows."""
    return Merit(2.0, rho / 2, multipliers / rho)


def updated_multipliers(multipliers: Floats, rho: float, rows: Floats, equality: Mask) -> Floats:
    """Step 2."""
    moved = np.clip(multipliers + rho * rows, -MULTIPLIER_CAP, MULTIPLIER_CAP)
    return np.where(equality, moved, np.maximum(moved, 0.0))


def updated_penalty(rho: float, multipliers: Floats, sigma: float, alpha: float) -> float:
    """Step 3. While the rows are violated it grows doubly exponentially, so it is capped."""
    return min(max(sigma * rho, float(np.float64(norm(multipliers)) ** (1 + alpha))), max(RHO_CAP, rho))


def augmented_lagrangian(run: Run, x: Floats, selection: Selection | None, multipliers: Floats) -> Iterator[Iterate]:
    """The iterates x^k, without end."""
    parameters = run.parameters
    rho, accuracy = parameters.rho, parameters.delta
    for k in count():
        # Step 1.
        iterate = approximate(run, lagrangian(rho, multipliers), x, parameters.eta_at(k), accuracy, selection)
        iterate.rho, iterate.accuracy = rho, accuracy
        yield iterate
        if iterate.estimate.ending == "diverged":
            rho = run.after_divergence(rho)
            continue
        if parameters.is_published:
            multipliers = updated_multipliers(multipliers, rho, iterate.values[1:], run.model.equality[1:])
        else:
            # The subproblem's own duals are the same update, without rho magnifying the error of an inexact solve.
            multipliers = np.clip(iterate.estimate.multipliers, -MULTIPLIER_CAP, MULTIPLIER_CAP)
        rho = updated_penalty(rho, multipliers, parameters.sigma, parameters.alpha)
        x, selection, accuracy = iterate.estimate.point, iterate.selection, run.next_accuracy(iterate)
