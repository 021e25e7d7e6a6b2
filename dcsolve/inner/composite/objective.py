"""An objective as it was written, and its derivatives as sweeps over that graph. Memory follows the data."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, scatter
from dcsolve.checker.graph import Call, Edge, Linear, Node, Variable, in_order
from dcsolve.checker.maps import Diagonal, Gather, LinearMap, MatrixProduct
from dcsolve.checker.statement import Statement
from dcsolve.checker.sweeps import Values, applied, forward, reverse
from dcsolve.components import COMPONENTS
from dcsolve.inner.composite.barriers import barrier_of
from dcsolve.inner.composite.envelopes import Envelope, Smoothing, envelope_of
from dcsolve.inner.composite.functions import SMOOTH, InputLengths, InputMagnitudes, Local, Smooth, Squares, positive_if

Smoothings = Mapping[Call, Smoothing]
Curvature = list[tuple[Node, Node, LinearMap, bool]]
"""Blocks that add up to a Hessian: (a, b, H, whether the transpose counts too). H maps a change of node b to the change
of the gradient in node a."""

OPEN_DOMAINS = "all", "positive", "nonzero"
"""Any other function may end at the edge of its domain, which takes a row."""


class Unsupported(Exception):
    """The objective has a function with no expansion here."""


class Composite:
    """The objective of a statement, to be minimised."""

    def __init__(self, statement: Statement) -> None:
        assert statement.objective is not None
        self.statement, self.goal, self.sign = statement, statement.objective.node, -1.0 if statement.maximize else 1.0
        self.steps = [node for node in in_order([self.goal]) if not isinstance(node, Variable)]
        self.calls = [node for node in self.steps if isinstance(node, Call)]
        self.arguments = in_order(argument for call in self.calls for argument in call.arguments)
        """The nodes that a call reads, directly or not."""
        self.is_nested = any(isinstance(node, Call) for node in self.arguments)
        self.matrices = [
            (node, step)
            for node in self.arguments
            if isinstance(node, Linear)
            for _, step in node.edges
            if isinstance(step, MatrixProduct)
        ]
        self.input_kinks: dict[Call, tuple[Indices, Floats]] = {}
        """Each `abs` of single inputs, with those and their coefficients."""
        self.input_groups: dict[Call, tuple[Indices, Floats]] = {}
        """The same for one Euclidean norm of separate groups: a row and a coefficient for each group."""
        self.envelopes: dict[Call, type[Envelope]] = {}
        self.expanders = {call: self._expander(call) for call in self.calls}
        self.barriers: dict[Call, Callable[..., Local]] = {
            call: partial(barrier, call.function) for call in self.envelopes if (barrier := barrier_of(call.function))
        }
        self._squares: dict[LinearMap, LinearMap] = {}

    def _expander(self, call: Call) -> Callable[..., Local]:
        function: Any = call.function
        picked = self.picked(call.arguments[0]) if envelope_of(function) and self._has_working_set else None
        if picked and not picked[2].any() and function.name == "abs":
            self.input_kinks[call] = picked[:2]
            return partial(InputMagnitudes, function)
        if picked and not picked[2].any() and function.name == "norm" and self.matrices and not self.input_groups:
            inputs, factors = picked[0].reshape(call.size, -1), picked[1].reshape(call.size, -1)
            if np.bincount(picked[0]).max() == 1 and factors.all() and (factors == factors[:, :1]).all():
                self.input_groups[call] = inputs, factors[:, 0]
                return partial(InputLengths, function)
        if envelope := envelope_of(function):
            self.envelopes[call] = envelope
            return partial(envelope, function)
        if function.name in SMOOTH:
            return partial(SMOOTH[function.name], function)
        component = COMPONENTS.get(function.name)
        if not (component and hasattr(component, "second_derivative")) or function.domain not in OPEN_DOMAINS:
            raise Unsupported(function.name)
        operation: Any = component.of_primitive(call.size, *function.parameters)
        return partial(Smooth, operation)

    @cached_property
    def _has_working_set(self) -> bool:
        """Not where kinks join inputs with no data between, as in the fused lasso: those leave zero only together."""
        kinks = [call for call in self.calls if envelope_of(call.function)]
        return bool(self.matrices) or all(
            self.picked(call.arguments[0]) or not call.arguments[0].is_affine for call in kinks
        )

    def picked(self, node: Node) -> tuple[Indices, Floats, Floats] | None:
        """If each entry of a node is `a * x[i] + c`: those i, a and c."""
        source, places, factors, offset = unwrapped(node)
        return (self.statement.spans[source].start + places, factors, offset) if isinstance(source, Variable) else None

    def squared(self, step: LinearMap) -> LinearMap:
        """An affine step with its coefficients squared."""
        if step not in self._squares:
            is_dense = isinstance(step, MatrixProduct) and isinstance(step.matrix, np.ndarray) and step.count == 1
            self._squares[step] = _Squares(step.matrix) if is_dense else step.transformed(np.square)  # type: ignore[attr-defined]
        return self._squares[step]


class _Squares(MatrixProduct):
    """The squares of a dense matrix, which is not copied."""

    def add_transposed(self, total: Floats, weights: Floats) -> None:
        matrix: Any = self.matrix
        if weights.min() == weights.max():
            total += weights[0] * np.einsum("ij,ij->j", matrix, matrix)
        else:
            total += np.einsum("ij,ij,i->j", matrix, matrix, weights)


def unwrapped(node: Node) -> tuple[Node, Indices, Floats, Floats]:
    """The deepest node s for which this one is `factors * s[places] + offset`, and those three."""
    places, factors, offset = np.arange(node.size), np.ones(node.size), np.zeros(node.size)
    while isinstance(node, Linear) and len(node.edges) == 1 and isinstance(node.edges[0][1], Diagonal | Gather):
        if node.offset is not None:
            offset += factors * node.offset[places]
        node, step = node.edges[0]
        if isinstance(step, Gather):
            places = step.places[places]
        elif isinstance(step, Diagonal):
            factors *= step.factors[places] if step.factors.ndim else step.factors
    return node, places, factors, offset


class Expansion:
    """The objective at a point, each kink but those of single inputs being replaced by its envelope."""

    def __init__(self, composite: Composite, point: Floats, smoothings: Smoothings) -> None:
        self.composite, self.point, self.smoothings = composite, point, smoothings
        self.values, self.locals = composite.statement.split(point), dict[Call, Local]()
        for node in composite.steps:
            if isinstance(node, Linear):
                total = applied(node.edges, self.values, node.size)
                total = np.zeros(node.size) if total is None else total
                self.values[node] = total if node.offset is None else np.add(total, node.offset, out=total)
            else:
                arguments: list[Any] = [self.values[argument] for argument in node.arguments]
                expander = composite.expanders[node]
                if smoothing := smoothings.get(node):
                    arguments.append(smoothing)
                    expander = composite.barriers[node] if smoothing.is_barrier else expander
                self.locals[node] = expander(*arguments)
                self.values[node] = self.locals[node].value
        value = composite.sign * float(self.values[composite.goal][0])
        self.value = value if np.isfinite(value) else np.inf

    @property
    def envelopes(self) -> dict[Call, Envelope]:
        return {call: local for call, local in self.locals.items() if isinstance(local, Envelope)}

    @cached_property
    def edges(self) -> dict[Node, list[Edge]]:
        return {
            node: node.edges
            if isinstance(node, Linear)
            else list(zip(node.arguments, self.locals[node].jacobians(), strict=True))
            for node in self.composite.steps
        }

    @cached_property
    def argument_edges(self) -> dict[Node, list[Edge]]:
        return {node: self.edges[node] for node in self.composite.arguments if node in self.edges}

    @cached_property
    def adjoints(self) -> Values:
        return reverse(self.edges, {self.composite.goal: np.array([self.composite.sign])})

    @cached_property
    def gradient(self) -> Floats:
        """With a slope of 0 for `abs` of an input that is zero."""
        return self.composite.statement.joined(self.adjoints)

    @cached_property
    def thresholds(self) -> Floats:
        """For each input, the weight of its own magnitude."""
        total = np.zeros(len(self.point))
        for call, (inputs, factors) in self.composite.input_kinks.items():
            total += scatter(inputs, self.adjoints[call] * np.abs(factors), len(total))
        return total

    @cached_property
    def size(self) -> float:
        """That of the terms of the value."""
        return abs(self.value) + sum(float(np.abs(self.adjoints[c]) @ np.abs(self.values[c])) for c in self.locals)

    def curvature(self, is_convex: bool) -> Curvature:
        """With `is_convex`, that of a generalised Gauss-Newton step."""
        blocks, diagonals = Curvature(), Values()
        for call, local in self.locals.items():
            # Diagonal terms are added up before they are made convex, as they may cancel. Those of SCAD do.
            is_diagonal = isinstance(local, Squares) or [one.size for one in call.arguments] == [call.size]
            for i, j, block in local.hessian(self.adjoints[call], is_convex and not is_diagonal):
                if is_diagonal and isinstance(block, Diagonal):
                    diagonals[call.arguments[0]] = diagonals.get(call.arguments[0], 0.0) + block.factors
                else:
                    blocks.append((call.arguments[i], call.arguments[j], block, i != j))
        return blocks + [(node, node, Diagonal(positive_if(is_convex, own)), False) for node, own in diagonals.items()]

    def changes(self, direction: Floats) -> Values:
        """Those of the arguments of calls, to first order."""
        return forward(self.argument_edges, self.composite.statement.split(direction))

    def hessian_times(self, curvature: Curvature, direction: Floats) -> Floats:
        changes, seeds = self.changes(direction), Values()
        for a, b, block, is_mirrored in curvature:
            for to, source, add in [(a, b, block.add_product), (b, a, block.add_transposed)][: 1 + is_mirrored]:
                if source in changes:
                    if to not in seeds:
                        seeds[to] = np.zeros(to.size)
                    add(seeds[to], changes[source])
        return self.composite.statement.joined(reverse(self.argument_edges, seeds))

    def diagonals(self, curvature: Curvature | None = None) -> Values:
        """In each node, the diagonal of a Hessian, or else of the metric. It is exact if no two paths meet."""
        if curvature is None:
            own = [(call.arguments[0], local.metric(self.adjoints[call])) for call, local in self.locals.items()]
        else:
            own = [(a, block.factors) for a, b, block, _ in curvature if a is b and isinstance(block, Diagonal)]
        seeds = Values()
        for node, values in own:
            if values is not None:
                seeds[node] = seeds.get(node, 0.0) + values
        squares = {
            node: [
                (source, self.composite.squared(step) if isinstance(node, Linear) else step.transformed(np.square))
                for source, step in edges
            ]
            for node, edges in self.argument_edges.items()
        }
        return reverse(squares, seeds)

    def diagonal(self, curvature: Curvature | None = None) -> Floats:
        return self.composite.statement.joined(self.diagonals(curvature))
