"""The verdict on a point that lies near its rows, bounds and kinks but not on them."""

from collections.abc import Callable, Iterator

import numpy as np

from dcsolve.algebra.arrays import Floats, largest
from dcsolve.certificate.balance import flat_direction, mendable
from dcsolve.certificate.certify import by_estimate, certify_point, searched
from dcsolve.certificate.cones import never
from dcsolve.certificate.estimate import Multipliers
from dcsolve.certificate.refinement import refined
from dcsolve.certificate.scaling import ScaledLeaves
from dcsolve.checker.certificate import Certificate
from dcsolve.checker.displacement import keeps_sums, may_displace
from dcsolve.checker.evaluation import Evaluation
from dcsolve.checker.statement import Statement

RADII = (1e-2, 1.0, 1e-1, 1e-3, 1e-4)
"""Shares of the tolerance within which rows, bounds and kinks are held."""
LAST_DIGITS = 1e-11
"""A solver's polished point misses its active rows, bounds and kinks by at most this share of each variable's size."""
PIVOTS = 12
"""The most steps along a flat valley. Each costs a certificate, and a valley seldom has more dimensions."""
WIDTH = 0.1
"""The share of each variable's size by which a step along a valley may be corrected."""
SHORT_STEP = 1e-8
"""A share of each variable's size that is far above rounding, yet so small that curved rows still hold."""


def certify_nearby(
    statement: Statement,
    x: Floats,
    *,
    tol: float,
    budget: int,
    estimate: Multipliers | None = None,
    expired: Callable[[], bool] = never,
    sizes: Floats | None = None,
) -> Certificate:
    """Judge x, and then points within `tol` that lie exactly on the rows, bounds and kinks near x.

    The first that is `b-stationary` is returned. With `sizes`, x is the solver's own point and will be replaced by the
    one that is judged, so the rules on displacements do not apply.
    """
    best = certify_point(statement, x, tol=tol, budget=budget, estimate=estimate, expired=expired)
    at_x, seen = best.evaluation, {x.tobytes()}
    if best.verdict == "b-stationary" or not np.isfinite(at_x.values).all():
        return best
    for point, multipliers in _candidates(at_x, statement.scale if sizes is None else sizes, tol, expired):
        point = x + (point - x) if sizes is None else point  # as the verifier will form it
        if point.tobytes() in seen:
            continue
        seen.add(point.tobytes())
        found = by_estimate(statement, point, tol, multipliers)
        if found.verdict == "violated" or (sizes is None and not may_displace(x, found.evaluation, tol)):
            continue
        # At a degenerate vertex, least squares finds worse multipliers than those that came with the point.
        if estimate and _failures(given := by_estimate(statement, point, tol, estimate)) < _failures(found):
            found = given
        if (found := searched(found, budget, expired)).verdict == "b-stationary":
            return found
        # Descent at x does not refute a critical point within the tolerance, so that verdict is preferred.
        if best.verdict == "violated" or found.verdict == "critical":
            best = found
    return best


def _candidates(
    at_x: Evaluation, scale: Floats, tol: float, expired: Callable[[], bool]
) -> Iterator[tuple[Floats, Multipliers]]:
    for radius in RADII:
        yield from refined(at_x, radius * tol * scale, tol * scale, expired)
    # A variable may be far smaller than its scale. Its own value is then the unit.
    own = np.minimum(np.abs(at_x.point), scale)
    if ((own > 0) & (own < RADII[-1] * scale)).any():
        yield from refined(at_x, RADII[0] * tol * own, tol * own, expired)


