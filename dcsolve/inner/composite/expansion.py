"""The objective at a point, with its derivatives as sweeps over its graph. Memory stays proportional to the data."""

from collections.abc import Container, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, scatter
from dcsolve.checker.graph import Call, Edge, Linear, Node
from dcsolve.checker.maps import Diagonal, LinearMap
from dcsolve.checker.sweeps import Values, applied, forward, reverse, reverse_to_calls
from dcsolve.inner.composite.envelopes import Envelope, Smoothing
from dcsolve.inner.composite.forms import ONE
from dcsolve.inner.composite.functions import Local, positive_if
from dcsolve.inner.composite.objective import Composite

Smoothings = Mapping[Call, Smoothing]
Graph = dict[Node, list[Edge]]


class Expansion:
    """Each kink in `smoothings` is replaced by its envelope or its barrier. The others are exact."""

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
        value = float(self.values[composite.goal][0])
        self.value = value if np.isfinite(value) else np.inf

    @property
    def envelopes(self) -> dict[Call, Envelope]:
        return {call: local for call, local in self.locals.items() if isinstance(local, Envelope)}

    @cached_property
    def edges(self) -> Graph:
        return {
            node: node.edges
            if isinstance(node, Linear)
            else list(zip(node.arguments, self.locals[node].jacobians(), strict=True))
            for node in self.composite.steps
        }

    @cached_property
    def adjoints(self) -> Values:
        return reverse(self.edges, {self.composite.goal: np.ones(1)})

    @cached_property
    def negative_calls(self) -> set[Call]:
        """The calls with an entry whose rise would lower the objective here. No product with the data is needed."""
        adjoints = reverse_to_calls(self.edges, {self.composite.goal: np.ones(1)})
        return {call for call in self.composite.calls if (adjoints[call] < 0).any()}

    @cached_property
    def gradient(self) -> Floats:
        """`abs` of an input that is zero contributes a slope of 0."""
        return self.composite.statement.joined(self.adjoints)

    @cached_property
    def thresholds(self) -> Floats:
        """For each input x, the weight of `abs(x)` in the objective."""
        total = np.zeros(len(self.point))
        for call, (inputs, factors) in self.composite.input_kinks.items():
            total += scatter(inputs, self.adjoints[call] * np.abs(factors), len(total))
        return total

    @cached_property
    def size(self) -> float:
        """The sum of the magnitudes of the objective's terms."""
        weights = self.composite.canonical.weights
        return abs(self.value) + sum(float(np.abs(own) @ np.abs(self.values[node])) for node, own in weights.items())

    def use_sides(self, sides: Floats) -> None:
        """From now on, give `abs` of an input at zero the derivative on the side that the input is about to enter."""
        for call, (inputs, factors) in self.composite.input_kinks.items():
            self.edges[call] = [(call.arguments[0], Diagonal(sides[inputs] * np.sign(factors)))]
        vars(self).pop("_links", None)

    @cached_property
    def _chains(self) -> dict[Node, tuple[Node, Floats]]:
        """For each argument that is an entrywise function of one node: the deepest such node, and the derivative."""
        chains: dict[Node, tuple[Node, Floats]] = {}
        for node in self.composite.arguments:
            edges: Any = self.edges.get(node)
            if edges and all(isinstance(step, Diagonal) for _, step in edges):
                found = [(*chains.get(source, (source, ONE)), step.factors) for source, step in edges]
                if all(base is found[0][0] for base, _, _ in found):
                    slopes = [inner * outer for _, inner, outer in found]
                    chains[node] = found[0][0], np.asarray(sum(slopes[1:], slopes[0]))
        return chains

    def graph_to(self, nodes: list[Node]) -> Graph:
        """The edges that lead to these arguments, with each entrywise chain merged into one edge."""
        graph, wanted = Graph(), set(nodes)
        for node in reversed(self.composite.arguments):
            if node in wanted and node in self.edges:
                chain = self._chains.get(node)
                graph[node] = [(chain[0], Diagonal(chain[1]))] if chain else self.edges[node]
                wanted.update(source for source, _ in graph[node])
        return dict(reversed(graph.items()))

    def _through_chains(self, diagonals: Values) -> Values:
        """Move diagonal curvatures to the start of their entrywise chains."""
        found = Values()
        for node, values in diagonals.items():
            base, slopes = self._chains.get(node, (node, ONE))
            found[base] = found.get(base, 0.0) + values * (slopes * slopes)
        return found

    def curvature(self, is_convex: bool) -> "Curvature":
        """The Hessian; with `is_convex`, its generalised Gauss-Newton part."""
        blocks, signed, diagonals = [], Values(), Values()
        for call, local in self.locals.items():
            # Entrywise terms are added up before they are made convex, as they may cancel.
            is_entrywise = [one.size for one in call.arguments] == [call.size] or call.function.name == "sum_squares"
            for i, j, block in local.hessian(self.adjoints[call], is_convex and not is_entrywise):
                if i == j and isinstance(block, Diagonal):
                    node, values, sums = call.arguments[i], block.factors, signed if is_entrywise else diagonals
                    edges = node.edges if isinstance(node, Linear) else []
                    if len(edges) == 1 and isinstance(step := edges[0][1], Diagonal):
                        node, values = edges[0][0], values * step.factors**2
                    sums[node] = sums.get(node, 0.0) + values
                else:
                    blocks.append((call.arguments[i], call.arguments[j], block, i != j))
        for node, values in signed.items():
            diagonals[node] = diagonals.get(node, 0.0) + positive_if(is_convex, values)
        diagonals = self._through_chains(diagonals)
        blocks += [(node, node, Diagonal(own), False) for node, own in diagonals.items() if own.any()]
        return Curvature(self.composite, blocks, self.graph_to([node for block in blocks for node in block[:2]]))

    def changes(self, direction: Floats, nodes: list[Node]) -> Values:
        """The first-order changes of these arguments along a direction."""
        return forward(self.graph_to(nodes), self.composite.statement.split(direction))

    def metrics(self, without: Container[Call] = ()) -> Values:
        """A typical curvature of the objective in each node, leaving out some calls."""
        seeds = Values()
        for call, local in self.locals.items():
            if call not in without and (values := local.metric(self.adjoints[call])) is not None:
                seeds[call.arguments[0]] = seeds.get(call.arguments[0], 0.0) + values
        seeds = self._through_chains(seeds)
        return reverse(squares(self.composite, self.graph_to(list(seeds))), seeds)

    def metric(self, without: Container[Call] = ()) -> Floats:
        """The same in each input. Steps are damped in proportion to it."""
        return self.composite.statement.joined(self.metrics(without))


