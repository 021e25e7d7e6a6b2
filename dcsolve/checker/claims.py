"""From a certificate to the keys of a result. The verifier derives the same keys again from the witness."""

from typing import Any

import numpy as np

from dcsolve.algebra.arrays import EPSILON, Floats, largest, ones_where
from dcsolve.checker.certificate import Certificate
from dcsolve.checker.cover import Cover
from dcsolve.checker.evaluation import ROUNDING, Evaluation
from dcsolve.checker.leaf import Leaves, Residuals
from dcsolve.checker.linearisation import IN, OUT
from dcsolve.checker.optimality import optimality_of
from dcsolve.checker.statement import Rows, Statement
from dcsolve.checker.subgradients import write_subgradients
from dcsolve.checker.witness import KINDS, VERSION, Names, write_vector


def describe(statement: Statement, x: Floats, certificate: Certificate) -> dict[str, Any]:
    """`multipliers`, `bound_multipliers` and `certificate` for the returned point x.

    The point that was judged, `certificate.point`, may be displaced from x.
    """
    keys = claims(statement, x, certificate)
    keys["certificate"]["witness"] = _witness(statement, x, certificate)
    return keys


def claims(statement: Statement, x: Floats, certificate: Certificate) -> dict[str, Any]:
    """All that `describe` gives but the witness."""
    is_judged = np.array_equal(x, certificate.point) and not certificate.evaluation.statement.cusp_rows
    at_x = certificate.evaluation if is_judged else Evaluation(statement, x)
    section = bare_certificate(at_x, certificate.verdict)
    kkt = section["kkt"]
    section["scope"] = "fixed-binaries" if statement.is_mixed else None
    leaves, cover = certificate.leaves, certificate.cover
    if leaves is None or cover is None:
        return {"multipliers": None, "bound_multipliers": None, "certificate": section}
    residuals = certificate.residuals or leaves.residuals(
        *certificate.first, one_tuple=certificate.verdict == "critical"
    )
    weights, (lower, upper) = certificate.weights[: at_x.statement.outputs] + 0.0, _bound_multipliers(leaves, residuals)
    kkt["stationarity"] = _stationarity(residuals)
    kkt["complementarity"] = _complementarity(at_x, weights, lower, upper)
    if certificate.verdict == "b-stationary":
        section["optimality"] = optimality_of(certificate)
        section["common_multipliers"] = _has_common_multipliers(leaves, cover)
    lowers, uppers = statement.by_variable(lower), statement.by_variable(upper)
    bounds = {name: {"lower": lowers[name], "upper": uppers[name]} for name in lowers}
    return {"multipliers": statement.by_row(weights), "bound_multipliers": bounds, "certificate": section}


def bare_certificate(at_x: Evaluation, verdict: str | None) -> dict[str, Any]:
    """The `certificate` key for a point without multipliers, less its witness."""
    kkt = {"feasibility": _feasibility(at_x), "stationarity": None, "complementarity": None}
    return {"verdict": verdict, "kkt": kkt, "optimality": None, "scope": None, "common_multipliers": None}


def _witness(statement: Statement, x: Floats, certificate: Certificate) -> dict[str, Any]:
    witness = {
        "version": VERSION,
        "kind": KINDS[certificate.verdict],
        "displacement": write_vector(statement, certificate.point - x),
    }
    if certificate.leaves is None or certificate.cover is None:
        return witness
    local = certificate.leaves.local
    names = Names(local)
    witness |= write_subgradients(local.evaluation)
    witness["weights"] = names.write_weights(certificate.cover.shared)
    witness["arguments"] = names.write_arguments(
        ones_where(certificate.cover.is_used), _depends_on_rounding(certificate)
    )
    if certificate.verdict == "b-stationary":
        witness["trees"] = [names.write_tree(tree) for tree in certificate.cover.trees]
    elif certificate.verdict == "not-stationary" and certificate.direction is not None:
        witness["direction"] = write_vector(statement, certificate.direction)
    elif certificate.decisions is not None:
        for key, decision in (("in", IN), ("out", OUT)):
            witness[key] = names.write_pieces(np.flatnonzero((certificate.decisions == decision) & (local.given == 0)))
    return witness


