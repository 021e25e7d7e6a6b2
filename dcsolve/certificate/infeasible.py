"""Proofs that no point is feasible: from the affine rows and the bounds, else from all the convex rows."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask, largest, scatter
from dcsolve.algebra.matrix import row_maxima
from dcsolve.certificate.balance import balance
from dcsolve.certificate.certify import certify_point
from dcsolve.certificate.cones import never
from dcsolve.certificate.estimate import Multipliers
from dcsolve.certificate.feasibility import LeastViolation, Minimise, balance_affine_rows
from dcsolve.certificate.refinement import refined
from dcsolve.certificate.scaling import ScaledLeaves
from dcsolve.certificate.subgradients import with_estimated
from dcsolve.checker.certificate import Proof
from dcsolve.checker.claims import bare_certificate
from dcsolve.checker.conflict import check_conflict, without_objective
from dcsolve.checker.convexity import Convexity
from dcsolve.checker.cover import Rejected
from dcsolve.checker.evaluation import LAST_DIGITS, Evaluation
from dcsolve.checker.linearisation import Linearisation
from dcsolve.checker.statement import Statement
from dcsolve.checker.subgradients import write_subgradients
from dcsolve.checker.witness import VERSION, Names

NOISE = (0.0, 1e-13, 1e-10)
"""Shares of the largest weighted row below which a multiplier is tried as zero."""
RADII = (1e-7, 1e-4)
"""The distances, in the units of the inputs, within which rows and kinks are taken as active."""
SAMPLED = 20
"""If this many of the most violated curved equalities are neither convex nor concave, the rest are not examined."""
NAMED = 1000
"""The most rows, and the most bounds, that a proof lists."""


def prove_infeasible(statement: Statement, point: Floats, minimise: Minimise) -> Proof | None:
    """`point` is where the solver ended. `minimise` is called only if some convex row is not affine."""
    for evaluation, estimate in _candidates(without_objective(statement), point, minimise):
        with suppress(Rejected):
            witness, labels = conflict_from(evaluation, estimate)
            section = bare_certificate(Evaluation(statement, evaluation.point), "violated")
            return Proof(evaluation.point, section | {"witness": witness}, labels)
    return None


def conflict_from(evaluation: Evaluation, estimate: Multipliers) -> tuple[dict[str, Any], list[str]]:
    """The witness that these multipliers lead to, and the names of what is in conflict. Else raises `Rejected`."""
    sizes, faults = np.abs(estimate.outputs) * np.nan_to_num(evaluation.sizes), []
    evaluation = with_estimated(evaluation, estimate.subgradients)
    for share in NOISE:
        is_kept = (sizes >= share * largest(sizes)) & (estimate.outputs != 0)
        leaves = ScaledLeaves(Linearisation(evaluation, is_kept), 0.0)
        weights = estimate.weights(leaves.local) * leaves.takes_weight
        try:
            return _witness(leaves.local, weights)
        except Rejected as fault:
            faults.append(fault)
        with suppress(Rejected):
            return _witness(*_balanced(leaves, weights))
    raise faults[0]


def _balanced(leaves: ScaledLeaves, weights: Floats) -> tuple[Linearisation, Floats]:
    """Refine the weights, since the slope in an unbounded input must be no more than rounding."""
    local, rows = leaves.local, leaves.is_adjustable
    is_open = np.isinf([local.statement.upper, local.statement.lower])
    sides = np.hstack([is_open, np.tile(local.is_coupled, (2, 1))])

    if not local.is_finite:
        return local, weights
    leaves, weights, _ = balance(leaves, local.given, weights, rows, sides, may_shift=True)
    return leaves.local, weights


def _candidates(statement: Statement, point: Floats, minimise: Minimise) -> Iterator[tuple[Evaluation, Multipliers]]:
    """Points with multipliers that may prove a conflict, the cheapest first."""
    # Near the origin the rows have the least rounding.
    origin = Evaluation(statement, np.clip(0.0, statement.lower, statement.upper))
    if (statement.lower > statement.upper).any():
        yield origin, Multipliers(np.zeros(statement.outputs))
        return
    start = Evaluation(statement, np.clip(np.nan_to_num(point, posinf=0, neginf=0), statement.lower, statement.upper))
    is_affine = statement.is_affine
    # A narrow conflict far from the origin shows only when the rows are expanded around a point near it.
    for base in (origin, start) if start.point.any() else (origin,):
        if _holds(base, is_affine):
            break
        moved, weights = balance_affine_rows(base)
        if weights.any():
            yield base, Multipliers(weights)
        elif _holds(Evaluation(statement, moved), is_affine):
            break
    above, below = _convex_sides(start, is_affine)
    if not ((above | below) & ~is_affine).any():
        return
    auxiliary = LeastViolation(start, above, below)
    for found, estimate in _refined(auxiliary, *auxiliary.solved(minimise)):
        # A tiny tolerance brings the multipliers to rounding, whatever the verdict.
        certificate = certify_point(auxiliary.statement, found, tol=1e-13, budget=1, estimate=estimate)
        own = Multipliers.of_weights(certificate.leaves.local, certificate.first[1]) if certificate.leaves else estimate
        outputs = scatter(auxiliary.outputs, own.outputs * auxiliary.factors, statement.outputs)
        yield Evaluation(statement, found[:-1]), replace(own, outputs=outputs)


def _convex_sides(start: Evaluation, is_affine: Mask) -> tuple[Mask, Mask]:
    """The rows that are convex, and the equalities that are concave."""
    statement, convexity = start.statement, Convexity(start.statement)
    is_row, is_curved = np.arange(statement.outputs) > 0, statement.equality & ~is_affine
    if np.count_nonzero(is_curved) > SAMPLED:
        is_worst, shares = np.zeros_like(is_row), np.nan_to_num(np.abs(start.values) / start.sizes)
        is_worst[np.argsort(np.where(is_curved, shares, -1.0))[-SAMPLED:]] = True
        if not (convexity.convex(is_worst).any() or convexity.convex(is_worst, -1).any()):
            is_row &= ~is_curved
    return convexity.convex(is_row), convexity.convex(is_row & statement.equality, -1)


def _holds(evaluation: Evaluation, rows: Mask) -> bool:
    """Whether these rows hold to the last digits, so that no proof can come of them."""
    violations = evaluation.statement.violations(evaluation.values)
    return bool((violations <= LAST_DIGITS * evaluation.sizes)[1:][rows[1:]].all())


def _refined(auxiliary: LeastViolation, point: Floats, estimate: Multipliers) -> Iterator[tuple[Floats, Multipliers]]:
    """The solver's point of least violation, then more accurate ones by Newton's method."""
    statement = auxiliary.statement
    point = np.clip(point, statement.lower, statement.upper)
    if not point[-1] > 0 and _holds(Evaluation(statement, point), np.ones(statement.outputs, bool)):
        return
    point[-1] += Evaluation(statement, point).values[1:].max()
    if not point[-1] > 0:
        return
    yield point, estimate
    for radius in RADII:
        yield from refined(Evaluation(statement, point), radius * auxiliary.units, auxiliary.units, never)


def _witness(local: Linearisation, weights: Floats) -> tuple[dict[str, Any], list[str]]:
    statement, names, bounds = local.statement, Names(local), check_conflict(local, weights)
    sizes = (np.abs(weights) * row_maxima(local.matrix))[1 : local.rows]
    labels = [statement.row_label(output) for output in local.outputs[1:][np.argsort(-sizes, kind="stable")][:NAMED]]
    labels += [f"the bounds of {statement.variable_label(index)}" for index in np.flatnonzero(bounds)[:NAMED]]
    witness = {"version": VERSION, "kind": "conflict", "weights": names.write_weights(weights)}
    witness |= write_subgradients(local.evaluation)
    return witness | {"arguments": names.write_arguments(weights, lists_all=True)}, list(dict.fromkeys(labels))
