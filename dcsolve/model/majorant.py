"""The majorant: what is left once a piece of each subtracted kink is selected. It lies above the model.

Its convex kinks are put in epigraph form, or *lifted*: each becomes a further unknown and smooth rows.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.algebra.sparse import Sparse
from dcsolve.components.base import Operation
from dcsolve.components.kinks import Kink
from dcsolve.model.lifted_kinks import ChosenNorm, Cone, Epigraph, Lifted, Pins, PowerCone, Region
from dcsolve.model.model import Model, once_per_model
from dcsolve.model.polarity import CONVEX_PART, NONMONOTONE
from dcsolve.model.selection import Selection
from dcsolve.model.separable_l1 import SeparableL1, find_separable_l1
from dcsolve.tape.affine import INPUTS, Affine, Term
from dcsolve.tape.evaluation import Tap, TapeEvaluation, evaluate
from dcsolve.tape.linear import Linear
from dcsolve.tape.tape import Stage, Tape, lay_out


@once_per_model
def lift_of(model: Model, is_direct: bool) -> "Lift":
    return Lift(model, is_direct)


class Lift:
    """The model's tape with further unknowns after its inputs, and further rows after its outputs.

    With `is_direct`, kinks of single coordinates and convex norms get no unknowns, for solvers that handle them
    directly.
    """

    def __init__(self, model: Model, is_direct: bool) -> None:
        self.kinks, self.inputs = model.kinks, model.size
        self.separable_l1 = find_separable_l1(model) if is_direct else SeparableL1.none(model.size)
        self.lifted: dict[int, Lifted] = {}
        for number, kink in model.kinks:
            use = model.uses[number]
            if number in self.separable_l1.stages or not use.needed.any():
                continue
            if (maximum := kink.as_maximum()) and use.role in (CONVEX_PART, NONMONOTONE):
                self.lifted[number] = (Epigraph if use.role == CONVEX_PART else Region)(maximum, use.needed)
            elif (norm := kink.as_norm()) and use.role == CONVEX_PART and (is_direct or norm.p <= PowerCone.HIGHEST):
                self.lifted[number] = (Pins if is_direct else Cone if norm.p == 2 else PowerCone)(norm, use.needed)
        self.columns: dict[int, slice] = {}
        self.rows: dict[int, slice] = {}
        """Where each lifted stage's rows stand among the multipliers, which leave out the objective."""
        self.size, rows = model.size, model.rows
        for number, lifted in self.lifted.items():
            self.columns[number] = slice(self.size, self.size + lifted.unknowns)
            self.rows[number] = slice(rows, rows + lifted.rows)
            self.size, rows = self.size + lifted.unknowns, rows + lifted.rows
        pinned = (np.full(lifted.rows, isinstance(lifted, Pins)) for lifted in self.lifted.values())
        self.equality: Mask = np.concatenate([model.equality[1:], *pinned])
        self.scale = np.concatenate([model.scale, np.ones(self.size - model.size)])
        self.tape = self._widen(model.tape) if self.size > model.size else model.tape
        self.spans = [stage.span for stage in self.tape.stages]

    def _widen(self, tape: Tape) -> Tape:
        spans = lay_out(self.size, [stage.operation.size for stage in tape.stages])
        stages = []
        for number, stage in enumerate(tape.stages):
            terms, offset = stage.argument.terms, stage.argument.offset
            if number in self.lifted and (count := self.lifted[number].unknowns):
                terms = [*terms, Term(INPUTS, len(offset), self.columns[number].start, Sparse.identity(count))]
                offset = np.concatenate([offset, np.zeros(count)])
            stages.append(Stage(stage.operation, Affine(terms, offset, spans), spans[number], stage.sites))
        return Tape(self.size, stages, Affine(tape.output.terms, tape.output.offset, spans))

    @cached_property
    def has_curved_rows(self) -> bool:
        """Whether a row, lifted or not, reads a function that is not piecewise affine."""
        curved = np.zeros(self.tape.length, bool)
        for number, stage in enumerate(self.tape.stages):
            is_curved = not stage.operation.is_piecewise_affine
            curved[stage.span] = is_curved or stage.argument.reads(curved).any()
            if number in self.lifted and curved[stage.span].any():
                return True
        return bool(self.tape.output.reads(curved)[1:].any())

    def bounds(self, model: Model) -> tuple[Floats, Floats]:
        lower = np.concatenate([model.lower, *(lifted.floors for lifted in self.lifted.values())])
        return lower, np.concatenate([model.upper, np.full(self.size - model.size, np.inf)])

    def majorant(self, selection: Selection, sides: Floats | None = None) -> "Majorant":
        """`sides` holds each input on one side of its l1 breakpoint. Without it, l1 terms keep their kinks."""
        operations, taps = [stage.operation for stage in self.tape.stages], []
        for number, kink in self.kinks:
            chosen = selection.weights.get(number)
            if number in self.lifted:
                operations[number], rows = self.lifted[number].smooth(chosen)
                taps.append((number, rows))
            elif number in self.separable_l1.stages:
                operations[number] = self._centred[number] if sides is None else self._sided(number, kink, sides)
            elif chosen is not None and (norm := kink.as_norm()):
                operations[number] = ChosenNorm(norm, chosen, np.count_nonzero(chosen, axis=1) > 0)
            elif chosen is not None:
                operations[number] = Linear(kink.linear(chosen))
        return Majorant(self, selection, operations, taps)

    def _sided(self, number: int, kink: Kink, sides: Floats) -> Operation:
        term = self.separable_l1.stages[number]
        first = 0.5 + 0.5 * sides[term.inputs] * np.sign(term.slopes)
        return Linear(kink.linear(np.column_stack([first, 1 - first])))

    @cached_property
    def _centred(self) -> dict[int, Operation]:
        return {number: Centred(kink) for number, kink in self.kinks if number in self.separable_l1.stages}

    def by_piece(self, multipliers: Floats) -> dict[int, Floats]:
        """The multipliers of the pieces of lifted maxima, and of norms held at zero: a row for each segment."""
        found = {}
        for number, lifted in self.lifted.items():
            if not isinstance(lifted, Cone):
                found[number] = np.zeros((lifted.kink.size, lifted.kink.width))
                found[number][lifted.segments] = multipliers[self.rows[number]].reshape(lifted.count, -1)
        return found


