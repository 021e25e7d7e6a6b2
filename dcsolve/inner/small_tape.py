"""Derivatives of a small tape as dense arrays. At this size, sparse products cost more in Python than they save."""

import math
from functools import cached_property

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.matrix import Matrix, assemble_dense
from dcsolve.model.majorant import Majorant
from dcsolve.model.model import Model, once_per_model
from dcsolve.tape.affine import INPUTS, Affine
from dcsolve.tape.evaluation import StageJacobians, TapeEvaluation
from dcsolve.tape.tape import Tape

MOST_INPUTS = 60
MOST_PRODUCTS = 400_000
"""Multiplications for one Jacobian. So many take about as long as ten NumPy calls."""


class SmallTape:
    """The affine maps of a tape as dense matrices."""

    def __init__(self, tape: Tape) -> None:
        firsts = {INPUTS: 0} | {number: stage.span.start for number, stage in enumerate(tape.stages)}

        def filled(affine: Affine, width: int) -> Floats:
            blocks = [(row, firsts[source] + column, matrix) for source, row, column, matrix in affine.terms]
            return assemble_dense((affine.size, tape.inputs if affine.reads_only_inputs else width), blocks)

        self.maps = {stage.argument: filled(stage.argument, stage.span.start) for stage in tape.stages}
        self.maps[tape.output] = filled(tape.output, tape.length)
        self.identity = np.eye(tape.length, tape.inputs)


@once_per_model
def _small_tape(model: Model, tape: Tape) -> SmallTape | None:
    height = tape.output.size + sum(stage.argument.size for stage in tape.stages)
    is_small = tape.inputs <= MOST_INPUTS and height * tape.length * tape.inputs <= MOST_PRODUCTS
    return SmallTape(tape) if is_small else None


def for_newton(model: Model, majorant: Majorant, point: Floats) -> TapeEvaluation:
    """The quickest evaluation for a caller that needs the whole Jacobian and the Hessian."""
    small, evaluation = _small_tape(model, majorant.lift.tape), majorant.evaluate(point)
    return _DenseEvaluation(evaluation, small) if small else evaluation


class _DenseEvaluation(TapeEvaluation):
    def __init__(self, evaluation: TapeEvaluation, small: SmallTape) -> None:
        vars(self).update(vars(evaluation))
        self._small = small

    @cached_property
    def jacobians(self) -> StageJacobians:
        """Sparse after all if a slope is infinite: times the zeros of a dense array, it would give NaN."""
        found = _DenseJacobians(self, self._small)
        return found if math.isfinite(np.vdot(found.entries, found.entries)) else StageJacobians(self)

    @cached_property
    def gradients(self) -> Matrix:
        return self.jacobian

    def _argument_jacobian(self, number: int) -> Matrix:
        return self.jacobians.arguments[number]


class _DenseJacobians(StageJacobians):
    def __init__(self, evaluation: TapeEvaluation, small: SmallTape) -> None:
        self._maps, self.entries = small.maps, small.identity.copy()
        self.arguments, self.outputs = [], []
        for stage, operation, a in zip(
            evaluation.tape.stages, evaluation.operations, evaluation.arguments, strict=True
        ):
            self.arguments.append(argument := self.of(stage.argument))
            self.entries[stage.span] = operation.jacobian(a) @ argument
            self.outputs.append(self.entries[stage.span])

    def of(self, affine: Affine) -> Floats:
        matrix = self._maps[affine]
        return matrix if affine.reads_only_inputs else matrix @ self.entries[: matrix.shape[1]]
