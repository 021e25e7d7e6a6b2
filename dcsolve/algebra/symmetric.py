"""Products and sums of several dense symmetric matrices of one order, with as little memory traffic as possible."""

from collections.abc import Sequence

import numpy as np

from dcsolve.algebra.arrays import Floats

BLAS_ENTRIES = 100_000
"""With fewer entries in all, or with one matrix, importing SciPy's BLAS costs more than it saves."""


def symmetric_products(matrices: Sequence[Floats], vector: Floats) -> Floats:
    """Each matrix times the vector, as a row."""
    if not _is_large(matrices):
        return np.array([matrix.dot(vector) for matrix in matrices])
    from scipy.linalg.blas import dsymv

    return np.array([dsymv(1.0, _by_columns(matrix), vector, lower=1) for matrix in matrices])


def combination(weights: Floats, matrices: Sequence[Floats]) -> Floats:
    """The weighted sum of the matrices, as a new array."""
    first, *others = weights.nonzero()[0].tolist() or [0]
    total = np.multiply(weights[first], _by_columns(matrices[first]), order="F")
    for k in others:
        if _is_large(matrices):
            from scipy.linalg.blas import daxpy

            daxpy(matrices[k].ravel("K"), total.ravel("K"), a=weights[k])
        else:
            total += weights[k] * _by_columns(matrices[k])
    return total.T


def _is_large(matrices: Sequence[Floats]) -> bool:
    return len(matrices) > 1 and len(matrices) * matrices[0].size >= BLAS_ENTRIES


def _by_columns(matrix: Floats) -> Floats:
    return matrix.T if matrix.flags.c_contiguous else matrix
