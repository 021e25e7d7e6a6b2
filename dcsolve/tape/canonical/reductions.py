"""The sums of functions of one argument that are to be rewritten from their breakpoints.

A call with one breakpoint, such as `abs(e)` or `pos(e)`, is already in that form and stays on the tape, so that the
weights which the solver finds for its pieces still reach the checker.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import Indices, Mask, ranges
from dcsolve.algebra.piecewise import Piecewise
from dcsolve.algebra.sparse import Sparse
from dcsolve.tape.affine import Term
from dcsolve.tape.canonical.draft import over_entries, readers
from dcsolve.tape.canonical.split import ABSOLUTE, LEFT_HINGE, RIGHT_HINGE, SQUARE, Split, split
from dcsolve.tape.canonical.univariate import MOST_TERMS, NONE, Univariates

OTHER, COMPOUND = 3, 4
"""Shapes beside those of a split: any other single call, which may stay, and a compound, which must be rewritten."""


@dataclass
class Reduction:
    """Sums to be rewritten in one reader. Sum k is in row `rows[k]`, and is a function of `arguments[k]` alone."""

    reader: int
    rows: Indices
    arguments: Indices
    functions: Piecewise
    form: Split
    replaced: tuple[Indices, Indices]
    """The terms that the sums consist of, as rows of the reader and entries of the tape."""


class SingleCalls:
    """The shape, point and weight of each entry of the tape that equals `weight * shape(argument - point)`."""

    def __init__(self, found: Univariates) -> None:
        self.shapes = np.full(found.tape.length, COMPOUND)
        self.points, self.weights = np.zeros((2, found.tape.length))
        for number, segments in found.segments.items():
            stage = found.tape.stages[number]
            outputs = np.flatnonzero((found.arguments[stage.span] != NONE) & ~found.is_nested[stage.span])
            rows, entries = found.first_rows[number] + segments[outputs], stage.span.start + outputs
            slopes, shifts = found.factors[rows], found.shifts[rows]
            if not (maximum := stage.operation.as_maximum()):
                is_square = segments.shape[1] == 1 and not stage.operation.has_breakpoints
                shapes, slope, shift = np.array(SQUARE if is_square else OTHER), slopes[:, 0], shifts[:, 0]
            elif maximum.is_absolute_value:
                shapes, slope, shift = np.array(ABSOLUTE), slopes[:, 0], shifts[:, 0]
            elif maximum.width == 2:
                slope, shift = slopes.sum(axis=1), shifts.sum(axis=1)
                is_hinge = ((slopes == 0) & (shifts == 0)).any(axis=1)
                shapes = np.where(is_hinge, np.sign(slope), np.where(slope == 0, COMPOUND, OTHER))
            else:
                continue
            self.shapes[entries], self.points[entries] = shapes, 0.0 - shift / slope
            self.weights[entries] = np.where(shapes == SQUARE, slope**2, np.abs(slope))


def is_weighted_sum(found: Univariates, term: Term) -> bool:
    """Whether a term may add up functions of one argument. A large dense block, as in a network, is left alone."""
    return term.source in found.segments and (isinstance(term.matrix, Sparse) or len(term.matrix) <= MOST_TERMS)


def reductions(found: Univariates, calls: SingleCalls) -> Iterator[Reduction]:
    for reader, affine in readers(found.tape).items():
        terms = [term for term in affine.terms if is_weighted_sum(found, term)]
        matrix = over_entries(found.tape, terms, affine.size)
        is_wanted = found.arguments[matrix.columns] != NONE
        matrix = matrix.kept(is_wanted & ~found.absorbed_rows(reader)[matrix.rows] if reader >= 0 else is_wanted)
        stages = found.stage_of_row[found.arguments[matrix.columns]]
        for stage in np.flatnonzero(np.bincount(stages)):
            if reduction := _reduction(found, calls, reader, matrix.kept(stages == stage)):
                yield reduction


def _reduction(found: Univariates, calls: SingleCalls, reader: int, matrix: Sparse) -> Reduction | None:
    is_square = calls.shapes[matrix.columns] == SQUARE
    sums = _Sums(found, matrix.kept(~is_square))
    if not len(sums.keys):
        return None
    shapes = calls.shapes[sums.entries]
    is_one_kink = sums.any(shapes == LEFT_HINGE) & sums.any(shapes == RIGHT_HINGE)
    is_one_kink &= ~sums.any(calls.points[sums.entries] != calls.points[sums.entries[sums.starts]].repeat(sums.counts))
    is_mixed = sums.any(sums.weights > 0) & sums.any(sums.weights < 0)
    sums.keep((sums.any(shapes == COMPOUND) | is_mixed | is_one_kink) & (sums.counts <= MOST_TERMS))
    if not len(sums.keys):
        return None
    functions, replaced = sums.functions(), [sums.terms()]
    if is_square.any() and functions.coefficients[:, [0, -1], 2].any():
        # A square of the same argument is a term of its own, as a ridge is, unless it cancels a quadratic tail.
        squares = _Sums(found, matrix.kept(is_square))
        squares.align(sums.keys)
        is_cancelled = functions.coefficients[:, [0, -1], 2] != 0
        is_cancelled = is_cancelled & ((functions + squares.functions()).coefficients[:, [0, -1], 2] == 0)
        squares.counts = squares.counts * is_cancelled.any(axis=1)
        functions, replaced = functions + squares.functions(), [*replaced, squares.terms()]
    if (form := split(functions)).loses_digits:
        return None
    rows, entries = map(np.concatenate, zip(*replaced, strict=True))
    owners, arguments = np.divmod(sums.keys, len(found.leaders))
    return Reduction(reader, owners, arguments, functions, form, (rows, entries))


class _Sums:
    """The entries of a matrix, sorted into one group for each pair of row and argument."""

    def __init__(self, found: Univariates, matrix: Sparse) -> None:
        keys = matrix.rows * len(found.leaders) + found.arguments[matrix.columns]
        order = keys.argsort(kind="stable")
        self._found, self.rows = found, matrix.rows[order]
        self.entries, self.weights = matrix.columns[order], matrix.values[order]
        self.starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        self.keys, self.counts = keys[order][self.starts], np.diff(self.starts, append=len(keys))

    def any(self, marked: Mask) -> Mask:
        return np.logical_or.reduceat(marked, self.starts)

    def keep(self, marked: Mask) -> None:
        self.keys, self.starts, self.counts = self.keys[marked], self.starts[marked], self.counts[marked]

    def align(self, keys: Indices) -> None:
        """Keep exactly one group, which may be empty, for each of these keys."""
        at = np.minimum(self.keys.searchsorted(keys), len(self.keys) - 1)
        is_present = (self.keys[at] == keys) & (self.counts[at] <= MOST_TERMS)
        self.keys, self.starts, self.counts = keys, self.starts[at], self.counts[at] * is_present

    def functions(self) -> Piecewise:
        return self._found.sums(self.starts, self.counts, self.entries, self.weights)

    def terms(self) -> tuple[Indices, Indices]:
        at = ranges(self.starts, self.counts)
        return self.rows[at], self.entries[at]
