"""The recovery rule `rescale`: where the data has misjudged a variable's size, take its unit from the last point."""

from dataclasses import replace

import numpy as np

from dcsolve.algebra.arrays import Floats, finite, largest
from dcsolve.algebra.matrix import absolute_times
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome
from dcsolve.model.model import Model
from dcsolve.tape.evaluation import evaluate
from dcsolve.tape.program import Program

ROUNDS = 10
"""Each may multiply a unit by TRUST_RADIUS, so that together they span fifteen powers of ten."""
MISFIT, TINY = 1e3, 1e-6
"""A failure is blamed on the units if a size is off by MISFIT. Below TINY units, even a KKT point is suspect."""
TRUST_RADIUS = 30.0
"""Each solve stays within so many units, since a row that saturates leaves every penalty unbounded."""
FLAT = 1e-5
"""A scaled function has flattened if its derivative is below this."""
SHORTFALL = 1e-7
"""A row that is violated by more than this fraction of its own terms has passed only because a unit is too large."""


def rescaled(solver: LocalSolver, outcome: Outcome) -> tuple[LocalSolver, Outcome] | None:
    """A solver in other units and its solution, if one is found from the outcome's point."""
    program, point, budget = solver.model.program, outcome.point, solver.budget
    if not np.isfinite(outcome.value + outcome.violation):
        return None
    scale = _units_at(program, point, program.scale)
    for _ in range(ROUNDS):
        if budget.limit():
            break
        model = Model(replace(program, scale=scale, source=program.original), point)
        own = solver.on(model)
        box = model.within(point - TRUST_RADIUS * scale, point + TRUST_RADIUS * scale)
        found = own.descend(point, within=box)
        margin = 1e-3 * scale
        is_on_box = (found.point - margin <= box.lower) & (box.lower > model.lower)
        is_on_box |= (found.point + margin >= box.upper) & (box.upper < model.upper)
        if not is_on_box.any() and found.is_kkt_point and not is_suspect(model, found):
            return own, found
        last, point, scale = scale, found.point, _units_at(program, found.point, scale)
        if not is_on_box.any() and np.array_equal(scale, last) and not _has_flattened(model, point):
            break
    return None


def is_suspect(model: Model, outcome: Outcome) -> bool:
    """Whether the units may be to blame for a failure, or may have let a wrong point pass."""
    if outcome.ray is not None:
        return True
    program = model.program
    ratios = np.abs(outcome.point) / program.scale
    spans = [span for variable, span in program.variable_spans() if not program.discrete[span].all()]
    if not (sizes := [largest(ratios[span]) for span in spans]):
        return False
    if _is_beside_pole(program, outcome.point):
        return False
    if not outcome.is_kkt_point:
        if _has_flattened(model, outcome.point):
            return True
        return not any(sizes) or any(size and not 1 / MISFIT < size < MISFIT for size in sizes)
    return 0 < max(sizes) < TINY or (min(sizes) < TINY and bool(_distances_to_rows(program, outcome.point).any()))


def _is_beside_pole(program: Program, point: Floats) -> bool:
    """Whether the objective is -inf, and every row holds, once the tiny entries are zero. No unit mends that."""
    if not (is_tiny := (point != 0) & (np.abs(point) < TINY * program.scale)).any():
        return False
    values = evaluate(program.tape, np.clip(np.where(is_tiny, 0.0, point), program.lower, program.upper)).values
    return values[0] == -np.inf and not program.violations(values)[1:].any()


def _has_flattened(model: Model, point: Floats) -> bool:
    """Whether a curved function has lost the derivative by which it was scaled, as `exp(-x) <= 1e-15` does."""
    derivatives = model.slopes_near(point)[model.sources] * np.abs(model.factors)
    return bool((model.is_curved & (derivatives < FLAT)).any())


def _distances_to_rows(program: Program, point: Floats) -> Floats:
    """For each input, how far it would have to move alone to meet the rows that are violated."""
    evaluation, distances = evaluate(program.tape, point), np.zeros(program.size)
    violations = finite(program.violations(evaluation.values))
    if violations.any():
        terms = absolute_times(evaluation.jacobian, np.abs(point)) + np.abs(program.tape.output.offset)
        for row in np.flatnonzero((violations > SHORTFALL * terms) & (program.tape.output.offset != 0))[:100]:
            derivatives = np.abs(evaluation.gradient(np.eye(1, program.outputs, row)[0]))
            distances = np.maximum(distances, finite(violations[row] / derivatives))
    return distances


def _units_at(program: Program, point: Floats, scale: Floats) -> Floats:
    """New units for the entries whose size is far from their unit. Zeros take the size of their variable."""
    sizes = np.abs(point)
    sizes = np.where(sizes > 0, sizes, np.minimum(_distances_to_rows(program, point), scale))
    for _, span in program.variable_spans():
        sizes[span] = np.maximum(sizes[span], np.where(point[span] == 0, 1.0, 1e-3) * largest(sizes[span]))
    is_kept = program.discrete | (sizes == 0) | ((sizes > scale / 10) & (sizes < scale * 10))
    return np.where(is_kept, scale, np.maximum(sizes, TINY * scale))
