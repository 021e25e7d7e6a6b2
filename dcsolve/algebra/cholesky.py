"""The factor L of a dense positive definite matrix L L'."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats

NUMPY_ORDER = 64
"""NumPy has no triangular solver. Up to this order, inverting L is cheaper than importing one."""
SINGLE_ORDER = 400
"""Up to this order, `is_single` uses NumPy. Beyond it, the copies that NumPy makes cost too much."""
PIVOT_SHARE = 1e-8
"""A squared pivot below this share of its diagonal entry may be rounding."""


@dataclass
class Cholesky:
    forward: Callable[[Floats], Floats]
    """The inverse of L, applied to a vector."""
    backward: Callable[[Floats], Floats]
    """The inverse of L', applied to a vector."""

    def forward_rows(self, rows: Floats) -> Floats:
        return np.array([self.forward(row) for row in rows]).reshape(rows.shape)


def cholesky(matrix: Floats, shift: float = 0.0, *, is_single: bool = False) -> Cholesky | None:
    """None unless the symmetric matrix, with `shift` added to its diagonal, is safely positive definite.

    `is_single` is for one factorisation among many NumPy products, where SciPy's own BLAS threads would compete with
    NumPy's for the cores.
    """
    if (lower := lower_factor(matrix, shift, is_single and len(matrix) <= SINGLE_ORDER)) is None:
        return None
    if len(lower) <= NUMPY_ORDER:
        inverse = np.linalg.inv(lower)
        return Cholesky(inverse.dot, inverse.T.dot)
    from scipy.linalg.blas import dtrsv

    lower = np.asfortranarray(lower)
    return Cholesky(lambda side: dtrsv(lower, side, lower=1), lambda side: dtrsv(lower, side, lower=1, trans=1))


def has_cholesky_factor(matrix: Floats) -> bool:
    """Whether a symmetric matrix is positive definite, with no margin for rounding."""
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True


def lower_factor(matrix: Floats, shift: float = 0.0, by_numpy: bool = False) -> Floats | None:
    """An array whose lower triangle is L, or None as for `cholesky`."""
    shifted = np.array(matrix.T if matrix.flags.c_contiguous else matrix, order="F")
    diagonal = matrix.diagonal() + shift
    if shift:
        np.fill_diagonal(shifted, diagonal)
    lower: Any
    if by_numpy or len(matrix) <= NUMPY_ORDER:
        try:
            lower, failure = np.linalg.cholesky(shifted), 0
        except np.linalg.LinAlgError:
            return None
    else:
        from scipy.linalg.lapack import dpotrf

        lower, failure = dpotrf(shifted, lower=1, clean=0, overwrite_a=1)
    return None if failure or not (lower.diagonal() ** 2 / diagonal).min(initial=1.0) > PIVOT_SHARE else lower
