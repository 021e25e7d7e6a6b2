"""The Hessian of a composite objective as a matrix, in the inputs that are free to move."""

from typing import Any

import numpy as np
from scipy.sparse import diags_array, issparse

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.checker.graph import Linear, Node, Variable
from dcsolve.checker.maps import Diagonal, Gather, LinearMap, MatrixProduct, SegmentOuter, SegmentSums
from dcsolve.inner.composite import jacobians
from dcsolve.inner.composite.expansion import Curvature, Graph
from dcsolve.inner.composite.forms import ONE
from dcsolve.inner.composite.functions import WeightedOuter
from dcsolve.inner.composite.jacobians import Jacobian, Part
from dcsolve.inner.composite.objective import Composite

SMALL = 300
"""A Hessian up to this order is dense."""


class Assembler:
    """Keeps the Jacobians of affine nodes for as long as the free inputs stay the same."""

    def __init__(self, composite: Composite) -> None:
        self.composite, self._steps = composite, dict[LinearMap, Any]()
        self._free, self._jacobians, self._edges = np.zeros(0, np.intp), dict[Node, Jacobian](), Graph()
        self._last_gram: tuple[Any, Any, Any] = None, None, None

    def hessian(self, curvature: Curvature, free: Indices) -> Any:
        """A dense array, or a SciPy CSR array."""
        is_same, order = np.array_equal(free, self._free), len(free)
        self._jacobians = {node: parts for node, parts in self._jacobians.items() if node.is_affine and is_same}
        self._free, self._edges = free, curvature.edges
        dense, sparse, diagonal = np.zeros((0, 0)), [], np.zeros(order)
        for a, b, block, is_mirrored in curvature.blocks:
            if a is b and isinstance(a, Variable) and isinstance(block, Diagonal):
                columns, entries = self._columns(a)
                diagonal[columns] += block.factors[entries]
                continue
            left, weights, right = self._factored(a, b, block)
            for i, one in enumerate(left):
                for other in right[i:] if left is right else right:
                    part = self._gram(one.matrix, weights * (one.factors * other.factors), other.matrix)
                    has_transpose = is_mirrored or (left is right and one is not other)
                    if issparse(part) and part.shape == (order, order) and order > SMALL:
                        sparse += [part, part.T] if has_transpose else [part]
                        continue
                    dense = dense if len(dense) else np.zeros((order, order))
                    dense[one.columns, other.columns] += (part := part.toarray() if issparse(part) else part)
                    if has_transpose:
                        dense[other.columns, one.columns] += part.T
        if len(dense):
            dense.flat[:: order + 1] += diagonal
            return dense + sum(sparse[1:], sparse[0]).toarray() if sparse else dense
        return sum(sparse, diags_array(diagonal, format="csr")).tocsr()

    def _columns(self, variable: Variable) -> tuple[Indices, Indices]:
        """The Hessian's columns for the variable's free entries, and those entries."""
        span = self.composite.statement.spans[variable]
        columns = np.arange(*self._free.searchsorted([span.start, span.stop]))
        return columns, self._free[columns] - span.start

    def _gram(self, left: Any, weights: Floats, right: Any) -> Any:
        """The last Gram matrix of dense data is cached, since least squares needs the same one at each step."""
        if not isinstance(left, np.ndarray) or left is not right or left.shape[1] == 1:
            return jacobians.gram(left, weights, right)
        if self._last_gram[0] is not left or not np.array_equal(self._last_gram[1], weights):
            self._last_gram = left, weights, jacobians.gram(left, weights, left)
        return self._last_gram[2]

    def _factored(self, a: Node, b: Node, block: LinearMap) -> tuple[Jacobian, Floats, Jacobian]:
        """A block as `left.T @ diag(weights) @ right`."""
        if isinstance(block, Diagonal):
            return self._jacobian(a), block.factors, self._jacobian(b)
        if not isinstance(block, SegmentOuter):
            return self._jacobian(a), np.ones(a.size), [self._mapped(a, block, one, False) for one in self._jacobian(b)]
        rows = np.flatnonzero(np.abs(block.left) @ np.ones(block.left.shape[1]))

        def summed(vectors: Floats) -> Jacobian:
            return [jacobians.summed(vectors, rows, part) for part in self._jacobian(a)] if len(rows) else []

        if isinstance(block, WeightedOuter):
            return (both := summed(block.right)), block.weights[rows], both
        return summed(block.left), np.ones(len(rows)), summed(block.right)

    def _jacobian(self, node: Node) -> Jacobian:
        if node in self._jacobians:
            return self._jacobians[node]
        if isinstance(node, Variable):
            (columns, entries), shape = self._columns(node), (node.size, len(self._free))
            picks = jacobians.by_rows(entries, columns, np.ones(len(columns)), shape)
            parts = [Part(0, ONE, picks)] if len(columns) else []
        else:
            parts = [self._mapped(node, step, part) for one, step in self._edges[node] for part in self._jacobian(one)]
        self._jacobians[node] = jacobians.merged(parts)
        return self._jacobians[node]

    def _mapped(self, node: Node, step: LinearMap, part: Part, may_keep: bool = True) -> Part:
        """The step applied to a part. With `may_keep`, a constant step's matrix is cached."""
        match step:
            case Diagonal(factors):
                return part._replace(factors=part.factors * factors)
            case Gather(places):
                return jacobians.gathered(places, part)
            case MatrixProduct(np.ndarray() as data, count):
                return jacobians.premultiplied(data, count, part)
            case SegmentSums(width, weights):
                weights = np.ones((node.size, width)) if weights is None else weights
                return jacobians.summed(weights, np.arange(node.size), part)
        if (matrix := self._steps.get(step)) is None:
            matrix = jacobians.matrix_of(step, node.size, part.matrix.shape[0])
            self._steps |= {step: matrix} if may_keep and isinstance(node, Linear) else {}
        return jacobians.times(matrix, part)
