"""Jacobians in the free inputs, as sums of parts that keep the structure of the data, and their Gram matrices."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, issparse

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.algebra.interruption import must_stop
from dcsolve.algebra.matrix import take_columns
from dcsolve.checker.maps import LinearMap, MatrixProduct, SegmentSums
from dcsolve.inner.composite.forms import ONE

FULL = 0.1
"""With a larger share of nonzeros, a matrix is multiplied faster as a dense one."""
DENSE_ORDER = 1500
"""Up to this, a dense factorisation is short."""
MOST_ENTRIES = 2e7
BAND, LEAST_BAND = 2**17, 512
"""The entries and the rows of dense data that are scaled at a time."""


class TooFull(Exception):
    """The Hessian could have more entries than that."""


@dataclass(eq=False)
class Kronecker:
    """`kron(data, eye(count))`: the Jacobian of `data @ W`, or with a column of ones that of a broadcast row."""

    data: Floats
    count: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.data.shape[0] * self.count, self.data.shape[1] * self.count


class Part(NamedTuple):
    """`factors[:, None] * matrix`, in the columns from `first` on. So the data are not copied to be scaled."""

    first: int
    factors: Floats
    matrix: Any
    """Dense, sparse by rows, or a Kronecker product."""

    @property
    def columns(self) -> slice:
        return slice(self.first, self.first + self.matrix.shape[1])

    def plain(self) -> "Part":
        if not isinstance(own := self.matrix, Kronecker):
            return self
        return self._replace(matrix=matrix_of(MatrixProduct(own.data, own.count), *own.shape))

    def scaled(self) -> Any:
        return _scaled(self.factors, self.plain().matrix)


Jacobian = list[Part]


def merged(parts: Jacobian) -> Jacobian:
    """With one part for each stretch of columns."""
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
    """Small neighbours as one part, as each pair of parts costs a call."""
    one, other = left.matrix, right.matrix
    if left.columns.stop != right.first or one.shape[0] * one.shape[1] > BAND * getattr(one, "count", 4):
        return [left, right]
    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray) and other.size <= 4 * BAND:
        return [Part(left.first, ONE, np.hstack([left.scaled(), right.scaled()]))]
    is_alike = isinstance(one, Kronecker) and isinstance(other, Kronecker) and one.count == other.count
    if is_alike and not (left.factors.ndim or right.factors.ndim):
        return [
            Part(
                left.first, ONE, Kronecker(np.hstack([left.factors * one.data, right.factors * other.data]), one.count)
            )
        ]
    return [left, right]


def times(left: Any, part: Part) -> Part:
    """The product with a sparse matrix."""
    first, factors, matrix = part.plain()
    if factors.ndim:
        left, factors = csr_array((left.data * factors[left.indices], left.indices, left.indptr), shape=left.shape), ONE
    return _compact(Part(first, factors, left @ matrix))


def gathered(places: Indices, part: Part) -> Part:
    count = part.matrix.shape[0]
    is_tiled = count > 1 and not len(places) % count and (places.reshape(-1, count) == np.arange(count)).all()
    if is_tiled and (found := _selected(np.ones((len(places) // count, 1)), count, part)):
        return found
    first, factors, matrix = part.plain()
    return _compact(Part(first, factors[places] if factors.ndim else factors, matrix[places]))


def summed(weights: Floats, rows: Indices, part: Part) -> Part:
    """Some of the weighted sums of runs of rows. `weights` has a row for each run."""
    (first, factors, matrix), width = part, weights.shape[1]
    if isinstance(matrix, Kronecker) and matrix.count == width:
        own = (weights * (factors.reshape(-1, width) if factors.ndim else factors))[rows]
        return Part(first, ONE, np.einsum("il,ij->ilj", matrix.data[rows], own).reshape(len(rows), -1))
    return times(by_rows(*SegmentSums(width, weights).rows(rows), (len(rows), weights.size)), part)


def premultiplied(data: Any, count: int, part: Part) -> Part:
    """By dense data, of which only the columns that meet free inputs are read."""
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
    """The product, if the part's rows that are not zero only pick neighbouring columns, one for each of the data's."""
    first, factors, matrix = part
    if not issparse(matrix) or matrix.nnz != data.shape[1] * count or not matrix.nnz:
        return None
    used = np.flatnonzero(np.diff(matrix.indptr))
    values = (
        (matrix.data * (factors[used] if factors.ndim else factors)).reshape(-1, count)
        if len(used) == matrix.nnz
        else None
    )
    if values is None or (np.diff(matrix.indices) != 1).any() or (values != values[:, :1]).any():
        return None
    factor, data = (np.asarray(values[0, 0]), data) if (values == values[0, 0]).all() else (ONE, data * values[:, 0])
    return Part(first + matrix.indices[0], factor, data if count == 1 else Kronecker(data, count))


def _compact(part: Part) -> Part:
    """Dense, if it is nearly so in the stretch of columns that it uses."""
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
        return _dense_gram(left, weights, rows)
    if not issparse(left) and (issparse(right) or right.shape[1] < left.shape[1]):
        return gram(right, weights, left).T
    if 4 * len(rows) < len(weights):
        left, weights, right = left[rows], weights[rows], right[rows]
    return _scaled(weights, left).T @ right


def _dense_gram(matrix: Floats, weights: Floats, rows: Indices) -> Floats:
    total, height = np.zeros((matrix.shape[1],) * 2), max(BAND // matrix.shape[1], LEAST_BAND)
    for sign in (1.0, -1.0):  # a product of a matrix with its own transpose takes half the work
        own = rows[sign * weights[rows] > 0]
        for first in range(0, len(own), height):
            if must_stop():
                raise TooFull
            band = matrix[at := own[first : first + height]]
            band *= np.sqrt(sign * weights[at])[:, None]
            (np.add if sign > 0 else np.subtract)(total, band.T @ band, out=total)
    return total


def by_rows(rows: Indices, columns: Indices, values: Floats, shape: tuple[int, int]) -> Any:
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
