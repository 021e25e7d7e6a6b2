"""A model at a point: every value, and the size of the terms that it is made of.

A sum may be off by `ROUNDING` times its size. Sizes come from the actual terms alone, so no unit is assumed.
"""

from copy import copy
from functools import cached_property

import numpy as np

from dcsolve.algebra.arrays import EPSILON, HUGE, Floats, Mask, finite, ones_where
from dcsolve.checker.derivatives import Derivatives
from dcsolve.checker.functions.base import TINY
from dcsolve.checker.functions.kinks import Kink, Ties
from dcsolve.checker.graph import Call, Linear, Node
from dcsolve.checker.lines import Reading, eigenvalue_sum, has_small_lines, hidden_rank
from dcsolve.checker.maps import Diagonal
from dcsolve.checker.one_sided import output_range
from dcsolve.checker.statement import Statement
from dcsolve.checker.sweeps import Values, applied, forward

ROUNDING = 1e-13
"""The backward error of every claim."""
ONE_SIDED_ROUNDING = 10 * ROUNDING
"""For the test of rows with tied pieces. It is wider, so that pieces of like size are judged by `ROUNDING` alone."""
DATA_ROUNDING = 5e-15
"""Constants that cancel to this share of their magnitudes may be meant to cancel, as in 0.1 + 0.2 - 0.3."""
LAST_DIGITS = 16 * EPSILON
"""The share of its terms by which a sum may be off even at the best point in double precision."""
CONSTANT_SHARE = 1e-3
"""A row may miss by more than this share of its constant only if it is within 8 roundings of its terms."""


