"""Which rows of a lift a convex model holds exactly."""

import numpy as np

from dcsolve.algebra.arrays import Mask
from dcsolve.algebra.fill import SCALAR_RATE, dense_seconds, sparse_seconds
from dcsolve.algebra.matrix import assemble_sparse
from dcsolve.inner.convex.convex_part import is_convex
from dcsolve.model.lifted_kinks import Cone, Epigraph, PowerCone, Region
from dcsolve.model.majorant import lift_of
from dcsolve.model.model import Model, once_per_model
from dcsolve.model.selection import Selection
from dcsolve.tape.evaluation import TapeEvaluation

LONGEST_STEP = 1.0
"""The most seconds for one sparse factorisation. Beyond this, `newton` with a dense core is much quicker anyway."""


@once_per_model
def structure_of(model: Model) -> "Structure":
    return Structure(model)


@once_per_model
def _seconds_of_a_step(model: Model) -> float:
    return structure_of(model).step_seconds(model)


class Structure:
    """Masks have an entry for each row of the lift."""

    def __init__(self, model: Model) -> None:
        lift = self.lift = lift_of(model, is_direct=False)
        curved, beyond_quadratic, chosen = np.zeros((3, lift.tape.length), bool)
        has_curved_pieces = False
        for number, stage in enumerate(lift.tape.stages):
            lifted, operation = lift.lifted.get(number), stage.operation
            is_nested = bool(stage.argument.reads(curved).any())
            curved[stage.span] = is_nested or not (lifted or operation.is_piecewise_affine)
            beyond_quadratic[stage.span] = is_nested or not (
                lifted or operation.is_piecewise_affine or operation.as_quadratic()
            )
            is_kept = isinstance(lifted, Epigraph | Cone)
            chosen[stage.span] = (operation.is_piecewise_affine and not is_kept) or stage.argument.reads(chosen).any()
            has_curved_pieces |= (is_nested and lifted is not None) or isinstance(lifted, PowerCone)
        output = lift.tape.output
        self.in_domain = np.zeros(len(lift.equality), bool)
        """The paper's X: the rows made only of affine functions and convex kinks, which no selection changes."""
        self.in_domain[: model.rows] = ~output.reads(curved | chosen)[1:]
        self.is_region, self.is_cone = self._rows_of(Region), self._rows_of(Cone)
        self.has_curved_rows = has_curved_pieces or bool(output.reads(curved)[1:].any())
        self.is_quadratic = not (self.has_curved_rows or output.reads(beyond_quadratic)[0])
        """Whether each majorant is a quadratic program, apart from its cones."""
        self.has_selections = bool(chosen.any())

    def _rows_of(self, kind: type) -> Mask:
        marked = np.zeros(len(self.lift.equality), bool)
        for number, lifted in self.lift.lifted.items():
            marked[self.lift.rows[number]] = type(lifted) is kind
        return marked

    def is_convex_program(self, model: Model) -> bool:
        """Whether a single convex model is the whole problem."""
        if self.has_selections or not self.is_quadratic:
            return False
        evaluation = self._at_origin(model)
        return is_convex(evaluation.curvatures(np.eye(1, len(evaluation.values))[0]), self.lift.size)

    def has_short_steps(self, model: Model) -> bool:
        """Whether a library that can stop only between its factorisations would stop soon enough."""
        if dense_seconds(self.lift.size + len(self.lift.equality), SCALAR_RATE) <= LONGEST_STEP:
            return True
        return _seconds_of_a_step(model) <= LONGEST_STEP

    def step_seconds(self, model: Model) -> float:
        evaluation, size = self._at_origin(model), self.lift.size
        blocks, order = [(size, 0, evaluation.jacobian)], size + len(evaluation.values)
        for outer, inner in evaluation.curvatures(np.ones(len(evaluation.values))):
            blocks += [(order, 0, outer), (order, order, inner)]
            order += outer.shape[0]
        return sparse_seconds(assemble_sparse((order, order), blocks).pattern, LONGEST_STEP)

    def _at_origin(self, model: Model) -> TapeEvaluation:
        majorant = self.lift.majorant(Selection({}))
        return majorant.evaluate(majorant.extend(model.clip(np.zeros(model.size))))
