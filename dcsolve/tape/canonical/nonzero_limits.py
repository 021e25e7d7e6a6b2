"""Rows that limit the number of nonzeros without saying `card`, as `norm1(x) - sum_largest(abs(x), k) <= 0` does.

Such a row is a weighted sum of sorted magnitudes. The weights are 0 for the k largest, positive for the next, and never
negative.
"""

from collections.abc import Sequence

import numpy as np

from dcsolve.algebra.arrays import Indices
from dcsolve.algebra.matrix import Matrix, stored, take_columns, take_rows
from dcsolve.algebra.piecewise import net
from dcsolve.algebra.sparse import Sparse
from dcsolve.components.segments import segment_entries
from dcsolve.expression.graph import Atom, Expression, Node, Variable
from dcsolve.expression.problem import Cardinality, Constraint
from dcsolve.tape.affine import INPUTS
from dcsolve.tape.canonical import canonical
from dcsolve.tape.canonical.draft import over_entries
from dcsolve.tape.tape import Stage, record


def nonzero_limit(variables: Sequence[Variable], rows: Constraint) -> Cardinality | None:
    """The limit that these rows state, if each row limits the nonzeros among equally many groups."""
    expression = rows.expression
    maxima = (node.operation.as_maximum() for node in expression.terms if isinstance(node, Atom))
    if rows.implicit or expression.offset.any() or not any(maximum and maximum.width > 2 for maximum in maxima):
        return None
    tape = canonical(record(variables, [expression]))
    # The magnitudes are the outputs of the first stage, or else variables that are never negative.
    first = tape.stages[0] if tape.stages and tape.stages[0].operation.is_magnitude else None
    others, magnitudes = (tape.stages[1:], first.span) if first else (tape.stages, slice(0, tape.inputs))
    if tape.output.offset.any() or not all(_sums_largest_of(stage, 0 if first else INPUTS) for stage in others):
        return None
    pieces = [(stage, over_entries(tape, stage.argument.terms, stage.argument.size)) for stage in others]
    if any((matrix.pattern.counts != 1).any() for _, matrix in pieces):
        return None
    output, found = over_entries(tape, tape.output.terms, tape.output.size), list[tuple[Indices, int]]()
    for row, is_equality in enumerate(rows.equality):
        limit = _limit(output.window(row, row + 1), magnitudes, pieces, is_equality)
        if limit is None or (found and len(limit[0]) != len(found[0][0])):
            return None
        found.append(limit)
    members, limits = map(np.array, zip(*found, strict=True))
    if first:
        width = first.operation.arity // first.operation.size
        read = segment_entries(members.ravel() - magnitudes.start, width)
        matrix, offset = take_rows(first.argument.matrix(tape.inputs), read), first.argument.offset[read]
    elif (np.concatenate([variable.lower for variable in variables])[members] >= 0).all():
        width, matrix, offset = 1, Sparse.selection(members.ravel(), tape.inputs), np.zeros(members.size)
    else:
        return None
    return Cardinality(rows.name, Expression((*members.shape, width), _by_variable(variables, matrix), offset), limits)


def _by_variable(variables: Sequence[Variable], matrix: Matrix) -> dict[Node, Matrix]:
    ends = np.cumsum([variable.size for variable in variables])
    blocks = (
        (one, take_columns(matrix, np.arange(end - one.size, end))) for one, end in zip(variables, ends, strict=True)
    )
    return {variable: block for variable, block in blocks if stored(block).any()}


def _sums_largest_of(stage: Stage, source: int) -> bool:
    """Whether the stage adds up the largest of some linear functions of this source alone."""
    maximum, argument = stage.operation.as_maximum(), stage.argument
    if not maximum or maximum.is_absolute_value or argument.offset.any():
        return False
    return all(term.source == source and isinstance(term.matrix, Sparse) for term in argument.terms)


def _limit(
    row: Sparse, magnitudes: slice, pieces: list[tuple[Stage, Sparse]], is_equality: bool
) -> tuple[Indices, int] | None:
    """The magnitudes that a row counts, and how many of them may be nonzero."""
    if not len(row.columns) or row.columns[0] < magnitudes.start:
        return None
    is_plain = row.columns < magnitudes.stop
    # Each sum is (its entries, their factors, how many of the largest it adds, its weight).
    sums = [(row.columns[is_plain], row.values[is_plain], int(is_plain.sum()), 1.0)] if is_plain.any() else []
    for entry, weight in zip(row.columns[~is_plain], row.values[~is_plain], strict=True):
        stage, argument = next(each for each in pieces if entry < each[0].span.stop)
        maximum = stage.operation.as_maximum()
        assert maximum
        own = segment_entries(np.array([entry - stage.span.start]), maximum.width)
        order = own[argument.columns[own].argsort()]
        sums.append((argument.columns[order], argument.values[order], maximum.k, weight))
    members, units = sums[0][0], np.abs(sums[0][1])
    weights = np.zeros(len(members))
    for entries, factors, k, weight in sums:
        if not np.array_equal(entries, members) or net(factors, -factors[0] / units[0] * units).any():
            return None
        places = slice(k) if factors[0] > 0 else slice(-k, None)
        weights[places] = net(weights[places], np.asarray(weight * factors[0]))
    if not ((weights >= 0).all() or (is_equality and (weights <= 0).all())) or not weights.any() or weights[0]:
        return None
    return (members, int(np.flatnonzero(weights)[0])) if (np.diff(members) > 0).all() else None
