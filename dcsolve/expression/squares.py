"""One form for sums of squares: `sum_squares(e)`, `sum(e^2)`, `e @ e`, `norm2(e)^2` and `w @ e^2` are one atom.

Squares stay apart only where each matters by itself: under an order statistic, or around a function with breakpoints.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dcsolve.algebra.matrix import sparse
from dcsolve.algebra.sparse import Sparse
from dcsolve.checker import graph as written
from dcsolve.components.quadratic import SumSquares
from dcsolve.expression import affine
from dcsolve.expression.affine import Value
from dcsolve.expression.builder import active_builder, apply, lowers
from dcsolve.expression.graph import Atom, Expression, Node
from dcsolve.expression.problem import Constraint


def separate_squares(nodes: Sequence[written.Node]) -> set[int]:
    """The lengths of the vectors whose entries are squared and then enter a kink, or are kinks and then squared."""
    lengths, squares, kinks = set[int](), dict[written.Node, set[int]](), set[written.Node]()
    for node in nodes:
        if isinstance(node, written.Linear):  # a step that shortens its argument has added entries up
            read = [argument for argument in node.arguments if argument.size <= node.size]
            if found := [squares[argument] for argument in read if argument in squares]:
                squares[node] = set().union(*found)
            if not kinks.isdisjoint(read):
                kinks.add(node)
        elif isinstance(node, written.Call) and node.function.is_piecewise_affine:
            lengths.update(squares.get(node.arguments[0], ()))
            kinks.add(node)
        elif isinstance(node, written.Call) and node.function.is_quadratic:
            if node.size == node.arguments[0].size:
                squares[node] = {node.size}
            if kinks.issuperset(node.arguments):
                lengths.add(node.arguments[0].size)
    return lengths


@lowers("sum_squares")
def sum_squares(value: Value, width: int) -> Value:
    """The sum of squares of each run of `width` entries. Squaring `abs` or a Euclidean norm removes its kink."""
    if found := _multiples_of_atom(value):
        atom, picks = found
        if (kink := atom.operation.as_kink()) and kink.is_euclidean:
            squares = sum_squares(atom.argument, kink.arity // kink.size)
            return _run_sums(affine.premultiply(picks.with_values(picks.values**2), squares), width)
    if width > 1 and value.size in active_builder().separate_squares:
        return _run_sums(apply(SumSquares(value.size, 1), value), width)
    return apply(SumSquares(value.size // width, width), value)


def with_squares_joined(value: Value) -> Value:
    """The same value, in which squares that are only added up are one sum of squares for each entry."""
    if not isinstance(value, Expression):
        return value
    joined = {node: part for node in value.terms if (part := _joined(value, node)) is not None}
    if not joined:
        return value
    others = {node: matrix for node, matrix in value.terms.items() if node not in joined}
    return affine.add(Expression(value.shape, others, value.offset), *joined.values())


def _joined(value: Expression, node: Node) -> Value | None:
    """A term as sums of squares, if it reads each square once, equally many in each row and with one sign."""
    form = node.operation.as_quadratic() if isinstance(node, Atom) else None
    if not (isinstance(node, Atom) and form and form.is_sum_of_squares and 1 < form.size == form.arity):
        return None
    if 2 * value.size > form.size or form.size in active_builder().separate_squares:
        return None
    matrix = sparse(value.terms[node])
    width = len(matrix.values) // value.size
    if width < 2 or (matrix.pattern.counts != width).any() or np.bincount(matrix.columns).max() > 1:
        return None
    weights = matrix.values.reshape(-1, width)
    largest = weights[np.arange(len(weights)), np.abs(weights).argmax(axis=1)]
    if ((ratios := (weights / largest[:, None]).ravel()) < 0).any():
        return None
    roots = affine.take(node.argument, matrix.columns)
    roots = roots if (ratios == 1).all() else affine.scale(np.sqrt(ratios), roots)
    return affine.reshape(affine.scale(largest, apply(SumSquares(value.size, width), roots, node.site)), value.shape)


def without_vanishing_squares(rows: Constraint) -> Constraint:
    """Rewrite `e^2 == 0` or `e^2 <= 0` as `e == 0`, whose gradient does not vanish where it holds."""
    if found := _multiples_of_atom(rows.expression):
        (atom, picks), form = found, found[0].operation.as_quadratic()
        if form and form.is_sum_of_squares and form.size == form.arity and (rows.equality | (picks.values > 0)).all():
            roots = affine.reshape(affine.take(atom.argument, picks.columns), rows.expression.shape)
            return replace(rows, expression=affine.as_expression(roots), equality=np.ones(roots.size, bool))
    return rows


def _run_sums(value: Value, width: int) -> Value:
    return affine.total(affine.reshape(value, (value.size // width, width)), 1)


def _multiples_of_atom(value: Value) -> tuple[Atom, Sparse] | None:
    """If each entry is a multiple of one output of one atom: that atom, and the matrix that picks and scales."""
    if isinstance(value, Expression) and len(value.terms) == 1 and not value.offset.any():
        ((node, matrix),) = value.terms.items()
        if isinstance(node, Atom) and (isinstance(matrix, Sparse) or matrix.size == 1):
            return (node, picks) if (picks := sparse(matrix)).pattern.one_per_row else None
    return None
