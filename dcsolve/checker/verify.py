"""Recheck every claim of a result from the model as it was written. No solver is imported."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import EPSILON, Floats, largest
from dcsolve.checker.accurate import accurate_objective
from dcsolve.checker.agreement import agrees, all_numbers
from dcsolve.checker.claims import bare_certificate, claims, defined_values
from dcsolve.checker.cover import Rejected, require
from dcsolve.checker.evaluation import ROUNDING, Evaluation
from dcsolve.checker.evidence import bound_of_tree, check_kind, check_proof, checked_certificate
from dcsolve.checker.gap import bound_key, is_global
from dcsolve.checker.graph import reported
from dcsolve.checker.point import flat_point
from dcsolve.checker.statement import Statement
from dcsolve.checker.witness import KINDS, VERSION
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


@dataclass
class Verification:
    accepted: bool
    reason: str | None
    """The first claim that does not hold."""
    checked: list[str]
    """The claims that held until then."""
    changes: tuple[str, ...] = ()
    """The flags, such as `--set K`, with which the result changed the problem that was given."""

    def __bool__(self) -> bool:
        return self.accepted


Migration = Callable[[Statement, Floats, Result, float], Result]
"""Replaces a witness of version 1 by a current one. It is not trusted: what it returns is checked."""


def verify(
    statement: Statement,
    sha256: str | None,
    result: dict[str, Any],
    tol: float,
    migration: Migration,
    absolute_gap: float = 0.0,
) -> Verification:
    """Raises `InputError` only if `result` is not a result at all. Any other fault is a rejection."""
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
        check_kind(str(result.status), verdict, witness)
        if witness["kind"] in KINDS.values():
            certificate = checked_certificate(at_x, verdict, witness, tol)
            derived = claims(statement, at_x.point, certificate)
            if certificate.leaves:
                local, weights = certificate.leaves.local, certificate.first[1]
                slack = certificate.leaves.folded(local.drift(weights) + ROUNDING * local.gradient_terms(weights))
        else:
            check_proof(at_x, witness, tol)
            derived["certificate"] = bare_certificate(at_x, verdict)
        yield "witness"
    elif section.get("kkt") is not None:
        derived["certificate"] = bare_certificate(at_x, None)
    if is_optimum and section.get("optimality") == "global":
        derived["certificate"] |= {"optimality": "global", "scope": None}
    yield from _check_derived(result, derived, at_x, slack)


def _check_bound(at_x: Evaluation, objective: float | None, result: Result, absolute_gap: float) -> bool:
    """Check the bound, and return whether it proves the point optimal.

    `value` may come from an engine, so it is only compared with the point. `checked` needs a tree.
    """
    claimed = result.bound or {}
    if (checked := claimed["checked"]) is not None:
        witness, sign = (result.certificate or {}).get("witness") or {}, -1 if at_x.statement.maximize else 1
        require("tree" in witness and at_x.statement.objective, "the witness proves no bound")
        least = bound_of_tree(at_x.statement, witness["tree"])
        require(sign * checked <= least, f"the tree proves only the bound {sign * least}")
        require(sign * checked <= sign * claimed["value"], "the bound's value is weaker than what is checked")
    objective = objective if result.status in ("solved", "feasible") else None
    gap = bound_key(at_x, objective, float(claimed["value"]))["gap"]
    require(agrees(claimed["gap"], gap, ROUNDING), f"the gap between the objective and the bound is {gap}")
    if objective is not None and gap != 0:
        require((claimed["value"] > objective) == at_x.statement.maximize, "the point is better than the bound")
    return is_global(at_x, objective, checked, absolute_gap)


def _check_defined(statement: Statement, x: Floats, result: Result) -> None:
    labels = {variable.name: variable.labels for variable in statement.variables if variable.labels is not None}
    require((result.labels or {}) == labels, "the labels are not the problem's")
    claimed = result.defined or {}
    require(claimed.keys() == statement.defined.keys(), "`defined` does not have the problem's names")
    for name, (values, rounding) in defined_values(statement, x).items():
        if statement.defined[name].is_complex:
            values, rounding = reported(values, True), rounding.max(axis=-1)
        require(agrees(claimed[name], values, rounding), f"the defined value {name} is not that of the point")


def _check_derived(result: Result, derived: dict[str, Any], at_x: Evaluation, slack: Floats) -> Iterator[str]:
    """Check the keys that follow from the witness. `slack` is the rounding of each column's slope."""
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
        weight = largest(all_numbers([derived["multipliers"], derived["bound_multipliers"]]))
        floors = {"feasibility": rounding, "stationarity": largest(slack), "complementarity": weight * rounding}
        for key, floor in floors.items():
            given, figures = claimed["kkt"][key] or {}, found["kkt"][key] or {}
            # If the absolute figure is only rounding, the scaled one is arbitrary.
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
