"""One evaluation of a tape, and its derivatives."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.algebra.matrix import Block, Matrix, assemble, congruence, diagonal, stack_rows, take_columns, total
from dcsolve.algebra.sparse import Sparse
from dcsolve.components.base import Operation
from dcsolve.tape.affine import INPUTS, Affine
from dcsolve.tape.tape import Tape

FEW_OUTPUTS = 4
"""Up to this many gradients are cheaper one by one than as a Jacobian."""

Curvature = tuple[Matrix, Matrix]
"""A pair (J, H), which adds `J.T @ H @ J` to a Hessian."""
Tap = tuple[int, Operation]
"""A stage's number, and a second operation on that stage's arguments. Its values are further outputs of the tape."""


class TapeEvaluation:
    """The values of a tape's entries at a point. `values` holds the tape's outputs, then those of the taps."""

    def __init__(
        self,
        tape: Tape,
        entries: Floats,
        arguments: list[Floats],
        operations: Sequence[Operation],
        taps: Sequence[Tap] = (),
        values: Floats | None = None,
    ) -> None:
        self.tape, self.entries, self.arguments, self.operations, self.taps = tape, entries, arguments, operations, taps
        self.values = tape.output(entries) if values is None else values
        if taps:
            self.values = np.concatenate([self.values, *(tap.value(arguments[number]) for number, tap in taps)])

    @property
    def point(self) -> Floats:
        return self.entries[: self.tape.inputs]

    def through(self, operations: Sequence[Operation]) -> "TapeEvaluation":
        """The same evaluation, to be differentiated through other operations, which have the same values here."""
        return TapeEvaluation(self.tape, self.entries, self.arguments, operations, values=self.values)

    def _tap_weights(self, weights: Floats) -> dict[int, tuple[Operation, Floats]]:
        found, first = {}, self.tape.output.size
        for number, tap in self.taps:
            found[number], first = (tap, weights[first : first + tap.size]), first + tap.size
        return found

    def adjoints(self, weights: Floats, with_inputs: bool = True) -> Floats:
        """The derivative of `weights @ values` in every entry; without `with_inputs`, only in those of stages."""
        return self._vjp(weights, np.zeros(len(self.entries)), with_inputs)

    def _vjp(self, weights: Floats, adjoints: Floats, with_inputs: bool = True) -> Floats:
        reached = set(self.tape.output.vjp(weights[: self.tape.output.size], adjoints))
        tapped = self._tap_weights(weights) if self.taps else {}
        for number in range(len(self.arguments) - 1, -1, -1):
            stage, a = self.tape.stages[number], self.arguments[number]
            if not with_inputs and stage.argument.reads_only_inputs:
                continue
            if number in reached and _has_nonzero(own := adjoints[stage.span]):
                reached.update(stage.argument.vjp(self.operations[number].vjp(a, own), adjoints))
            if number in tapped and _has_nonzero(tapped[number][1]):
                tap, tap_weights = tapped[number]
                reached.update(stage.argument.vjp(tap.vjp(a, tap_weights), adjoints))
        return adjoints

    def gradient(self, weights: Floats) -> Floats:
        return self.adjoints(weights)[: self.tape.inputs]

    @cached_property
    def all_adjoints(self) -> Floats:
        """The adjoints of each value, a row each. For a few values this is the cheap way to their Jacobian."""
        rows = np.zeros((len(self.values), len(self.entries)))
        for unit, row in zip(np.eye(len(rows)), rows, strict=True):
            self._vjp(unit, row)
        return rows

    @cached_property
    def jacobians(self) -> "StageJacobians":
        return StageJacobians(self)

    @cached_property
    def jacobian(self) -> Matrix:
        blocks = [self.jacobians.of(self.tape.output)]
        for number, tap in self.taps:
            blocks.append(tap.jacobian(self.arguments[number]) @ self.jacobians.arguments[number])
        return stack_rows(blocks) if self.taps else blocks[0]

    @cached_property
    def gradients(self) -> Matrix:
        """The Jacobian, computed the cheapest way. Its sparsity pattern may differ from point to point."""
        if len(self.values) <= FEW_OUTPUTS and math.isfinite(np.vdot(self.all_adjoints, self.all_adjoints)):
            return self.all_adjoints[:, : self.tape.inputs]
        return self.jacobian

    def curvatures(self, weights: Floats, convex_part: bool = False, is_pruned: bool = False) -> list[Curvature]:
        """Pairs (J, H) whose `J.T @ H @ J` add up to the Hessian of `weights @ values`.

        `convex_part` leaves out concave terms. `is_pruned` leaves out stages whose weights are all zero.
        """
        return list(self._curvatures(weights, convex_part, is_pruned))

    def _curvatures(self, weights: Floats, convex_part: bool, is_pruned: bool) -> Iterator[Curvature]:
        adjoints, tapped = self.adjoints(weights, with_inputs=False), self._tap_weights(weights)
        for number, (stage, a) in enumerate(zip(self.tape.stages, self.arguments, strict=True)):
            uses = [(self.operations[number], adjoints[stage.span]), *([tapped[number]] if number in tapped else [])]
            for operation, own in uses:
                if is_pruned and not _has_nonzero(own):
                    continue
                if convex_part:
                    own = np.where(own * np.where(operation.convexity(a, a) < 0, -1, 1) > 0, own, 0.0)
                if (inner := operation.hessian(a, own)) is not None:
                    yield self._argument_jacobian(number), inner
                if (outer := operation.outer(a, own)) is not None:
                    yield self.jacobians.outputs[number], diagonal(outer)

    def _argument_jacobian(self, number: int) -> Matrix:
        argument = self.tape.stages[number].argument
        return argument.matrix(self.tape.inputs) if argument.reads_only_inputs else self.jacobians.arguments[number]

    def hessian(self, weights: Floats, columns: Indices | None = None) -> Matrix:
        """The Hessian of `weights @ values`, on a fixed pattern; or its part in `columns`, on any pattern."""
        pairs = self._curvatures(weights, False, is_pruned=columns is not None)
        if columns is not None:
            pairs = ((take_columns(outer, columns), inner) for outer, inner in pairs)
        size = self.tape.inputs if columns is None else len(columns)
        return total((size, size), (congruence(*pair) for pair in pairs))


class StageJacobians:
    """The Jacobians, in the tape's inputs, of every stage's arguments and outputs."""

    def __init__(self, evaluation: TapeEvaluation) -> None:
        self.width = evaluation.tape.inputs
        self.arguments: list[Matrix] = []
        self.outputs: list[Matrix] = []
        for stage, operation, a in zip(
            evaluation.tape.stages, evaluation.operations, evaluation.arguments, strict=True
        ):
            self.arguments.append(self.of(stage.argument))
            self.outputs.append(_chain(operation.jacobian(a), self.arguments[-1]))

    def of(self, affine: Affine) -> Matrix:
        if affine.reads_only_inputs:
            return affine.matrix(self.width)
        blocks: list[Block] = []
        for source, row, column, matrix in affine.terms:
            if source == INPUTS:
                blocks.append((row, column, matrix))
                continue
            inner = self.outputs[source]
            if matrix.shape[1] < inner.shape[0]:
                stop = column + matrix.shape[1]
                inner = inner.window(column, stop) if isinstance(inner, Sparse) else inner[column:stop]
            blocks.append((row, 0, _chain(matrix, inner)))
        return assemble((affine.size, self.width), blocks)


def _has_nonzero(values: Floats) -> bool:
    """Faster than `any` in the usual case, in which the first entry decides."""
    return bool((len(values) and values[0]) or (len(values) > 1 and np.count_nonzero(values != 0)))


def _chain(outer: Matrix, inner: Matrix) -> Matrix:
    return outer if isinstance(inner, Sparse) and inner.is_identity else outer @ inner


def evaluate(
    tape: Tape, point: Floats, operations: Sequence[Operation] | None = None, taps: Sequence[Tap] = ()
) -> TapeEvaluation:
    """Run a tape, with its own operations unless others are given."""
    operations = operations or [stage.operation for stage in tape.stages]
    entries = np.empty(tape.length)
    entries[: tape.inputs] = point
    arguments = []
    for stage, operation in zip(tape.stages, operations, strict=True):
        arguments.append(stage.argument(entries))
        entries[stage.span] = operation.value(arguments[-1])
    return TapeEvaluation(tape, entries, arguments, operations, taps)


def divides_by_zero(tape: Tape, point: Floats) -> bool:
    """The checker refuses such a point even if its outputs are finite, as 1/(1/x) is at x = 0."""
    divisors = [number for number, stage in enumerate(tape.stages) if stage.operation.domain == "nonzero"]
    arguments = evaluate(tape, point).arguments if divisors else []
    return not all(arguments[number].all() for number in divisors)
