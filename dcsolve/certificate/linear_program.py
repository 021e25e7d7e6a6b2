"""A linear program by HiGHS, which stops between iterations at a deadline or a signal."""

from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.algebra.interruption import must_stop
from dcsolve.algebra.sparse import Sparse
from dcsolve.budget import within_deadline

TIME_LIMIT = 64.0
"""In seconds, if the run's own deadline is not sooner."""
OPTIONS = {"output_flag": False, "primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


def linear_program(
    cost: Floats, matrix: Sparse, sides: Floats, is_equality: Mask, lower: Floats, upper: Floats
) -> tuple[Floats, Floats] | None:
    """The minimiser within the bounds and `matrix @ x <= sides`, and the rows' multipliers; None if none is found."""
    import highspy

    def poll(_kind: Any, _message: str, _progress: Any, reply: Any, _data: Any) -> None:
        reply.user_interrupt = must_stop()

    if must_stop():
        return None
    highs, (columns, starts) = highspy.Highs(), matrix.pattern.compressed
    for name, value in (OPTIONS | {"time_limit": within_deadline(TIME_LIMIT)}).items():
        highs.setOptionValue(name, value)
    highs.setCallback(poll, None)  # Python's signal handlers run here
    highs.startCallback(highspy.cb.HighsCallbackType.kCallbackSimplexInterrupt)
    highs.addVars(len(cost), lower, upper)
    highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    floors = np.where(is_equality, sides, -np.inf)
    if highs.addRows(len(sides), floors, sides, len(columns), starts[:-1], columns, matrix.values).name == "kError":
        return None
    highs.run()
    if highs.getModelStatus().name != "kOptimal":
        return None
    solution = highs.getSolution()
    multipliers = -np.array(solution.row_dual)
    return np.array(solution.col_value), np.where(is_equality, multipliers, np.maximum(multipliers, 0.0))
