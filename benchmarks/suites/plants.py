"""Smooth engineering models in SI units, with default settings, against Ipopt on the same `.nl` file.

CasADi's reader of that file recomputes objective and violation. Reading it and building Ipopt's model are not timed.
A ratio adds 0.1 s to both times, and counts only where Ipopt has reached a verdict.
"""

import tempfile
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from benchmarks.harness.bench import Bench
from benchmarks.harness.figures import is_feasible, is_solved, is_verified
from benchmarks.harness.jobs import Job, Record
from benchmarks.harness.measure import run_dcsolve
from benchmarks.harness.report import Report
from benchmarks.peers import ipopt

FEASIBLE = ("gas_network", "feeder", "reactor", "rocket", "hot_plate", "hydro_cascade")
OVERLOADED = ("overloaded_gas_network", "overloaded_feeder")
SHIFT, GAP = 0.1, 1e-3
VERDICTS = ("Solve_Succeeded", "Infeasible_Problem_Detected")


def measure(name: str, seed: int, size: float, solver: str, time_limit: float) -> Record:
    from benchmarks import plants

    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "plant.nl")
        getattr(plants, name)(np.random.default_rng(seed), size).write(path)
        file = ipopt.NlFile(path)
        if solver == "ipopt":
            return file.solve(time_limit)
        return run_dcsolve(path, {"time_limit": time_limit}, file.assess)[0]


def run(bench: Bench, report: Report) -> None:
    jobs = []
    for name in (*FEASIBLE, *OVERLOADED):
        for seed in range(bench.seeds or 3):
            for solver in ("default", "ipopt"):
                arguments = {"name": name, "seed": seed, "size": bench.size, "time_limit": bench.solve_seconds}
                jobs.append(Job(f"{name}/{seed}", solver, measure, arguments | {"solver": solver}))
    runs = bench.run("plants", jobs)
    pairs = {name: (ours, runs["ipopt"].get(name, {})) for name, ours in runs["default"].items()}
    columns = ("termination", "objective", "seconds")
    rows = [
        (name, ours["status"], *map(ours.get, columns), *map(theirs.get, columns), _ratio(ours, theirs))
        for name, (ours, theirs) in pairs.items()
    ]
    header = ("Model", "Status", "Termination", "Objective", "Seconds", "Ipopt", "Its objective", "Its seconds")
    report.table((*header, "Ratio"), rows)
    feasible = [pair for name, pair in pairs.items() if name.startswith(FEASIBLE)]
    overloaded = [pair for name, pair in pairs.items() if name.startswith(OVERLOADED)]
    report.count("Solved and verified", (is_solved(ours) and is_verified(ours) for ours, _ in feasible))
    report.count("Within 0.1% of Ipopt's point, or better", (_is_as_good(*pair) for pair in feasible if pair[1]))
    is_refused = (ours.get("termination") == "locally-infeasible" for ours, _ in overloaded)
    report.count("Overloaded: locally infeasible", is_refused)
    ratios = [ratio for pair in feasible if (ratio := _ratio(*pair))]
    report.target("Time / Ipopt's, mean", geometric_mean(ratios) if ratios else None, "at most", 1)
    report.target("Time / Ipopt's, worst", max(ratios, default=None), "at most", 2)
    ratios = [ratio for pair in overloaded if (ratio := _ratio(*pair))]
    report.target("Overloaded: time / Ipopt's, mean", geometric_mean(ratios) if ratios else None, "at most", 2)


def _ratio(ours: Record, theirs: Record) -> float | None:
    is_timed = "seconds" in ours and theirs.get("termination") in VERDICTS
    return (ours["seconds"] + SHIFT) / (theirs["seconds"] + SHIFT) if is_timed else None


def _is_as_good(ours: Record, theirs: Record) -> bool:
    if not (is_feasible(ours) and is_feasible(theirs)):
        return is_feasible(ours)
    return ours["objective"] <= theirs["objective"] + GAP * abs(theirs["objective"])
