"""The whole command on problems whose single steps are long, under `--time-limit 3` and under SIGTERM after 3 s.

Either way, a result with a point must be out within 1.2 times the limit and 2 s more, by the clock.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp
from numpy.random import Generator

from benchmarks.harness.bench import Bench
from benchmarks.harness.jobs import Job, Record
from benchmarks.harness.report import Report

LIMIT = 3.0
Problem = dict[str, Any]


def filled_factors(random: Generator, size: float) -> Problem:
    """A linear program whose entries lie at random places."""
    n = round(30_000 * size)
    matrix = sp.random_array((n // 2, n), density=min(8 / n, 1), rng=random)
    data = {"A": matrix, "b": matrix @ random.random(n), "c": random.normal(size=n)}
    variables = {"x": {"shape": n, "lower": 0, "upper": 1}}
    return {"data": data, "variables": variables, "minimize": "c @ x", "subject_to": ["A @ x == b"]}


def heated_cube(random: Generator, size: float) -> Problem:
    """A grid in three dimensions has large separators."""
    side = round(40 * size ** (1 / 3))
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    data = {"L": sp.kronsum(sp.kronsum(line, line), line), "wanted": random.random(side**3)}
    variables = {"t": side**3, "heat": {"shape": side**3, "lower": 0, "upper": 1}}
    rows = ["L @ t + t^3 == heat"]
    return {"data": data, "variables": variables, "minimize": "sum_squares(t - wanted)", "subject_to": rows}


def dense_rows(random: Generator, size: float) -> Problem:
    n = round(1000 * size**0.5)
    data = {"A": random.normal(size=(12 * n, n)), "c": random.normal(size=n)}
    return {"data": data, "variables": {"x": n}, "minimize": "c @ x + sum(x^4)", "subject_to": ["A @ x <= 1"]}


def long_chain(random: Generator, size: float) -> Problem:
    """Even the estimate of its units takes seconds."""
    n = round(150_000 * size)
    variables = {"x": n + 1, "push": {"shape": n, "lower": -1, "upper": 1}}
    rows = [f"x[1:] == x[:-1] + (sin(x[:-1]) + push) / {n}", f"x[0] == {random.uniform(1, 2)}"]
    return {"variables": variables, "minimize": "sum_squares(x) + sum_squares(push)", "subject_to": rows}


def long_sum(random: Generator, size: float) -> Problem:
    """Multiplied out, its Hessian would take 7 GB."""
    n = round(30_000 * size)
    data = {"A": sp.random_array((n, n), density=min(3 / n, 1), rng=random)}
    goal = "sum(log(1 + square(A @ x - 1))) + t"
    rows = ["square(sum(x)) <= t", "abs(x) <= t"]
    return {"data": data, "variables": {"x": n, "t": {"lower": 0}}, "minimize": goal, "subject_to": rows}


PROBLEMS: dict[str, Callable[[Generator, float], Problem]] = {
    make.__name__: make for make in (filled_factors, heated_cube, dense_rows, long_chain, long_sum)
}


def _write(problem: Problem, folder: Path) -> Path:
    files = {}
    for name, array in problem.get("data", {}).items():
        suffix, save = (".mtx", scipy.io.mmwrite) if sp.issparse(array) else (".npy", np.save)
        files[name] = name + suffix
        save(folder / files[name], array)
    (path := folder / "problem.json").write_text(json.dumps(problem | {"data": files}))
    return path


def measure(name: str, size: float, is_signalled: bool) -> Record:
    with tempfile.TemporaryDirectory() as folder:
        path = _write(PROBLEMS[name](np.random.default_rng(0), size), Path(folder))
        limit = [] if is_signalled else ["--time-limit", str(LIMIT)]
        command, began = [sys.executable, "-m", "dcsolve", "solve", str(path), *limit], time.monotonic()
        with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as process:
            for seconds, stop in [(LIMIT, process.terminate)] * is_signalled + [(5 * LIMIT, process.kill)]:
                try:
                    process.communicate(timeout=seconds)
                except subprocess.TimeoutExpired:
                    stop()
            output = process.communicate()[0]
    if not output.rstrip().endswith(b"}"):
        return {"status": "error", "error": f"no result, and the exit code {process.returncode}"}
    seconds, result = time.monotonic() - began, json.loads(output)
    figures = {"termination": result["termination"], "clock_seconds": seconds, "has_point": bool(result["variables"])}
    return {"status": result["status"], **figures}


def run(bench: Bench, report: Report) -> None:
    jobs = [
        Job(f"{name}/{way}", "default", measure, {"name": name, "size": bench.size, "is_signalled": way == "signal"})
        for name in PROBLEMS
        for way in ("limit", "signal")
    ]
    records, columns = bench.run("deadlines", jobs)["default"], ("status", "termination", "clock_seconds")
    rows = [(name, *map(record.get, columns)) for name, record in records.items()]
    report.table(("Problem", "Status", "Termination", "Seconds"), rows)
    in_time = (r.get("has_point", False) and r["clock_seconds"] <= 1.2 * LIMIT + 2 for r in records.values())
    report.count("A result in time", in_time, len(jobs))
