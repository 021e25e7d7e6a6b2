"""Recheck every claim of a result from the model as it was written. No solver is imported."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import EPSILON, Floats, largest
from dcsolve.checker.accurate import accurate_objective
from dcsolve.checker.certificate import Certificate
from dcsolve.checker.claims import bare_certificate, claims, defined_values
from dcsolve.checker.conditioning import unresolved
from dcsolve.checker.conflict import check_conflict, without_objective
from dcsolve.checker.cover import Rejected, check_cover, check_leaf, check_signs
from dcsolve.checker.cusps import downhill_cusp
from dcsolve.checker.descent import check_descent
from dcsolve.checker.displacement import may_displace
from dcsolve.checker.evaluation import ROUNDING, Evaluation
from dcsolve.checker.gap import bound_key, is_global
from dcsolve.checker.graph import reported
from dcsolve.checker.leaf import Leaves
from dcsolve.checker.linearisation import IN, OPEN, OUT, Linearisation
from dcsolve.checker.point import flat_point
from dcsolve.checker.ray import check_ray
from dcsolve.checker.statement import Statement
from dcsolve.checker.subgradients import read_subgradients, undecided_calls
from dcsolve.checker.witness import KINDS, VERSION, Names, read_arguments, read_outputs, read_vector
from dcsolve.formats.errors import InputError
from dcsolve.result import Result

VERDICTS: dict[str, list[str | None]] = {
    "solved": ["b-stationary"],
    "feasible": ["not-stationary", "critical", "undecided"],
    "unknown": ["violated", None],
    "infeasible": ["violated"],
    "unbounded": [None],
}
OPTIMALITIES = [None, "local", "global"]
AGREEMENT = 1e-9
"""The share by which a figure may differ from the one recomputed, beyond the rounding of its terms."""


@dataclass
class Verification:
    accepted: bool
    reason: str | None
    """The first claim that does not hold."""
    checked: list[str]
    """The claims that held until then."""

    def __bool__(self) -> bool:
        return self.accepted


Migration = Callable[[Statement, Floats, Result, float], Result]
"""Gives a result with a witness of version 1 a current one. It is not trusted: what it returns is checked."""


def verify(
    statement: Statement,
    sha256: str | None,
    result: dict[str, Any],
    tol: float,
    migration: Migration,
    absolute_gap: float = 0.0,
) -> Verification:
    """Raises `InputError` only for what is no result at all."""
    stored, checked = Result.from_dict(result), []
    try:
        with np.errstate(all="ignore"):
            for claim in _checks(statement, sha256, stored, tol, migration, absolute_gap):
                checked.append(claim)
    except Rejected as fault:
        return Verification(False, str(fault), checked)
    except InputError as error:
        return Verification(False, error.cause, checked)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError):
        return Verification(
            False, f"the result is malformed in what follows its {(checked or ['status'])[-1]}", checked
        )
    return Verification(True, None, checked)


def require(holds: Any, reason: str) -> None:
    if not holds:
        raise Rejected(reason)


def _checks(
    statement: Statement, sha256: str | None, result: Result, tol: float, migration: Migration, absolute_gap: float
) -> Iterator[str]:
    """Yields the name of each claim once it holds."""
    origin, section = result.problem or {}, result.certificate or {}
    require(result.status != "error", "the result records an error, and claims nothing")
    require(origin.get("sha256") == sha256, "the sha256 differs: this is another problem, or its data changed")
    yield "sha256"
    verdict = section.get("verdict")
    require(verdict in VERDICTS[str(result.status)], f"the status {result.status} does not follow from the verdict")
    yield "status"
    if result.variables is None:
        others = result.objective, result.defined, result.multipliers, result.bound_multipliers, result.certificate
        require(
            result.status == "unknown" and all(key is None for key in (*others, result.bound)),
            "the result has no point",
        )
        return
    at_x = Evaluation(statement, flat_point(statement.variables, result.variables, partial=False))
    yield "point"
    is_old = (section.get("witness") or {}).get("version") == 1
    value, size = accurate_objective(at_x)
    objective, rounding = statement.user_objective(value), 8 * EPSILON * (at_x.sizes[0] if is_old else size)
    require(agrees(result.objective, objective, rounding), f"the objective at the point is {objective}")
    yield "objective"
    is_optimum = False
    if result.bound is not None:
        is_optimum = _check_bound(at_x, objective, result, absolute_gap)
        if result.bound["checked"] is not None:
            yield "bound"
    _check_defined(statement, at_x.point, result)
    yield "defined"
    if is_old and (verdict is not None or result.status == "unbounded"):
        result = migration(statement, at_x.point, result, tol)
        section = result.certificate or {}
        require(section["verdict"] == verdict, "the stored witness could not be brought up to date")
    derived: dict[str, Any] = {"multipliers": None, "bound_multipliers": None, "certificate": {}}
    slack = np.zeros(statement.size)
    if verdict is not None or result.status == "unbounded":
        witness = section["witness"]
        require(witness["version"] == VERSION, f"only witnesses of version {VERSION} are known")
        kind = {"infeasible": "conflict", "unbounded": "ray"}.get(str(result.status)) or KINDS[str(verdict)]
        kind = "tree" if kind == "conflict" and witness["kind"] == "tree" else kind
        require(witness["kind"] == kind, f"the verdict or status needs a witness of kind {kind}, not {witness['kind']}")
        if kind in KINDS.values():
            certificate = checked_certificate(at_x, verdict, witness, tol)
            derived = claims(statement, at_x.point, certificate)
            if certificate.leaves:
                local, weights = certificate.leaves.local, certificate.first[1]
                slack = certificate.leaves.folded(local.drift(weights) + ROUNDING * local.gradient_terms(weights))
        else:
            _check_proof(at_x, witness, tol)
            derived["certificate"] = bare_certificate(at_x, verdict)
        yield "witness"
    elif section.get("kkt") is not None:
        derived["certificate"] = bare_certificate(at_x, None)
    if is_optimum and section.get("optimality") == "global":
        derived["certificate"] |= {"optimality": "global", "scope": None}
    yield from _check_derived(result, derived, at_x, slack)


def _check_bound(at_x: Evaluation, objective: float | None, result: Result, absolute_gap: float) -> bool:
    """Whether it proves the point optimal. `value` may be an engine's word, and is only held against the point."""
    claimed = result.bound or {}
    if (checked := claimed["checked"]) is not None:
        witness, sign = (result.certificate or {}).get("witness") or {}, -1 if at_x.statement.maximize else 1
        require("tree" in witness and at_x.statement.objective, "the witness proves no bound")
        least = _least_in_tree(at_x.statement, witness["tree"])
        require(sign * checked <= least, f"the tree proves only the bound {sign * least}")
        require(sign * checked <= sign * claimed["value"], "the bound's value is weaker than what is checked")
    objective = objective if result.status in ("solved", "feasible") else None
    gap = bound_key(at_x, objective, float(claimed["value"]))["gap"]
    require(agrees(claimed["gap"], gap, ROUNDING), f"the gap between the objective and the bound is {gap}")
    if objective is not None and gap != 0:
        require((claimed["value"] > objective) == at_x.statement.maximize, "the point is better than the bound")
    return is_global(at_x, objective, checked, absolute_gap)


