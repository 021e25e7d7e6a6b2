"""Convex kinks that lie on single coordinates, which soft thresholding minimises exactly, so they need no epigraph."""

from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.algebra.sparse import Sparse
from dcsolve.algebra.window import Window, window
from dcsolve.model.model import Model
from dcsolve.model.polarity import CONVEX_PART

SMALL_BLOCK = 64
"""A larger dense block is data that couples the inputs, and is not searched for rows of one entry."""


@dataclass
class L1Stage:
    """Each output is the mean of its two pieces plus `abs(slope) * abs(x[input] - breakpoint)`."""

    inputs: Indices
    slopes: Floats
    """Half of the first piece's slope less the second's; 0 for a segment that is not used."""
    strengths: Window
    """The weight of each input's `abs(x - breakpoint)` in each output."""


@dataclass
class SeparableL1:
    stages: dict[int, L1Stage]
    breakpoints: Floats
    """For each input, where its kinks lie; 0 if it has none."""
    has_l1: Mask

    @classmethod
    def none(cls, size: int) -> "SeparableL1":
        return cls({}, np.zeros(size), np.zeros(size, bool))

    def strengths(self, adjoints: Floats, spans: list[slice], size: int) -> Floats:
        """The weight of `abs(x - breakpoint)` for each input, in the function whose adjoints are given."""
        total = np.zeros(size)
        for number, stage in self.stages.items():
            block = stage.strengths
            total[block.columns] += block.transposed_times(adjoints[spans[number]][block.rows])
        return total


def find_separable_l1(model: Model) -> SeparableL1:
    """The stages of convex two-piece kinks of one input each, as long as no input gets two breakpoints."""
    separable_l1 = SeparableL1.none(model.size)
    for number, kink in model.maxima:
        use, argument = model.uses[number], model.tape.stages[number].argument
        if use.role != CONVEX_PART or kink.width != 2 or not argument.reads_only_inputs:
            continue
        if not all(isinstance(term.matrix, Sparse) or term.matrix.size <= SMALL_BLOCK for term in argument.terms):
            continue
        matrix, offset = argument.matrix(model.size), argument.offset
        matrix = matrix if isinstance(matrix, Sparse) else Sparse.from_dense(matrix)
        if not kink.is_absolute_value:
            halves = kink.linear(np.tile([0.5, -0.5], (kink.size, 1)))
            matrix, offset = halves @ matrix, halves @ offset
        matrix = matrix.kept(use.needed[matrix.rows] & (matrix.values != 0))
        if not matrix.pattern.at_most_one_per_row or len(matrix.rows) < use.needed.sum():
            continue
        breakpoints, own = separable_l1.breakpoints.copy(), -offset[matrix.rows] / matrix.values + 0.0
        breakpoints[matrix.columns] = own
        if (breakpoints[matrix.columns] != own).any() or (breakpoints != separable_l1.breakpoints)[
            separable_l1.has_l1
        ].any():
            continue
        inputs, slopes = np.zeros(kink.size, np.intp), np.zeros(kink.size)
        inputs[matrix.rows], slopes[matrix.rows] = matrix.columns, matrix.values
        separable_l1.stages[number], separable_l1.breakpoints = (
            L1Stage(inputs, slopes, window(abs(matrix), 0, 0)),
            breakpoints,
        )
        separable_l1.has_l1[matrix.columns] = True
    return separable_l1