class Evaluation:
    """The `values` of the outputs, their `sizes`, and their allowances, which are called `floors`.

    Each node is a moving part, which continuous variables enter, plus a constant part. Discrete variables are exact, so
    they are added to the constants first: `M - M*z` at z = 1 has the size 0.
    """

    def __init__(
        self,
        statement: Statement,
        point: Floats,
        slack: Floats | float = 0.0,
        reading: Reading | None = None,
        *,
        exact_limits: bool = False,
    ) -> None:
        """`slack` adds to how far each input may be off; only the search for nearby points gives any.

        With a `reading`, sums of eigenvalues are measured line by line instead of in norm.

        A value that underflows is given as `TINY`. Without `exact_limits`, so is a limit such as exp(log(0)), which
        keeps `geo_mean(x) >= 0` and its infinite slopes out of the active rows.
        """
        self.statement, self.point, self._slack, self._reading = statement, point, slack, reading
        self._exact_limits, self._has_limits = exact_limits, False
        self.derivatives, self.ties = Derivatives(), dict[Call, Ties]()
        self.allowances: dict[Call, list[Floats]] = {}
        """How far each entry of each argument may be off."""
        self.held, self.lower, self.upper = statement.domains.has_gaps, statement.lower, statement.upper
        """The inputs that a verdict holds fixed, and the bounds of the others."""
        if self.held.any():
            self.held = statement.domains.held(point)
            self.lower, self.upper = statement.domains.bounds_at(point, self.lower, self.upper)
        self._is_discrete = bool(self.held.any())
        continuous = np.where(self.held, 0.0, point)
        self.bound_allowances = ROUNDING * np.abs(continuous) + slack
        self._moving, self._terms = statement.split(continuous), statement.split(self.bound_allowances / ROUNDING)
        self._constants = statement.split(point - continuous) if self._is_discrete else {}
        self._constant_terms = {node: np.abs(values) for node, values in self._constants.items()}
        for node in statement.steps:
            if isinstance(node, Linear):
                self._add_linear(node)
            else:
                self._add_call(node)
        self.values, self.sizes = self.value_of(statement.output), self.size_of(statement.output)
        self.floors = ROUNDING * self.sizes

    def with_cusp_rows(self) -> "Evaluation":
        """The same point of `statement.with_cusp_rows`."""
        twin = copy(self)
        vars(twin).update({name: dict(graph) for name, graph in vars(self).items() if isinstance(graph, dict)})
        twin.statement, twin.derivatives = self.statement.with_cusp_rows, self.derivatives.copy()
        for node in twin.statement.steps:
            if isinstance(node, Linear) and node not in self.derivatives.jacobians:
                twin._add_linear(node)
        twin.values, twin.sizes = twin.value_of(twin.statement.output), twin.size_of(twin.statement.output)
        twin.floors = ROUNDING * twin.sizes
        return twin

    def call_value(self, node: Call, arguments: list[Floats]) -> Floats:
        """The value of a call. For `card`, a magnitude that is only rounding counts as zero."""
        values = node.function.value(arguments)
        return (
            values * ~self.derivatives.zeros[node]
            if node.function.is_count and node in self.derivatives.zeros
            else values
        )

    def value_of(self, node: Node) -> Floats:
        moving, constant = self._moving.get(node), self._constants.get(node)
        if moving is None or constant is None:
            return self.constant_of(node) if moving is None else moving
        return moving + constant

    def constant_of(self, node: Node) -> Floats:
        return self._constants[node] if node in self._constants else np.zeros(node.size)

    def size_of(self, node: Node) -> Floats:
        sizes = self._terms[node] if node in self._terms else np.zeros(node.size)
        if node not in self._constants:
            return sizes
        constants = np.abs(self._constants[node])
        if (is_rounding := constants < DATA_ROUNDING * self._constant_terms[node]).any():
            constants = np.where(is_rounding & (constants % 1 != 0), 2 * constants / ROUNDING, constants)
        return sizes + constants

    def _add_linear(self, node: Linear) -> None:
        self.derivatives.add_linear(node)
        magnitudes = self.derivatives.terms[node]
        if (moving := applied(node.edges, self._moving, node.size)) is not None:
            self._moving[node], self._terms[node] = moving, applied(magnitudes, self._terms, node.size)  # type: ignore[assignment]
        constant, terms = applied(node.edges, self._constants, node.size), None
        if constant is not None:
            terms = applied(magnitudes, self._constant_terms, node.size)
        if node.offset is not None:
            own = np.abs(node.offset) if node.offset_terms is None else node.offset_terms
            constant, terms = (
                node.offset if constant is None else constant + node.offset,
                own if terms is None else terms + own,
            )
        if constant is not None and terms is not None:
            self._constants[node], self._constant_terms[node] = constant, terms

    def _add_call(self, node: Call) -> None:
        function, arguments = node.function, [self.value_of(argument) for argument in node.arguments]
        sizes = [function.limited_sizes(a, self.size_of(one)) for a, one in zip(arguments, node.arguments, strict=True)]
        self.allowances[node] = [ROUNDING * size for size in sizes]
        if isinstance(function, Kink) and len((ties := function.ties(arguments[0], self.allowances[node][0])).segments):
            self.ties[node] = ties
        if np.any(function.has_cusp):
            share = LAST_DIGITS if function.is_count else ROUNDING
            zeros = function.has_cusp & (np.abs(arguments[0]) <= share * self.size_of(node.arguments[0]))
            if zeros.any():
                self.derivatives.zeros[node] = zeros
        self.derivatives.add_call(node, arguments, self.ties.get(node))
        values, edges = self.call_value(node, arguments), self.derivatives.bounds[node]
        if not values.all() and not function.is_quadratic and isinstance(slopes := edges[0][1], Diagonal):
            underflows = (values == 0) & (slopes.factors == TINY)
            if (is_limit := underflows & self._is_at_pole(node.arguments[0])).any():
                self._has_limits, underflows = True, underflows & ~(is_limit & self._exact_limits)
            values = np.where(underflows, np.copysign(TINY, values), values)
        terms = np.abs(values)
        for (_, bound), size in zip(edges, sizes, strict=True):
            bound.add_product(terms, size)
        if self._reading and has_small_lines(function, sizes[0]):
            value, allowance = eigenvalue_sum(function, arguments[0], sizes[0], self._reading)
            # The bounds in norm still hold. Without them, the tolerance would compound through nested calls.
            values, terms = np.maximum(value, values - ROUNDING * terms), np.minimum(allowance / ROUNDING, terms)
        if self._is_discrete:
            moved = applied(list(zip(node.arguments, function.pattern(), strict=True)), self._terms, node.size)
            is_held = np.ones(node.size, bool) if moved is None else moved == 0
            self._constants[node], self._constant_terms[node] = (np.where(is_held, a, 0.0) for a in (values, terms))
            values, terms = np.where(is_held, 0.0, values), np.where(is_held, 0.0, terms)
        self._moving[node], self._terms[node] = values, finite(terms)

    def _is_at_pole(self, node: Node) -> Mask:
        """The entries that are infinite because they read the end of a domain, as log(0) does, and not by overflow."""
        if not (is_infinite := np.isinf(self.value_of(node))).any():
            return is_infinite
        poles: Values = {
            call: ones_where(call.function.clearance(arguments[0]) == 0)
            for call, arguments in self.derivatives.arguments.items()
            if call.function.domain in ("positive", "open")
        }
        return is_infinite & (forward(self.statement.pattern, poles).get(node, 0.0) != 0)

    @cached_property
    def fault(self) -> str | None:
        """The name of something that the point violates by more than rounding, or None if it is feasible."""
        fault = (
            self._violated_bound()
            or self._violated_row()
            or self._zero_divisor()
            or self._row_hidden_in_tie()
            or self._row_hidden_in_norm()
            or self._exceeded_count()
        )
        if fault and self._has_limits and not self._exact_limits:
            return Evaluation(self.statement, self.point, self._slack, self._reading, exact_limits=True).fault
        return fault

    def _violated_bound(self) -> str | None:
        statement, point = self.statement, self.point
        outside = ~(np.maximum(self.lower - point, point - self.upper) <= self.bound_allowances)
        outside |= self.held & (point != statement.domains.nearest(point))
        if not outside.any():
            return None
        index = int(outside.argmax())
        return f"the {self._rule(index)} of {statement.variable_label(index)}"

    def _violated_row(self) -> str | None:
        """The row that exceeds its allowance by the largest factor."""
        statement = self.statement
        if not (violations := statement.violations(self.values)).any():
            return None
        # Large terms that cancel must not hide a row's constant, so their part of its allowance is cut.
        constants = np.abs(self.constant_of(statement.output))
        terms = self._terms.get(statement.output, np.zeros(statement.outputs))
        cut = np.maximum(ROUNDING * terms - np.maximum(CONSTANT_SHARE * constants, 8 * EPSILON * terms), 0.0)
        allowed = self.floors - cut * (constants != 0)
        excess = violations / np.clip(finite(allowed, HUGE), 1e-320, 1e290)
        # If the objective has no value, a violated domain explains why, and is named in its place.
        excess[0] = min(excess[0], np.nextafter(1, 2))
        return statement.row_label(int(excess.argmax())) if excess.max() > 1 else None

    def _zero_divisor(self) -> str | None:
        """A quotient by zero has no limit, even where a later `minimum` or reciprocal leaves a finite value."""
        for call in self.statement.calls:
            if call.function.domain == "nonzero" and not self.value_of(call.arguments[0]).all():
                return f"the domain of {call.site.text}"
        return None

    def _row_hidden_in_tie(self) -> str | None:
        """A row that holds only because the large terms of one piece hide the violation of another."""
        statement = self.statement
        if not self.ties or not (is_violated := statement.violations(self.values) > 0).any():
            return None
        least, most = output_range(self, ONE_SIDED_ROUNDING)
        fails = is_violated & np.where(self.values > 0, least > 0, most < 0)
        return statement.row_label(int(fails.argmax())) if fails.any() else None

    def _row_hidden_in_norm(self) -> str | None:
        """A row that holds only because the large entries of a matrix hide its small ones."""
        statement = self.statement
        if (row := hidden_rank(self)) is not None:
            return statement.row_label(row)
        if not statement.rows or not any(
            has_small_lines(node.function, self.allowances[node][0]) for node in statement.calls
        ):
            return None
        fails = np.arange(statement.outputs) > 0
        for reading in ("lowest", "actual"):  # the first suits a row that adds a sum of eigenvalues
            by_lines = Evaluation(statement, self.point, self._slack, reading)
            fails &= ~(statement.violations(by_lines.values) <= by_lines.floors)
            if not fails.any():
                return None
        return statement.row_label(int(fails.argmax()))

    def _exceeded_count(self) -> str | None:
        """A limit on nonzeros that fails when only exact zeros count as zeros."""
        for limit, inputs in zip(self.statement.cardinalities, self.statement.counted, strict=True):
            nonzero = ((inputs >= 0) & (self.point[inputs] != 0)).any(axis=2)
            if limit.is_adjacent:  # the zeros between nonzeros count too
                nonzero = nonzero.cumsum(axis=1) * nonzero[:, ::-1].cumsum(axis=1)[:, ::-1] > 0
            if (nonzero.sum(axis=1) > limit.limits).any():
                return limit.name
        return None

    def _rule(self, index: int) -> str:
        """Which declaration the value of an input violates."""
        if self.statement.domains.integer[index] and self.lower[index] >= 0 and self.upper[index] <= 1:
            return "binary value"
        if not (self.held[index] and self.lower[index] <= self.point[index] <= self.upper[index]):
            return "bounds"
        return "whole value" if self.statement.domains.integer[index] else "listed values"
