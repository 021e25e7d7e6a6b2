"""Rewrites each sum of functions of one argument from its breakpoints, so that its spelling no longer matters."""

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.algebra.matrix import sparse
from dcsolve.algebra.piecewise import Piecewise, net
from dcsolve.algebra.sparse import Sparse
from dcsolve.algebra.summation import gathered
from dcsolve.components.base import Operation
from dcsolve.components.kinks import Abs, SumLargest
from dcsolve.components.piecewise import QuadraticSpline
from dcsolve.components.powers import Huber
from dcsolve.components.quadratic import SumSquares
from dcsolve.tape.affine import Term
from dcsolve.tape.canonical.draft import Draft, combined, first_entry, without_zeros
from dcsolve.tape.canonical.reductions import Reduction, SingleCalls, is_weighted_sum, reductions
from dcsolve.tape.canonical.split import ABSOLUTE, LEFT_HINGE, RIGHT_HINGE, SQUARE, Split
from dcsolve.tape.canonical.univariate import Univariates
from dcsolve.tape.tape import Tape


def reduced_to_breakpoints(tape: Tape) -> Tape:
    found = Univariates(tape)
    if not found.may_combine:
        return tape
    calls = SingleCalls(found)
    if not (wanted := list(reductions(found, calls))):
        return tape
    writer = _Writer(found, calls)
    for reduction in wanted:
        writer.remove(reduction)
    for reduction in wanted:
        writer.write(reduction)
    return writer.draft.finished()


