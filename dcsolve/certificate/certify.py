"""The verdict on one point. The cheapest evidence is sought first, and the checker tests all of it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.certificate.balance import balance, mendable, with_zero_residuals
from dcsolve.certificate.cones import never
from dcsolve.certificate.estimate import Multipliers
from dcsolve.certificate.repair import estimated_weights, settle
from dcsolve.certificate.scaling import ScaledLeaves
from dcsolve.certificate.search import ProofSearch
from dcsolve.certificate.subgradients import at_extremes, with_estimated
from dcsolve.checker.certificate import Certificate
from dcsolve.checker.conditioning import unresolved
from dcsolve.checker.cover import Cover
from dcsolve.checker.cusps import downhill_cusp
from dcsolve.checker.evaluation import Evaluation
from dcsolve.checker.leaf import Residuals
from dcsolve.checker.linearisation import Linearisation
from dcsolve.checker.statement import Statement
from dcsolve.checker.subgradients import undecided_calls


def certify_point(
    statement: Statement,
    point: Floats,
    *,
    tol: float,
    budget: int,
    estimate: Multipliers | None = None,
    expired: Callable[[], bool] = never,
) -> Certificate:
    """Judge exactly this point. `budget` limits the leaves of a proof; once `expired`, only the cheap tests run."""
    return searched(by_estimate(statement, point, tol, estimate), budget, expired)


def by_estimate(statement: Statement, point: Floats, tol: float, estimate: Multipliers | None) -> Certificate:
    """The verdict that an estimate of the multipliers proves with no search, else `undecided`."""
    evaluation = Evaluation(statement, point)
    if evaluation.fault:
        return Certificate("violated", evaluation)
    local = Linearisation(with_estimated(evaluation, estimate.subgradients if estimate else {}))
    if not local.is_finite:
        return Certificate("undecided", evaluation)
    leaves = ScaledLeaves(local, tol)
    return _by_weights(leaves, estimated_weights(leaves, estimate))


def searched(first: Certificate, budget: int, expired: Callable[[], bool]) -> Certificate:
    """The verdict after a search for a proof or a direction of descent. A final verdict is returned as it is."""
    found = _searched(first, budget, expired)
    if found.verdict != "critical" or not (found.leaves and found.cover):
        return found
    if not (calls := undecided_calls(found.leaves, found.cover)):
        return found
    # A subtracted function has infinitely many pieces at a repeated eigenvalue. Any one of them may show a way down.
    for evaluation in at_extremes(found.leaves.local.evaluation, calls):
        leaves = ScaledLeaves(Linearisation(evaluation), found.leaves.tol)
        if (other := _searched(_by_weights(leaves, found.first[1]), budget, expired)).verdict == "not-stationary":
            return other
    return found


def _searched(first: Certificate, budget: int, expired: Callable[[], bool]) -> Certificate:
    leaves = first.leaves
    if first.verdict != "undecided" or len(first.unresolved) or not isinstance(leaves, ScaledLeaves):
        return first
    found = ProofSearch(leaves, first.first[1], budget, expired).run()
    if found.verdict in ("undecided", "critical") and not expired():
        # The search has found multipliers of its own, which may need other shifts.
        again = _by_weights(leaves, found.first[1])
        if again.verdict == "b-stationary" or len(again.unresolved):
            return again
        if again.leaves is not leaves and isinstance(again.leaves, ScaledLeaves):
            other = ProofSearch(again.leaves, again.first[1], budget, expired).run()
            found = found if other.verdict == "undecided" else other
    if found.verdict == "critical" and found.leaves and found.cover and downhill_cusp(found.leaves, found.cover):
        return found.weakened("undecided")
    return _resolved(found) if found.verdict == "b-stationary" else found


def _by_weights(leaves: ScaledLeaves, weights: Floats) -> Certificate:
    """`b-stationary` if small repairs make these weights a proof with no tree, else `undecided`."""
    given, rows = leaves.local.given, leaves.is_adjustable
    weights, residuals = settle(leaves, given, weights, rows, np.ones(leaves.local.width, bool))
    if residuals.failures.any() and (zeroed := with_zero_residuals(leaves)):
        found = settle(zeroed, zeroed.local.given, weights, rows, np.ones(leaves.local.width, bool))
        # Exact zeros may also make the gradients of tied pieces equal, which spares their splits.
        if not found[1].failures.any() or (zeroed.local.given != given).any():
            leaves, (weights, residuals) = zeroed, found
    if residuals.failures.any():
        leaves, weights, residuals = _balanced(leaves, weights, residuals)
    if len(leaves.enormous(weights)):
        # A search must not start from them either, as their rounding exceeds the objective's slopes.
        return Certificate("undecided", leaves.local.evaluation, leaves, Cover(estimated_weights(leaves, None)))
    certificate = Certificate("undecided", leaves.local.evaluation, leaves, Cover(weights), residuals=residuals)
    return certificate if residuals.failures.any() else _resolved(replace(certificate, verdict="b-stationary"))


def _balanced(
    leaves: ScaledLeaves, weights: Floats, residuals: Residuals, always: bool = False
) -> tuple[ScaledLeaves, Floats, Residuals]:
    """The result of `balance` if it mends every column that is near, else what was given.

    A column with a tied kink may only lack a split, and is left to the search. All others must be near.
    """
    local, rows = leaves.local, leaves.is_adjustable
    sides = mendable(leaves, weights, residuals, may_shift=True)
    is_kinked = np.bincount(local.home[local.n :], minlength=local.width) > 0
    if (is_far := ~sides.all(axis=0) & ~is_kinked).any():
        # A column that the objective does not read may fail by all its terms, if they are noise in the multipliers.
        if leaves.folded(local.objective_terms)[is_far].any():
            return leaves, weights, residuals
        sides[:, is_far] = True
    if not always and (residuals.defects <= residuals.allowed)[sides].all():
        return leaves, weights, residuals

    found = balance(leaves, local.given, weights, rows, sides, may_shift=True)
    return found if (found[2].defects <= found[2].allowed)[sides].all() else (leaves, weights, residuals)


def _resolved(certificate: Certificate) -> Certificate:
    """The proof, or a weaker verdict if a cusp, a repeated eigenvalue or rounding undoes it."""
    leaves, cover, (decisions, weights) = certificate.leaves, certificate.cover, certificate.first
    assert isinstance(leaves, ScaledLeaves) and cover
    if downhill_cusp(leaves, cover):
        return certificate.weakened("undecided")
    if undecided_calls(leaves, cover):
        return certificate.weakened("critical")
    residuals = certificate.residuals = certificate.residuals or leaves.residuals(decisions, weights)
    if not len(inputs := unresolved(leaves, weights, residuals)):
        return certificate
    if not cover.trees:  # nearly dependent columns must balance to the last digits
        finer, finer_weights, left = _balanced(leaves, weights, residuals, always=True)
        is_sound = not len(finer.enormous(finer_weights)) and not downhill_cusp(finer, Cover(finer_weights))
        if is_sound and not len(unresolved(finer, finer_weights, left)):
            return Certificate("b-stationary", certificate.evaluation, finer, Cover(finer_weights), residuals=left)
    return Certificate("undecided", certificate.evaluation, leaves, Cover(weights), unresolved=inputs)
