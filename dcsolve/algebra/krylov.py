"""Conjugate gradients that notice negative curvature and the end of the run, which SciPy's do not."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from dcsolve.algebra.arrays import Floats, norm
from dcsolve.algebra.interruption import must_stop


def conjugate_gradients(
    times: Callable[[Floats], Floats],
    diagonal: Floats,
    side: Floats,
    tolerance: float,
    iterations: int,
    units: Floats | None = None,
) -> tuple[Floats, Literal["converged", "unfinished", "indefinite"]]:
    """Solve with Jacobi's preconditioner, until the residual has fallen by the factor `tolerance`.

    The residual is measured in the preconditioner's norm, or else multiplied by `units`.
    """
    x, residual = np.zeros(len(side)), side.copy()
    direction = residual / diagonal
    size = residual @ direction
    target = tolerance**2 * (size if units is None else norm(side * units) ** 2)
    for _ in range(iterations):
        if (size if units is None else norm(residual * units) ** 2) <= target:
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