class _Writer:
    def __init__(self, found: Univariates, calls: SingleCalls) -> None:
        self.found, self.calls, self.draft = found, calls, Draft(found.tape)

    def remove(self, reduction: Reduction) -> None:
        """Take the terms as the user wrote them out of their reader."""
        tape, (rows, entries), kept = self.found.tape, reduction.replaced, []
        keys = np.sort(rows * tape.length + entries)
        for term in self.draft.terms[reduction.reader]:
            if is_weighted_sum(self.found, term):
                matrix = sparse(term.matrix)
                own = (matrix.rows + term.row) * tape.length + matrix.columns + first_entry(tape, term)
                is_kept = keys[np.minimum(keys.searchsorted(own), len(keys) - 1)] != own
                kept += without_zeros([term._replace(matrix=matrix.kept(is_kept))])
            else:
                kept.append(term)
        self.draft.terms[reduction.reader] = kept

    def write(self, reduction: Reduction) -> None:
        """Add the canonical form to the reader."""
        form, reader, rows, arguments = reduction.form, reduction.reader, reduction.rows, reduction.arguments
        members = np.arange(len(rows)) % len(form.caps)
        is_affine = form.rest.counts == 0
        constants = np.where(is_affine, form.rest.coefficients[:, 0, 0], 0.0)
        slopes = np.where(is_affine, form.rest.coefficients[:, 0, 1], 0.0)
        self._add_constants(reader, rows, constants[members])
        self._add_affine(reader, rows, arguments, form.slopes[members])
        # Under a cap the largest weight is 1, so that a weighted penalty has the cap of the plain one.
        curvatures = np.abs(form.rest.coefficients[..., 2]).max(axis=1)
        units = np.maximum(np.maximum(np.abs(form.weights).max(axis=1), np.abs(slopes)), curvatures)[members]
        is_capped = np.isfinite(form.caps)[members]
        if len(at := np.flatnonzero(~is_capped)):
            self._add_uncapped(reader, rows[at], arguments[at], form, members[at], np.ones(len(at)))
        if len(at := np.flatnonzero(is_capped)):
            each = np.arange(len(at))
            levels = np.column_stack([np.zeros(len(at)), (constants - form.caps)[members[at]] / units[at]])
            cap = self.draft.add_stage(SumLargest(len(at), 2), [], levels.ravel())  # min(g, c) is -max(-g, -c)
            self._add_uncapped(cap, 2 * each, arguments[at], form, members[at], -1 / units[at])
            self.draft.read(reader, rows[at], cap, each, -units[at])

    def _add_uncapped(
        self, reader: int, rows: Indices, arguments: Indices, form: Split, members: Indices, factors: Floats
    ) -> None:
        """Add multiples of the function under the cap. The constant of an affine rest is left to the caller."""
        is_affine = form.rest.counts[members] == 0
        self._add_affine(reader, rows, arguments, factors * is_affine * form.rest.coefficients[members, 0, 1])
        for shape in (ABSOLUTE, RIGHT_HINGE, LEFT_HINGE, SQUARE):
            if (is_used := (form.shapes == shape) & (form.weights != 0)).any():
                at, places = is_used[members].nonzero()
                points, weights = form.points[members[at], places], form.weights[members[at], places]
                self._add_shape(reader, rows[at], arguments[at], shape, points, factors[at] * weights)
        if len(at := np.flatnonzero(~is_affine)):
            spline = form.rest if form.rest.size == 1 else form.rest.take(members[at])
            self._add_spline(reader, rows[at], arguments[at], spline, factors[at])

    def _add_spline(self, reader: int, rows: Indices, arguments: Indices, spline: Piecewise, factors: Floats) -> None:
        size, curvatures = len(rows), spline.coefficients[..., 2]
        units = curvatures[np.arange(spline.size), np.abs(curvatures).argmax(axis=1)]
        if curvatures.shape[1] == 3 and not curvatures[:, [0, 2]].any():  # one parabola between its two tangents
            (low, high), (constants, slopes, _) = spline.breakpoints.T, spline.coefficients[:, 1].T
            centres = net(low, high) / 2
            stage = self._stage(Huber(size, np.zeros(size) + (high - low) / 2), arguments, 1.0, centres)
            self._add_affine(reader, rows, arguments, factors * net(slopes, 2 * units * centres))
            self._add_constants(reader, rows, factors * net(constants, -units * centres**2))
        else:
            stage = self._stage(QuadraticSpline(size, spline.scaled(1 / units)), arguments, 1.0, 0.0)
        self.draft.read(reader, rows, stage, np.arange(size), factors * units)

    def _add_constants(self, reader: int, rows: Indices, constants: Floats) -> None:
        """The sum is exact, since a thousand constants may all but cancel the row's own."""
        offset, at = self.draft.offsets[reader], np.flatnonzero(constants)
        if len(at):
            places = np.append(np.arange(len(offset)), rows[at])
            offset[:] = gathered(places, 0 * places, np.append(offset, constants[at]), (len(offset), 1)).values

    def _add_affine(self, reader: int, rows: Indices, arguments: Indices, slopes: Floats) -> None:
        if slopes.any():
            shape = len(self.draft.offsets[reader]), len(self.found.offsets)
            mixture = Sparse.from_entries(rows, arguments, slopes, shape).pruned()
            self.draft.terms[reader] += combined(mixture, self.found.direct)
            self.draft.offsets[reader] += mixture @ self.found.offsets

    def _add_shape(
        self, reader: int, rows: Indices, arguments: Indices, shape: int, points: Floats, weights: Floats
    ) -> None:
        """Add weighted hinges, absolute values or squares. Calls that are on the tape already are used again."""
        is_new = np.ones(len(rows), bool)
        for number in self.found.segments:
            stage = self.found.tape.stages[number]
            # Reusing any other stage could make a cycle, since it may come to read what is being written.
            if stage.argument.reads_only_inputs or number in self.found.stage_of_row[arguments[:1]]:
                entries = stage.span.start + np.flatnonzero(self.calls.shapes[stage.span] == shape)
                known = self.found.arguments[entries] + 1j * self.calls.points[entries]
                if len(entries):
                    order, wanted = known.argsort(), arguments + 1j * points
                    nearest = order[np.minimum(known[order].searchsorted(wanted), len(order) - 1)]
                    if len(at := np.flatnonzero(is_new & (known[nearest] == wanted))):
                        used, is_new[at] = entries[nearest[at]], False
                        factors = weights[at] / self.calls.weights[used]
                        self.draft.read(reader, rows[at], number, used - stage.span.start, factors)
        if is_new.any():
            keys, columns = np.unique((arguments + 1j * points)[is_new], return_inverse=True)
            size, sign = len(keys), -1.0 if shape == LEFT_HINGE else 1.0
            operation = {ABSOLUTE: Abs(size), SQUARE: SumSquares(size, 1)}.get(shape) or SumLargest(size, 2)
            number = self._stage(operation, keys.real.astype(np.intp), sign, keys.imag)
            self.draft.read(reader, rows[is_new], number, columns, weights[is_new])

    def _stage(self, operation: Operation, arguments: Indices, sign: float, points: Floats | float) -> int:
        """A new stage on `sign * (argument - point)`. The second piece of a hinge is 0."""
        rows, offset = np.arange(0, operation.arity, operation.arity // operation.size), np.zeros(operation.arity)
        offset[rows] = sign * net(self.found.offsets[arguments], -np.asarray(points))
        mixture = Sparse.from_entries(rows, arguments, np.full(len(rows), sign), (len(offset), len(self.found.offsets)))
        terms: list[Term] = combined(mixture, self.found.direct)
        return self.draft.add_stage(operation, terms, offset)
