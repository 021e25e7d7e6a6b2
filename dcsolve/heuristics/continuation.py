"""Letting subtracted kinks in gradually, by scaling the levels that kinks are compared with.

A cap far out leaves a convex penalty, and a distance or a radius near zero leaves a convex fit.
"""

from dataclasses import replace

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.heuristics.allowance import SearchBudget
from dcsolve.methods.local import LocalSolver
from dcsolve.model.model import Model
from dcsolve.model.polarity import CONVEX_PART, kinked_stages
from dcsolve.settings import Settings
from dcsolve.tape.affine import Affine
from dcsolve.tape.program import Program
from dcsolve.tape.tape import Tape, lay_out

FROM_ABOVE = (12.0, 8.0, 5.0, 3.0, 1.7)
FROM_BELOW = (0.1, 0.6)


def schedule(model: Model) -> tuple[float, ...]:
    """The factors of the levels, in turn. None if there is no level, or no subtracted kink."""
    kinks = [kink for number, kink in model.kinks if model.uses[number].role != CONVEX_PART]
    if not kinks or not any(affine.offset[rows].any() for affine, rows in _levels(model.program.tape)):
        return ()
    if any(kink.as_norm() for kink in kinks):
        return FROM_BELOW
    return FROM_ABOVE if any(kink.width == 2 for kink in kinks) else ()


def followed(model: Model, settings: Settings, budget: SearchBudget, start: Floats, power: float = 1.0) -> Floats:
    """Where rough solves end that follow the schedule, with each factor raised to this power."""
    point = start
    for factor in schedule(model):
        with budget.roughly():
            found = LocalSolver(Model(_with_levels(model.program, factor**power), start), settings, budget).descend(
                point
            )
        point = found.point if np.isfinite(found.value) else point
    return point


def _levels(tape: Tape) -> list[tuple[Affine, Mask]]:
    """The argument of each stage and then the outputs, each with the entries whose constants are levels."""
    marked, found = np.zeros(tape.length, bool), []
    for stage, is_kinked in zip(tape.stages, kinked_stages(tape), strict=True):
        found.append((stage.argument, np.full(stage.argument.size, stage.argument.reads(marked).any())))
        marked[stage.span] = is_kinked
    return [*found, (tape.output, tape.output.reads(marked) & (np.arange(tape.output.size) > 0))]


def _with_levels(program: Program, factor: float) -> Program:
    tape = program.tape
    spans = lay_out(tape.inputs, [stage.operation.size for stage in tape.stages])
    *arguments, output = (
        Affine(affine.terms, np.where(rows, factor, 1.0) * affine.offset, spans) if rows.any() else affine
        for affine, rows in _levels(tape)
    )
    stages = [replace(stage, argument=argument) for stage, argument in zip(tape.stages, arguments, strict=True)]
    return replace(program, tape=Tape(tape.inputs, stages, output))
