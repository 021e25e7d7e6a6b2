"""The builder of a factorable form. Like terms are collected in exact fractions, and rounded once at the end."""

from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction
from functools import cached_property

import numpy as np

from dcsolve.algebra.interruption import must_stop
from dcsolve.checker.functions.base import Function
from dcsolve.checker.functions.kinks import Abs
from dcsolve.checker.functions.powers import Power
from dcsolve.checker.functions.quadratic import SumSquares
from dcsolve.checker.functions.smooth import Entr, Exp, Log
from dcsolve.checker.graph import Call, in_order
from dcsolve.checker.statement import Statement

Affine = dict[int, Fraction]
"""The nonzero coefficients, by column."""
Kind = tuple[type[Function], tuple[float, ...]]
"""A function of one number: its class, and the parameters that its constructor takes after the size."""

UNIT, HALF = Fraction(1), Fraction(1, 2)
SQUARE: Kind = SumSquares, (1,)
MAGNITUDE: Kind = Abs, ()
LOGARITHM: Kind = Log, ()
MOST_OPERATIONS = 1_000_000
"""The most operations on fractions, which take a few seconds. A larger model is too large for a tree anyway."""
CLOCK_INTERVAL = 30_000
"""The clock is read once in this many operations, so a small model gets a bound even when the time is up."""
CANCELLED = 1e-2
"""`input - constant` nearly cancels if it stays below this share of the constant."""
SHORT_SUM = 3
"""A product of two sums is not multiplied out if one has more terms than this, and the other more than one."""


class NoBound(Exception):
    """Why a model cannot be bounded, as a clause for the user."""


