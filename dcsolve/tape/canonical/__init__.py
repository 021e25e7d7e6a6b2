"""One form for each function, however it was written. Only the solver sees it: the checker keeps the user's."""

import numpy as np

from dcsolve.tape.canonical.breakpoints import reduced_to_breakpoints
from dcsolve.tape.canonical.order_statistics import with_complements
from dcsolve.tape.tape import Tape


def canonical(tape: Tape) -> Tape:
    """A tape of the same outputs, up to rounding."""
    if not any(stage.operation.has_breakpoints for stage in tape.stages):
        return tape
    with np.errstate(all="ignore"):
        return with_complements(reduced_to_breakpoints(tape))
