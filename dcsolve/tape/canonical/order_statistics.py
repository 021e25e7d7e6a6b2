"""The sum of all entries less the k largest is the sum of the others, and is always written so.

That form has no terms that cancel, and each entry has one role in it: in `norm1(x) - sum_largest(abs(x), k)` the
same `abs` is both added and subtracted.
"""

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.algebra.matrix import sparse
from dcsolve.algebra.piecewise import net
from dcsolve.algebra.sparse import Sparse
from dcsolve.components.kinks import SumLargest
from dcsolve.components.segments import segment_entries
from dcsolve.tape.affine import INPUTS, Affine, Term
from dcsolve.tape.canonical.draft import Draft, combined, readers, without_zeros
from dcsolve.tape.tape import Tape


def with_complements(tape: Tape) -> Tape:
    """Wherever a row holds `w * (sum_largest(a, k) - sum(a))`, it gets `w * sum_largest(-a, n - k)` instead."""
    for number, stage in enumerate(tape.stages):
        maximum, terms = stage.operation.as_maximum(), stage.argument.terms
        # Affine terms cost nothing, so they are worth removing only to leave a plain maximum.
        if not maximum or (stage.argument.reads_only_inputs and not 1 < maximum.k == maximum.width - 1):
            continue
        if all(isinstance(term.matrix, Sparse) for term in terms):
            for reader, affine in readers(tape).items():
                if {number, *(term.source for term in terms)} <= {term.source for term in affine.terms} and (
                    rewritten := _complemented(tape, number, maximum, reader)
                ):
                    return with_complements(rewritten)
    return tape


def _complemented(tape: Tape, number: int, maximum: SumLargest, reader: int) -> Tape | None:
    """The tape with stage `number` replaced by its complement in this reader. None if no row has the whole sum."""
    argument, affine, width = tape.stages[number].argument, readers(tape)[reader], maximum.width
    weights = _block(tape, affine, number)
    totals = weights @ maximum.linear(np.ones((maximum.size, width)))
    is_complete, sources = weights.pattern.counts > 0, sorted({term.source for term in argument.terms})
    needed = {source: (totals @ _block(tape, argument, source)).pruned() for source in sources}
    present = {source: _block(tape, affine, source) for source in sources}
    for source in sources:
        is_complete[needed[source].rows[~_is_covered(needed[source], present[source])]] = False
    is_complete &= np.any([matrix.pattern.counts > 0 for matrix in needed.values()], axis=0)
    if not is_complete.any():
        return None
    draft, moved = Draft(tape), weights.kept(is_complete[weights.rows])
    terms = [Term(number, 0, 0, weights.kept(~is_complete[weights.rows]))]
    terms += [Term(s, 0, 0, _net(present[s], needed[s].kept(is_complete[needed[s].rows]))) for s in sources]
    draft.terms[reader] = [term for term in affine.terms if term.source not in (number, *sources)]
    draft.terms[reader] += without_zeros(terms)
    # Of two pieces, each keeps the other's constant, so that a - pos(a - s) is min(a, s) and the row keeps its own.
    offset = argument.offset.reshape(-1, 2)[:, ::-1].ravel() if width == 2 else -argument.offset
    if width > 2:
        draft.offsets[reader] = net(affine.offset, is_complete * (totals @ argument.offset))
    segments, columns = np.unique(moved.columns, return_inverse=True)
    pieces = segment_entries(segments, width)
    negated = combined(Sparse.selection(pieces, argument.size, -np.ones(len(pieces))), argument.terms)
    text = f"a sum of {width} entries less {maximum.k} of them in order is the sum of the other {width - maximum.k}"
    others = draft.add_stage(SumLargest(len(segments), width, width - maximum.k), negated, offset[pieces], text)
    draft.read(reader, moved.rows, others, columns, moved.values)
    return draft.finished()


def _block(tape: Tape, affine: Affine, source: int) -> Sparse:
    """All that a map reads of one source."""
    shape = affine.size, tape.inputs if source == INPUTS else tape.stages[source].operation.size
    parts = [(term, sparse(term.matrix)) for term in affine.terms if term.source == source]
    entries = [(part.rows + term.row, part.columns + term.column, part.values) for term, part in parts]
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    return Sparse.from_entries(rows, columns, values, shape).pruned()


def _at(matrix: Sparse, places: Sparse) -> Floats:
    """The entries of one matrix on the pattern of another."""
    keys, wanted = (each.rows * each.shape[1] + each.columns for each in (matrix, places))
    slots = keys.searchsorted(wanted)
    return np.where(np.append(keys, -1)[slots] == wanted, np.append(matrix.values, 0.0)[slots], 0.0)


def _is_covered(needed: Sparse, present: Sparse) -> Mask:
    """The entries of `needed` for which `present` has one of the opposite sign that is at least as large."""
    return np.sign(net(_at(present, needed), needed.values)) != np.sign(needed.values)


def _net(present: Sparse, added: Sparse) -> Sparse:
    return present.with_values(net(present.values, _at(added, present)))
