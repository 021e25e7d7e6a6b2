"""Rows that follow from the model's own, and make its linear relaxation tighter."""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction

from dcsolve.checker.bound.columns import SQUARE, UNIT, Affine, Columns
from dcsolve.checker.functions.powers import Power

LARGEST_BLOCK, MOST_WORK = 40, 2 * 40**4
"""Exact elimination of a block of n columns takes about n^4 operations. MOST_WORK limits their sum over all blocks."""

Matrix = dict[int, Affine]
"""A symmetric matrix, by its rows."""


def add_implied_rows(columns: Columns) -> None:
    """The objective's row stays the last."""
    stated = list(columns.rows)
    objective = columns.rows.pop()
    columns.stated_rows = len(columns.rows)
    _multiply_equalities(columns)
    _multiply_quotients(columns)
    _complete_squares(columns, [row for row, _ in stated])
    columns.rows.append(objective)


def _multiply_equalities(columns: Columns) -> None:
    """Multiply each linear equality by each column whose products with most of its inputs already have columns."""
    partners: dict[int, set[int]] = defaultdict(set)
    for i, j in [*columns.products, *((i, i) for i in columns.curves.get(SQUARE, ()))]:
        partners[i].add(j)
        partners[j].add(i)
    for row, equality in list(columns.rows):
        if equality and len(inputs := row.keys() - {columns.one}) > 1 and max(inputs) < columns.one:
            for factor in sorted(set().union(*(partners[column] for column in inputs)) - set(columns.selectors)):
                if 2 * len(inputs & partners[factor]) > len(inputs):
                    columns.require([(1, columns.product(row, {factor: UNIT}))], equality=True)


def _multiply_quotients(columns: Columns) -> None:
    """Add `quotient * denominator == numerator`, which is tighter than the product with a reciprocal."""
    denominators = {output: column for column, output in columns.curves.get((Power, (-1.0,)), {}).items()}
    for pair, quotient in list(columns.products.items()):
        for numerator, reciprocal in (pair, pair[::-1]):
            if reciprocal in denominators:
                product = columns.monomial(quotient, denominators[reciprocal])
                columns.require([(1, product), (-1, {numerator: UNIT})], equality=True)


def _complete_squares(columns: Columns, rows: list[Affine]) -> None:
    """Equate each convex or concave quadratic with a sum of squares. Relaxed term by term, it would lose its
    convexity."""
    pairs = {output: pair for pair, output in columns.products.items()}
    pairs |= {output: (column, column) for column, output in columns.curves.get(SQUARE, {}).items()}
    work = 0
    for row in rows:
        terms = {pairs[column]: (column, value) for column, value in row.items() if column in pairs}
        for block in _blocks(list(terms)):
            matrix: Matrix = defaultdict(dict)
            for i, j in block:
                matrix[i][j] = matrix[j][i] = terms[i, j][1] / (1 + (i != j))
            if (work := work + len(matrix) ** 4) > MOST_WORK:
                return
            if squares := _squares(matrix):
                parts = [(pivot, columns.product(base, base)) for pivot, base in squares]
                columns.require([*parts, (-1, dict(terms[pair] for pair in block))], equality=True)


def _blocks(pairs: list[tuple[int, int]]) -> Iterator[list[tuple[int, int]]]:
    """The connected sets of terms that are small, and have a square for each of their columns."""
    neighbours, known = defaultdict(set), set(pairs)
    for i, j in pairs:
        neighbours[i].add(j)
        neighbours[j].add(i)
    seen: set[int] = set()
    for first in sorted(neighbours):
        members, edge = set(), {first} - seen
        while edge:
            members |= edge
            edge = set().union(*(neighbours[own] for own in edge)) - members
        seen |= members
        if 1 < len(members) <= LARGEST_BLOCK and all((own, own) in known for own in members):
            yield sorted((i, j) for i in members for j in neighbours[i] if i <= j)


def _squares(matrix: Matrix) -> list[tuple[Fraction, Affine]]:
    """The pivots and rows of the matrix's LDL' factorisation, or none if the matrix is indefinite."""
    found: list[tuple[Fraction, Affine]] = []
    for column in sorted(matrix):
        if not (row := {own: value for own, value in matrix[column].items() if own >= column and value}):
            continue
        if not (pivot := row.get(column)) or (found and (pivot > 0) != (found[0][0] > 0)):
            return []
        found.append((pivot, base := {own: value / pivot for own, value in row.items()}))
        for i, left in row.items():
            for j, right in base.items():
                if column < i <= j:
                    matrix[i][j] = matrix[i].get(j, Fraction()) - left * right
    return found
