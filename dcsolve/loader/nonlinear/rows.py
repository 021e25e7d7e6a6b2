"""Affine rows over one numbering of the entries of all nodes, which is cheap to slice, compare and substitute."""

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, ranges
from dcsolve.algebra.sparse import Pattern, Sparse
from dcsolve.algebra.summation import gathered
from dcsolve.checker.graph import Edge, Formula, Node, Variable
from dcsolve.checker.maps import MatrixProduct
from dcsolve.checker.sweeps import coefficients, constant_terms
from dcsolve.language.affine import Shape, Value
from dcsolve.language.builder import linear
from dcsolve.language.limits import reserve


@dataclass
class Rows:
    """`matrix @ entries + offset`, with no stored zeros."""

    matrix: Sparse
    offset: Floats

    def take(self, rows: Indices) -> "Rows":
        return Rows(self.matrix.take_rows(rows), self.offset[rows])


def put(array: np.ndarray, places: Indices, values: np.ndarray) -> np.ndarray:
    """The array with these values in these places. If they lie beyond its end, its length is at least doubled."""
    if (needed := int(places.max(initial=-1)) + 1) > len(array):
        array = np.concatenate([array, np.zeros(needed, array.dtype)])
    array[places] = values
    return array


class Numbering:
    """A column for each entry of each node, the variable's first."""

    def __init__(self, variable: Variable) -> None:
        self.nodes: list[Node] = [variable]
        self.width = variable.size
        self.owners = np.zeros(self.width, np.intp)
        """For each column, its node's place in `nodes`."""
        self._first: dict[Node, int] = {variable: 0}

    def rows(self, value: Value) -> Rows:
        if not isinstance(value, Formula):
            return Rows(Sparse.zeros((value.size, self.width)), value.ravel())
        none = np.zeros(0, np.intp)
        entries = [(none, none, np.zeros(0))]
        for node, (rows, columns, values) in coefficients(value.node, np.arange(value.size)).items():
            if node not in self._first:
                self.owners = put(self.owners, self.width + np.arange(node.size), np.array(len(self.nodes)))
                self.nodes.append(node)
                self._first[node], self.width = self.width, self.width + node.size
            entries.append((rows, columns + self._first[node], values))
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        return Rows(Sparse.from_entries(rows, columns, values, (value.size, self.width)), constant_terms(value.node))

    def value(self, rows: Rows, shape: Shape) -> Value:
        matrix, edges = rows.matrix, list[Edge]()
        owners = self.owners[matrix.columns]
        for own in groups(owners):
            node = self.nodes[owners[own[0]]]
            pattern = Pattern(matrix.rows[own], matrix.columns[own] - self._first[node], (matrix.shape[0], node.size))
            edges.append((node, MatrixProduct(Sparse(pattern, matrix.values[own]))))
        return linear(shape, edges, rows.offset if rows.offset.any() else None) if edges else rows.offset.reshape(shape)


def groups(labels: Indices) -> list[Indices]:
    """For each distinct label, in ascending order, the positions that have it."""
    order = labels.argsort(kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []


class Slots:
    """The row that each slot stands for. At first, slot j is variable j."""

    def __init__(self, variables: int) -> None:
        self._starts, self._counts = np.arange(variables), np.ones(variables, np.intp)
        self._offsets = np.zeros(variables)
        self._columns, self._values, self._used = np.arange(variables), np.ones(variables), variables
        self._known: dict[Hashable, dict[bytes, int]] = {}

    def fill(self, slots: Indices, rows: Rows) -> None:
        matrix = rows.matrix
        places = self._used + np.arange(len(matrix.values))
        reserve(self._used + len(places))
        self._columns = put(self._columns, places, matrix.columns)
        self._values = put(self._values, places, matrix.values)
        self._point(slots, self._used + matrix.pattern.starts[:-1], matrix.pattern.counts, rows.offset)
        self._used += len(places)

    def copy(self, slots: Indices, sources: Indices) -> None:
        self._point(slots, self._starts[sources], self._counts[sources], self._offsets[sources])

    def _point(self, slots: Indices, starts: Indices, counts: Indices, offsets: Floats) -> None:
        self._starts, self._counts = put(self._starts, slots, starts), put(self._counts, slots, counts)
        self._offsets = put(self._offsets, slots, offsets)

    def first_with(self, kind: Hashable, keys: list[bytes], slots: Indices) -> Indices:
        """For each slot, the earliest slot with the same kind and key, which may be itself."""
        known = self._known.setdefault(kind, {})
        return np.array(list(map(known.setdefault, keys, slots.tolist())), np.intp)

    def combine(self, rows: Indices, slots: Indices, weights: Floats, constants: Floats, width: int) -> Rows:
        """The constants, plus in each row its weighted slots."""
        counts, size = self._counts[slots], len(constants)
        reserve(counts.sum())
        places = ranges(self._starts[slots], counts)
        values = weights.repeat(counts) * self._values[places]
        matrix = gathered(rows.repeat(counts), self._columns[places], values, (size, width)).pruned()
        return Rows(matrix, constants + np.bincount(rows, weights * self._offsets[slots], size))


def keys_of(rows: Rows, arity: int) -> list[bytes]:
    """For each run of `arity` rows, bytes that only equal runs share."""
    matrix, size = rows.matrix, len(rows.offset)
    # Each row is its offset under the column -1, then its entries.
    heads = matrix.pattern.starts + np.arange(size + 1)
    items = np.empty(heads[-1], [("column", np.int64), ("value", np.float64)])
    body = np.arange(len(matrix.values)) + matrix.rows + 1
    items["column"][heads[:-1]], items["value"][heads[:-1]] = -1, rows.offset + 0.0
    items["column"][body], items["value"][body] = matrix.columns, matrix.values
    raw, ends = items.tobytes(), (heads[::arity] * items.itemsize).tolist()
    return [raw[start:end] for start, end in pairwise(ends)]
