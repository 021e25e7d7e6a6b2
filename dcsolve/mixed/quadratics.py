"""Quadratics multiplied out into monomials, and their convex or concave parts put back together as squares."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, components, scatter
from dcsolve.algebra.forms import Forms
from dcsolve.checker.functions.base import Interval
from dcsolve.checker.functions.quadratic import QuadForm

Entries = tuple[Indices, Indices, Indices, Floats]
"""The row, the two columns in rising order, and the weight of each monomial."""

FIRST_MONOMIAL = 1 << 31
"""In a form, the column `FIRST_MONOMIAL + k` stands for monomial k."""
LARGEST_BLOCK = 1_000
"""The most columns of a block whose eigenvalues are worth finding."""
SEMIDEFINITE = 1e-12
"""Smaller eigenvalues of a block with a unit diagonal are rounding."""
NOISE = 1e-14
"""Smaller entries of an eigenvector are rounding, and would spoil the columns' units."""
DIAGONAL = 0.99
"""The fraction of its least eigenvalue that a block leaves on the diagonal, where perspective cuts can act on it."""
DENSE, LEADING = 10_000, 3_000
"""More entries than DENSE in a block's roots make each linear program slow. Only the leading roots, with LEADING
entries, are then kept as squares."""


class ConvexForm(QuadForm):
    """The quadratic form of a positive semidefinite matrix."""

    def image(self, intervals: Sequence[Interval]) -> Interval:
        sizes = np.abs(intervals[0]).max(axis=0)
        return np.zeros(1), np.nan_to_num([sizes @ np.abs(self.matrix) @ sizes], nan=np.inf, posinf=np.inf)

    def convexity(self, intervals: Sequence[Interval]) -> Floats:
        return np.ones(1)


@dataclass
class Block:
    """A semidefinite part of one row: `sign * (weights @ square(roots) + rest(columns))`."""

    row: int
    sign: float
    columns: Indices
    weights: Floats
    roots: Forms
    rest: ConvexForm | None


class Monomials:
    def __init__(self) -> None:
        self._left = self._right = np.zeros(0, np.intp)

    def product(self, first: Forms, second: Forms) -> Forms:
        """The product of each form of `first` with the same of `second`."""
        entries, own = second.entries_of(first.rows)
        pairs = first.columns[own], second.columns[entries]
        numbers = FIRST_MONOMIAL + len(self._left) + np.arange(len(own))
        self._left, self._right = np.append(self._left, np.minimum(*pairs)), np.append(self._right, np.maximum(*pairs))
        constants = -first.constants * second.constants
        quadratic = Forms(first.rows[own], numbers, first.values[own] * second.values[entries], constants)
        return quadratic + first * second.constants + second * first.constants

    def separated(self, forms: Forms) -> tuple[Forms, Entries]:
        """The affine part, and the monomials with like terms collected."""
        own = forms.kept(forms.columns >= FIRST_MONOMIAL)
        numbers = own.columns - FIRST_MONOMIAL
        width = int(self._right.max(initial=0)) + 1
        pairs, which = np.unique(self._left[numbers] * width + self._right[numbers], return_inverse=True)
        own = Forms(own.rows, which, own.values, own.constants).merged()
        return forms.kept(forms.columns < FIRST_MONOMIAL), (own.rows, *np.divmod(pairs[own.columns], width), own.values)


def convex_parts(rows: Indices, left: Indices, right: Indices, weights: Floats) -> tuple[Entries, list[Block]]:
    """The monomials that remain, and the semidefinite blocks."""
    width, count = int(right.max()) + 1, len(rows)
    nodes, ends = np.unique(np.append(rows * width + left, rows * width + right), return_inverse=True)
    first, second, is_square = ends[:count], ends[count:], left == right
    labels, diagonal = components(len(nodes), first, second), scatter(first[is_square], weights[is_square], len(nodes))
    sizes = np.bincount(labels, minlength=len(nodes))
    may_be_definite = (np.abs(scatter(labels, np.sign(diagonal), len(nodes))) == sizes) & (sizes > 1)
    weights, blocks = weights.copy(), []
    for label in np.flatnonzero(may_be_definite & (sizes <= LARGEST_BLOCK)).tolist():
        members, own = np.flatnonzero(labels == label), np.flatnonzero(labels[first] == label)
        sign, norms, half = np.sign(diagonal[label]), np.sqrt(np.abs(diagonal[members])), np.zeros((len(members),) * 2)
        half[members.searchsorted(first[own]), members.searchsorted(second[own])] = sign * weights[own] / 2
        values, vectors = np.linalg.eigh((half + half.T) / np.outer(norms, norms))
        if values[0] < -SEMIDEFINITE * values[-1]:
            continue
        shift = DIAGONAL * values[0] * (values[0] > 1e-3)
        weights[own] *= shift * is_square[own]
        kept = values - shift > SEMIDEFINITE * values[-1]
        values, factors, rest = (values - shift)[kept], vectors[:, kept].T * norms, None
        if factors.size > DENSE:
            first_kept = len(values) - LEADING // len(members)
            rest = ConvexForm((factors[:first_kept].T * values[:first_kept]) @ factors[:first_kept])
            values, factors = values[first_kept:], factors[first_kept:]
        places, columns = (np.abs(factors) > NOISE * norms).nonzero(), nodes[members] % width
        roots = Forms(places[0], columns[places[1]], factors[places], np.zeros(len(factors)))
        blocks.append(Block(int(nodes[label] // width), float(sign), columns, values, roots, rest))
    remains = weights != 0
    return (rows[remains], left[remains], right[remains], weights[remains]), blocks
