"""A unit for each kink. Solvers take a kink's value to be about 1, and K(a) = u K(a / u) for any u > 0."""

from dataclasses import replace

import numpy as np

from dcsolve.algebra.arrays import Floats, finite
from dcsolve.algebra.matrix import absolute_times, scale_columns, scale_rows
from dcsolve.tape.affine import Affine, Term
from dcsolve.tape.evaluation import TapeEvaluation, evaluate
from dcsolve.tape.tape import Tape

ORDINARY = (1e-3, 1e5)
"""A kink is left as it is if it changes by an amount in this range when the inputs move by their units."""
RESCALED = (1e-2, 1e3)
"""The narrower range for a model whose variables were rescaled."""


def in_own_units(tape: Tape, scale: Floats, probe: Floats, is_rescaled: bool) -> tuple[Tape, dict[int, Floats]]:
    """A tape of the same outputs, and for each stage that was changed the unit of each segment: a power of two.

    The slopes of curved arguments are taken at `probe`. `is_rescaled` says that the variables have been rescaled.
    """
    evaluation: TapeEvaluation | None = None
    units: dict[int, Floats] = {}
    extents = np.concatenate([scale, np.zeros(tape.length - tape.inputs)])
    is_curved = np.zeros(tape.length, bool)
    for number, stage in enumerate(tape.stages):
        argument = stage.argument
        if not stage.operation.as_kink():
            is_curved[stage.span] = True
            continue
        if not argument.reads_only_inputs and argument.reads(is_curved).any():
            is_curved[stage.span], evaluation = True, evaluation or evaluate(tape, probe)
            moves = finite(absolute_times(evaluation.jacobians.arguments[number], scale))
        else:
            moves = argument.absolute(extents)
        extent = extents[stage.span] = moves.reshape(stage.operation.size, -1).max(axis=1)
        low, high = RESCALED if is_rescaled else ORDINARY
        if (is_odd := (extent > 0) & ((extent < low) | (extent > high))).any():
            units[number] = np.exp2(np.log2(np.where(is_odd, extent, 1.0)).round())
    if not units:
        return tape, units
    spans = tape.spans

    def restated(affine: Affine, own: Floats | None) -> Affine:
        if own is None and not any(term.source in units for term in affine.terms):
            return affine
        factors, terms = np.ones(affine.size) if own is None else (1 / own).repeat(affine.size // len(own)), []
        for source, row, column, matrix in affine.terms:
            if source in units:
                matrix = scale_columns(matrix, units[source][column : column + matrix.shape[1]])
            terms.append(Term(source, row, column, scale_rows(factors[row : row + matrix.shape[0]], matrix)))
        return Affine(terms, factors * affine.offset, spans)

    stages = [replace(stage, argument=restated(stage.argument, units.get(k))) for k, stage in enumerate(tape.stages)]
    return Tape(tape.inputs, stages, restated(tape.output, None)), units