def _least_in_tree(statement: Statement, tree: dict[str, Any]) -> float:
    from dcsolve.checker.bound.columns import NoBound
    from dcsolve.checker.bound.factorable import factorable
    from dcsolve.checker.bound.proof import proved_bound

    try:
        return proved_bound(factorable(statement), tree)
    except NoBound as cause:
        raise Rejected(str(cause)) from None


def _check_defined(statement: Statement, x: Floats, result: Result) -> None:
    labels = {variable.name: variable.labels for variable in statement.variables if variable.labels is not None}
    require((result.labels or {}) == labels, "the labels are not the problem's")
    claimed = result.defined or {}
    require(claimed.keys() == statement.defined.keys(), "`defined` does not have the problem's names")
    for name, (values, rounding) in defined_values(statement, x).items():
        if statement.defined[name].is_complex:
            values, rounding = reported(values, True), rounding.max(axis=-1)
        require(agrees(claimed[name], values, rounding), f"the defined value {name} is not that of the point")


def checked_certificate(at_x: Evaluation, verdict: Any, witness: dict[str, Any], tol: float) -> Certificate:
    """The judgement that a witness stands for, if it bears its verdict out."""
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
        names_of = map(
            statement.variable_label, inputs := unresolved(leaves, certificate.first[1], certificate.residuals)
        )
        require(
            not len(inputs),
            f"doubles cannot tell whether the point is stationary; centre or rescale {', '.join(names_of)}",
        )
    elif verdict == "not-stationary":
        check_descent(local, direction := read_vector(statement, witness["direction"]))
        certificate.direction = direction
    elif verdict == "critical":
        decisions = certificate.decisions = local.given.copy()
        for key, decision, most in (("in", IN, local.slots), ("out", OUT, local.count - local.slots)):
            pieces = np.array([names.read_piece(name) for name in witness[key]], np.intp)
            is_open = (decisions[pieces] == OPEN).all() and not local.order[local.owner[pieces]].any()
            decisions[pieces] = decision
            counts = np.bincount(local.owner[decisions == decision], minlength=local.kinks)
            require(is_open and (counts <= most).all(), "the pieces of the witness are no tuple")
        check_leaf(leaves, decisions, cover.shared, np.ones(local.width, bool), one_tuple=True)
    return certificate


