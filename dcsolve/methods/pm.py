"""Algorithm 3.1: the penalty method."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.methods.run import RHO_CAP, Iterate, Run
from dcsolve.methods.sca import approximate
from dcsolve.model.merit import Merit
from dcsolve.model.selection import Selection


def penalty_method(run: Run, x: Floats, selection: Selection | None, multipliers: Floats) -> Iterator[Iterate]:
    """The iterates x^k, without end."""
    parameters = run.parameters
    rho, accuracy = parameters.rho, parameters.delta
    # At a power p the violation falls as rho ** (-1 / (p - 1)), so high powers need high weights.
    reach = max(1.0, parameters.power - 1)
    growth = parameters.sigma if parameters.is_published else parameters.sigma ** min(reach, 5)
    for k in count():
        # Step 1.
        merit = Merit(parameters.power, rho, np.zeros(run.model.rows))
        iterate = approximate(run, merit, x, parameters.eta_at(k), accuracy, selection)
        iterate.rho, iterate.accuracy = rho, accuracy
        yield iterate
        if iterate.estimate.ending == "diverged":
            rho = run.after_divergence(rho)
            continue
        # Step 2.
        rho = min(growth * rho, RHO_CAP ** min(reach, 5))
        x, selection, accuracy = iterate.estimate.point, iterate.selection, run.next_accuracy(iterate)