def _depends_on_rounding(certificate: Certificate) -> bool:
    """Whether the proof could fail on a machine that rounds differently, unless the witness lists its arguments."""
    leaves, (decisions, weights) = certificate.leaves, certificate.first
    if leaves is None or certificate.verdict not in ("b-stationary", "critical"):
        return False
    residuals = certificate.residuals or leaves.residuals(decisions, weights, one_tuple=True)
    drift = leaves.folded(leaves.local.drift(weights)) * (4 * EPSILON / ROUNDING)
    return bool((residuals.defects + drift > residuals.allowed).any())


def _figures(absolute: Floats, scaled: Floats) -> dict[str, float | None]:
    figures = {"scaled": largest(np.where(absolute == 0, 0.0, scaled)), "absolute": largest(absolute)}
    return {key: value if np.isfinite(value) else None for key, value in figures.items()}


def _feasibility(at_x: Evaluation) -> dict[str, float | None]:
    statement, x = at_x.statement, at_x.point
    outside = np.maximum(np.maximum(statement.lower - x, x - statement.upper), 0.0)
    outside = np.maximum(outside, np.abs(x - statement.domains.nearest(x)))
    gaps = np.concatenate([statement.violations(at_x.values), outside])
    return _figures(gaps, gaps / np.maximum(np.append(at_x.sizes, np.abs(x)), gaps))


def _stationarity(residuals: Residuals) -> dict[str, float | None]:
    defects = np.maximum(residuals.defects, 0.0)
    return _figures(defects, defects / np.maximum(residuals.terms, defects))


def _complementarity(at_x: Evaluation, weights: Floats, lower: Floats, upper: Floats) -> dict[str, float | None]:
    statement, x = at_x.statement, at_x.point
    rows, low, high = np.flatnonzero(weights[1:] * ~statement.equality[1:]) + 1, lower > 0, upper > 0
    gaps = np.abs(np.concatenate([at_x.values[rows], x[low] - at_x.lower[low], at_x.upper[high] - x[high]]))
    sizes = np.concatenate([at_x.sizes[rows], np.abs(x[low]), np.abs(x[high])])
    multipliers = np.concatenate([weights[rows], lower[low], upper[high]])
    return _figures(gaps * multipliers, gaps / np.maximum(sizes, gaps))


def _bound_multipliers(leaves: Leaves, residuals: Residuals) -> tuple[Floats, Floats]:
    """The part of the Lagrangian's slope that each active bound must balance. At a kink, the least such part."""
    local = leaves.local
    rising, falling = residuals.slopes[:, : local.n] * ~local.evaluation.held
    lower, upper = np.maximum(np.minimum(rising, -falling), 0.0), np.maximum(np.minimum(falling, -rising), 0.0)
    return lower * ~local.may_fall + 0.0, upper * ~local.may_rise + 0.0


def _has_common_multipliers(leaves: Leaves, cover: Cover) -> bool:
    rows = leaves.local.rows
    return all(
        np.allclose(leaf.added_to(cover.shared)[:rows], own[0].added_to(cover.shared)[:rows], rtol=1e-9, atol=0)
        for own in cover.leaves
        for leaf in own[1:]
    )


def defined_values(statement: Statement, x: Floats) -> dict[str, tuple[Floats, Floats]]:
    """The value of each defined expression, and how much of it may be rounding."""
    if not statement.defined:
        return {}
    rows = [Rows(name, formula, np.zeros(formula.size, bool)) for name, formula in statement.defined.items()]
    found = Evaluation(Statement(statement.variables, None, constraints=rows, has_domain_rows=True), x)
    return {
        own.name: (found.values[span].reshape(own.formula.shape), found.floors[span].reshape(own.formula.shape))
        for own, span in found.statement.row_spans()
    }
