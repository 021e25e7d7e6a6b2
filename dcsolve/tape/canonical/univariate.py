"""Which entries of a tape are piecewise linear-quadratic functions of one argument, and which functions."""

from functools import cached_property, reduce
from operator import add

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask, ranges
from dcsolve.algebra.piecewise import Piecewise, is_uniform, net
from dcsolve.algebra.sparse import Sparse
from dcsolve.tape.affine import Term
from dcsolve.tape.canonical.draft import over_entries
from dcsolve.tape.canonical.parallel_rows import ZERO_ROW, parallel_rows
from dcsolve.tape.tape import Tape

MOST_TERMS = 8
"""A longer sum of functions of one argument is a sum over data, as for a median, and stays as it was written."""
MOST_BREAKPOINTS = 16
"""A function with more stays as it was written. Each level of nesting may double their number."""
NONE = -1


class Univariates:
    """Finds those entries. The arguments of all stages that may be such functions are numbered as one list of *rows*.

    A row is the sum of an *inner* part, which reads such functions in earlier stages, a *direct* part, which reads
    anything else, and an offset. Rows whose direct parts are parallel share one *argument*: the direct part and offset
    of their leader.
    """

    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        self.segments: dict[int, Indices] = {}
        """For each of those stages, the rows that each output reads, counted from the stage's first."""
        self.first_rows: dict[int, int] = {}
        self.direct: list[Term] = []
        self._inner: dict[int, list[Term]] = {}
        offsets = [np.zeros(0)]
        for number in range(len(tape.stages)):
            if self._enter(number, sum(map(len, offsets))):
                offsets.append(tape.stages[number].argument.offset)
        self.offsets = np.concatenate(offsets)
        self.stage_of_row = np.fromiter(self.segments, np.intp).repeat(np.fromiter(map(len, offsets[1:]), np.intp))
        # A leader is from the earliest stage, so that no function is built from a later one. Among those it has the
        # least offset, which loses the fewest digits.
        ranks = self.stage_of_row + np.arctan(np.abs(self.offsets)) / 2
        self.leaders, self.factors = parallel_rows(tape, self.direct, ranks)
        self.shifts = net(self.offsets, -self.factors * self.offsets[self.leaders])
        """The direct part of a row and its offset are `factors * argument + shifts`."""
        self.arguments = np.full(tape.length, NONE)
        """For each entry of the tape, the row that is its one argument."""
        self.is_nested = np.zeros(tape.length, bool)
        """The entries that read other such functions."""
        self._numbers = np.zeros(tape.length, np.intp)
        self._functions = Piecewise.polynomial(0.0)
        for number in self.segments if self.may_combine else ():
            self._find_in(number)

    def _enter(self, number: int, first: int) -> bool:
        stage = self.tape.stages[number]
        inner = [term for term in stage.argument.terms if self._is_inner(term)]
        # Products are many, and add no breakpoint of their own.
        if not (inner or stage.operation.has_breakpoints or stage.operation.arity == stage.operation.size):
            return False
        if (segments := stage.operation.piecewise_arguments()) is None or segments.shape[1] > MOST_TERMS:
            return False
        self.segments[number], self.first_rows[number], self._inner[number] = segments, first, inner
        self.direct += [
            term._replace(row=term.row + first) for term in stage.argument.terms if not self._is_inner(term)
        ]
        return True

    def _is_inner(self, term: Term) -> bool:
        is_sparse = term.source in self.segments and isinstance(term.matrix, Sparse)
        return is_sparse and term.matrix.pattern.counts.max(initial=0) <= MOST_TERMS  # type: ignore[union-attr]

    @cached_property
    def may_combine(self) -> bool:
        """Whether any functions are nested or share an argument. In most models none do, and the search is skipped."""
        stages = self.tape.stages
        has_breakpoints = np.array([stage.operation.has_breakpoints for stage in stages], bool)[self.stage_of_row]
        leaders = self.leaders[has_breakpoints & (self.leaders != ZERO_ROW)]
        return any(self._inner.values()) or np.bincount(leaders).max(initial=0) > 1

    def functions(self, entries: Indices) -> Piecewise:
        numbers = self._numbers[entries]
        return self._functions.take(numbers[:1] if is_uniform(numbers) else numbers)

    def sums(self, starts: Indices, counts: Indices, entries: Indices, weights: Floats) -> Piecewise:
        """For each group of `counts` entries from `starts` on, the weighted sum of their functions."""
        parts = []
        for place in range(counts.max(initial=0)):
            at = np.minimum(starts + place, len(entries) - 1)
            parts.append(self.functions(entries[at]).scaled(weights[at] * (place < counts)))
        return reduce(add, parts) if parts else Piecewise.polynomial(0.0)

    def _find_in(self, number: int) -> None:
        stage, segments, first = self.tape.stages[number], self.segments[number], self.first_rows[number]
        inner = over_entries(self.tape, self._inner[number], stage.argument.size)
        outputs, arguments = self._shared_arguments(inner, segments, first)
        if not len(outputs):
            return
        starts, counts, pieces = inner.pattern.starts, inner.pattern.counts, []
        for rows in segments[outputs].T:
            piece = Piecewise.polynomial(self.shifts[first + rows], self.factors[first + rows])
            if counts[rows].any():
                piece += self.sums(starts[rows], counts[rows], inner.columns, inner.values)
            pieces.append(piece)
        found = stage.operation.composed(pieces, outputs)
        members = np.arange(len(outputs)) % found.size
        is_found = (found.is_defined & (found.counts <= MOST_BREAKPOINTS))[members]
        entries = stage.span.start + outputs[is_found]
        self.arguments[entries], self._numbers[entries] = arguments[is_found], self._functions.size + members[is_found]
        self.is_nested[stage.span] = counts[segments].any(axis=1)
        self._functions = Piecewise.stacked([self._functions, found])

    def _shared_arguments(self, inner: Sparse, segments: Indices, first: int) -> tuple[Indices, Indices]:
        """The outputs of a stage that depend on exactly one argument, and that argument."""
        size, rows = len(segments), segments.ravel()
        owners, counts, leaders = np.arange(size).repeat(segments.shape[1]), inner.pattern.counts[rows], self.leaders
        is_direct = leaders[first + rows] != ZERO_ROW
        read = self.arguments[inner.columns[ranges(inner.pattern.starts[rows], counts)]]
        owners = np.concatenate([owners[is_direct], owners.repeat(counts)])
        read = np.concatenate([leaders[first + rows[is_direct]], read])
        arguments = np.full(size, NONE)
        arguments[owners] = read
        arguments[owners[arguments[owners] != read]] = NONE
        outputs = np.flatnonzero(arguments != NONE)
        return outputs, arguments[outputs]

    def absorbed_rows(self, number: int) -> Mask:
        """The rows of a stage's argument that are part of a function which was found."""
        stage = self.tape.stages[number]
        is_absorbed = np.zeros(stage.argument.size, bool)
        if number in self.segments:
            is_absorbed[self.segments[number][self.arguments[stage.span] != NONE]] = True
        return is_absorbed
