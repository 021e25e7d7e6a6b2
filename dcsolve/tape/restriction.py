"""A tape for some of another tape's outputs, which computes only what they read."""

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.algebra.matrix import Matrix, take_columns, take_rows
from dcsolve.algebra.sparse import Sparse
from dcsolve.expression.graph import Site
from dcsolve.tape.affine import INPUTS, Affine, Term
from dcsolve.tape.tape import Stage, Tape, lay_out


def restricted(tape: Tape, outputs: Indices) -> Tape:
    """`outputs` must be in increasing order."""
    is_read = [np.zeros(stage.operation.size, bool) for stage in tape.stages]

    def rows_of(affine: Affine, rows: Indices) -> tuple[list[Term], Floats]:
        terms = []
        for source, row, column, matrix in affine.terms:
            first, last = np.searchsorted(rows, [row, row + matrix.shape[0]]).tolist()
            if first == last:
                continue
            taken = matrix if last - first == matrix.shape[0] else take_rows(matrix, rows[first:last] - row)
            if source != INPUTS:
                if not len(read := _columns_read(taken)):
                    continue
                is_read[source][read + column] = True
            terms.append(Term(source, first, column, taken))
        return terms, affine.offset[rows]

    output, kept = rows_of(tape.output, outputs), {}
    for number, stage in reversed(list(enumerate(tape.stages))):
        if len(wanted := np.flatnonzero(is_read[number])):
            if len(wanted) == stage.operation.size or (part := stage.operation.take(wanted)) is None:
                part, wanted = (stage.operation, np.arange(stage.operation.arity)), np.arange(stage.operation.size)
            kept[number] = part[0], wanted, rows_of(stage.argument, part[1])
    places = {number: place for place, number in enumerate(sorted(kept))}
    spans = lay_out(tape.inputs, [kept[number][0].size for number in places])

    def renumbered(term: Term) -> Term:
        if term.source == INPUTS:
            return term
        wanted = kept[term.source][1]
        first, last = np.searchsorted(wanted, [term.column, term.column + term.matrix.shape[1]]).tolist()
        is_whole = last - first == term.matrix.shape[1]
        matrix = term.matrix if is_whole else take_columns(term.matrix, wanted[first:last] - term.column)
        return Term(places[term.source], term.row, first, matrix)

    def affine(terms: list[Term], offset: Floats) -> Affine:
        return Affine(map(renumbered, terms), offset, spans)

    stages = [
        Stage(kept[number][0], affine(*kept[number][2]), spans[place], _sites(tape.stages[number], kept[number][1]))
        for number, place in places.items()
    ]
    return Tape(tape.inputs, stages, affine(*output))


def _columns_read(matrix: Matrix) -> Indices:
    return matrix.columns if isinstance(matrix, Sparse) else np.flatnonzero(matrix.any(axis=0))


def _sites(stage: Stage, outputs: Indices) -> list[tuple[Site, int]]:
    """The calls that keep all their outputs."""
    ends = [*(first for _, first in stage.sites), stage.operation.size]
    places = outputs.searchsorted(ends)
    is_whole = np.diff(places) == np.diff(ends)
    return [(site, int(places[k])) for k, (site, _) in enumerate(stage.sites) if is_whole[k]]