def certify_polished(
    statement: Statement,
    x: Floats,
    *,
    tol: float,
    budget: int,
    estimate: Multipliers,
    expired: Callable[[], bool],
    sizes: Floats,
) -> Certificate:
    """Judge a solver's polished point, or the one that Newton's method reaches if only its last digits are off."""
    first = best = by_estimate(statement, x, tol, estimate)
    if first.verdict == "b-stationary":
        return first
    judged = None
    if _may_need_a_split(first):
        judged = searched(first, budget, expired)
        if judged.verdict == "b-stationary" or _descends_beyond_last_digits(judged, sizes):
            return judged
    for point, multipliers in refined(first.evaluation, LAST_DIGITS * sizes, tol * sizes, expired, estimate):
        found = by_estimate(statement, point, tol, multipliers)
        if found.verdict == "b-stationary":
            return found
        if best.verdict == "violated" or (found.verdict == "undecided" and _failures(found) < _failures(best)):
            best = found
    best = judged if judged and best is first else searched(best, budget, expired)
    return (best.verdict == "undecided" and _at_end_of_valley(first, tol, estimate, expired, sizes)) or best


def _at_end_of_valley(
    first: Certificate, tol: float, estimate: Multipliers, expired: Callable[[], bool], sizes: Floats
) -> Certificate | None:
    """Follow a valley too flat for the solver from bound to bound, as the simplex method would, and seek a proof."""
    here, highest = first, first.evaluation.values[0] + first.evaluation.floors[0]
    for _ in range(PIVOTS):
        at_x, leaves, residuals = here.evaluation, here.leaves, here.residuals
        if expired() or not isinstance(leaves, ScaledLeaves) or residuals is None or not residuals.failures.any():
            break
        if not mendable(leaves, here.first[1], residuals, may_shift=True).all():
            break
        direction = flat_direction(leaves, here.first[1], residuals)
        ends = np.where(direction > 0, at_x.upper, at_x.lower)
        lengths = np.where((direction != 0) & (ends != at_x.point), (ends - at_x.point) / direction, np.inf)
        if not np.isfinite(length := lengths.min()):
            break
        point = np.where(lengths == length, ends, np.clip(at_x.point + length * direction, at_x.lower, at_x.upper))
        moved = Evaluation(at_x.statement, point)
        point, estimate = next(refined(moved, LAST_DIGITS * sizes, WIDTH * sizes, expired, estimate), (point, estimate))
        here = by_estimate(at_x.statement, point, tol, estimate)
        if not here.evaluation.values[0] <= highest:
            break
        if here.verdict == "b-stationary":
            return here
    return None


def _failures(certificate: Certificate) -> float:
    return np.inf if certificate.residuals is None else certificate.residuals.failures.sum()


def _may_need_a_split(first: Certificate) -> bool:
    """Whether a column with a tied kink fails by more than its last digits."""
    leaves, residuals = first.leaves, first.residuals
    if not isinstance(leaves, ScaledLeaves) or residuals is None:
        return False
    is_kinked = np.bincount(leaves.local.home[leaves.local.n :], minlength=leaves.local.width) > 0
    return bool((is_kinked & ~mendable(leaves, first.first[1], residuals, may_shift=False).all(axis=0)).any())


def _descends_beyond_last_digits(certificate: Certificate, sizes: Floats) -> bool:
    """Whether a short step along the certificate's direction stays feasible, and gains more than rounding."""
    at_x, direction = certificate.evaluation, certificate.direction
    if certificate.verdict != "not-stationary" or direction is None:
        return False
    step = SHORT_STEP * direction / largest(direction / sizes)
    moved = Evaluation(at_x.statement, at_x.point + step, SHORT_STEP * np.abs(step))
    return not moved.fault and moved.values[0] < at_x.values[0] - at_x.floors[0]


def snap(statement: Statement, x: Floats, tol: float) -> Floats:
    """Round what is within tolerance of a discrete value, or of a zero under `card`."""
    targets = statement.domains.nearest(x)
    is_discrete = statement.domains.held(targets)
    targets = np.where(is_discrete, targets, 0.0)
    is_near = (is_discrete | statement.is_counted) & (np.abs(x - targets) <= tol * statement.scale)
    snapped = np.where(is_near, targets, x)
    # An entry is not rounded to zero if that would change a sum by much of its size.
    is_fine = not keeps_sums(np.abs(snapped - x) * ~statement.domains.is_discrete, Evaluation(statement, snapped), tol)
    return np.where(is_near & (statement.domains.is_discrete | (not is_fine)), targets, x)
