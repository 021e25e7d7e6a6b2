"""Models in CVXPY: the kinds in DCCP's paper against DCCP, and convex ones of matrices against Clarabel."""

import time
import warnings
from statistics import median
from typing import Any

import numpy as np

from benchmarks.harness.bench import Bench
from benchmarks.harness.figures import FEASIBLE, HIT, Records, group, is_feasible, is_solved, typical_seconds
from benchmarks.harness.jobs import Job, Record
from benchmarks.harness.measure import warm_up
from benchmarks.harness.report import Report, tally

STARTS, DRAWS = 5, 3
DECADES = 4.0
"""dcsolve gets each state or feature in a unit of up to so many powers of ten. Clarabel gets units of 1."""


def _record(problem: Any, solver: str, time_limit: float, seed: int) -> Record:
    import cvxpy as cp

    from dcsolve.cvxpy import solve

    failures: tuple[type[Exception], ...] = () if solver == "default" else (cp.SolverError,)
    if solver == "dccp":
        import dccp

        failures += (dccp.utils.NonDCCPError,)
    warm_up()
    began = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        try:
            if solver == "default":
                solve(problem, time_limit=time_limit, seed=seed)
            elif solver == "dccp":
                dccp.dccp(problem, seed=seed)
            else:
                problem.solve(solver=cp.CLARABEL)
        except failures:
            return {"status": "stopped", "seconds": time.process_time() - began}
    record = {
        "status": "converged" if problem.status == cp.OPTIMAL else "stopped",
        "seconds": time.process_time() - began,
    }
    if any(variable.value is None for variable in problem.variables()):
        return record
    sign = -1 if isinstance(problem.objective, cp.Maximize) else 1
    misses = (np.max(row.violation()) / _size(row) for row in problem.constraints)
    figures = {"objective": sign * float(problem.objective.value), "violation": float(max(misses, default=0.0))}
    return record | figures if np.isfinite(list(figures.values())).all() else record


def _size(row: Any) -> float:
    """At least 1, and the largest entry of its sides and its variables."""
    return max(1.0, *(np.abs(part.value).max() for part in (*row.args, *row.variables())))


def measure_dccp(name: str, seed: int, solver: str, time_limit: float) -> Record:
    """The data are fixed. Both solvers get the same start, which is the model's own at seed 0."""
    from benchmarks import dccp_models

    problem, random = getattr(dccp_models, name)(np.random.default_rng(0)), np.random.default_rng(seed)
    for variable in problem.variables():
        if variable.value is None:
            variable.value = variable.project(random.normal(size=variable.shape))
        elif seed:
            variable.value = variable.project(variable.value * random.uniform(0.5, 1.5, variable.shape))
    return _record(problem, solver, time_limit, seed)


def measure_matrices(name: str, seed: int, solver: str, time_limit: float) -> Record:
    from benchmarks import matrix_models

    problem = matrix_models.drawn(getattr(matrix_models, name), seed, DECADES * (solver == "default"))
    return _record(problem, solver, time_limit, 0)


def run(bench: Bench, report: Report) -> None:
    from benchmarks import dccp_models, matrix_models

    kinds = (dccp_models, measure_dccp, "dccp", STARTS), (matrix_models, measure_matrices, "clarabel", DRAWS)
    jobs = [
        Job(f"{name}/{seed}", solver, measure, {"name": name, "seed": seed, "solver": solver, "time_limit": limit})
        for models, measure, peer, seeds in kinds
        for name, limit in ((model.__name__, bench.solve_seconds) for model in models.MODELS)
        for seed in range(bench.seeds or seeds)
        for solver in ("default", peer)
    ]
    runs = bench.run("cvxpy", jobs)
    for models, _, peer, _ in kinds:
        rows, solved, no_worse = [], list[bool](), []
        for name in (model.__name__ for model in models.MODELS):
            ours, theirs = group(runs["default"], name), group(runs[peer], name)
            if ours and theirs:
                own = list(map(is_solved, ours.values()))
                values = _median(ours), _median(theirs)
                rows.append((name, tally(own), *values, typical_seconds(ours), typical_seconds(theirs)))
                solved += own
                no_worse.append(values[0] <= values[1] + HIT * abs(values[1]) + FEASIBLE)
        report.table(("Model", "Solved", "Median", f"{peer}'s", "Seconds", f"{peer}'s seconds"), rows)
        report.count(f"Against {peer}: solved and feasible", solved)
        report.count(f"Against {peer}: no worse in the median", no_worse)


def _median(records: Records) -> float:
    """Of the objectives as minimised, where a point that is not feasible counts as infinite."""
    return median(record["objective"] if is_feasible(record) else np.inf for record in records.values())