class Columns:
    """The columns, rows and terms written so far. Equal expressions share one column."""

    def __init__(self, statement: Statement) -> None:
        self.statement, self.one, self.operations = statement, statement.size, 0
        self.lower, self.upper = [*statement.lower.tolist(), 1.0], [*statement.upper.tolist(), 1.0]
        self.objective = self.new()
        self.rows: list[tuple[Affine, bool]] = []
        """Each row's expression, and whether it is an equality."""
        self.selectors: list[int] = []
        self.stated_rows = 0
        self.definitions: list[tuple[int, int]] = []
        self.limits: list[tuple[list[int], list[int], int]] = []
        self.sums: dict[frozenset[tuple[int, Fraction]], int] = {}
        self.products: dict[tuple[int, int], int] = {}
        self.maxima: dict[tuple[int, int], int] = {}
        self.curves: dict[Kind, dict[int, int]] = defaultdict(dict)
        self.origins: dict[int, tuple[Kind, Affine]] = {}
        """The function and the argument of each curve's column."""
        self.factors: dict[frozenset[tuple[int, Fraction]], tuple[Affine, Affine]] = {}
        """The two factors of each product that the model writes. They are kept only if it has logarithms."""

    def spend(self, operations: int) -> None:
        self.operations += operations
        if self.operations // CLOCK_INTERVAL > (self.operations - operations) // CLOCK_INTERVAL and must_stop():
            raise NoBound("the run ended before the search began")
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
        """The sum of affine expressions, each times its factor, and a constant."""
        total: Affine = {self.one: Fraction(constant)}
        for factor, part in parts:
            self.spend(len(part))
            exact = None if factor == 1 else Fraction(factor)
            for column, value in part.items():
                term = value if exact is None else exact if value is UNIT else exact * value
                total[column] = total[column] + term if column in total else term
        return {column: value for column, value in total.items() if value}

    def require(
        self, parts: Iterable[tuple[float | Fraction, Affine]], constant: float = 0.0, *, equality: bool = False
    ) -> None:
        """Add the row that this sum is at most zero, or with `equality` that it is zero."""
        self.rows.append((self.sum(parts, constant), equality))

    def column(self, expression: Affine) -> int:
        """A column that equals the expression."""
        if list(expression.values()) == [1] and self.one not in expression:
            return next(iter(expression))
        if (key := frozenset(expression.items())) not in self.sums:
            self.sums[key] = self.new()
            self.definitions.append((len(self.rows), self.sums[key]))
            self.require([(1, expression), (-1, {self.sums[key]: UNIT})], equality=True)
        return self.sums[key]

    def curve(self, kind: Kind, argument: Affine) -> Affine:
        column, known = self.column(argument), self.curves[kind]
        if column not in known:
            known[column] = self.new()
            self.origins[known[column]] = kind, argument
        return {known[column]: UNIT}

    def is_nonnegative(self, expression: Affine) -> bool:
        """True only if the signs of its terms show it."""
        return all(value > 0 and self._is_nonnegative(column) for column, value in expression.items())

    def _is_nonnegative(self, column: int) -> bool:
        if column not in self.origins:
            return self.lower[column] >= 0
        (function, parameters), argument = self.origins[column]
        if function is Power:
            return parameters[0] % 2 != 1 or all(value > 0 and self.lower[own] >= 0 for own, value in argument.items())
        return function in (SumSquares, Abs, Exp)

    def _as_power(self, expression: Affine) -> tuple[Fraction, Affine, float] | None:
        """(factor, base, exponent), if the expression is a positive multiple of a power that has the sign of its
        base."""
        if len(expression) == 1:
            ((column, factor),) = expression.items()
            (function, parameters), base = self.origins.get(column, (SQUARE, {}))
            if function is Power and factor > 0 and (parameters[0] % 2 != 0 or self.is_nonnegative(base)):
                return factor, base, parameters[0]
        return None

    @cached_property
    def _may_log_zero(self) -> bool:
        """Whether a logarithm feeds a function that may turn log(0) into a finite value, as a geometric mean does."""
        arguments = (own for call in self.statement.calls if not call.function.is_quadratic for own in call.arguments)
        return any(isinstance(node, Call) and isinstance(node.function, Log) for node in in_order(arguments))

    def logarithm(self, argument: Affine) -> Affine:
        """The logarithm of a product or a power is expanded, which leaves logarithms of simpler arguments."""
        if argument == {self.one: UNIT}:
            return {}
        factors = self.factors.get(frozenset(argument.items()), ())
        # Beside a factor that is zero, the other may be negative.
        if factors and (all if self._may_log_zero else any)(map(self.is_nonnegative, factors)):
            return self.sum((1, self.logarithm(factor)) for factor in factors)
        if power := self._as_power(argument):
            return self.sum([(1, self.logarithm({self.one: power[0]})), (power[2], self.logarithm(power[1]))])
        return self.curve(LOGARITHM, argument)

    def power(self, base: Affine, exponent: float) -> Affine:
        """A root of a power becomes one power, which may be convex or concave where the two apart do not show it."""
        if exponent % 1 and (inner := self._as_power(base)):
            factor, base_within, first = inner
            if (joint := first * exponent) % 1 and joint == Fraction(first) * Fraction(exponent):
                scale = {self.one: UNIT} if factor == 1 else self.curve((Power, (exponent,)), {self.one: factor})
                return self.product(scale, self.curve((Power, (joint,)), base_within))
        return self.curve((Power, (exponent,)), base)

    def _factored(self, expression: Affine) -> tuple[Fraction, Affine]:
        """The first coefficient, and the expression divided by it. Multiples of one expression then share a column."""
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
        if len(left) == len(right) == 1:
            ((i, a),), ((j, b),) = left.items(), right.items()
            term = self.monomial(i, j)
            return term if a is b is UNIT else {column: a * b * value for column, value in term.items()}
        if left.keys() == right.keys():
            first, rest = self._factored(left)
            second, other = (first, rest) if left is right else self._factored(right)
            if rest == other:
                return self.sum([(first * second, self.curve(SQUARE, rest))])
        left, right = self._centred(left), self._centred(right)
        lengths = sorted(len(factor.keys() - {self.one}) for factor in (left, right))
        if lengths[0] > 1 and lengths[1] > SHORT_SUM:
            return self.monomial(self.column(left), self.column(right))
        return self.sum((a * b, self.monomial(i, j)) for i, a in left.items() for j, b in right.items())

    def _centred(self, factor: Affine) -> Affine:
        """Gives `input - constant` a column if the two nearly cancel. Multiplied out, it would lose its digits."""
        if len(factor) != 2 or max(factor) != self.one:
            return factor
        scale, rest = self._factored(factor)
        shift, column = float(rest[self.one]), min(factor)
        if max(abs(self.lower[column] + shift), abs(self.upper[column] + shift)) < CANCELLED * abs(shift):
            return {self.column(rest): scale}
        return factor

    def monomial(self, i: int, j: int) -> Affine:
        if self.one in (i, j):
            return {j if i == self.one else i: UNIT}
        if i == j:
            is_binary = i < self.one and self.statement.domains.integer[i] and 0 <= self.lower[i] <= self.upper[i] <= 1
            return {i: UNIT} if is_binary else self.curve(SQUARE, {i: UNIT})
        if self.curves.get(LOGARITHM, {}).get(min(i, j)) == max(i, j):
            return self.sum([(-1, self.curve((Entr, ()), {min(i, j): UNIT}))])
        if (key := (min(i, j), max(i, j))) not in self.products:
            self.products[key] = self.new()
        return {self.products[key]: UNIT}

    def maximum(self, left: Affine, right: Affine) -> Affine:
        distance = self.magnitude(self.sum([(1, left), (-1, right)]))
        column = self.column(self.sum([(HALF, left), (HALF, right), (HALF, distance)]))
        self.maxima[self.column(left), self.column(right)] = column
        return {column: UNIT}
