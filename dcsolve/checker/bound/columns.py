"""A factorable form as it is written down. Like terms are collected in exact arithmetic, and rounded once."""

from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from dcsolve.checker.bound.box import OVERFLOW, Box, LinearRows
from dcsolve.checker.bound.form import Form
from dcsolve.checker.bound.terms import Curves, Maxima, Products
from dcsolve.checker.functions.base import Function
from dcsolve.checker.functions.kinks import Abs
from dcsolve.checker.functions.quadratic import SumSquares
from dcsolve.checker.statement import Statement

Affine = dict[int, Fraction]
"""The coefficient of each column. None is zero."""
Kind = tuple[type[Function], tuple[float, ...]]
"""A function of one number: its class, and what that takes after the size."""

UNIT, HALF = Fraction(1), Fraction(1, 2)
SQUARE: Kind = SumSquares, (1,)
MAGNITUDE: Kind = Abs, ()
MOST_OPERATIONS = 500_000
"""On fractions: a few seconds. A larger model is beyond the reach of a tree."""
SHORT_SUM = 3
"""A product of two longer sums is not multiplied out."""


class NoBound(Exception):
    """Why a model cannot be bounded, as a clause for the user."""


class Columns:
    """Equal expressions share one column."""

    def __init__(self, statement: Statement) -> None:
        self.statement, self.one, self.operations = statement, statement.size, 0
        self.lower, self.upper = [*statement.lower.tolist(), 1.0], [*statement.upper.tolist(), 1.0]
        self.objective = self.new()
        self.rows: list[tuple[Affine, bool]] = []
        self.selectors: list[int] = []
        self.sums: dict[frozenset[tuple[int, Fraction]], int] = {}
        self.products: dict[tuple[int, int], int] = {}
        self.maxima: dict[tuple[int, int], int] = {}
        self.curves: dict[Kind, dict[int, int]] = defaultdict(dict)

    def spend(self, operations: int) -> None:
        self.operations += operations
        if self.operations > MOST_OPERATIONS:
            raise NoBound("the model is too large for a proof")

    def new(self, lower: float = -np.inf, upper: float = np.inf) -> int:
        self.lower.append(lower)
        self.upper.append(upper)
        return len(self.lower) - 1

    def selector(self) -> Affine:
        self.selectors.append(self.new(0.0, 1.0))
        return {self.selectors[-1]: UNIT}

    def sum(self, parts: Iterable[tuple[float | Fraction, Affine]], constant: float = 0.0) -> Affine:
        """Of affine expressions, each with its factor."""
        total: Affine = {self.one: Fraction(constant)}
        for factor, part in parts:
            self.spend(len(part))
            exact = None if factor == 1 else Fraction(factor)
            for column, value in part.items():
                term = value if exact is None else exact * value
                total[column] = total[column] + term if column in total else term
        return {column: value for column, value in total.items() if value}

    def require(self, parts: Iterable[tuple[float, Affine]], constant: float = 0.0, *, equality: bool = False) -> None:
        """That the sum is at most zero, or is zero."""
        self.rows.append((self.sum(parts, constant), equality))

    def column(self, expression: Affine) -> int:
        """One that equals the expression."""
        if list(expression.values()) == [1] and self.one not in expression:
            return next(iter(expression))
        if (key := frozenset(expression.items())) not in self.sums:
            self.sums[key] = self.new()
            self.require([(1, expression), (-1, {self.sums[key]: UNIT})], equality=True)
        return self.sums[key]

    def curve(self, kind: Kind, argument: Affine) -> Affine:
        column, known = self.column(argument), self.curves[kind]
        if column not in known:
            known[column] = self.new()
        return {known[column]: UNIT}

    def _factored(self, expression: Affine) -> tuple[Fraction, Affine]:
        """Its first coefficient, and the rest. Multiples of one expression then share their column."""
        factor = expression[min(expression, key=lambda column: (column == self.one, column))]
        return factor, self.sum([(1 / factor, expression)])

    def magnitude(self, argument: Affine) -> Affine:
        if argument.keys() <= {self.one}:
            return {column: abs(value) for column, value in argument.items()}
        factor, rest = self._factored(argument)
        return self.sum([(abs(factor), self.curve(MAGNITUDE, rest))])

    def product(self, left: Affine, right: Affine) -> Affine:
        if not (left and right):
            return {}
        if len(left) > 1 and left.keys() == right.keys():
            (first, rest), (second, other) = self._factored(left), self._factored(right)
            if rest == other:
                return self.sum([(first * second, self.curve(SQUARE, rest))])
        lengths = sorted(len(factor.keys() - {self.one}) for factor in (left, right))
        if lengths[0] > 1 and lengths[1] > SHORT_SUM:
            return self.monomial(self.column(left), self.column(right))
        return self.sum((a * b, self.monomial(i, j)) for i, a in left.items() for j, b in right.items())

    def monomial(self, i: int, j: int) -> Affine:
        if self.one in (i, j):
            return {j if i == self.one else i: UNIT}
        if i == j:
            is_binary = i < self.one and self.statement.domains.integer[i] and 0 <= self.lower[i] <= self.upper[i] <= 1
            return {i: UNIT} if is_binary else self.curve(SQUARE, {i: UNIT})
        if (key := (min(i, j), max(i, j))) not in self.products:
            self.products[key] = self.new()
        return {self.products[key]: UNIT}

    def maximum(self, left: Affine, right: Affine) -> Affine:
        distance = self.magnitude(self.sum([(1, left), (-1, right)]))
        column = self.column(self.sum([(HALF, left), (HALF, right), (HALF, distance)]))
        self.maxima[self.column(left), self.column(right)] = column
        return {column: UNIT}

    def form(self) -> Form:
        root, is_selector = Box(np.array(self.lower), np.array(self.upper)), np.zeros(len(self.lower), bool)
        is_selector[self.selectors] = True
        curves = [_curves(kind, known) for kind, known in self.curves.items()]
        for own in curves:  # a point outside a function's domain is not feasible
            np.maximum.at(root.lower, own.arguments, own.function.domain_ends[0])
            np.minimum.at(root.upper, own.arguments, own.function.domain_ends[1])
        products, maxima = (
            np.array([(output, *pair) for pair, output in known.items()], np.intp).reshape(-1, 3).T
            for known in (self.products, self.maxima)
        )
        rows, domains = self._rounded_rows(), self.statement.domains
        return Form(self.one, root, domains, is_selector, rows, Products(*products), Maxima(*maxima), curves)

    def _rounded_rows(self) -> LinearRows:
        values = np.array([float(value) for row, _ in self.rows for value in row.values()])
        if not ((np.abs(values) > 1 / OVERFLOW) & (np.abs(values) < OVERFLOW)).all():
            raise OverflowError
        return LinearRows(
            np.arange(len(self.rows)).repeat([len(row) for row, _ in self.rows]),
            np.array([column for row, _ in self.rows for column in row], np.intp),
            values,
            np.array([equality for _, equality in self.rows]),
        )


def _curves(kind: Kind, outputs: dict[int, int]) -> Curves:
    function, parameters = kind
    given = parameters if kind == SQUARE else tuple(map(np.array, parameters))
    return Curves(lambda size: function(size, *given), np.array(list(outputs.values())), np.array(list(outputs)))  # type: ignore[call-arg]
