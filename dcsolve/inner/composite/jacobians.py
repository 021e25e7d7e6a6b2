"""Jacobians in the free inputs, as sums of parts that keep the structure of the data, and their Gram matrices."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, issparse

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.algebra.matrix import dense_gram, take_columns
from dcsolve.checker.maps import LinearMap, MatrixProduct, SegmentSums
from dcsolve.inner.composite.forms import ONE

FULL = 0.1
"""With a larger share of nonzeros, a matrix is multiplied faster as a dense one."""
DENSE_ORDER = 1500
"""Up to this order, a dense factorisation is quick."""
MOST_ENTRIES = 2e7
BAND_ENTRIES, BAND_ROWS = 2**17, 512
"""Dense data are copied and weighted in bands with at least this many entries and rows."""
SMALL_PART = 2**19
"""Neighbouring dense parts with up to this many entries are joined."""


class TooFull(Exception):
    """The Hessian cannot be formed: it might exceed `MOST_ENTRIES`, or the run must stop."""


@dataclass(eq=False)
class Kronecker:
    """`kron(data, eye(count))`: the Jacobian of `data @ W`, or with a column of ones that of a broadcast row."""

    data: Floats
    count: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.data.shape[0] * self.count, self.data.shape[1] * self.count


class Part(NamedTuple):
    """`factors[:, None] * matrix`, in the columns from `first` on. Separate factors save a scaled copy of the data."""

    first: int
    factors: Floats
    matrix: Any
    """A dense array, a SciPy CSR array, or a `Kronecker`."""

    @property
    def columns(self) -> slice:
        return slice(self.first, self.first + self.matrix.shape[1])

    def plain(self) -> "Part":
        """The part with a Kronecker product written out."""
        if not isinstance(own := self.matrix, Kronecker):
            return self
        return self._replace(matrix=matrix_of(MatrixProduct(own.data, own.count), *own.shape))

    def scaled(self) -> Any:
        return _scaled(self.factors, self.plain().matrix)


Jacobian = list[Part]


def merged(parts: Jacobian) -> Jacobian:
    """The same sum, with one part for each range of columns."""
    alike: dict[tuple[int, int, type], Jacobian] = {}
    for part in parts:
        alike.setdefault((part.first, part.matrix.shape[1], type(part.matrix)), []).append(part)
    parts = [
        first._replace(factors=sum((one.factors for one in others), first.factors))
        if all(one.matrix is first.matrix for one in others)
        else Part(first.first, ONE, sum((one.scaled() for one in others), first.scaled()))
        for first, *others in alike.values()
    ]
    joined: Jacobian = []
    for part in sorted(parts, key=lambda one: one.first):
        joined[-1:] = _side_by_side(joined[-1], part) if joined else [part]
    return joined


def _side_by_side(left: Part, right: Part) -> Jacobian:
    """Join small neighbours, since each pair of parts costs one call of `gram`."""
    one, other = left.matrix, right.matrix
    is_kronecker = isinstance(one, Kronecker)
    most = SMALL_PART // 4 * one.count if is_kronecker else SMALL_PART
    if left.columns.stop != right.first or one.shape[0] * one.shape[1] > most:
        return [left, right]
    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray) and other.size <= SMALL_PART:
        return [Part(left.first, ONE, np.hstack([left.scaled(), right.scaled()]))]
    is_alike = is_kronecker and isinstance(other, Kronecker) and one.count == other.count
    if is_alike and not (left.factors.ndim or right.factors.ndim):
        data = np.hstack([left.factors * one.data, right.factors * other.data])
        return [Part(left.first, ONE, Kronecker(data, one.count))]
    return [left, right]


def times(left: Any, part: Part) -> Part:
    """`left @ part`, for a sparse `left`."""
    first, factors, matrix = part.plain()
    if factors.ndim:
        left, factors = csr_array((left.data * factors[left.indices], left.indices, left.indptr), shape=left.shape), ONE
    return _compact(Part(first, factors, left @ matrix))


def gathered(places: Indices, part: Part) -> Part:
    """The rows of the part at these places."""
    count = part.matrix.shape[0]
    is_tiled = count > 1 and not len(places) % count and (places.reshape(-1, count) == np.arange(count)).all()
    if is_tiled and (found := _selected(np.ones((len(places) // count, 1)), count, part)):
        return found
    first, factors, matrix = part.plain()
    return _compact(Part(first, factors[places] if factors.ndim else factors, matrix[places]))


def summed(weights: Floats, rows: Indices, part: Part) -> Part:
    """Weighted sums of runs of the part's rows. `weights` has a row for each run, and `rows` selects the runs."""
    (first, factors, matrix), width = part, weights.shape[1]
    if isinstance(matrix, Kronecker) and matrix.count == width:
        own = (weights * (factors.reshape(-1, width) if factors.ndim else factors))[rows]
        return Part(first, ONE, np.einsum("il,ij->ilj", matrix.data[rows], own).reshape(len(rows), -1))
    return times(by_rows(*SegmentSums(width, weights).rows(rows), (len(rows), weights.size)), part)


