"""A large dense symmetric factorisation `L diag(signs) L'`, in panels, so that it can stop between two of them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.interruption import must_stop

WIDTH = 256
"""The columns of a panel: enough for BLAS to reach its full speed."""
LARGEST_ORDER = 16_000
"""The factor of a larger matrix would take more than a gigabyte."""


@dataclass
class Panel:
    """Some columns of L. `forward` and `backward` apply the inverse of their diagonal block, and of its transpose."""

    forward: Callable[[Floats], Floats]
    backward: Callable[[Floats], Floats]
    signs: Floats
    below: Floats


class PanelFactor:
    """It pivots only within a panel, which suits definite and quasi-definite matrices."""

    def __init__(self, panels: list[Panel]) -> None:
        self._panels = panels
        self.negatives = sum(np.count_nonzero(panel.signs < 0) for panel in panels)
        """The number of negative eigenvalues."""

    @classmethod
    def of(cls, order: int, block: Callable[[int], Floats], most_negatives: int) -> "PanelFactor | None":
        """`block(k)` is a new array with `matrix[k:, k : k + WIDTH]`, in C order.

        None if the matrix is singular, if it has too many negative eigenvalues, or if the run must stop.
        """
        from scipy.linalg.blas import dgemm

        panels: list[Panel] = []
        for first in range(0, order, WIDTH):
            columns = block(first)
            width = columns.shape[1]
            for panel in panels:
                if must_stop():
                    return None
                rows = panel.below[first - order :]
                columns = dgemm(-1.0, (rows[:width] * panel.signs).T, rows.T, 1.0, columns.T, 1, overwrite_c=1).T
            if (factored := _panel(columns[:width], columns[width:], not most_negatives)) is None:
                return None
            panels.append(factored)
            if (most_negatives := most_negatives - int(np.count_nonzero(factored.signs < 0))) < 0:
                return None
        return cls(panels)

    @classmethod
    def of_dense(cls, matrix: Floats, most_negatives: int) -> "PanelFactor | None":
        return cls.of(len(matrix), lambda first: matrix[first:, first : first + WIDTH].copy(), most_negatives)

    def solve(self, side: Floats) -> Floats:
        x = side.copy()
        spans = [(slice(k * WIDTH, (k + 1) * WIDTH), panel) for k, panel in enumerate(self._panels)]
        for span, panel in spans:
            x[span] = panel.signs * panel.forward(x[span])
            x[span.stop :] -= panel.below @ (panel.signs * x[span])
        for span, panel in reversed(spans):
            x[span] = panel.backward(x[span] - x[span.stop :] @ panel.below)
        return x


def _panel(square: Floats, below: Floats, must_be_definite: bool) -> Panel | None:
    """By Cholesky's method if the square is definite, and else by its eigenvectors."""
    from scipy.linalg import lapack, solve_triangular

    if not np.isfinite(square).all():
        return None
    sign = float(np.sign(square[0, 0]))
    lower, failure = lapack.dpotrf(sign * square, lower=1)
    signs = np.full(len(square), sign)

    def forward(side: Floats) -> Floats:
        return solve_triangular(lower, side, lower=True, check_finite=False)

    def backward(side: Floats) -> Floats:
        return solve_triangular(lower, side, lower=True, trans=1, check_finite=False)

    if not failure:
        return Panel(forward, backward, signs, np.ascontiguousarray(sign * forward(below.T).T))
    if must_be_definite:
        return None
    diagonal = np.abs(square.diagonal())
    weights = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    values, vectors = np.linalg.eigh(weights[:, None] * square * weights)
    if not values.all():
        return None
    inverse, signs = weights[:, None] * vectors / np.sqrt(np.abs(values)), np.sign(values)
    return Panel(inverse.T.dot, inverse.dot, signs, below @ (inverse * signs))
