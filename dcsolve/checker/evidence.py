"""The test of a stored witness: it is read, and handed to the rules for its kind."""

from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.checker.certificate import Certificate
from dcsolve.checker.conditioning import unresolved
from dcsolve.checker.conflict import check_conflict, without_objective
from dcsolve.checker.cover import Rejected, check_cover, check_leaf, check_signs, require
from dcsolve.checker.cusps import downhill_cusp
from dcsolve.checker.descent import check_descent
from dcsolve.checker.displacement import may_displace
from dcsolve.checker.evaluation import Evaluation
from dcsolve.checker.leaf import Leaves
from dcsolve.checker.linearisation import IN, OPEN, OUT, Linearisation
from dcsolve.checker.ray import check_ray
from dcsolve.checker.statement import Statement
from dcsolve.checker.subgradients import read_subgradients, undecided_calls
from dcsolve.checker.witness import KINDS, Names, read_arguments, read_outputs, read_vector


def check_kind(status: str, verdict: str | None, witness: dict[str, Any]) -> None:
    """Raise `Rejected` unless the witness is of the kind that the status or the verdict needs."""
    kind = {"infeasible": "conflict", "unbounded": "ray"}.get(status) or KINDS[str(verdict)]
    is_right = witness["kind"] == kind or (kind, witness["kind"]) == ("conflict", "tree")
    require(is_right, f"the verdict or status needs a witness of kind {kind}, not {witness['kind']}")


def checked_certificate(at_x: Evaluation, verdict: Any, witness: dict[str, Any], tol: float) -> Certificate:
    """The certificate that a witness stands for. Raises `Rejected` unless it proves the verdict."""
    statement = at_x.statement
    displacement = read_vector(statement, witness["displacement"])
    if verdict == "violated":
        require(at_x.fault and not displacement.any(), "the point violates nothing")
        return Certificate(verdict, at_x)
    evaluation = _displaced(at_x, displacement, tol)
    require(not evaluation.fault, f"the point violates {evaluation.fault}")
    if verdict == "undecided" and "weights" not in witness:  # it claims feasibility alone
        return Certificate(verdict, evaluation)
    if "weights" in witness:
        evaluation = read_subgradients(evaluation, witness)
    local = Linearisation(evaluation, shifted=read_arguments(evaluation, witness.get("arguments", [])))
    if not local.is_finite:
        require(verdict == "undecided", "a slope is infinite at this point")
        return Certificate(verdict, evaluation)
    leaves, names = Leaves(local, tol), Names(local)
    cover = names.read_cover(witness)
    certificate = Certificate(verdict, evaluation, leaves, cover)
    require(verdict == "b-stationary" or not cover.trees, "only a cover has trees")
    check_signs(leaves, cover.shared)
    if verdict in ("b-stationary", "critical") and (call := downhill_cusp(leaves, cover)):
        raise Rejected(f"the infinite slope of {call.site.text} does not point uphill")
    if verdict == "b-stationary":
        check_cover(leaves, cover)
        require(not undecided_calls(leaves, cover), "a function that is subtracted has a repeated eigenvalue")
        certificate.residuals = leaves.residuals(*certificate.first)
        require_resolved(statement, unresolved(leaves, certificate.first[1], certificate.residuals))
    elif verdict == "not-stationary":
        certificate.direction = read_vector(statement, witness["direction"])
        check_descent(local, certificate.direction)
    elif verdict == "critical":
        certificate.decisions = _read_tuple(names, witness)
        check_leaf(leaves, certificate.decisions, cover.shared, np.ones(local.width, bool), one_tuple=True)
    return certificate


def require_resolved(statement: Statement, unresolved: Indices) -> None:
    """Raise `Rejected` if double precision cannot decide for these inputs."""
    names = ", ".join(map(statement.variable_label, unresolved))
    require(not len(unresolved), f"doubles cannot tell whether the point is stationary; centre or rescale {names}")


def _read_tuple(names: Names, witness: dict[str, Any]) -> Indices:
    local = names.local
    decisions = local.given.copy()
    for key, decision, most in (("in", IN, local.slots), ("out", OUT, local.count - local.slots)):
        pieces = np.array([names.read_piece(name) for name in witness[key]], np.intp)
        is_open = (decisions[pieces] == OPEN).all() and not local.order[local.owner[pieces]].any()
        decisions[pieces] = decision
        counts = np.bincount(local.owner[decisions == decision], minlength=local.kinks)
        require(is_open and (counts <= most).all(), "the pieces of the witness are no tuple")
    return decisions


def _displaced(at_x: Evaluation, displacement: Floats, tol: float) -> Evaluation:
    if not displacement.any():
        return at_x
    at_y = Evaluation(at_x.statement, at_x.point + displacement)
    is_near = may_displace(at_x.point, at_y, tol) and np.isfinite(at_x.values).all()
    require(is_near, f"the displacement is more than a tolerance of {tol:g} allows")
    return at_y


def check_proof(at_x: Evaluation, witness: dict[str, Any], tol: float) -> None:
    """Raise `Rejected` unless the witness proves the problem infeasible or unbounded."""
    if witness["kind"] == "tree":
        require(bound_of_tree(at_x.statement, witness["tree"]) == np.inf, "a leaf of the tree is not empty")
        return
    if witness["kind"] == "ray":
        start = _displaced(at_x, read_vector(at_x.statement, witness.get("displacement", {})), tol)
        check_ray(start, read_vector(at_x.statement, witness["direction"]))
        return
    statement = without_objective(at_x.statement)
    rows = np.zeros(statement.outputs, bool)
    rows[read_outputs(statement, witness["weights"]["rows"])] = True
    evaluation = read_subgradients(Evaluation(statement, at_x.point), witness)
    local = Linearisation(evaluation, rows, read_arguments(evaluation, witness.get("arguments", [])))
    check_conflict(local, Names(local).read_weights(witness["weights"]))


def bound_of_tree(statement: Statement, tree: dict[str, Any]) -> float:
    """The lower bound on output 0 that a tree of boxes proves. Its rules are imported only when they are needed."""
    from dcsolve.checker.bound.columns import NoBound
    from dcsolve.checker.bound.factorable import factorable
    from dcsolve.checker.bound.proof import proved_bound

    try:
        return proved_bound(factorable(statement), tree)
    except NoBound as cause:
        raise Rejected(str(cause)) from None
