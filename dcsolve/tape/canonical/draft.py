"""A tape that is being rewritten. A *reader* is one of its affine maps: a stage's argument, or the outputs."""

from collections.abc import Iterable, Sequence
from graphlib import TopologicalSorter

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.algebra.matrix import sparse
from dcsolve.algebra.sparse import Pattern, Sparse
from dcsolve.components.base import Operation
from dcsolve.expression.coefficients import product
from dcsolve.expression.graph import Site
from dcsolve.tape.affine import INPUTS, Affine, Term
from dcsolve.tape.restriction import restricted
from dcsolve.tape.tape import Stage, Tape, lay_out

OUTPUT = -2
"""The number of the reader that is the tape's outputs. Any other reader has the number of its stage."""
UNWRITTEN = -1
"""The place in the user's text of a call that rewriting has added."""


class Draft:
    """Stages may be added in any order. `terms` and `offsets` hold each stage's argument, and the outputs."""

    def __init__(self, tape: Tape) -> None:
        self.inputs = tape.inputs
        self.operations = [stage.operation for stage in tape.stages]
        self._sites = [stage.sites for stage in tape.stages]
        self.terms = {number: list(affine.terms) for number, affine in readers(tape).items()}
        self.offsets = {number: affine.offset.copy() for number, affine in readers(tape).items()}

    def add_stage(self, operation: Operation, terms: list[Term], offset: Floats, text: str = "") -> int:
        """`text` tells the user what the stage stands for."""
        number = len(self.operations)
        self.operations.append(operation)
        self._sites.append([(Site("", UNWRITTEN, text=text), 0)] if text else [])
        self.terms[number], self.offsets[number] = terms, offset
        return number

    def read(self, reader: int, rows: Indices, source: int, columns: Indices, weights: Floats) -> None:
        """Add multiples of a stage's outputs to the given rows of a reader."""
        shape = len(self.offsets[reader]), self.operations[source].size
        self.terms[reader].append(Term(source, 0, 0, Sparse.from_entries(rows, columns, weights, shape)))

    def finished(self) -> Tape:
        """The tape of the stages that the outputs need, each after those that it reads."""
        sources: dict[int, list[int]] = {}
        pending = [OUTPUT]
        while pending:
            if (number := pending.pop()) not in sources:
                sources[number] = sorted({term.source for term in self.terms[number]} - {INPUTS})
                pending += sources[number]
        *order, _ = TopologicalSorter(dict(sorted(sources.items()))).static_order()
        places = {INPUTS: INPUTS} | {number: place for place, number in enumerate(order)}
        spans = lay_out(self.inputs, [self.operations[number].size for number in order])

        def affine(number: int) -> Affine:
            terms = (term._replace(source=places[term.source]) for term in self.terms[number])
            return Affine(terms, self.offsets[number], spans)

        stages = [Stage(self.operations[k], affine(k), spans[places[k]], self._sites[k]) for k in order]
        return restricted(Tape(self.inputs, stages, affine(OUTPUT)), np.arange(len(self.offsets[OUTPUT])))


def readers(tape: Tape) -> dict[int, Affine]:
    """Every affine map of a tape: the argument of each stage, and the outputs."""
    return {number: stage.argument for number, stage in enumerate(tape.stages)} | {OUTPUT: tape.output}


def first_entry(tape: Tape, term: Term) -> int:
    """The entry of the tape that a term's first column reads."""
    return term.column + (0 if term.source == INPUTS else tape.stages[term.source].span.start)


def over_entries(tape: Tape, terms: Iterable[Term], height: int) -> Sparse:
    """The terms as one matrix, with a column for each entry of the tape."""
    blocks = [(term.row, first_entry(tape, term), sparse(term.matrix)) for term in terms]
    parts = [(block.rows + row, block.columns + column, block.values) for row, column, block in blocks]
    if not parts:
        return Sparse.zeros((height, tape.length))
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return Sparse.from_entries(rows, columns, values, (height, tape.length)).pruned()


def combined(mixture: Sparse, terms: Iterable[Term]) -> list[Term]:
    """The terms of `mixture @ map`, given those of an affine map. Dense ones get no more rows than they need."""
    found = []
    for source, row, column, matrix in terms:
        own = mixture.kept((row <= mixture.columns) & (mixture.columns < row + matrix.shape[0]))
        if len(own.values):
            first = int(own.rows[0])
            pattern = Pattern(own.rows - first, own.columns - row, (int(own.rows[-1]) - first + 1, matrix.shape[0]))
            block = Sparse(pattern, own.values)
            mixed = matrix if block.is_identity else product(block, matrix)
            found += without_zeros([Term(source, first, column, mixed)])
    return found


def without_zeros(terms: Sequence[Term]) -> list[Term]:
    """Drop the terms that are zero, which would keep their source on the tape."""
    found = []
    for term in terms:
        if not isinstance(term.matrix, Sparse):
            found += [term] if np.any(term.matrix) else []
        elif len((matrix := term.matrix.pruned()).values):
            found.append(term._replace(matrix=matrix))
    return found
