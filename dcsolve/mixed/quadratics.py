"""Quadratics multiplied out into monomials, and their convex or concave parts put back together as squares."""

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, components, scatter
from dcsolve.algebra.forms import Forms

Entries = tuple[Indices, Indices, Indices, Floats]
"""The row, the two columns in rising order, and the weight of each monomial."""

FIRST_MONOMIAL = 1 << 31
"""In a form, the column `FIRST_MONOMIAL + k` stands for monomial k."""
LARGEST_BLOCK = 1_000
"""The most columns of a block whose eigenvalues are worth finding."""
SEMIDEFINITE = 1e-12
"""Smaller eigenvalues of a block with a unit diagonal are rounding."""
DIAGONAL = 0.99
"""The fraction of its least eigenvalue that a block leaves on the diagonal, where perspective cuts can act on it."""


class Monomials:
    def __init__(self) -> None:
        self._left = self._right = np.zeros(0, np.intp)

    def product(self, first: Forms, second: Forms) -> Forms:
        """Form by form."""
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


def convex_parts(
    rows: Indices, left: Indices, right: Indices, weights: Floats
) -> tuple[Entries, tuple[Indices, Floats, Forms]]:
    """The monomials that remain; and for the semidefinite blocks, the row, the weight and the root of each square."""
    width, count = int(right.max()) + 1, len(rows)
    nodes, ends = np.unique(np.append(rows * width + left, rows * width + right), return_inverse=True)
    first, second, is_square = ends[:count], ends[count:], left == right
    labels, diagonal = components(len(nodes), first, second), scatter(first[is_square], weights[is_square], len(nodes))
    sizes = np.bincount(labels, minlength=len(nodes))
    may_be_definite = (np.abs(scatter(labels, np.sign(diagonal), len(nodes))) == sizes) & (sizes > 1)
    weights, owners, signs, roots = weights.copy(), [], [], []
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
        factors = vectors[:, kept].T * norms
        places = factors.nonzero()
        roots.append(Forms(places[0], (nodes[members] % width)[places[1]], factors[places], np.zeros(len(factors))))
        owners += [nodes[label] // width] * len(factors)
        signs += (sign * (values - shift)[kept]).tolist()
    remains = weights != 0
    squares = np.array(owners, np.intp), np.array(signs, float), Forms.stack(roots)
    return (rows[remains], left[remains], right[remains], weights[remains]), squares
