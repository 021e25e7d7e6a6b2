"""The Hessian of a composite objective as a matrix, in the inputs that are free to move."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.checker.graph import Linear, Node, Variable
from dcsolve.checker.maps import Diagonal, LinearMap, MatrixProduct, SegmentOuter, SegmentSums
from dcsolve.inner.composite.functions import WeightedOuter
from dcsolve.inner.composite.objective import Composite, Curvature, Expansion

FULL = 0.1
"""With a larger share of nonzeros, a matrix is multiplied faster as a dense one."""
SMALL = 300
"""A Hessian up to this order is dense."""
MOST_ENTRIES = 2e7


class TooFull(Exception):
    """The Hessian could have more entries than that."""


class Assembler:
    """Keeps the Jacobians of affine nodes for as long as the free inputs stay the same."""

    def __init__(self, composite: Composite) -> None:
        self.composite, self._steps = composite, dict[LinearMap, Any]()
        self._free, self._at, self._jacobians = np.zeros(0, np.intp), None, dict[Node, Any]()

    def hessian(self, at: Expansion, curvature: Curvature, free: Indices) -> Any:
        """Dense, or sparse by rows."""
        if not np.array_equal(free, self._free):
            self._free, self._jacobians = free, {}
        elif at is not self._at:
            self._jacobians = {node: matrix for node, matrix in self._jacobians.items() if node.is_affine}
        self._at = at  # type: ignore[assignment]
        parts = []
        for a, b, block, is_mirrored in curvature:
            if (part := self._part(at, a, b, block)) is not None:
                part = _compact(part) if len(free) > SMALL else _dense(part)
                parts += [part, part.T] if is_mirrored else [part]
        return _total(parts, (len(free), len(free)))

    def _part(self, at: Expansion, a: Node, b: Node, block: LinearMap) -> Any:
        if isinstance(block, Diagonal):
            if not len(rows := np.flatnonzero(block.factors)):
                return None
            left = _rows(self._jacobian(at, a), rows)
            right = left if a is b else _rows(self._jacobian(at, b), rows)
            return _gram(left, _scaled(block.factors[rows], right))
        if isinstance(block, SegmentOuter):
            if not len(rows := np.flatnonzero(np.abs(block.left) @ np.ones(width := block.left.shape[1]))):
                return None
            right = _compact(_matrix(SegmentSums(width, block.right), rows, b.size) @ self._jacobian(at, b))
            if isinstance(block, WeightedOuter):
                return _gram(right, _scaled(block.weights[rows], right))
            return _gram(_compact(_matrix(SegmentSums(width, block.left), rows, a.size) @ self._jacobian(at, a)), right)
        return self._jacobian(at, a).T @ (_matrix(block, np.arange(a.size), b.size) @ self._jacobian(at, b))

    def _jacobian(self, at: Expansion, wanted: Node) -> Any:
        pending = [wanted]
        while pending:
            if (node := pending[-1]) in self._jacobians:
                pending.pop()
            elif missing := [argument for argument in node.arguments if argument not in self._jacobians]:
                pending += missing
            elif isinstance(node, Variable):
                span = self.composite.statement.spans[node]
                columns = np.arange(*self._free.searchsorted([span.start, span.stop]))
                entries = self._free[columns] - span.start, columns, np.ones(len(columns))
                self._jacobians[node] = _by_rows(*entries, (node.size, len(self._free)))
            else:
                parts = [self._mapped(node, step, source) for source, step in at.edges[node]]
                self._jacobians[node] = _compact(_total(parts, (node.size, len(self._free))))
        return self._jacobians[wanted]

    def _mapped(self, node: Node, step: LinearMap, source: Node) -> Any:
        matrix = self._jacobians[source]
        if isinstance(step, Diagonal):
            return _scaled(step.factors, matrix)
        if isinstance(step, MatrixProduct) and isinstance(step.matrix, np.ndarray) and step.count == 1:
            if not issparse(matrix):
                return step.matrix @ matrix
            used = np.flatnonzero(np.diff(matrix.indptr))
            return step.matrix[:, used] @ matrix[used]
        if not isinstance(node, Linear):
            return _matrix(step, np.arange(node.size), source.size) @ matrix
        if step not in self._steps:
            self._steps[step] = _matrix(step, np.arange(node.size), source.size)
        return self._steps[step] @ matrix


def _gram(left: Any, right: Any) -> Any:
    entries = left.shape[1] ** 2
    if issparse(left) and issparse(right):
        entries = min(entries, np.diff(left.indptr).astype(float) @ np.diff(right.indptr))
    if entries > MOST_ENTRIES:
        raise TooFull
    return left.T @ right


def _by_rows(rows: Indices, columns: Indices, values: Floats, shape: tuple[int, int]) -> Any:
    starts = np.append(0, np.bincount(rows, minlength=shape[0]).cumsum())
    return csr_array((values, columns, starts), shape=shape)


def _matrix(step: LinearMap, rows: Indices, width: int) -> Any:
    return _by_rows(*step.rows(rows), (len(rows), width))


def _rows(matrix: Any, rows: Indices) -> Any:
    return matrix if len(rows) == matrix.shape[0] else matrix[rows]


def _scaled(factors: Floats, matrix: Any) -> Any:
    if not factors.ndim:
        return matrix if factors == 1 else float(factors) * matrix
    if not issparse(matrix):
        return factors[:, None] * matrix
    values = matrix.data * factors.repeat(np.diff(matrix.indptr))
    return csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def _dense(matrix: Any) -> Floats:
    return matrix.toarray() if issparse(matrix) else matrix


def _compact(matrix: Any) -> Any:
    return matrix.toarray() if issparse(matrix) and matrix.nnz > FULL * matrix.shape[0] * matrix.shape[1] else matrix


def _total(parts: list[Any], shape: tuple[int, int]) -> Any:
    if not all(map(issparse, parts)):
        parts = list(map(_dense, parts))
    total = sum(parts[1:], parts[0]) if parts else csr_array(shape)
    return total.tocsr() if issparse(total) else total
