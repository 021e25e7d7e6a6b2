"""The first-order model of a problem at a point.

Its columns are a direction d of the inputs, then the change t of each tied kink. Active rows and tied pieces are linear
in (d, t), and each t is the sum of its largest pieces, or their norm. That is exact for directional derivatives.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask, ones_where, scatter
from dcsolve.algebra.matrix import assemble_sparse
from dcsolve.algebra.sparse import Pattern, Sparse
from dcsolve.checker.derivatives import Derivatives
from dcsolve.checker.evaluation import ROUNDING, Evaluation
from dcsolve.checker.functions.kinks import Kink
from dcsolve.checker.graph import Call, Node, Variable
from dcsolve.checker.maps import Entries, merged
from dcsolve.checker.singularities import reads_singularity
from dcsolve.checker.sweeps import Edges, Values, forward, reverse, reverse_rows, selection

IN, OPEN, OUT = 1, 0, -1
"""What a leaf decides of a tied piece: that it counts, nothing, or that it does not count."""
Shifted = Mapping[Call, Sequence[Floats]]
"""For some calls, the arguments at which their derivatives are taken. Each is within its allowance of the true one."""


class Span(NamedTuple):
    """Where a run of tied kinks, and their tied pieces, stand among all of them."""

    kinks: slice
    pieces: slice


class Linearisation:
    """The first-order model, as one sparse `matrix`.

    Its first `rows` rows are the objective and the active rows, which `outputs` names. A row for each tied piece
    follows. Its `width` columns are the `n` inputs and then the tied kinks.

    For each tied piece, `owner` is its kink and `place` its number in that kink. For each tied kink, `first` is its
    first tied piece, `count` the number of its tied pieces, and `slots` the number of those that count.
    """

    def __init__(self, evaluation: Evaluation, rows: Mask | None = None, shifted: Shifted | None = None) -> None:
        """`rows` are outputs to take in place of the active ones."""
        if rows is None and evaluation.derivatives.zeros:
            evaluation = evaluation.with_cusp_rows()
        self.evaluation, self.shifted, self.ties = evaluation, shifted or {}, evaluation.ties
        statement = self.statement = evaluation.statement
        self.n = statement.size
        is_active = statement.equality | (evaluation.values >= -evaluation.floors) if rows is None else rows.copy()
        is_active[0] = True
        if statement.cusp_rows:
            is_active &= ~statement.is_cusp_row
            reads = reverse(self.pattern, {statement.output: ones_where(is_active)})
            for node, zeros in evaluation.derivatives.zeros.items():
                # A count jumps, and so may matter to a row or a piece that is far from active.
                is_read = (statement.read_entries if node.function.is_count else reads)[node] != 0
                is_active[statement.cusp_rows[node]] = zeros & is_read
        self.chosen_rows, self.outputs = rows, np.flatnonzero(is_active)
        self.rows = len(self.outputs)
        self.equality = statement.equality[self.outputs]
        self.may_rise = (evaluation.upper - evaluation.point > evaluation.bound_allowances) & ~evaluation.held
        self.may_fall = (evaluation.point - evaluation.lower > evaluation.bound_allowances) & ~evaluation.held
        self.derivatives: Derivatives = evaluation.derivatives.copy() if shifted else evaluation.derivatives
        for node, arguments in self.shifted.items():
            if node not in self.derivatives.subgradients:
                self.derivatives.add_call(node, arguments, self.ties.get(node))
        self._number_kinks()
        self.matrix = self._linearise()

    def _number_kinks(self) -> None:
        def level(node: Call) -> tuple[int, float]:
            return node.depth, kink_of(node).order

        none = np.zeros(0, np.intp)
        self.spans: dict[Call, Span] = {}
        self.levels: list[Span] = []
        """Runs of kinks of one kind. Their pieces read only earlier runs."""
        owners, places, slots, orders, kinks, pieces = [none], [none], [none], [np.zeros(0)], 0, 0
        for (_, order), nodes in groupby(sorted(self.ties, key=level), level):
            first = kinks, pieces
            for node in nodes:
                ties = self.ties[node]
                (owner, place), count = ties.tied.nonzero(), len(ties.segments)
                self.spans[node] = Span(slice(kinks, kinks + count), slice(pieces, pieces + len(owner)))
                for parts, part in ((owners, owner + kinks), (places, place), (slots, ties.slots)):
                    parts.append(part)
                kinks, pieces = kinks + count, pieces + len(owner)
            self.levels.append(Span(slice(first[0], kinks), slice(first[1], pieces)))
            orders.append(np.full(kinks - first[0], order))
        self.kinks, self.width = kinks, self.n + kinks
        self.owner, self.place, self.slots = np.concatenate(owners), np.concatenate(places), np.concatenate(slots)
        self.order = np.concatenate(orders)
        """The p of each norm, and 0 for other kinks."""
        self.count = np.bincount(self.owner, minlength=kinks)
        self.first = self.count.cumsum() - self.count

    def segments_of(self, node: Call) -> Indices:
        """The segment of each tied piece of a call."""
        span = self.spans[node]
        return self.ties[node].segments[self.owner[span.pieces] - span.kinks.start]

    def piece_entries(self, node: Call) -> tuple[Indices, Floats]:
        """The entry of a call's argument that each of its tied pieces is, and its sign."""
        return kink_of(node).entries(self.segments_of(node), self.place[self.spans[node].pieces])

    def _linearise(self) -> Sparse:
        output, jacobians = self.statement.output, self.derivatives.jacobians
        objective = self.columns_of(reverse(jacobians, {output: np.eye(1, output.size)[0]}))
        columns = np.flatnonzero(objective)
        parts: list[Entries] = [(0 * columns, columns, objective[columns])]
        found = self.row_gradients(1, list(self.spans))
        for source, (rows, entries, values) in found.items():
            if isinstance(source, Variable):
                parts.append((rows, entries + self.statement.spans[source].start, values))
            elif isinstance(source, Call):
                column = np.full(source.size, -1)
                column[self.ties[source].segments] = np.arange(self.n, self.width)[self.spans[source].kinks]
                is_tied = column[entries] >= 0
                parts.append((rows[is_tied], column[entries[is_tied]], values[is_tied]))
        rows, columns, values = merged(parts, self.width)
        return Sparse(Pattern(rows, columns, (self.rows + len(self.owner), self.width)), values)

    def row_gradients(self, first: int, kept: Sequence[Node]) -> dict[Node, Entries]:
        """The derivatives of the matrix's rows, from `first` on, in the variables and in the `kept` nodes."""
        seeds: dict[Node, list[Entries]] = {}
        if self.rows > first:
            seeds[self.statement.output] = [selection(self.outputs[first:], first)]
        for node, span in self.spans.items():
            rows = np.arange(span.pieces.start, span.pieces.stop) + self.rows
            seeds.setdefault(node.arguments[0], []).append((rows, *self.piece_entries(node)))
        return reverse_rows(lambda node: self.derivatives.jacobians.get(node, ()), seeds, kept)

    def columns_of(self, adjoints: Values) -> Floats:
        """What a reverse sweep leaves on the inputs and on the tied kinks."""
        columns = np.append(self.statement.joined(adjoints), np.zeros(self.kinks))
        for node, span in self.spans.items():
            if node in adjoints:
                columns[self.n :][span.kinks] = adjoints[node][self.ties[node].segments]
        return columns

    def by_output(self, weights: Floats) -> Floats:
        """The weights of the objective and the active rows, as a vector with an entry for every output."""
        return scatter(self.outputs, weights[: self.rows], self.statement.outputs)

    def seeds(self, weights: Floats, signed: bool = False) -> Values:
        """The start of a reverse sweep for these weights of the matrix's rows.

        Unless `signed`, for their magnitudes.
        """
        weights = weights if signed else np.abs(weights)
        seeds: Values = {self.statement.output: self.by_output(weights)}
        for node, span in self.spans.items():
            if (own := weights[self.rows :][span.pieces]).any():
                (entries, signs), argument = self.piece_entries(node), node.arguments[0]
                seeds[argument] = seeds.get(argument, 0.0) + scatter(entries, own * signs**signed, argument.size)
        return seeds

    def gradient_terms(self, weights: Floats) -> Floats:
        """For each column, the sum of the magnitudes of all the terms of `weights @ matrix`."""
        return self.columns_of(reverse(self.derivatives.terms, self.seeds(weights)))

    @cached_property
    def objective_terms(self) -> Floats:
        return self.gradient_terms(np.eye(1, self.matrix.shape[0])[0])

    def drift(self, weights: Floats, steps: Floats | None = None) -> Floats:
        """For each column, how far `weights @ matrix` can move while every argument stays within its allowance.

        With `steps`, while the inputs move by those instead.
        """
        room = self.evaluation.allowances
        if steps is not None:
            moves = forward(self.derivatives.bounds, self.statement.split(steps))
            room = {node: [moves.get(one, np.zeros(one.size)) for one in node.arguments] for node in room}
        changes = self.derivatives.gradient_changes(self.seeds(weights), room)
        return self.columns_of(reverse(self.derivatives.bounds, changes)) if changes else np.zeros(self.width)

    @cached_property
    def is_finite(self) -> bool:
        """Whether every derivative that matters is finite, and no pole or jump is within rounding of the point."""
        return bool(np.isfinite(self.matrix.values).all()) and not reads_singularity(self)

    @cached_property
    def pattern(self) -> Edges:
        """The graph with a positive entry wherever one node depends on another near the point."""
        return {
            node: list(zip(node.arguments, node.function.pattern(), strict=True))
            if isinstance(node, Call) and not node.function.is_piecewise_affine
            else edges
            for node, edges in self.evaluation.derivatives.bounds.items()
        }

    @property
    def roots_at_zero(self) -> dict[Call, Mask]:
        """The cusps that the point is on, other than those of counts."""
        return {node: zeros for node, zeros in self.derivatives.zeros.items() if not node.function.is_count}

    @cached_property
    def level_matrices(self) -> list[Sparse]:
        return [self.matrix.window(self.rows + one.pieces.start, self.rows + one.pieces.stop) for one in self.levels]

    @cached_property
    def home(self) -> Indices:
        """For each column, the one input that it depends on. For a kink of several inputs, the kink's own column."""
        home = np.arange(self.width)
        for (kinks, pieces), matrix in zip(self.levels, self.level_matrices, strict=True):
            owner, read = self.owner[pieces][matrix.rows] - kinks.start, home[matrix.columns]
            some = np.full(kinks.stop - kinks.start, self.n)
            some[owner] = read
            is_single = (some < self.n) & (np.bincount(owner[read != some[owner]], minlength=len(some)) == 0)
            home[self.n + kinks.start : self.n + kinks.stop][is_single] = some[is_single]
        return home

    @cached_property
    def is_coupled(self) -> Mask:
        """The tied kinks that do not depend on exactly one input."""
        return self.home[self.n :] >= self.n

    @cached_property
    def signs(self) -> tuple[Mask, Mask]:
        """The kinks that may enter a Lagrangian positively, and those that may enter it negatively."""
        matrix = self.matrix.kept(self.matrix.columns >= self.n)
        row, kink, rises = matrix.rows, matrix.columns - self.n, matrix.values > 0
        plus, minus = np.zeros((2, matrix.shape[0]), bool)
        plus[: self.rows], minus[: self.rows] = True, self.equality
        positive, negative = np.zeros((2, self.kinks), bool)
        for _ in self.levels:
            positive[kink[np.where(rises, plus[row], minus[row])]] = True
            negative[kink[np.where(rises, minus[row], plus[row])]] = True
            either = (positive | negative) & (self.order > 0)
            plus[self.rows :], minus[self.rows :] = (positive | either)[self.owner], (negative | either)[self.owner]
        return positive, negative

    def follow(self, direction: Floats, decisions: Indices | None = None) -> tuple[Floats, Mask]:
        """The columns (d, t) along a direction, each kink taking the pieces that `decisions` tell it to.

        Also returns the kinks for which those are not the largest pieces.
        """
        columns, is_not_largest = np.concatenate([direction, np.zeros(self.kinks)]), np.zeros(self.kinks, bool)
        for (kinks, pieces), matrix in zip(self.levels, self.level_matrices, strict=True):
            changes, first = matrix @ columns, self.first[kinks] - pieces.start
            if p := self.order[kinks.start]:
                moved = np.add.reduceat(np.abs(changes) ** p, first) ** (1 / p)
            elif (self.slots[kinks] == 1).all():
                moved = np.maximum.reduceat(changes, first)
            else:
                moved = self._sum_counted(changes, pieces, None)
            if decisions is not None and decisions[pieces].any():
                true, moved = moved, self._sum_counted(changes, pieces, decisions[pieces])
                is_not_largest[kinks] = true - moved > 10 * ROUNDING * np.add.reduceat(
                    abs(matrix) @ np.abs(columns), first
                )
            columns[self.n + kinks.start : self.n + kinks.stop] = moved
        return columns, is_not_largest

    def counted(self, changes: Floats, pieces: slice, decisions: Indices | None) -> Mask:
        """Which of a run of pieces count: those that are decided `IN`, then the open ones with the largest changes."""
        owner = self.owner[pieces]
        order = np.lexsort((-changes, owner) if decisions is None else (-changes, -decisions, owner))
        counted = np.empty(len(owner), bool)
        counted[order] = np.arange(pieces.start, pieces.stop) - self.first[owner] < self.slots[owner]
        return counted

    def _sum_counted(self, changes: Floats, pieces: slice, decisions: Indices | None) -> Floats:
        owner = self.owner[pieces] - self.owner[pieces.start]
        return scatter(owner, changes * self.counted(changes, pieces, decisions), owner[-1] + 1)

    def completed(self, decisions: Indices) -> Indices:
        """The decisions with what they imply: once a kink's slots are filled its other pieces are out, and so on."""
        if not decisions.any():
            return decisions
        full = scatter(self.owner, (decisions == IN) * 1.0, self.kinks) == self.slots
        forced = scatter(self.owner, (decisions == OUT) * 1.0, self.kinks) == self.count - self.slots
        implied = np.where(self.order > 0, OPEN, np.where(full, OUT, np.where(forced, IN, OPEN)))
        return np.where(decisions == OPEN, implied[self.owner], decisions)

    @cached_property
    def given(self) -> Indices:
        """The decisions that need no split. If all the pieces of a kink have equal gradients, the first may count."""
        decisions = np.zeros(len(self.owner), np.intp)
        pieces = np.flatnonzero((self.is_coupled & (self.order == 0))[self.owner])
        if len(pieces):
            own, lead = (self.matrix.take_rows(self.rows + rows) for rows in (pieces, self.first[self.owner[pieces]]))
            gaps = assemble_sparse(own.shape, [(0, 0, own), (0, 0, -lead)])
            sizes = assemble_sparse(own.shape, [(0, 0, abs(own)), (0, 0, abs(lead))])
            differs = np.zeros(self.kinks, bool)
            differs[self.owner[pieces[gaps.rows[np.abs(gaps.values) > ROUNDING * sizes.values]]]] = True
            pieces = pieces[~differs[self.owner[pieces]]]
            owner = self.owner[pieces]
            decisions[pieces] = np.where(pieces - self.first[owner] < self.slots[owner], IN, OUT)
        return decisions


def kink_of(node: Call) -> Kink:
    assert isinstance(node.function, Kink)
    return node.function
