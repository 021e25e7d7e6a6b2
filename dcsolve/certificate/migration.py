"""Results with a witness of version 1, which has no arguments and was judged with an assumed unit.

The missing part is found afresh, and the checker then tests the new witness like any other.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.certificate.estimate import Multipliers
from dcsolve.certificate.infeasible import conflict_from
from dcsolve.certificate.nearby import certify_nearby
from dcsolve.checker.agreement import agrees
from dcsolve.checker.certificate import Certificate
from dcsolve.checker.claims import bare_certificate, describe
from dcsolve.checker.conflict import without_objective
from dcsolve.checker.cover import Rejected, require
from dcsolve.checker.evaluation import Evaluation
from dcsolve.checker.evidence import check_kind, checked_certificate, require_resolved
from dcsolve.checker.functions.kinks import Kink
from dcsolve.checker.graph import Site
from dcsolve.checker.linearisation import Linearisation
from dcsolve.checker.statement import Statement
from dcsolve.checker.witness import VERSION, read_vector, write_vector
from dcsolve.result import Result

BUDGET = 10_000
"""The limit on leaves. A stored proof may have been found with more than the default."""
AGREEMENT = 1e-4
"""The share of its terms by which a stored multiplier may unbalance a column."""


def migrated(statement: Statement, x: Floats, result: Result, tol: float) -> Result:
    """The same claims with a current witness. Raises `Rejected` if no witness proves them."""
    section = result.certificate or {}
    verdict, witness = section["verdict"], section["witness"] | {"version": VERSION}
    check_kind(str(result.status), verdict, witness)
    require((kind := witness["kind"]) != "tree", "no witness of version 1 is a tree")
    at_x = Evaluation(statement, x)
    if kind in ("ray", "conflict", "violation"):
        if kind == "conflict":
            rows = without_objective(statement)
            witness = conflict_from(Evaluation(rows, x), _stored_multipliers(rows, witness))[0]
        elif kind == "ray" and at_x.fault:
            start = certify_nearby(without_objective(statement), x, tol=tol, budget=1).point
            witness["displacement"] = write_vector(statement, start - x)
        keys = bare_certificate(at_x, verdict) | {"witness": witness}
        return replace(result, certificate=section | {key: keys[key] for key in ("kkt", "witness")})
    estimate = _stored_multipliers(statement, witness)
    certificate = _certified(at_x, verdict, witness, estimate, tol)
    if result.multipliers is not None:
        require(
            agrees(result.multipliers, statement.by_row(estimate.outputs), 0.0),
            "the multipliers are not those of the witness",
        )
    if verdict == "b-stationary" and not witness["trees"]:
        _check_multipliers(at_x, certificate, estimate)
    keys = describe(statement, x, certificate)
    claimed = {key: section[key] for key in ("optimality", "scope")}
    return replace(result, **(keys | {"certificate": keys["certificate"] | claimed}))


def _stored_multipliers(statement: Statement, witness: dict[str, Any]) -> Multipliers:
    """The multipliers of the first leaf. Names that the problem does not have are left out."""
    leaves = [witness.get("weights", {"rows": [], "pieces": []})]
    leaves += [next(node for node in tree if "split" not in node) for tree in witness.get("trees", [])]
    found = Multipliers(np.eye(1, statement.outputs)[0])
    for leaf in leaves:
        for name, link, entry, weight in leaf["rows"]:
            if entry in range(len(span := statement.link_spans.get((name, link), ()))):
                found.outputs[span[entry]] += weight
        for row, at, part, element, piece, weight in leaf["pieces"]:
            node = statement.sites.get(Site(row, at, part))
            if node and isinstance(node.function, Kink) and element < node.size and piece < node.function.width:
                found.pieces.setdefault(node, np.zeros((node.size, node.function.width)))[element, piece] += weight
    return found


def _certified(
    at_x: Evaluation, verdict: Any, witness: dict[str, Any], estimate: Multipliers, tol: float
) -> Certificate:
    """The stored witness if it passes today's rules, else a new one for the same verdict."""
    statement = at_x.statement
    with suppress(Rejected):
        return checked_certificate(at_x, verdict, witness, tol)
    read_vector(statement, witness["displacement"])  # a malformed one is an error, though it is found afresh
    found = certify_nearby(statement, at_x.point, tol=tol, budget=BUDGET, estimate=estimate)
    require(found.verdict != "violated", f"the point violates {found.fault}")
    if verdict == "undecided" or (verdict, found.verdict) == ("critical", "b-stationary"):
        return found.weakened(verdict)
    require_resolved(statement, found.unresolved)
    reason = "a direction improves the point" if found.verdict == "not-stationary" else f"the point is {found.verdict}"
    require(found.verdict == verdict, f"the verdict rested on an assumed unit: without one, {reason}")
    return found


def _check_multipliers(at_x: Evaluation, certificate: Certificate, stored: Multipliers) -> None:
    """The stored multipliers must balance the columns nearly as well as those that were found."""
    leaves, (decisions, weights) = certificate.leaves, certificate.first
    assert leaves
    local, old = leaves.local, stored.weights(leaves.local)
    old[local.rows :] = (
        np.where(old[local.rows :].any(), old[local.rows :], weights[local.rows :]) * leaves.takes_weight[local.rows :]
    )
    terms = np.abs(old - weights)[: local.rows] @ leaves.steepest.window(0, local.rows)
    residuals = leaves.residuals(decisions, old)
    room = AGREEMENT * residuals.terms.max(initial=0.0) + 100 * leaves.folded(local.drift(old))
    if not at_x.fault and not np.array_equal(at_x.point, certificate.point):
        # They belong to the stored point, where a gradient that vanishes here was only small.
        room = room + 10 * abs(Linearisation(at_x).objective_terms.max() - local.objective_terms.max())
    require(((residuals.defects <= room) | (terms <= room))[:, : local.n].all(), "the multipliers leave a slope")
