"""Public files in standard formats.

Objective and violation are recomputed from the file. A point is feasible within 1e-5 of the size of each row's terms,
and a hit is feasible and within 1e-4 of the reference. Times are geometric means of CPU seconds, shifted by 0.01, and
count whether or not the run succeeded. Reading the file and building a peer's model are not timed.
"""

import runpy
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.harness.bench import Bench, Runs
from benchmarks.harness.figures import (
    SHIFT_SECONDS,
    Records,
    is_feasible,
    is_solved,
    is_verified,
    time_ratio,
    total_ratio,
    typical_seconds,
)
from benchmarks.harness.jobs import Job, Record
from benchmarks.harness.measure import run_dcsolve
from benchmarks.harness.report import Report, tally
from benchmarks.peers import ipopt, scip, slsqp
from benchmarks.programs import Program
from benchmarks.suites.references import Reference, dcsolve_options, read_references, run_search, search_heading, within


class Goals(NamedTuple):
    unsolved: int = 0
    """How many files may be left unsolved."""
    hits: tuple[int | None, int | None, int | None] = (None, None, None)
    """By default, with --starts 20 and with --search 10."""
    gaps: tuple[float | None, float | None, float | None] = (None, None, None)
    """Likewise, what every file must come within."""
    accuracy: float | None = None
    """Given for convex folders, where every solved file must have the reference value."""
    binary: bool = False


FOLDERS = {
    "boxqp": Goals(hits=(45, 58, 59)),
    "randqp": Goals(hits=(9, 12, 12)),
    "qplib": Goals(hits=(12, 16, 17)),
    "minlplib": Goals(unsolved=1, hits=(35, 42, 44)),
    "qplib-converted": Goals(unsolved=3, hits=(10, 15, 16)),
    "maros-meszaros": Goals(accuracy=1e-5),
    "netlib": Goals(accuracy=1e-6),
    "qplib-discrete": Goals(hits=(None, None, 6), binary=True),
    "biqmac": Goals(hits=(None, None, 13), gaps=(0.02, 0.005, 0.005), binary=True),
}
SLSQP_SIZE = 150
DCSOLVE = ("default", "plain", "starts", "search")


def measure_dcsolve(path: str, options: dict[str, Any], judge: bool) -> Record:
    record, result = run_dcsolve(path, options, Program.read(path).assess)
    if judge and result.status in ("solved", "feasible") and (outside := _outside_judge(Path(path).parents[1])):
        record["fault"] = outside["read"](path).fault(result.to_dict())
    return record


def measure_peer(path: str, solver: str, time_limit: float) -> Record:
    program = Program.read(path)
    if solver.startswith("ipopt"):
        return ipopt.on_program(program, 20 if solver == "ipopt-starts" else 1, time_limit)
    return {"scip": scip, "slsqp": slsqp}[solver].on_program(program, time_limit)


@cache
def _outside_judge(folder: Path) -> dict[str, Any] | None:
    """The script that comes with the public files. It reads them itself, and looks for descent and for flips."""
    script = folder / "judge.py"
    return runpy.run_path(str(script)) if script.exists() and find_spec("pyscipopt") else None


def run(bench: Bench, report: Report) -> None:
    folders = {}
    for folder in filter(FOLDERS.__contains__, bench.folders or FOLDERS):
        references = read_references(bench.shared / "problems" / folder, floor=1e-2)
        if any(map(bench.picks, references)):
            folders[folder] = references, _run_folder(bench, FOLDERS[folder], references)
    headings = {"default": "default", "plain": "--search 0", "starts": "--starts 20", "search": search_heading(bench)}
    headings |= {"ipopt": "Ipopt", "ipopt-starts": "Ipopt, 20 starts", "slsqp": "SLSQP (small files)"}
    headings |= {"scip": f"SCIP, {bench.search_seconds:g} s"}

    def table(title: str, solvers: list[str], figure: Any) -> None:
        rows = [(name, *(figure(files, runs[s]) for s in solvers)) for name, (files, runs) in folders.items()]
        report.table((title, *map(headings.get, solvers)), rows)

    table("Solved", ["default", "plain", "ipopt", "slsqp"], lambda _, records: tally(map(is_solved, records.values())))
    table("Hits", list(headings), lambda references, records: tally(within(references, records)))
    timed = [solver for solver in headings if solver not in ("search", "scip")]
    table("Seconds", timed, lambda _, records: typical_seconds(records, SHIFT_SECONDS))
    faults = [
        (name, headings[solver], record["status"], record.get("termination"), fault)
        for references, runs in folders.values()
        for solver in DCSOLVE
        for name, record in runs[solver].items()
        if (fault := _fault(references[name], record))
    ]
    report.table(("Fault", "Run", "Status", "Termination", "What"), faults)
    for folder, (references, runs) in folders.items():
        _reliability_targets(report, folder, references, runs)
        _quality_targets(report, folder, references, runs, headings)
    continuous = [runs for folder, (_, runs) in folders.items() if not FOLDERS[folder].binary]
    merged = {
        label: {name: record for runs in continuous for name, record in runs[solver].items()}
        for solver, label in (("default", "dcsolve"), ("plain", "dcsolve --search 0"), ("ipopt", "Ipopt"))
    }
    report.profile("public-profile", merged, is_solved, "solved")


