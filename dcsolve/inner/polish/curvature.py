"""Directions of negative curvature at a stationary point."""

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask, largest
from dcsolve.algebra.cholesky import has_cholesky_factor, lower_factor
from dcsolve.algebra.matrix import dense
from dcsolve.inner.polish.active_set import SLOPE_SHARE, ActiveSet
from dcsolve.model.lifted_kinks import Pins

MOST_UNKNOWNS = 600
"""With more, no dense Hessian is formed."""


def negative_curvature(here: ActiveSet) -> Floats | None:
    """A direction of negative curvature of the Lagrangian, along the rows and bounds that have a nonzero multiplier."""
    is_loose = np.abs(here.gradient) + here.strengths <= SLOPE_SHARE * here.terms
    free = ~here.held | (is_loose & (here.lower < here.upper))
    if free.sum() > MOST_UNKNOWNS:
        return _off_flat_bounds(here)
    if not free.any() or (here.is_definite and not (free & here.held).any()):
        return None
    units = here.sizes[free]
    hessian, jacobian = map(dense, here.reduced(free, _binding(here)))
    if lower_factor(hessian) is not None:
        return None
    hessian, jacobian = units[:, None] * hessian * units, jacobian * units
    floor = 1e-8 * largest(hessian)
    if not 0 < floor < np.inf or not np.isfinite(jacobian.sum()):
        return None
    jacobian /= np.maximum(np.linalg.norm(jacobian, axis=1, keepdims=True), 1e-300)
    gram = jacobian.T @ jacobian
    # A cheap test first: a large penalty on the rows makes the Hessian definite if it is so on their null space.
    if has_cholesky_factor(hessian + 1e12 * floor * gram + floor * np.eye(len(units))):
        return None
    values, vectors = np.linalg.eigh(gram)
    basis = vectors[:, values <= 1e-13 * max(1.0, values[-1])]
    values, vectors = np.linalg.eigh(basis.T @ hessian @ basis)
    if not len(values) or values[0] >= -100 * floor:
        return None
    direction = np.zeros(len(free))
    direction[free] = units * (basis @ vectors[:, 0])
    return direction[: here.model.size]


def _off_flat_bounds(here: ActiveSet) -> Floats | None:
    """Try one random direction inwards from the bounds at which nothing has a slope, as for factors that are zero."""
    inwards = (here.point <= here.lower) * 1.0 - (here.point >= here.upper)
    direction = inwards * (here.terms + here.strengths == 0) * here.sizes
    if not direction.any() or (here.jacobian @ direction)[1:][_binding(here)].any():
        return None
    direction *= np.random.default_rng(0).uniform(0, 1, len(direction))
    moves = ((outer @ direction, inner) for outer, inner in here.evaluation.curvatures(here.weights))
    return direction[: here.model.size] if sum(move @ (inner @ move) for move, inner in moves) < 0 else None


def _binding(here: ActiveSet) -> Mask:
    """The rows that a direction must keep. A norm with no weight, as in a slack row, need not stay at zero."""
    lift = here.lift
    binds = lift.equality | (here.multipliers > 0)
    for number, lifted in lift.lifted.items():
        if isinstance(lifted, Pins):
            weights = here.evaluation.adjoints(here.weights, False)[lift.spans[number]][lifted.segments]
            binds[lift.rows[number]] = (weights != 0).repeat(lifted.kink.width)
    return binds