@dataclass
class Curvature:
    """A Hessian, as an operator."""

    composite: Composite
    blocks: list[tuple[Node, Node, LinearMap, bool]]
    """(a, b, H, whether the transpose counts too). H maps a change of node b to that of the gradient in node a."""
    edges: Graph

    def times(self, direction: Floats) -> Floats:
        statement = self.composite.statement
        changes, seeds = forward(self.edges, statement.split(direction)), Values()
        for a, b, block, is_mirrored in self.blocks:
            for to, source, add in [(a, b, block.add_product), (b, a, block.add_transposed)][: 1 + is_mirrored]:
                if source in changes:
                    if to not in seeds:
                        seeds[to] = np.zeros(to.size)
                    add(seeds[to], changes[source])
        return statement.joined(reverse(self.edges, seeds))

    def diagonal(self) -> Floats:
        """An estimate of the diagonal from the diagonal blocks. It is exact for those if no two paths meet."""
        seeds = {a: block.factors for a, b, block, _ in self.blocks if a is b and isinstance(block, Diagonal)}
        return self.composite.statement.joined(reverse(squares(self.composite, self.edges), seeds))


def squares(composite: Composite, graph: Graph) -> Graph:
    """The graph with each coefficient squared."""
    return {node: [(source, composite.squared(step)) for source, step in edges] for node, edges in graph.items()}
