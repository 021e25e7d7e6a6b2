"""`continuation`: begin where the problem is nearly convex, and move its *levels* back in a few solves.

A level is a constant that a subtracted kink is compared with, such as a cap or a least distance. A large cap leaves a
convex penalty, and a distance near zero leaves a convex fit. It runs once from the first start, and then as a step over
a random part of the range.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.heuristics.base import Heuristic
from dcsolve.heuristics.search import Departure
from dcsolve.methods.outcome import Outcome
from dcsolve.model.model import Model
from dcsolve.model.polarity import CONVEX_PART, kinked_stages
from dcsolve.tape.affine import Affine
from dcsolve.tape.program import Program
from dcsolve.tape.tape import Tape, lay_out

FROM_ABOVE = (12.0, 8.0, 5.0, 3.0, 1.7)
FROM_BELOW = (0.1, 0.6)
"""The factors of caps, and of distances. Caps need small steps, as each frees only the largest entries."""


class Continuation(Heuristic):
    name = "continuation"

    def opening(self, first: Outcome, origin: Floats, random: Generator) -> Iterator[Outcome]:
        """A feasible path is skipped: with smaller obstacles it would only pass them on the same side again."""
        is_feasible_path = first.is_feasible and self.search.paths(first.point)
        if schedule(self.model) and not (self.model.program.counted or is_feasible_path):
            yield self._followed(origin, 1.0, random)

    def weight(self, solution: Floats) -> float:
        return 4 * bool(self.search.is_unstructured and schedule(self.model))

    def step(self, current: Outcome, random: Generator) -> Outcome:
        return self._followed(current.point, random.uniform(0.2, 1.2), random)

    def _followed(self, start: Floats, power: float, random: Generator) -> Outcome:
        """Rough solves along the schedule, with each factor raised to this power, and then a full one."""
        search, point = self.search, start
        for factor in schedule(self.model):
            with search.budget.roughly():
                found = search.solver.on(Model(_with_levels(self.model.program, factor**power), start)).descend(point)
            point = found.point if np.isfinite(found.value) else point
        return search.solve_from(Departure(point), random)


def schedule(model: Model) -> tuple[float, ...]:
    """The factors of the levels, in turn. There are none without a level, or without a subtracted kink."""
    kinks = [kink for number, kink in model.kinks if model.uses[number].role != CONVEX_PART]
    if not kinks or not any(affine.offset[rows].any() for affine, rows in _levels(model.program.tape)):
        return ()
    if any(kink.as_norm() for kink in kinks):
        return FROM_BELOW
    return FROM_ABOVE if any(kink.width == 2 for kink in kinks) else ()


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
