"""Whether a model loses anything by coming through Pyomo: its answers, or time.

Usage: python benchmarks/pyomo_models.py [FOLDER ...] [--rows N] [--repeats R]. Each MPS or LP file in the folders is
rewritten by Pyomo as .nl and solved both ways. Then a model of N scalar rows is timed against the same model as one
family in a problem file. Exits 1 if a target is missed.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

import dcsolve
from dcsolve.loader import read_record
from dcsolve.tape.evaluation import evaluate
from dcsolve.tape.tape import record

MOST_SOLVE_RATIO = 2
MOST_LOAD_GROWTH = 1.5
"""Of the time for each byte, when the file grows eightfold."""


def write_nl(model: pyo.ConcreteModel, path: Path) -> Path:
    model.write(str(path), io_options={"symbolic_solver_labels": True})
    return path


def as_pyomo(program) -> pyo.ConcreteModel:
    """The model of a standard file's record."""

    def finite(side: float) -> float | None:
        return float(side) if np.isfinite(side) else None

    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(len(program.lower)), bounds=lambda _, j: (program.lower[j], program.upper[j]))
    for j in np.flatnonzero(program.integer).tolist():
        x[j].domain = pyo.Integers
    terms: list[list] = [[program.constant], *([] for _ in program.row_lower)]
    for k, j, v in zip(*(part.tolist() for part in program.linear), strict=True):
        terms[k].append(v * x[j])
    for k, i, j, v in zip(*(part.tolist() for part in program.quadratic), strict=True):
        terms[k].append(v * x[i] * x[j])
    model.goal = pyo.Objective(expr=sum(terms[0]), sense=pyo.maximize if program.maximize else pyo.minimize)
    model.rows = pyo.ConstraintList()
    for row, lower, upper in zip(terms[1:], program.row_lower, program.row_upper, strict=True):
        if row:
            model.rows.add((finite(lower), sum(row), finite(upper)))
    return model


def objective_gap(original: dcsolve.Problem, rewritten: dcsolve.Problem) -> float:
    """The largest relative difference of the two objectives at random points."""
    order = [int(name[2:-1]) for name in rewritten.variables[0].names]
    gaps = []
    for point in np.random.default_rng(0).normal(size=(5, original.variables[0].size)):
        first, second = (
            evaluate(record(problem.variables, [problem.objective]), x).values[0]
            for problem, x in ((original, point), (rewritten, point[order]))
        )
        gaps.append(abs(first - second) / max(1, abs(first)))
    return max(gaps)


def compare_files(paths: list[Path], scratch: Path) -> bool:
    print("file                      gap  original    as .nl  verified")
    met = 0
    for path in paths:
        original = dcsolve.load(path)
        rewritten = dcsolve.load(write_nl(as_pyomo(read_record(path)), scratch / "model.nl"))
        gap, before, after = objective_gap(original, rewritten), dcsolve.solve(original), dcsolve.solve(rewritten)
        verified = dcsolve.verify(scratch / "model.nl", after).accepted
        met += gap < 1e-12 and verified and (after.status == "solved" or before.status != "solved")
        print(f"{path.stem:22} {gap:6.0e} {before.status:>9} {after.status:>9} {verified!s:>9}", flush=True)
    print(f"{met} of {len(paths)} files meet the target\n")
    return met == len(paths)


def chain(rows: int) -> tuple[pyo.ConcreteModel, dict]:
    """Points nearest to given ones, of which each two neighbours lie outside a circle: by rows, and as a family."""
    random = np.random.default_rng(0)
    target, radius = random.normal(size=rows + 1), random.uniform(0.2, 1, rows)
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(rows + 1), bounds=(-5, 5), initialize=1)
    model.goal = pyo.Objective(expr=sum((x[i] - level) ** 2 for i, level in enumerate(target.tolist())))
    model.apart = pyo.Constraint(range(rows), rule=lambda _, i: x[i] ** 2 + x[i + 1] ** 2 >= float(radius[i]))
    return model, {
        "data": {"target": target, "radius": radius, "n": rows},
        "variables": {"x": {"shape": rows + 1, "lower": -5, "upper": 5, "start": 1}},
        "minimize": "sum_squares(x - target)",
        "subject_to": {"apart": "x[i]^2 + x[i + 1]^2 >= radius[i] for i in range(n)"},
    }


def timed(repeats: int, function, *arguments):
    """The least CPU time, and the last value."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        value = function(*arguments)
        times.append(time.process_time() - began)
    return min(times), value


def compare_times(rows: int, repeats: int, scratch: Path) -> bool:
    print("   rows     MB  load s  s per MB")
    rates = []
    for count in (rows // 2, rows, 4 * rows):
        path = write_nl(chain(count)[0], scratch / f"chain{count}.nl")
        seconds, megabytes = timed(repeats, dcsolve.load, path)[0], path.stat().st_size / 1e6
        rates.append(seconds / megabytes)
        print(f"{count:7} {megabytes:6.1f} {seconds:7.2f} {rates[-1]:9.3f}", flush=True)
    by_rows, as_family = dcsolve.load(scratch / f"chain{rows}.nl"), dcsolve.load(chain(rows)[1])
    (ours, first), (theirs, second) = (timed(repeats, dcsolve.solve, problem) for problem in (by_rows, as_family))
    print(f"\n{rows} rows: {ours:.2f} s, {first.status}, objective {first.objective}")
    print(f"one family: {theirs:.2f} s, {second.status}, objective {second.objective}\nratio {ours / theirs:.2f}")
    is_solved = first.status == second.status == "solved"
    return is_solved and ours <= MOST_SOLVE_RATIO * theirs and rates[-1] <= MOST_LOAD_GROWTH * rates[0]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--rows", type=int, default=20_000, help="0 skips the timing")
    parser.add_argument("--repeats", type=int, default=3, help="the best counts; the first pays for imports")
    arguments = parser.parse_args()
    paths = [
        path for folder in arguments.folders for path in sorted(folder.iterdir()) if path.suffix in (".mps", ".lp")
    ]
    with tempfile.TemporaryDirectory() as scratch:
        files_agree = not arguments.folders or (bool(paths) and compare_files(paths, Path(scratch)))
        times_agree = not arguments.rows or compare_times(arguments.rows, arguments.repeats, Path(scratch))
    return int(not (files_agree and times_agree))


if __name__ == "__main__":
    sys.exit(main())
