"""Planning models in raw units, each in several spellings, against SCIP; and linear ones against HiGHS alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import dcsolve
from benchmarks.harness.bench import Bench
from benchmarks.harness.figures import HIT, Records, gap, is_feasible, is_solved, is_verified, time_ratio
from benchmarks.harness.jobs import Job, Record
from benchmarks.harness.measure import run_dcsolve
from benchmarks.harness.report import Report
from benchmarks.peers import highs, scip
from benchmarks.plans import MILPS, PLANS, Plan
from benchmarks.programs import Program
from dcsolve.conversion.programs import quadratic_program
from dcsolve.formats.errors import Place
from dcsolve.formats.limits import Limits

MILP_SEEDS = {"knapsacks": 4, "cover": 3, "warehouses": 3}
MILP_SECONDS = 60
AS_GOOD = 1e-3


def _plan(model: str, seed: int) -> Plan:
    random = np.random.default_rng(seed)
    return PLANS[model](random) if model in PLANS else Plan({"": MILPS[model](random)})


def measure(model: str, seed: int, spelling: str, solver: str, seconds: float) -> Record:
    """Every spelling's point is judged on the first spelling's matrices, which the peers are given."""
    plan = _plan(model, seed)
    plain = next(iter(plan.spellings.values()))
    program = Program(quadratic_program(dcsolve.load(plain), Place(model), Limits()))
    if solver == "scip":
        return scip.on_program(program, seconds, HIT)
    if solver == "highs":
        return highs.on_program(program, seconds)

    def assess(variables: Mapping[str, Any]) -> tuple[float, float]:
        arrays = {name: np.array(values) for name, values in variables.items()}
        arrays = {**plan.implied(**arrays), **arrays}
        return program.assess({"x": np.concatenate([np.ravel(arrays[name]) for name in plain["variables"]])})

    options = {"search": seconds} if solver == "search" else {"time_limit": seconds}
    record, result = run_dcsolve(plan.spellings[spelling], options, assess)
    return record | {"bound": result.bound and result.bound["value"]}


def _job(model: str, seed: int, spelling: str, solver: str, seconds: float) -> Job:
    arguments = {"model": model, "seed": seed, "spelling": spelling, "solver": solver, "seconds": seconds}
    return Job(f"{model}/{seed}/{spelling}".rstrip("/"), solver, measure, arguments)


def run(bench: Bench, report: Report) -> None:
    jobs = []
    for model in PLANS:
        for seed in range(bench.seeds or 1):
            jobs += [_job(model, seed, name, "default", bench.solve_seconds) for name in _plan(model, seed).spellings]
            jobs.append(_job(model, seed, "", "scip", bench.search_seconds))
    for model, seeds in MILP_SEEDS.items():
        for seed in range(bench.seeds or seeds):
            jobs += [_job(model, seed, "", solver, MILP_SECONDS) for solver in ("search", "highs")]
    runs = bench.run("plans", jobs)
    peers = {
        name: runs["scip"][model] for name in runs["default"] if (model := name.rpartition("/")[0]) in runs["scip"]
    }
    _compare(report, "Plans", "SCIP", runs["default"], peers, AS_GOOD, 1.0)
    _compare(report, "MILPs", "HiGHS", runs["search"], runs["highs"], HIT, 1.5)


def _compare(report: Report, what: str, peer: str, ours: Records, theirs: Records, room: float, ratio: float) -> None:
    pairs = {name: (ours[name], theirs[name]) for name in ours if name in theirs}
    rows = [
        (name, _full(a, "objective"), _full(a, "bound"), _full(b, "objective"), a.get("seconds"), b.get("seconds"))
        for name, (a, b) in pairs.items()
    ]
    report.table((what, "Objective", "Bound", peer, "Seconds", f"{peer}'s"), rows)
    judged = [(a, b["objective"]) for a, b in pairs.values() if is_feasible(b)]
    report.count(
        f"{what}: solved and verified", (is_solved(record) and is_verified(record) for record in ours.values())
    )
    report.count(f"{what}: as good as {peer}", (gap(record, value, 1) <= room for record, value in judged))
    bounds = [(record["bound"], value) for record, value in judged if record.get("bound") is not None]
    report.count(f"{what}: {peer} beats no bound", (bound <= value + 1e-5 * abs(value) for bound, value in bounds))
    report.target(f"{what}: time over {peer}'s", time_ratio(ours, theirs), "at most", ratio)


def _full(record: Record, key: str) -> str | None:
    return None if record.get(key) is None else f"{record[key]:.7g}"
