"""Affine changes of variables, from the old x to the new z. The stages keep their numbers, and outputs their values.

Each change has `point` and `direction` from z to x, `inverse` from x to z, and `restated` for an affine map.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from dcsolve.algebra.arrays import EPSILON, Floats, Indices, Mask
from dcsolve.algebra.matrix import (
    Matrix,
    absolute_times,
    assemble,
    dense,
    scale_columns,
    sparse,
    take_columns,
    take_rows,
)
from dcsolve.algebra.sparse import Sparse
from dcsolve.tape.affine import INPUTS, Affine, Term
from dcsolve.tape.tape import Tape

Extended = NDArray[np.longdouble]

CANCELLED = 8 * EPSILON
"""A sum that is below this fraction of its terms is their rounding, and counts as zero."""
DEPENDENT = 1e-13
"""What is left of a dependent column counts as zero below this fraction of its terms."""
MOST_EXTENDED = 5e6
"""The most multiplications of a product in extended precision, which has no BLAS. Larger ones use doubles."""


@dataclass(eq=False)
class Scale:
    """x = units * z."""

    units: Floats

    def point(self, z: Extended) -> Extended:
        return self.units * z

    direction = point

    def inverse(self, x: Extended) -> Extended:
        return x / self.units

    def restated(self, affine: Affine, size: int) -> tuple[list[Term], Floats]:
        """The terms and the offset of a map of `size` inputs. Any beyond those of the change stay as they are."""
        units = np.append(self.units, np.ones(size - len(self.units)))
        return [
            term._replace(matrix=scale_columns(term.matrix, units[term.column :][: term.matrix.shape[1]]))
            if term.source == INPUTS
            else term
            for term in affine.terms
        ], affine.offset


@dataclass(eq=False)
class Shift:
    """x = origin + z."""

    origin: Floats

    def point(self, z: Extended) -> Extended:
        return _unless_cancelled(self.origin + z, np.abs(self.origin))

    def direction(self, z: Extended) -> Extended:
        return z

    def inverse(self, x: Extended) -> Extended:
        return x - self.origin

    def restated(self, affine: Affine, size: int) -> tuple[list[Term], Floats]:
        origin = np.append(self.origin, np.zeros(size - len(self.origin)))
        offset, terms = affine.offset.astype(np.longdouble), np.zeros(affine.size)
        for source, row, column, matrix in affine.terms:
            if source == INPUTS:
                rows, own = slice(row, row + matrix.shape[0]), origin[column:][: matrix.shape[1]]
                if isinstance(matrix, Sparse):
                    np.add.at(offset, row + matrix.rows, matrix.values * own[matrix.columns].astype(np.longdouble))
                else:
                    offset[rows] += _product(matrix, own[:, None])[:, 0]
                terms[rows] += absolute_times(matrix, np.abs(own))
        return affine.terms, _unless_cancelled(offset, terms).astype(float)


@dataclass(eq=False)
class Mix:
    """x[columns] = matrix @ z[columns], for an upper triangular matrix with ones on its diagonal."""

    columns: Indices
    matrix: Floats
    is_dependent: Mask = field(repr=False)
    """The columns that depend on those before them, up to rounding."""

    def point(self, z: Extended) -> Extended:
        x, own = z.copy(), z[self.columns]
        x[self.columns] = _unless_cancelled(self.matrix @ own, np.abs(self.matrix) @ np.abs(own))
        return x

    direction = point

    def inverse(self, x: Extended) -> Extended:
        z, own = x.copy(), x[self.columns]
        for k in reversed(range(len(own))):
            own[k] -= self.matrix[k, k + 1 :] @ own[k + 1 :]
        z[self.columns] = own
        return z

    @property
    def mixed(self) -> Indices:
        """The inputs that become sums of several."""
        return self.columns[np.count_nonzero(self.matrix, axis=1) > 1]

    def restated(self, affine: Affine, size: int) -> tuple[list[Term], Floats]:
        whole = input_matrix(affine, size)
        rows = np.flatnonzero(absolute_times(whole, np.isin(np.arange(size), self.mixed).astype(float)))
        if not len(rows):
            return affine.terms, affine.offset
        order = np.argsort(self.columns)
        matrix, columns = self.matrix[np.ix_(order, order)], self.columns[order]
        old = dense(take_columns(take_rows(whole, rows), columns))
        new = _product(old, matrix).astype(float)
        new[self.is_dependent[order] & (np.abs(new) <= DEPENDENT * (np.abs(old) @ np.abs(matrix)))] = 0.0
        if isinstance(whole, Sparse) and 3 * new.size < affine.size * size:
            kept = whole.kept(~(np.isin(whole.rows, rows) & np.isin(whole.columns, columns)))
            block = sparse(new)
            places = np.append(kept.rows, rows[block.rows]), np.append(kept.columns, columns[block.columns])
            whole = Sparse.from_entries(*places, np.append(kept.values, block.values), whole.shape)
        else:
            whole = np.array(dense(whole))
            whole[np.ix_(rows, columns)] = new
        return [*(term for term in affine.terms if term.source != INPUTS), Term(INPUTS, 0, 0, whole)], affine.offset


@dataclass(eq=False)
class BoundsAsRows:
    """x = z, with the rows `signs * (z[inputs] - limits) <= 0` after the outputs, in place of those bounds."""

    inputs: Indices
    signs: Floats
    limits: Floats

    def point(self, z: Extended) -> Extended:
        is_on = np.abs(z[self.inputs] - self.limits) <= 2 * CANCELLED * np.abs(self.limits)
        x = z.copy()
        x[self.inputs[is_on]] = self.limits[is_on]
        return x

    def direction(self, z: Extended) -> Extended:
        return z

    inverse = direction

    def restated(self, affine: Affine, size: int) -> tuple[list[Term], Floats]:
        """The tape's outputs with the new rows after them."""
        rows = Term(INPUTS, affine.size, 0, Sparse.selection(self.inputs, size, self.signs))
        return [*affine.terms, rows], np.append(affine.offset, -self.signs * self.limits)


Substitution = Scale | Shift | Mix | BoundsAsRows


def substituted(tape: Tape, change: Substitution) -> Tape:
    spans = tape.spans
    if isinstance(change, BoundsAsRows):
        return Tape(tape.inputs, tape.stages, Affine(*change.restated(tape.output, tape.inputs), spans))

    def restated(affine: Affine) -> Affine:
        reads_inputs = any(term.source == INPUTS for term in affine.terms)
        return Affine(*change.restated(affine, tape.inputs), spans) if reads_inputs else affine

    stages = [replace(stage, argument=restated(stage.argument)) for stage in tape.stages]
    return Tape(tape.inputs, stages, restated(tape.output))


def input_matrix(affine: Affine, size: int) -> Matrix:
    """The terms that read inputs, as one matrix."""
    if affine.reads_only_inputs:
        return affine.matrix(size)
    return assemble((affine.size, size), [term[1:] for term in affine.terms if term.source == INPUTS])


def _product(left: Floats, right: Floats) -> Extended:
    if left.size * right.shape[1] > MOST_EXTENDED:
        return (left @ right).astype(np.longdouble)
    return left.astype(np.longdouble) @ right.astype(np.longdouble)


def _unless_cancelled(sums: Extended, terms: Floats | Extended) -> Extended:
    return np.where(np.abs(sums) <= CANCELLED * terms, 0.0, sums)
