"""A small dense convex quadratic program, by Lawson and Hanson's reduction to nonnegative least squares.

The tree needs what this method gives: no state, inputs exactly on their bounds, and exact multipliers.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from dcsolve.algebra.arrays import Floats, Mask

RIDGE = 1e-8
"""Added to a Hessian with a unit diagonal, if that is singular."""
CONFLICT = 1e-13
"""A squared residual below this shows that the rows conflict."""


def quadratic_program(
    hessian: Floats, slopes: Floats, rows: Floats, sides: Floats, is_equality: Mask, lower: Floats, upper: Floats
) -> tuple[Floats | None, Floats]:
    """The minimiser of `x @ hessian @ x + 2 * slopes @ x` where `rows @ x <= sides`, and the rows' multipliers.

    If there is no such point, the first is None, and the multipliers show the rows to conflict within the bounds.
    """
    from scipy.optimize import nnls

    size, count = len(slopes), len(sides)
    if (is_impossible := ~rows.any(axis=1) & ((sides < 0) | (is_equality & (sides > 0)))).any():
        return None, -np.sign(sides) * is_impossible
    inverse = solve_triangular(_factor(hessian, slopes, upper - lower), np.eye(size), lower=True, check_finite=False)
    centre = -(inverse @ slopes) @ inverse
    # With x = centre + inverse.T @ y, the objective is the squared length of y.
    mapped = inverse @ rows.T
    normals = np.hstack([mapped, -mapped, inverse, -inverse])
    excess = rows @ centre - sides
    excess = np.concatenate([excess, np.where(is_equality, -excess, -np.inf), centre - upper, lower - centre])
    lengths = np.linalg.norm(normals, axis=0)
    weights, distances = np.zeros(len(excess)), excess / lengths
    kept = np.flatnonzero(np.isfinite(distances))
    if (unit := distances[kept].max(initial=0.0)) > 0:
        system, target = np.vstack([-normals[:, kept] / lengths[kept], distances[kept] / unit]), np.eye(size + 1)[-1]
        try:
            shares, residual = nnls(system, target, maxiter=10 * len(kept))
        except RuntimeError:
            return None, np.zeros(count)
        weights[kept] = shares / lengths[kept] * (1.0 if residual**2 < CONFLICT else unit / residual**2)
        if residual**2 < CONFLICT:
            return None, weights[:count] - weights[count : 2 * count]
    x = np.clip(centre - (normals @ weights) @ inverse, lower, upper)
    at_upper, at_lower = weights[2 * count :].reshape(2, size) > 0
    return np.where(at_upper, upper, np.where(at_lower, lower, x)), 2 * (weights[:count] - weights[count : 2 * count])


def _factor(hessian: Floats, slopes: Floats, widths: Floats) -> Floats:
    """The Cholesky factor. A singular Hessian gets a ridge, which for a linear input is scaled by its range."""
    diagonal, widths = hessian.diagonal(), np.where(np.isfinite(widths), widths, 0.0)
    variation = (diagonal * widths**2 + np.abs(slopes) * widths).max(initial=0.0) or 1.0
    try:
        factor = cholesky(hessian, lower=True)
        if (factor.diagonal() ** 2 > RIDGE * diagonal).all():
            return factor
    except np.linalg.LinAlgError:
        pass
    return cholesky(hessian + np.diag(RIDGE * np.where(diagonal > 0, diagonal, variation / widths**2)), lower=True)
