"""Projections onto the subdifferentials of kinks at zero, with their generalised Jacobians."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask


@dataclass
class Projection:
    point: Floats
    derivative: Callable[[Floats], Floats]
    """Applies the Jacobian to each row of a matrix of directions."""
    diagonal: Floats
    """An estimate of the Jacobian's diagonal, for preconditioning."""


def on_box(z: Floats) -> Projection:
    """Onto [-1, 1]."""
    is_free = (np.abs(z) < 1).astype(float)
    return Projection(np.clip(z, -1.0, 1.0), lambda changes: changes * is_free, is_free)


def on_balls(z: Floats) -> Projection:
    """Each row onto the Euclidean unit ball."""
    lengths = np.sqrt((z * z).sum(axis=1, keepdims=True))
    shrink = 1 / np.maximum(lengths, 1.0)
    normals = z * shrink * (lengths > 1)

    def derivative(changes: Floats) -> Floats:
        own = changes.reshape(-1, *z.shape)
        return (shrink * (own - normals * (own * normals).sum(axis=2, keepdims=True))).reshape(changes.shape)

    return Projection((z * shrink).ravel(), derivative, (shrink * (1 - normals**2)).ravel())


def on_capped_simplices(z: Floats, k: int) -> Projection:
    """Each row onto the vectors with entries in [0, 1] that add up to k."""
    point, is_free = capped_simplex(z, k)
    shares = is_free / np.maximum(is_free.sum(axis=1, keepdims=True), 1)

    def derivative(changes: Floats) -> Floats:
        own = changes.reshape(-1, *z.shape)
        return (is_free * (own - (own * shares).sum(axis=2, keepdims=True))).reshape(changes.shape)

    return Projection(point.ravel(), derivative, (is_free - shares).ravel())


def on_semidefinite_cones(z: Floats, barrier: float) -> tuple[Projection, Floats]:
    """The symmetric part of each matrix Z of a stack onto the semidefinite cone, and the result's eigenvalues.

    With a positive barrier, the Y that minimises `|Y - Z|^2 / 2 - barrier * log_det(Y)`, which is smooth in Z.
    """
    values, basis = np.linalg.eigh(symmetric_parts(z))
    roots = np.sqrt(values**2 + 4 * barrier)
    weights = np.divide(2 * barrier, roots - values, out=(values + roots) / 2, where=values < 0)
    sums = roots[:, :, None] + roots[:, None]
    divided = np.divide(weights[:, :, None] + weights[:, None], sums, out=np.zeros(z.shape), where=sums > 0)
    # The block of the Jacobian in which both eigenvalues are projected to zero vanishes, so it is skipped.
    first, squares = int((weights == 0).sum(axis=1).min()), basis**2
    used, lines = basis[:, :, first:], divided[:, first:] * np.where(np.arange(z.shape[1]) < first, 2.0, 1.0)

    def derivative(changes: Floats) -> Floats:
        inner = used.swapaxes(1, 2) @ symmetric_parts(changes.reshape(-1, *z.shape)) @ basis
        return symmetric_parts(used @ (inner * lines @ basis.swapaxes(1, 2))).reshape(changes.shape)

    point = symmetric_parts(used * weights[:, None, first:] @ used.swapaxes(1, 2))
    return Projection(point.ravel(), derivative, (squares @ divided @ squares.swapaxes(1, 2)).ravel()), weights


def symmetric_parts(matrices: Floats) -> Floats:
    return (matrices + matrices.swapaxes(-1, -2)) / 2


def capped_simplex(z: Floats, k: int) -> tuple[Floats, Mask]:
    """The projection of each row, `clip(z - level, 0, 1)`, and where it is strictly between 0 and 1."""
    # Measured from the k-th largest, the level lies between -1 and 1, and entries far from it cost no digits.
    z = np.clip(z - np.partition(z, -k, axis=1)[:, [-k]], -2.0, 2.0)
    knots = np.hstack([z, z - 1])
    order = np.argsort(-knots, axis=1, kind="stable")
    knots, rows = np.take_along_axis(knots, order, axis=1), np.arange(len(z))
    slopes = np.where(order < z.shape[1], 1.0, -1.0).cumsum(axis=1)[:, :-1]
    sums = (slopes * -np.diff(knots, axis=1)).cumsum(axis=1)
    at = (sums < k * (1 - 1e-13)).sum(axis=1).clip(max=sums.shape[1] - 1)
    level = knots[rows, at + 1] + (sums[rows, at] - k) / np.maximum(slopes[rows, at], 1)
    point = np.clip(z - level[:, None], 0.0, 1.0)
    return point, (point > 0) & (point < 1)