def premultiplied(data: Any, count: int, part: Part) -> Part:
    """`kron(data, eye(count)) @ part`. Only the columns of the dense data that meet free inputs are read."""
    if not issparse(matrix := part.plain().matrix):
        return Part(part.first, ONE, (data @ part.scaled().reshape(data.shape[1], -1)).reshape(len(data) * count, -1))
    lines = np.unique(np.flatnonzero(np.diff(matrix.indptr)) // count)
    data, used = take_columns(data, lines), (count * lines[:, None] + np.arange(count)).ravel()
    if found := _selected(data, count, part):
        return found
    if count == 1:
        return Part(part.first, ONE, data @ part.scaled()[used])
    kronecker = matrix_of(MatrixProduct(data, count), len(data) * count, len(used))
    return times(kronecker, Part(part.first, ONE, part.scaled()[used]))


def _selected(data: Floats, count: int, part: Part) -> Part | None:
    """The same product without arithmetic, if the part only selects a range of columns, one for each of the data's."""
    first, factors, matrix = part
    if not issparse(matrix) or matrix.nnz != data.shape[1] * count or not matrix.nnz:
        return None
    used = np.flatnonzero(np.diff(matrix.indptr))
    if len(used) != matrix.nnz or (np.diff(matrix.indices) != 1).any():
        return None
    values = (matrix.data * (factors[used] if factors.ndim else factors)).reshape(-1, count)
    if (values != values[:, :1]).any():
        return None
    factor, data = (np.asarray(values[0, 0]), data) if (values == values[0, 0]).all() else (ONE, data * values[:, 0])
    return Part(first + matrix.indices[0], factor, data if count == 1 else Kronecker(data, count))


def _compact(part: Part) -> Part:
    """The part made dense, if it is nearly full in the range of columns that it uses."""
    matrix = part.matrix
    if not issparse(matrix) or not matrix.nnz or matrix.shape[1] > DENSE_ORDER:
        return part
    first, shape = matrix.indices.min(), (matrix.shape[0], np.ptp(matrix.indices) + 1)
    if matrix.nnz <= FULL * shape[0] * shape[1]:
        return part
    stretch = csr_array((matrix.data, matrix.indices - first, matrix.indptr), shape)
    return Part(part.first + first, part.factors, stretch.toarray())


def gram(left: Any, weights: Floats, right: Any) -> Any:
    """`left.T @ diag(weights) @ right`."""
    if isinstance(left, Kronecker) and isinstance(right, Kronecker) and left.count == right.count:
        weighted = np.einsum("il,ij->ijl", left.data, weights.reshape(-1, left.count)).reshape(len(left.data), -1)
        blocks = (weighted.T @ right.data).reshape(left.count, left.data.shape[1], -1)
        return np.einsum("jlm,jk->ljmk", blocks, np.eye(left.count)).reshape(left.shape[1], -1)
    left, right = (Part(0, ONE, one).plain().matrix for one in (left, right))
    entries, rows = left.shape[1] * right.shape[1], np.flatnonzero(weights)
    if issparse(left) and issparse(right):
        entries = min(entries, np.diff(left.indptr)[rows].astype(float) @ np.diff(right.indptr)[rows])
    if entries > MOST_ENTRIES:
        raise TooFull
    if left is right and not issparse(left):
        if (product := dense_gram(left, weights, max(BAND_ENTRIES // left.shape[1], BAND_ROWS))) is None:
            raise TooFull
        return product
    if not issparse(left) and (issparse(right) or right.shape[1] < left.shape[1]):
        return gram(right, weights, left).T
    if 4 * len(rows) < len(weights):
        left, weights, right = left[rows], weights[rows], right[rows]
    return _scaled(weights, left).T @ right


def by_rows(rows: Indices, columns: Indices, values: Floats, shape: tuple[int, int]) -> Any:
    """A SciPy CSR array from entries that are ordered by row."""
    starts = np.append(0, np.bincount(rows, minlength=shape[0]).cumsum())
    return csr_array((values, columns, starts), shape=shape)


def matrix_of(step: LinearMap, height: int, width: int) -> Any:
    return by_rows(*step.rows(np.arange(height)), (height, width))


def _scaled(factors: Floats, matrix: Any) -> Any:
    if not factors.ndim:
        return matrix if factors == 1 else float(factors) * matrix
    if not issparse(matrix):
        return factors[:, None] * matrix
    values = matrix.data * factors.repeat(np.diff(matrix.indptr))
    return csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)