def _displaced(at_x: Evaluation, displacement: Floats, tol: float) -> Evaluation:
    if not displacement.any():
        return at_x
    at_y = Evaluation(at_x.statement, at_x.point + displacement)
    is_near = may_displace(at_x.point, at_y, tol) and np.isfinite(at_x.values).all()
    require(is_near, f"the displacement is more than a tolerance of {tol:g} allows")
    return at_y


def _check_proof(at_x: Evaluation, witness: dict[str, Any], tol: float) -> None:
    if witness["kind"] == "tree":
        require(_least_in_tree(at_x.statement, witness["tree"]) == np.inf, "a leaf of the tree is not empty")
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


def _check_derived(result: Result, derived: dict[str, Any], at_x: Evaluation, slack: Floats) -> Iterator[str]:
    """The keys that follow from the witness. `slack` is the rounding of each column's slope."""
    claimed, found = result.certificate or {}, derived["certificate"]
    slack = np.where(np.isnan(slack), 0.0, slack)  # from an infinite piece that does not count
    require(agrees(result.multipliers, derived["multipliers"], 0.0), "the multipliers are not those of the witness")
    yield "multipliers"
    slacks = at_x.statement.by_variable(slack[: at_x.statement.size])
    for name in (result.bound_multipliers or {}).keys() | (derived["bound_multipliers"] or {}).keys():
        given, bounds = ((keys or {}).get(name) for keys in (result.bound_multipliers, derived["bound_multipliers"]))
        room = np.maximum(*slacks[name].values()) if isinstance(slacks[name], dict) else np.array(slacks[name])
        require(agrees(given, bounds, room), f"the bound multipliers of {name} are wrong")
    yield "bound_multipliers"
    if found:
        rounding = largest(np.nan_to_num(at_x.floors[1:], posinf=0)) + largest(at_x.bound_allowances)
        weight = largest(_flat([derived["multipliers"], derived["bound_multipliers"]]))
        floors = {"feasibility": rounding, "stationarity": largest(slack), "complementarity": weight * rounding}
        for key, floor in floors.items():
            given, figures = claimed["kkt"][key] or {}, found["kkt"][key] or {}
            # A figure that is rounding has no digits to agree in, whatever it is divided by.
            room = 1e-11 if (figures.get("absolute") or 0) > 1e9 * floor else 1.0
            agree = (agrees(given.get(k), figures.get(k), f) for k, f in (("scaled", room), ("absolute", floor)))
            require(all(agree), f"the kkt figures for {key} are wrong")
        yield "kkt"
    proved = OPTIMALITIES[: OPTIMALITIES.index(found.get("optimality")) + 1]
    require(claimed.get("optimality") in proved, f"the optimality {claimed.get('optimality')} is not proved")
    yield "optimality"
    for key in ("scope", "common_multipliers"):
        require(claimed.get(key) == found.get(key), f"the {key} is {found.get(key)}")
        yield key


def _flat(value: Any) -> Floats:
    """All the numbers in nested dicts and lists."""
    if isinstance(value, dict) or _is_ragged(value):
        return np.concatenate([[], *map(_flat, value.values() if isinstance(value, dict) else value)])
    return np.zeros(0) if value is None else np.ravel(value)


def _is_ragged(value: Any) -> bool:
    """Whether a list may be a chain whose links differ in shape."""
    return isinstance(value, list) and any(isinstance(item, list | dict) or item is None for item in value[:100])


def agrees(claimed: Any, found: Any, floor: Floats | float) -> bool:
    """Whether two JSON values have one structure, and the same numbers up to rounding. Null stands for no number."""
    if found is None or isinstance(found, dict):
        if found is None or not isinstance(claimed, dict) or claimed.keys() != found.keys():
            return claimed is found
        return all(agrees(claimed[key], found[key], floor) for key in found)
    if _is_ragged(found) and np.ndim(floor) == 0:
        return len(claimed) == len(found) and all(agrees(*pair, floor) for pair in zip(claimed, found, strict=True))
    if np.asarray(claimed).dtype.kind not in "ifO":
        return False
    claimed, found = np.array(claimed, float), np.array(found, float)
    if claimed.shape != found.shape:
        return claimed.size == found.size == 0
    is_close = np.abs(claimed - found) <= AGREEMENT * np.abs(found) + floor
    return bool(np.where(np.isfinite(found), is_close, ~np.isfinite(claimed)).all())
