"""A result in CVXPY's terms: its status, values and duals, set on the problem."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution
from scipy.sparse import diags_array

from dcsolve.cvxpy.cones import CONES, save_cone_duals
from dcsolve.cvxpy.draft import dense
from dcsolve.cvxpy.matrices import dual_matrices
from dcsolve.cvxpy.model import Model
from dcsolve.expression.problem import Problem
from dcsolve.result import Result
from dcsolve.settings import GLOBAL_GAP

_PROVED = {"solved": cp.OPTIMAL, "infeasible": cp.INFEASIBLE, "unbounded": cp.UNBOUNDED}
_LIMITS = ("time-limit", "iteration-limit", "interrupted")


def status_of(result: Result) -> str:
    """Only what a witness proves gets a status without a qualifier."""
    if result.status in _PROVED:
        return _PROVED[result.status]
    if result.termination in _LIMITS:
        return cp.USER_LIMIT
    if result.status == "feasible":
        return cp.UNBOUNDED_INACCURATE if result.termination == "diverged" else cp.OPTIMAL_INACCURATE
    return cp.INFEASIBLE_INACCURATE if result.termination == "locally-infeasible" else cp.SOLVER_ERROR


def unpack(model: Model, loaded: Problem, result: Result, logarithmic_duals: bool = False) -> None:
    problem, status, seconds = model.problem, status_of(result), result.seconds or {}
    problem._solver_stats = SolverStats(
        solver_name="DCSOLVE",
        solve_time=(seconds.get("solve") or 0) + (seconds.get("certify") or 0),
        setup_time=seconds.get("load"),
        num_iters=(result.iterations or {}).get("outer"),
        extra_stats={"result": result, "problem": loaded, "bound": result.bound},
    )
    for constraint in problem.constraints:
        for dual in constraint.dual_variables:
            dual.save_value(None)
    if status in cp.settings.INF_OR_UNB:
        is_plus = status.startswith("infeasible") == isinstance(problem.objective, cp.Minimize)
        problem.unpack(Solution(status, np.inf if is_plus else -np.inf, {}, {}, {}))
    elif status == cp.SOLVER_ERROR or result.variables is None:
        problem._status, problem._value = cp.SOLVER_ERROR, None
        raise cp.SolverError(f"dcsolve: {result.message} Its result is in problem.solver_stats.extra_stats.")
    else:
        _save_values(model, result, status)
        for constraint in problem.constraints:
            if (result.multipliers or {}).get(row := model.rows.get(constraint.id, "")) is not None:
                _save_duals(constraint, row, result, problem.value if logarithmic_duals else None)
    is_open = result.bound is None or result.bound["gap"] is None or result.bound["gap"] > GLOBAL_GAP
    if result.status not in _PROVED or (status == cp.OPTIMAL and loaded.statement.is_mixed and is_open):
        warnings.warn(f"dcsolve: {result.message}", stacklevel=4)


def _save_values(model: Model, result: Result, status: str) -> None:
    values = {}
    for unknown in model.unknowns:
        value = unknown.value(result.array(unknown.name))
        values[unknown.variable.id] = diags_array(value.diagonal()) if unknown.variable.attributes["diag"] else value
    with np.errstate(all="ignore"):
        model.problem.unpack(Solution(status, result.objective, values, {}, {}))


def _save_duals(constraint: Any, row: str, result: Result, geometric_objective: Any) -> None:
    """CVXPY's Lagrangian is dcsolve's, so the signs stay. A geometric program has the duals of its logarithmic form."""
    kind, stated = type(constraint).__name__, (result.multipliers or {})[row]
    multipliers = dense(stated["real"]) + 1j * dense(stated["imag"]) if isinstance(stated, dict) else dense(stated)
    if kind == "PSD":
        constraint.dual_variables[0].save_value(dual_matrices(result, row, multipliers, constraint.shape))
    elif kind in CONES:
        save_cone_duals(constraint, multipliers)
    elif geometric_objective is None:
        _save_row_duals(constraint, multipliers)
    else:
        with np.errstate(all="ignore"):
            _save_row_duals(constraint, multipliers * np.asarray(constraint.args[-1].value) / geometric_objective)


def _save_row_duals(constraint: Any, multipliers: Any) -> None:
    first, *others = constraint.dual_variables
    first.save_value(multipliers.reshape(first.shape) if first.shape else multipliers.item())
    if others:  # the vector part of a second-order cone, which is not determined at its apex
        vectors = np.asarray(constraint.args[1].value)
        lengths = np.sqrt((vectors**2).sum(axis=constraint.axis if vectors.ndim == 2 else None, keepdims=True))
        weights = multipliers.reshape(lengths.shape)
        if ((lengths > 0) | (weights == 0)).all():
            others[0].save_value(-weights * vectors / np.where(lengths > 0, lengths, 1))
