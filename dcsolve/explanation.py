"""What dcsolve makes of a problem, in the user's own words: its sizes, its split, and what would solve it."""

from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Mask
from dcsolve.budget import Budget
from dcsolve.checker.convexity import Convexity
from dcsolve.expression.graph import Atom, Expression, Variable
from dcsolve.expression.problem import Constraint, Problem
from dcsolve.methods.presets import local_solver
from dcsolve.model.model import Model
from dcsolve.model.polarity import CONVEX_PART, NONMONOTONE, SUBTRACTED, polarise
from dcsolve.settings import Settings
from dcsolve.tape.canonical.description import described
from dcsolve.tape.canonical.nonzero_limits import nonzero_limit
from dcsolve.tape.program import Program
from dcsolve.tape.tape import record

_PARTS = {CONVEX_PART: "zeta", SUBTRACTED: "psi", NONMONOTONE: "by_slope"}


def explain(problem: Problem, settings: Settings) -> dict[str, Any]:
    """The facts as JSON values. The objective is split in its minimised form, and a row in the form `f <= 0`."""
    program = Program.of(problem)
    with np.errstate(all="ignore"):
        convex = _convex_outputs(program)
        inner = local_solver(Model(program), settings, Budget()).candidates[0].kind.name
        constraints = [_constraint(program, row, convex[span]) for row, span in program.constraint_spans()]
        objective = _objective(program, bool(convex[0]))
    return {
        "name": problem.name,
        "sizes": {
            "variables": program.size,
            "binaries": int(program.binary.sum()),
            "discrete": int(program.discrete.sum()),
            "rows": program.outputs - 1,
            "equalities": int(program.equality.sum()),
        },
        "variables": {variable.name: _variable(variable) for variable in problem.variables},
        "objective": objective,
        "constraints": constraints,
        "convex": bool(convex.all() and not program.discrete.any()),
        "method": settings.method,
        "inner": inner,
    }


def _convex_outputs(program: Program) -> Mask:
    """What is proved convex within the bounds. An equality is convex only if it is affine."""
    statement, convex = program.problem.statement, np.zeros(program.outputs, bool)
    convexity = Convexity(statement)
    found = convexity.convex(np.ones(statement.outputs, bool))
    found &= ~statement.equality | convexity.convex(found & statement.equality, -1)
    own = 1 + sum(rows.formula.size for rows in statement.constraints)
    domains = {rows.name: found[span].all() for rows, span in statement.row_spans() if rows.implicit}
    convex[:own] = found[:own]
    for row, span in program.constraint_spans():
        if row.implicit:
            convex[span] = domains.get(row.name, True)  # a domain that the bounds imply restricts nothing
    return convex


def _variable(variable: Variable) -> dict[str, Any]:
    bounded = np.isfinite(variable.lower) | np.isfinite(variable.upper)
    facts = {
        "shape": list(variable.shape[: -1 if variable.is_complex else None]),
        "bounded": int(bounded.sum()),
        "binary": int(variable.binary.sum()),
    }
    kinds = {
        "integer": int((variable.integer & ~variable.binary).sum()),
        "listed": 0 if variable.values is None else variable.size,
        "semicontinuous": 0 if variable.threshold is None else int(np.count_nonzero(variable.threshold)),
    }
    return facts | {kind: count for kind, count in kinds.items() if count}


def _objective(program: Program, is_convex: bool) -> dict[str, Any] | None:
    problem = program.problem
    if problem.objective is None:
        return None
    return {
        "sense": "maximize" if problem.maximize else "minimize",
        "text": " ".join(problem.objective_text.split()),
        "convex": is_convex,
        **_split(program, problem.objective, np.array([SUBTRACTED if problem.maximize else CONVEX_PART])),
    }


def _constraint(program: Program, constraint: Constraint, convex: Mask) -> dict[str, Any]:
    parts = _split(program, constraint.expression, np.where(constraint.equality, NONMONOTONE, CONVEX_PART))
    is_card = any(cardinality.name == constraint.name for cardinality in program.problem.cardinalities)
    if not is_card and (limit := nonzero_limit(program.problem.variables, constraint)):
        parts["forms"].append(f"card: at most {limit.limits[0]} of {limit.entries.shape[1]} are not zero")
    return {
        "name": constraint.name,
        "text": " ".join(constraint.text.split()),
        "rows": constraint.expression.size,
        "equalities": int(constraint.equality.sum()),
        "convex_rows": int(convex.sum()),
        **parts,
    }


def _split(program: Program, expression: Expression, roles: np.ndarray) -> dict[str, list[str]]:
    """The calls in each part. A smooth call inside a kink is one of its pieces, and is not listed."""
    parts: dict[str, list[str]] = {"phi": _smooth_calls(expression), "zeta": [], "psi": [], "by_slope": []}
    tape = record(program.problem.variables, [expression])
    # An equality with a maximum in it is two inequalities.
    signs = (
        (CONVEX_PART, SUBTRACTED)
        if (roles == NONMONOTONE).any() and any(stage.operation.as_maximum() for stage in tape.stages)
        else (NONMONOTONE,)
    )
    for sign in signs:
        polarised, uses = polarise(tape, np.where(roles == NONMONOTONE, sign, roles), program.lower, program.upper)
        for stage, use in zip(polarised.stages, uses, strict=True):
            if stage.operation.as_kink():
                is_used = np.logical_or.reduceat(use.needed, [first for _, first in stage.sites])
                parts[_PARTS[use.role]] += [
                    site.text for (site, _), used in zip(stage.sites, is_used, strict=True) if used
                ]
    parts["forms"] = described(tape)
    parts["affine"] = [node.name for node in expression.terms if isinstance(node, Variable)]
    return {part: list(dict.fromkeys(calls)) for part, calls in parts.items()}


def _smooth_calls(expression: Expression) -> list[str]:
    return [node.site.text for node in expression.terms if isinstance(node, Atom) and not node.operation.as_kink()]
