"""Products of two variables, as standard files and .nl files list them."""

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.algebra.sparse import Pattern, Sparse
from dcsolve.algebra.summation import gathered
from dcsolve.checker.functions.quadratic import QuadForm

DENSE_SHARE = 1 / 4
"""An objective whose matrix is fuller than this is stored dense."""


def merged_products(rows: Indices, first: Indices, second: Indices, values: Floats, height: int, n: int) -> Sparse:
    """A row for each function of n variables. Column `i * n + j`, with i <= j, holds the coefficient of x[i] * x[j]."""
    pairs, which = np.unique(np.minimum(first, second) * n + np.maximum(first, second), return_inverse=True)
    merged = gathered(rows, which, values, (height, len(pairs))).pruned()
    return Sparse(Pattern(merged.rows, pairs[merged.columns], (height, n * n)), merged.values)


def is_dense(i: Indices, j: Indices, n: int) -> bool:
    return bool(len(i) + (i != j).sum() > DENSE_SHARE * n * n)


def dense_form(i: Indices, j: Indices, values: Floats, n: int) -> QuadForm:
    half = np.zeros((n, n))
    half[i, j] = 0.5 * values
    return QuadForm(half + half.T)