def _run_folder(bench: Bench, goals: Goals, references: dict[str, Reference]) -> Runs:
    job = partial(_job, bench, references)
    nonconvex = goals.accuracy is None
    solvers = ["default", "plain"] + ["starts"] * nonconvex
    solvers += [] if goals.binary else ["ipopt", "slsqp"] + ["ipopt-starts"] * nonconvex
    jobs = [
        job(name, solver)
        for name, reference in references.items()
        for solver in solvers
        if solver != "slsqp" or reference.size <= SLSQP_SIZE
    ]
    few, rest = bench.rationed([job(name, "scip") for name in references if nonconvex])
    runs = bench.run("public", jobs + few, rest)
    if nonconvex:
        runs["search"] = run_search(bench, "public", references, runs, job)
    return runs


def _job(bench: Bench, references: dict[str, Reference], name: str, solver: str) -> Job:
    path, limit = str(references[name].path), bench.search_seconds if solver == "scip" else bench.solve_seconds
    if solver in DCSOLVE:
        arguments = {"path": path, "options": dcsolve_options(bench, solver), "judge": solver == "default"}
        return Job(name, solver, measure_dcsolve, arguments, deadline=30 + 3 * arguments["options"]["time_limit"])
    return Job(name, solver, measure_peer, {"path": path, "solver": solver, "time_limit": limit}, 60 + 3 * limit)


def _has_expected_status(reference: Reference, record: Record) -> bool:
    return record["status"] == reference.kind if reference.objective is None else is_solved(record)


def _beats_optimum(reference: Reference, record: Record) -> bool:
    if not (reference.kind.startswith("optimal") and is_feasible(record)):
        return False
    return reference.sign * (reference.objective - record["objective"]) > 1e-5 * max(1, abs(reference.objective))


def _fault(reference: Reference, record: Record) -> str | None:
    if not _has_expected_status(reference, record):
        return f"expected {reference.kind if reference.objective is None else 'solved and feasible'}"
    if _beats_optimum(reference, record):
        return "beats a proven optimum"
    return record["rejection"] or record.get("fault")


def _reliability_targets(report: Report, folder: str, references: dict[str, Reference], runs: Runs) -> None:
    goals, total, default = FOLDERS[folder], len(references), runs["default"]
    solved = [_has_expected_status(references[name], record) for name, record in default.items()]
    report.count(f"{folder}: solved, or shown to have no optimum", solved, total, total - goals.unsolved)
    every = [(references[name], record) for solver in DCSOLVE for name, record in runs[solver].items()]
    report.count(f"{folder}: verify accepts", (is_verified(record) for _, record in every))
    judged = [record["fault"] is None for record in default.values() if "fault" in record]
    report.count(f"{folder}: judge.py accepts" + ", and no flip improves" * goals.binary, judged)
    report.count(f"{folder}: no proven optimum is beaten", (not _beats_optimum(*pair) for pair in every))
    if goals.accuracy:
        errors = [
            abs(record["objective"] - value) / max(1, abs(value)) if is_feasible(record) else float("inf")
            for name, record in default.items()
            if (value := references[name].objective) is not None
        ]
        report.target(f"{folder}: largest error in the objective", max(errors, default=None), "at most", goals.accuracy)
    if folder == "maros-meszaros":  # its file VALUES is slightly indefinite
        proved = (record.get("optimality") == "global" for record in default.values())
        report.count(f"{folder}: proved global", proved, total, total - 1)


def _quality_targets(
    report: Report, folder: str, references: dict[str, Reference], runs: Runs, headings: dict[str, str]
) -> None:
    goals, total = FOLDERS[folder], len(references)
    for solver, hits, gap in zip(("default", "starts", "search"), goals.hits, goals.gaps, strict=True):
        if hits:
            report.count(f"{folder}: hits, {headings[solver]}", within(references, runs[solver]), total, hits)
        if gap:
            report.count(
                f"{folder}: within {gap:.1%}, {headings[solver]}", within(references, runs[solver], gap), total
            )
    report.target(
        f"{folder}: total time, default / --search 0", total_ratio(runs["default"], runs["plain"]), "at most", 5
    )
    if not goals.binary:
        slower = time_ratio(runs["plain"], runs["ipopt"], SHIFT_SECONDS)
        report.target(f"{folder}: time, --search 0 / Ipopt", slower, "at most", 1)
    if folder == "boxqp":
        ours, theirs = runs["starts"], runs["ipopt-starts"]
        report.target(f"{folder}: total time of 20 starts / Ipopt's", total_ratio(ours, theirs), "at most", 1 / 3)
        report.target(f"{folder}: hits of 20 starts, minus Ipopt's", _lead(references, ours, theirs), "over", 0)


def _lead(references: dict[str, Reference], ours: Records, theirs: Records) -> int | None:
    if not ours or ours.keys() != theirs.keys():
        return None
    return sum(within(references, ours)) - sum(within(references, theirs))
