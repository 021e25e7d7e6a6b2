"""Second derivatives of the model as it was written, as matrices on a few of its inputs."""

from collections.abc import Iterator, Sequence

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.algebra.matrix import Matrix, total
from dcsolve.algebra.sparse import Sparse
from dcsolve.checker.convexity import as_matrix
from dcsolve.checker.graph import Call, Linear, Node, Variable
from dcsolve.checker.linearisation import Linearisation
from dcsolve.checker.maps import Entries, LinearMap, MatrixProduct, SegmentOuter, SegmentSums
from dcsolve.checker.sweeps import forward, reverse, reverse_rows, selection

DENSE_CELLS = 100_000
"""Jacobians are kept dense up to this many cells in all, plus a multiple of the model's dense data."""


class Hessians:
    """The blocks of the Hessian of a Lagrangian, with the Jacobian of each argument in the given columns."""

    def __init__(self, local: Linearisation, weights: Floats, columns: Indices) -> None:
        self.local, self.columns = local, columns
        adjoints = reverse(local.derivatives.jacobians, local.seeds(weights, signed=True))
        self.blocks = [
            (node, *block)
            for node in local.statement.calls
            if adjoints[node].any()
            for block in local.derivatives.hessian(node, adjoints[node])
        ]

    def products(self) -> Iterator[tuple[Call, int, Matrix, Matrix]]:
        """For each block: its call, its argument i, the Jacobian of that argument, and that of the gradient in it."""
        jacobians = self._jacobians()
        for node, i, j, block in self.blocks:
            left, right = node.arguments[i], node.arguments[j]
            if left in jacobians and right in jacobians:
                yield node, i, jacobians[left], _times(block, jacobians[right], left.size)

    def matrix(self) -> Matrix:
        return total((len(self.columns),) * 2, (left.T @ moved for _, _, left, moved in self.products()))

    def _jacobians(self) -> dict[Node, Matrix]:
        statement, edges, count = self.local.statement, self.local.derivatives.jacobians, len(self.columns)
        arguments = list(dict.fromkeys(argument for node, *_ in self.blocks for argument in node.arguments))
        if not arguments or not count:
            return {}
        cells = count * sum(node.size for node in (*statement.variables, *statement.steps))
        dense_data = sum(
            step.matrix.size
            for node in statement.steps
            if isinstance(node, Linear)
            for _, step in node.edges
            if isinstance(step, MatrixProduct) and isinstance(step.matrix, np.ndarray)
        )
        if cells <= DENSE_CELLS + 8 * dense_data:
            directions = np.zeros((statement.size, count))
            directions[self.columns, np.arange(count)] = 1.0
            return dict(forward(edges, statement.split(directions)))
        whole = gradients(self.local, [(node, np.arange(node.size)) for node in arguments]).take_columns(self.columns)
        ends = np.cumsum([argument.size for argument in arguments]).tolist()
        return {node: whole.window(end - node.size, end) for node, end in zip(arguments, ends, strict=True)}


def gradients(local: Linearisation, picked: Sequence[tuple[Node, Indices]]) -> Sparse:
    """A row for each picked entry of each node: its gradient in the inputs, with tied kinks held."""
    statement, edges, height = local.statement, local.derivatives.jacobians, 0
    seeds: dict[Node, list[Entries]] = {}
    for node, entries in picked:
        seeds.setdefault(node, []).append(selection(entries, height))
        height += len(entries)
    parts = [selection(np.zeros(0, np.intp))]
    for node, (rows, entries, values) in reverse_rows(lambda node: edges.get(node, ()), seeds).items():
        if isinstance(node, Variable):
            parts.append((rows, entries + statement.spans[node].start, values))
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return Sparse.from_entries(rows, columns, values, (height, statement.size))


def _times(block: LinearMap, matrix: Matrix, height: int) -> Matrix:
    if isinstance(matrix, np.ndarray):
        block.add_product(product := np.zeros((height, matrix.shape[1])), matrix)
        return product
    if isinstance(block, SegmentOuter):
        count, width = block.left.shape
        left, right = (as_matrix(SegmentSums(width, side), count, height) for side in (block.left, block.right))
        return left.T @ (right @ matrix)
    return as_matrix(block, height, matrix.shape[0]) @ matrix
