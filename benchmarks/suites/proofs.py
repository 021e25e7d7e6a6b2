"""Global optima proved with `--global`, beside SCIP with the same gap and the same time limit (60 s unless given).

A file is proved if its result is `global` and `verify` accepts it. SCIP's count is on its own word. Times are CPU
seconds, and limits are on the wall clock. A bound is false if it passes the reference by a hit's margin.
"""

import json
import time
from statistics import fmean

import dcsolve
from benchmarks.harness.bench import Bench
from benchmarks.harness.figures import HIT, is_verified
from benchmarks.harness.jobs import Job, Record
from benchmarks.harness.measure import claims, warm_up
from benchmarks.harness.report import Report, tally
from benchmarks.peers import scip
from benchmarks.suites.references import Reference, read_references
from dcsolve.settings import GLOBAL_GAP

GOALS = {
    "boxqp": 58,
    "randqp": 12,
    "minlplib": 42,
    "qplib": 10,
    "biqmac": 11,
    "qplib-converted": 3,
    "qplib-discrete": 2,
    "minlp": 14,
    "minlp-binary": 8,
    "applications": 2,
}
AGAINST_SCIP = tuple(GOALS)[:5]
APPLICATIONS = ("applications/best-subset.yaml", "applications/cardinality-portfolio.yaml")
CONFLICTING = "QPLIB_3814.qplib"
"""It writes a third as 0.3333333333, so its flows cannot balance. The reference point violates its rows by 2e-8."""


def measure_dcsolve(path: str, time_limit: float) -> Record:
    warm_up()
    problem, began = dcsolve.load(path), time.process_time()
    result = dcsolve.solve(problem, gap=GLOBAL_GAP, time_limit=time_limit)
    seconds, text = time.process_time() - began, result.to_json()
    stored, began = json.loads(text), time.process_time()
    verification = dcsolve.verify(problem, stored)
    costs = {"seconds": seconds, "verify_seconds": time.process_time() - began, "megabytes": len(text) / 1e6}
    return claims(result, verification) | costs | {"checked": (result.bound or {}).get("checked")}


def run(bench: Bench, report: Report) -> None:
    limit, rows, every, lead = bench.time_limit or 60, [], [], []
    for folder in bench.folders or GOALS:
        references = _references(bench, folder)
        solvers = {"default": measure_dcsolve} | ({} if folder == "applications" else {"scip": scip.proof})
        jobs = [
            Job(name, solver, function, {"path": str(reference.path), "time_limit": limit}, 60 + 3 * limit)
            for solver, function in solvers.items()
            for name, reference in references.items()
        ]
        runs = bench.run("proofs", jobs)
        ours = [_is_proved(record) for record in runs["default"].values()]
        theirs = [record["status"] == "converged" for record in runs["scip"].values()]
        rows.append((folder, tally(ours), tally(theirs)))
        report.count(f"{folder}: proved", ours, len(references), GOALS.get(folder, 0))
        every += [(references[name], record) for name, record in runs["default"].items() if "seconds" in record]
        if folder in AGAINST_SCIP and ours and len(ours) == len(theirs):
            lead.append(sum(ours) - sum(theirs))
    report.table(("Proved", f"dcsolve, {limit:g} s", f"SCIP, {limit:g} s"), rows)
    report.target("Proved in the first five folders, minus SCIP's", sum(lead) if lead else None, "over", 0)
    report.count("verify accepts", (is_verified(record) for _, record in every))
    sound = (not _is_false(reference, record) for reference, record in every if reference.path.name != CONFLICTING)
    report.count(f"No bound is false, leaving out {CONFLICTING}, whose rows conflict", sound)
    shares = [record["verify_seconds"] / record["seconds"] for _, record in every if record["checked"] is not None]
    report.target("Time to verify / to solve, mean", fmean(shares) if shares else None, "at most", 0.5)
    report.target("Largest result, MB", max((record["megabytes"] for _, record in every), default=None), "at most", 20)


def _references(bench: Bench, folder: str) -> dict[str, Reference]:
    if folder != "applications":
        return read_references(bench.shared / "problems" / folder, floor=1e-2)
    return {name: own for name, own in read_references(bench.shared / folder).items() if name in APPLICATIONS}


def _is_proved(record: Record) -> bool:
    return record.get("optimality") == "global" and is_verified(record)


def _is_false(reference: Reference, record: Record) -> bool:
    if record["checked"] is None or reference.objective is None:
        return record["status"] == "infeasible" != reference.kind
    return reference.sign * (record["checked"] - reference.objective) > HIT * max(
        abs(reference.objective), reference.floor
    )
