"""The one way in which a piecewise linear-quadratic function is written as a cap, kinks and a smooth rest."""

from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.algebra.piecewise import Piecewise, net, remembered, simplified

LEFT_HINGE, ABSOLUTE, RIGHT_HINGE, SQUARE = -1, 0, 1, 2
"""Shapes about a point p: max(p - t, 0), |t - p|, max(t - p, 0) and (t - p)^2."""
MOST_CANCELLED = 100
"""Two digits may be lost, which is within what the checker takes for rounding."""


@dataclass(frozen=True)
class Split:
    """Each function is `slopes * t + min(caps, sum(weights * shape(t - points)) + rest(t))`.

    The cap is kept apart because a flat tail is then one piece, and not the difference of two large terms.
    """

    slopes: Floats
    caps: Floats
    """Infinite for a function without a cap."""
    points: Floats
    shapes: Indices
    weights: Floats
    """0 for a term that a function lacks."""
    rest: Piecewise
    """Affine, or quadratic pieces that meet smoothly."""
    loses_digits: bool
    """Whether terms would cancel: a kink and a square, as in |t^2 - 1|, or a far kink and a constant."""


@remembered
def split(function: Piecewise) -> Split:
    first, last = function.coefficients[:, 0], function.coefficients[:, -1]
    has_parallel_tails = (first[:, 2] == 0) & (last[:, 2] == 0) & (net(first[:, 1], -last[:, 1]) == 0)
    slopes = np.where(has_parallel_tails, first[:, 1], 0.0)
    caps, rest = _uncapped(function - Piecewise.polynomial(0.0, slopes) if slopes.any() else function)
    jumps, curvatures = rest.slope_jumps, rest.coefficients[..., 2]
    changes_curvature = net(curvatures[:, 1:], -curvatures[:, :-1]) != 0
    loses_digits = bool((((jumps != 0) & changes_curvature) | ((jumps < 0) & (curvatures[:, 1:] > 0))).any())
    points, shapes = np.where(jumps != 0, rest.breakpoints, 0.0), _shapes(rest, jumps)
    weights = np.where(shapes == ABSOLUTE, jumps / 2, jumps)
    rest = _without_kinks(rest, points, shapes, weights)
    # What is left of a plain quadratic is a square about its vertex.
    _, linear, quadratic = (rest.coefficients[:, 0] * (rest.counts == 0)[:, None]).T
    vertices = np.where(quadratic != 0, -linear / (2 * quadratic), 0.0) + 0.0
    if quadratic.any():
        rest -= Piecewise.polynomial(quadratic * vertices**2, np.where(quadratic != 0, linear, 0.0), quadratic)
    points, weights = np.column_stack([points, vertices]), np.column_stack([weights, quadratic])
    shapes = np.column_stack([shapes, np.full(len(shapes), SQUARE)])
    rest = rest.take(np.arange(function.size) % rest.size)
    loses_digits |= _cancels_at_zero(function, rest)
    return Split(slopes, caps, points, shapes, weights, rest, loses_digits)


def _cancels_at_zero(function: Piecewise, rest: Piecewise) -> bool:
    """Whether the rest is far larger at t = 0 than the function is near there.

    That happens for clip(t, -1e12, 1), whose hinge is max(t + 1e12, 0) - 1e12.
    """
    zeros, distances = np.zeros(function.size), np.abs(function.breakpoints)
    is_away = np.isfinite(distances) & (distances > 0)
    scales = np.where(is_away.sum(axis=1) > 1, np.where(is_away, distances, np.inf).min(axis=1, initial=np.inf), 0.0)
    sizes = np.abs(function(zeros)) + scales * np.abs(function.coefficients[..., 1]).max(axis=1)
    return not (np.abs(rest(zeros)) <= MOST_CANCELLED * sizes).all()


def _uncapped(function: Piecewise) -> tuple[Floats, Piecewise]:
    """The c and g for which the function is min(c, g), where it has a flat tail at its highest value."""
    counts, rows, jumps = function.counts, np.arange(function.size), function.slope_jumps
    if not (jumps < 0).any():
        return np.full(function.size, np.inf), function
    tails, kinks = function.coefficients[:, [0, -1]], np.column_stack([jumps[:, 0], jumps[rows, counts - 1]])
    levels = np.where(~tails[..., 1:].any(axis=2) & (kinks < 0), tails[..., 0], -np.inf)
    caps = levels.max(axis=1)
    left, right = (np.isfinite(levels) & (net(levels, -caps[:, None]) == 0)).T
    # Each capped tail is replaced by the piece beside it. With nothing else left, the cap would only be a hinge.
    pieces = np.clip(np.arange(jumps.shape[1] + 1), left[:, None], (counts - right)[:, None])
    below = simplified(function.breakpoints, function.coefficients[rows[:, None], pieces])
    is_capped = (left | right) & ((below.counts > 0) | (below.coefficients[:, 0, 2] != 0))
    errors = below.minimum(Piecewise.polynomial(np.where(is_capped, caps, 0.0))) - function
    is_capped &= ~errors.coefficients.any(axis=(1, 2))
    return np.where(is_capped, caps, np.inf), Piecewise.stacked([function, below]).take(rows + is_capped * len(rows))


def _shapes(function: Piecewise, jumps: Floats) -> Indices:
    """The shape of each kink. Hinges are zero where the function is flattest, so that no terms cancel there."""
    if not jumps.size:
        return np.zeros(jumps.shape, np.intp)
    t, pieces = np.nan_to_num(function.breakpoints, posinf=0), function.coefficients
    before, after = (net(side[..., 1], 2 * t * side[..., 2]) for side in (pieces[:, :-1], pieces[:, 1:]))
    steepness = np.where(before * after < 0, -1.0, np.minimum(np.abs(before), np.abs(after)))
    anchors = np.where(jumps != 0, steepness, np.inf).argmin(axis=1)[:, None]
    own = np.where(before * after < 0, ABSOLUTE, np.where(np.abs(before) <= np.abs(after), RIGHT_HINGE, LEFT_HINGE))
    sides = np.sign(np.arange(jumps.shape[1]) - anchors)
    return np.where(sides == 0, own, sides)


def _without_kinks(function: Piecewise, points: Floats, shapes: Indices, weights: Floats) -> Piecewise:
    coefficients = function.coefficients.copy()
    for place, (point, shape, weight) in enumerate(zip(points.T, shapes.T, weights.T, strict=True)):
        left, right = -weight * (shape != RIGHT_HINGE), weight * (shape != LEFT_HINGE)
        slopes = np.where(np.arange(coefficients.shape[1]) <= place, left[:, None], right[:, None])
        coefficients[..., 0] = net(coefficients[..., 0], slopes * point[:, None])
        coefficients[..., 1] = net(coefficients[..., 1], -slopes)
    # With the kinks gone, neighbours of equal curvature are one polynomial, and differ only by rounding.
    curvatures = coefficients[..., 2]
    is_same = net(curvatures[:, 1:], -curvatures[:, :-1]) == 0
    for place in range(points.shape[1]):
        coefficients[is_same[:, place], place + 1] = coefficients[is_same[:, place], place]
    return simplified(function.breakpoints, coefficients)
