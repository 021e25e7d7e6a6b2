"""The slope by which the objective and each row are divided."""

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.matrix import row_maxima, scale_columns
from dcsolve.model.polarity import outputs_reading
from dcsolve.tape.evaluation import FEW_OUTPUTS, evaluate
from dcsolve.tape.program import Program

FAR_IF_MET, FAR_IF_VIOLATED = 1e7, 1e2
"""A row's boundary is far away if its value is more than so many times its slope."""
BIG_M = 1e4
"""A discrete or fixed input's slope counts for at most so many times the others in its row, which must still bind."""
INVERSE_GOLDEN_RATIO = 0.6180339887
"""Its multiples have evenly spread fractional parts."""


def probe_near(point: Floats, scale: Floats, lower: Floats, upper: Floats) -> Floats:
    """A nearby point with irregular coordinates, since slopes often vanish at round ones."""
    room = np.minimum(scale, (upper - lower) / 2)
    step = room * (0.05 + 0.25 * ((np.arange(1, len(point) + 1) * INVERSE_GOLDEN_RATIO) % 1))
    return np.where(point + step <= upper, point + step, point - step)


def steepest_slopes(program: Program, near: Floats, lower: Floats, upper: Floats) -> Floats:
    """Each output's largest derivative near a point, per unit of the variables."""
    tape, scale, slopes = program.tape, program.scale, np.full(program.outputs, np.nan)
    for point in (probe_near(near, scale, lower, upper), near):
        evaluation = evaluate(tape, point)
        jacobian = evaluation.all_adjoints[:, : program.size] if program.outputs <= FEW_OUTPUTS else evaluation.jacobian
        found = row_maxima(scale_columns(jacobian, scale))
        if (is_switch := program.discrete | (lower == upper)).any():
            continuous = row_maxima(scale_columns(jacobian, scale * ~is_switch))[1:]
            found[1:] = np.minimum(found[1:], np.where(continuous > 0, BIG_M * continuous, np.inf))
        slopes = np.where(np.isfinite(slopes), slopes, found)
        if np.isfinite(slopes).all():
            break
    # A curved row whose boundary is far away, as that of a huge ball, will be much steeper there.
    sizes, is_violated = np.abs(evaluation.values), program.violations(evaluation.values) > 0
    if (is_far := (sizes > np.where(is_violated, FAR_IF_VIOLATED, FAR_IF_MET) * slopes)[1:]).any():
        is_far &= outputs_reading(tape, lambda operation: not operation.as_kink())[1:]
        # There an exponential is as steep as it is large. Any other row is taken to be a parabola.
        is_exponential = outputs_reading(tape, lambda operation: operation.has_unitless_argument)
        slopes[1:][is_far] = np.where(is_exponential, sizes, np.sqrt(slopes * sizes))[1:][is_far]
    return np.where(np.isfinite(slopes) & (slopes > 0), np.clip(slopes, 1e-150, 1e150), 1.0)
