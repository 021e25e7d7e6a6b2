"""A result in CVXPY's terms: its status, values and duals, set on the problem."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution
from scipy.sparse import diags_array

from dcsolve.checker.gap import CLOSED
from dcsolve.cvxpy.cones import CONES, save_cone_duals
from dcsolve.cvxpy.draft import dense
from dcsolve.cvxpy.matrices import dual_matrices
from dcsolve.cvxpy.model import Model
from dcsolve.expression.problem import Problem
from dcsolve.result import Result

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
        values = {}
        for unknown in model.unknowns:
            value = unknown.value(result.array(unknown.name))
            values[unknown.variable.id] = (
                diags_array(value.diagonal()) if unknown.variable.attributes["diag"] else value
            )
        with np.errstate(all="ignore"):
            problem.unpack(Solution(status, result.objective, values, {}, {}))
        for constraint in problem.constraints:
            if (multipliers := (result.multipliers or {}).get(model.rows.get(constraint.id, ""))) is not None:
                if type(constraint).__name__ == "PSD":
                    duals = dual_matrices(result, model.rows[constraint.id], np.array(multipliers), constraint.shape)
                    constraint.dual_variables[0].save_value(duals)
                    continue
                if type(constraint).__name__ in CONES:
                    save_cone_duals(constraint, np.array(multipliers, float))
                    continue
                if isinstance(multipliers, dict):
                    multipliers = np.array(multipliers["real"]) + 1j * np.array(multipliers["imag"])
                factor = _to_logarithms(constraint, problem.value) if logarithmic_duals else 1.0
                _save_duals(constraint, dense(multipliers) * factor)
    is_open = result.bound is None or result.bound["gap"] is None or result.bound["gap"] > CLOSED
    if result.status not in _PROVED or (status == cp.OPTIMAL and loaded.statement.is_mixed and is_open):
        warnings.warn(f"dcsolve: {result.message}", stacklevel=4)


def _to_logarithms(constraint: Any, objective: Any) -> Any:
    """The duals of a geometric program are those of its logarithmic form."""
    with np.errstate(all="ignore"):
        return np.asarray(constraint.args[-1].value) / objective


def _save_duals(constraint: Any, multipliers: Any) -> None:
    """CVXPY's Lagrangian is ours, so the signs stay."""
    first, *others = constraint.dual_variables
    first.save_value(multipliers.reshape(first.shape) if first.shape else multipliers.item())
    if others:  # the vector part of a second-order cone, which is not determined at its apex
        vectors = np.asarray(constraint.args[1].value)
        lengths = np.sqrt((vectors**2).sum(axis=constraint.axis if vectors.ndim == 2 else None, keepdims=True))
        weights = multipliers.reshape(lengths.shape)
        if ((lengths > 0) | (weights == 0)).all():
            others[0].save_value(-weights * vectors / np.where(lengths > 0, lengths, 1))