class Centred(Operation):
    """A separable l1 term with its true value. Its derivative omits the absolute value, which the solver thresholds."""

    def __init__(self, kink: Kink) -> None:
        self.kink, self.size, self.arity = kink, kink.size, kink.arity
        self._mean = kink.linear(np.full((kink.size, 2), 0.5))

    def value(self, a: Floats) -> Floats:
        return self.kink.value(a)

    def jacobian(self, a: Floats) -> Sparse:
        return self._mean


@dataclass(eq=False)
class Majorant:
    """A smooth problem in the lift's unknowns. Its outputs are the objective, the model's rows, the lifted rows."""

    lift: Lift
    selection: Selection
    operations: list[Operation]
    taps: list[Tap]

    def evaluate(self, point: Floats) -> TapeEvaluation:
        return evaluate(self.lift.tape, point, self.operations, self.taps)

    def as_tape(self) -> Tape:
        """One tape with the same values, in which the lifted rows are stages and outputs like any other."""
        tape = self.lift.tape
        uses = [*enumerate(self.operations), *self.taps]
        spans = lay_out(tape.inputs, [operation.size for _, operation in uses])
        stages = [Stage(op, tape.stages[number].argument, spans[place]) for place, (number, op) in enumerate(uses)]
        terms, rows = list(tape.output.terms), tape.output.size
        for place, (_, tap) in enumerate(self.taps, len(self.operations)):
            terms.append(Term(place, rows, 0, Sparse.identity(tap.size)))
            rows += tap.size
        return Tape(tape.inputs, stages, Affine(terms, np.pad(tape.output.offset, (0, rows - tape.output.size)), spans))

    def extend(self, point: Floats) -> Floats:
        """A point of the model, with the further unknowns at which every convex kink has its true value."""
        lift = self.lift
        if lift.size == lift.inputs:
            return point
        entries = np.zeros(lift.tape.length)
        entries[: lift.inputs] = point[: lift.inputs]
        for number, (stage, operation) in enumerate(zip(lift.tape.stages, self.operations, strict=True)):
            a = stage.argument(entries)
            if lifted := lift.lifted.get(number):
                own = lifted.kink.arity
                a[own:] = entries[lift.columns[number]] = lifted.start(a[:own], self.selection.weights.get(number))
            entries[stage.span] = operation.value(a)
        return entries[: lift.size]
