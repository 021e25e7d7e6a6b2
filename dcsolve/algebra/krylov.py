"""Conjugate gradients that notice negative curvature and the end of the run, which SciPy's do not."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.interruption import must_stop


def conjugate_gradients(
    times: Callable[[Floats], Floats], diagonal: Floats, side: Floats, tolerance: float, iterations: int
) -> tuple[Floats, Literal["converged", "unfinished", "indefinite"]]:
    """With Jacobi's preconditioner, until the residual has fallen by `tolerance`."""
    x, residual = np.zeros(len(side)), side.copy()
    direction = residual / diagonal
    first = size = residual @ direction
    for _ in range(iterations):
        if size <= tolerance**2 * first:
            return x, "converged"
        if must_stop():
            break
        image = times(direction)
        if not (curvature := direction @ image) > 0:
            return x, "indefinite"
        x += size / curvature * direction
        residual -= size / curvature * image
        scaled = residual / diagonal
        last, size = size, residual @ scaled
        direction = scaled + size / last * direction
    return x, "unfinished"
