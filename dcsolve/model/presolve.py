"""Rows that are only bounds, or that hold no variable at all."""

from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.algebra.matrix import sparse
from dcsolve.algebra.sparse import Sparse
from dcsolve.tape.affine import INPUTS
from dcsolve.tape.program import Program

MARGIN = 2e-14
"""The distance kept from the zero of a logarithm, in the input's units. A point this close counts as on the bound."""


@dataclass
class Singletons:
    """The rows `slope * (x[input] - root)`, which become bounds."""

    outputs: Indices
    inputs: Indices
    slopes: Floats
    roots: Floats
    equality: Mask

    def tighten(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        lower, upper = lower.copy(), upper.copy()
        if not len(self.inputs):
            return lower, upper
        floors, caps = self.equality | (self.slopes < 0), self.equality | (self.slopes > 0)
        np.maximum.at(lower, self.inputs[floors], self.roots[floors])
        np.minimum.at(upper, self.inputs[caps], self.roots[caps])
        return lower, upper

    def multipliers(self, point: Floats, gradient: Floats) -> Floats:
        """The multipliers that cancel the Lagrangian's gradient, with at most one active row used for each input."""
        if not len(self.inputs):
            return np.zeros(0)
        values = -gradient[self.inputs] / self.slopes
        able = np.flatnonzero((point[self.inputs] == self.roots) & (self.equality | (values > 0)))
        first = able[np.unique(self.inputs[able], return_index=True)[1]]
        multipliers = np.zeros(len(values))
        multipliers[first] = values[first]
        return multipliers


def presolve(program: Program) -> tuple[Indices, Singletons]:
    """The outputs that remain, and the rows that become bounds. Rows whose bounds would cross remain."""
    output = program.tape.output
    counts = np.zeros(output.size)
    inputs, slopes = np.zeros(output.size, np.intp), np.zeros(output.size)
    counts[0] = 2
    for source, row, column, matrix in output.terms if output.size > 1 else []:
        window = slice(row, row + matrix.shape[0])
        if counts[window].min() > 1:
            continue  # these rows are known to remain
        if isinstance(matrix, Sparse):
            matrix = matrix.pruned()
            found = matrix.pattern.counts
            if source == INPUTS:
                inputs[matrix.rows + row], slopes[matrix.rows + row] = matrix.columns + column, matrix.values
        else:
            found = np.count_nonzero(matrix, axis=1)
            if source == INPUTS and len(alone := np.flatnonzero(found == 1)):
                place = (matrix[alone] != 0).argmax(axis=1)
                inputs[alone + row], slopes[alone + row] = place + column, matrix[alone, place]
        counts[window] += found if source == INPUTS else 2 * found

    def singletons(rows: Indices) -> Singletons:
        roots = -output.offset[rows] / slopes[rows] + 0.0
        return Singletons(rows, inputs[rows], slopes[rows], roots, program.equality[rows])

    folded = singletons(np.flatnonzero(counts == 1))
    lower, upper = folded.tighten(program.lower, program.upper)
    if (crossed := lower > upper).any():
        folded = singletons(folded.outputs[~crossed[folded.inputs]])
    remains = (counts > 0) | (program.violations(output.offset) > 0)  # a false statement must fail the solve
    remains[folded.outputs] = False
    return np.flatnonzero(remains), folded


def inside_logarithms(program: Program, lower: Floats, upper: Floats) -> tuple[Floats, Floats, Mask]:
    """The bounds, moved off the zeros of the arguments of `entr` and `log`, and the inputs that are kept above 0.

    An entropy's solution has entries like 1e-40, and a step that put them at zero would meet an infinite slope.
    """
    is_guarded = np.zeros(program.size, bool)
    for stage in program.tape.stages:
        if not (stage.operation.is_logarithmic and stage.argument.reads_only_inputs):
            continue
        matrix = sparse(stage.argument.matrix(program.size)).pruned()
        alone = matrix.kept((matrix.pattern.counts == 1)[matrix.rows])
        inputs, roots = alone.columns, -stage.argument.offset[alone.rows] / alone.values
        margins = MARGIN * (program.scale[inputs] + np.abs(roots))
        has_room = (upper[inputs] - lower[inputs] > 4 * margins) & ~(program.discrete | program.is_counted)[inputs]
        rises = has_room & (alone.values > 0) & (lower[inputs] == roots)
        falls = has_room & (alone.values < 0) & (upper[inputs] == roots)
        lower[inputs[rises]], upper[inputs[falls]] = (roots + margins)[rises], (roots - margins)[falls]
        is_guarded[inputs[rises & (roots == 0)]] = True
    return lower, upper, is_guarded
