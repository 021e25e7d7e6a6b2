"""The first and second derivatives of every step of a model at a point."""

from collections.abc import Sequence

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.checker.functions.base import HessianBlock
from dcsolve.checker.functions.kinks import Kink, Ties
from dcsolve.checker.graph import Call, Edge, Linear, Node
from dcsolve.checker.maps import Diagonal, SegmentSums
from dcsolve.checker.sweeps import Values, reverse_to_calls


class Derivatives:
    """Three graphs of linear maps, `jacobians`, `terms` and `bounds`, each with the edges of the model."""

    def __init__(self) -> None:
        self.jacobians: dict[Node, Sequence[Edge]] = {}
        """Tied pieces are left out, and so are infinite derivatives."""
        self.terms: dict[Node, Sequence[Edge]] = {}
        """For each entry of those Jacobians, the sum of the magnitudes of its terms."""
        self.bounds: dict[Node, Sequence[Edge]] = {}
        """Like `terms`, with every tied piece counted in full. This bounds the change along any direction."""
        self.arguments: dict[Call, Sequence[Floats]] = {}
        """Where the derivatives of each call were taken."""
        self.infinite: dict[Call, Mask] = {}
        """The entries of each call whose derivative is infinite."""
        self.subgradients: dict[Call, Floats] = {}
        """The subgradients that a witness states for the functions of matrices."""
        self.zeros: dict[Call, Mask] = {}
        """The cusps that the point is on, to rounding. Their derivatives are infinite."""
        self._ties: dict[Call, Ties] = {}

    def copy(self) -> "Derivatives":
        twin = Derivatives()
        vars(twin).update({name: dict(graph) for name, graph in vars(self).items()})
        return twin

    def add_linear(self, node: Linear) -> None:
        self.jacobians[node] = node.edges
        self.terms[node] = self.bounds[node] = [(source, step.absolute) for source, step in node.edges]

    def add_call(self, node: Call, arguments: Sequence[Floats], ties: Ties | None) -> None:
        function, self.arguments[node] = node.function, arguments
        if isinstance(function, Kink):
            weights = function.subgradient(arguments[0])
            if ties:
                weights[ties.segments] *= ~ties.tied
                self._ties[node] = ties
            jacobians = [function.weighted(weights)]
            terms = bounds = [jacobians[0].absolute]
            if ties:
                weights = np.abs(weights)
                weights[ties.segments] += ties.tied
                bounds = [function.weighted_terms(weights)]
        else:
            jacobians = function.jacobians(arguments)
            self.infinite.pop(node, None)
            if node in self.zeros and isinstance(jacobians[0], Diagonal):
                jacobians = [Diagonal(np.where(self.zeros[node], np.inf, jacobians[0].factors))]
            for at, jacobian in enumerate(jacobians):
                if isinstance(jacobian, Diagonal) and not (is_finite := np.isfinite(jacobian.factors)).all():
                    self.infinite[node], jacobians[at] = ~is_finite, Diagonal(np.where(is_finite, jacobian.factors, 0))
            terms = bounds = function.jacobian_terms(arguments, jacobians)
        for graph, maps in ((self.jacobians, jacobians), (self.terms, terms), (self.bounds, bounds)):
            graph[node] = list(zip(node.arguments, maps, strict=True))

    def take_subgradient(self, node: Call, subgradient: Floats, terms: Floats | None) -> None:
        self.subgradients[node] = subgradient
        self.jacobians[node] = [(node.arguments[0], SegmentSums(len(subgradient), subgradient[None]))]
        if terms is not None:
            self.terms[node] = [(node.arguments[0], SegmentSums(len(terms), terms[None]))]

    def hessian(self, node: Call, weights: Floats) -> list[HessianBlock]:
        """The Hessian of the weighted outputs of a call. Its tied segments are left out."""
        if node in self._ties:
            weights = weights.copy()
            weights[self._ties[node].segments] = 0.0
        return node.function.hessian(self.arguments[node], weights)

    def gradient_changes(self, seeds: Values, steps: dict[Call, list[Floats]]) -> Values:
        """For each argument of a call, a bound on how the seeds' gradient changes if arguments move by `steps`."""
        weights, changes = reverse_to_calls(self.bounds, seeds), Values()
        for node in self.arguments:
            if node in weights:
                for i, j, block in self.hessian(node, weights[node]):
                    total = changes.setdefault(node.arguments[i], np.zeros(node.arguments[i].size))
                    block.absolute.add_product(total, steps[node][j])
        return changes
