"""Rerun the tables of the paper's section 6, and print each figure beside the published one.

python -m benchmarks.paper_tables --seeds 10 --records tables.jsonl
"""

import sys
import time
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

import dcsolve
from benchmarks.experiments import Instance, first_experiment, second_experiment
from benchmarks.harness.jobs import Job, Store
from benchmarks.published import FIRST, METHODS, SECOND
from benchmarks.rivals.edca import edca
from benchmarks.rivals.epm import epm
from benchmarks.rivals.split import Split
from dcsolve.budget import Budget
from dcsolve.methods.presets import local_solver
from dcsolve.model.model import Model
from dcsolve.settings import Settings
from dcsolve.tape.program import Program

PUBLISHED = {"first": FIRST, "second": SECOND}
OWN = {"PM1": {"method": "pm", "power": 1}, "PM2": {"method": "pm", "power": 2}, "ALM": {"method": "alm"}}
RIVALS = {"EPM": epm, "EDCA": edca}
TITLES = {
    "objective": "Objective",
    "error": "Relative error",
    "outer": "Outer iterations",
    "subproblems": "Convex subproblems",
    "seconds": "CPU seconds",
}
Record = dict[str, Any]


class Task(NamedTuple):
    experiment: str
    size: int
    epsilon: float
    method: str
    seed: int
    inner: str = "auto"
    least_eigenvalue: float = 0.0


def instance_and_start(task: Task) -> tuple[Instance, np.ndarray]:
    if task.experiment == "first":
        instance = first_experiment(task.size, task.seed, task.least_eigenvalue)
        return instance, instance.arrays["start"]
    instance = second_experiment(task.size, task.seed)
    within_ball = dcsolve.solve(instance.problem | {"subject_to": ["norm1(x) <= s * K"]}, search=0)
    return instance, np.array(within_ball.variables["x"])


def measure(task: Task, seconds: float) -> Record:
    """One run. Objective and violation are recomputed from the instance's own arrays. No certificate is timed."""
    instance, start = instance_and_start(task)
    problem, began = dcsolve.load(instance.problem), time.process_time()
    with np.errstate(all="ignore"):
        if task.method in OWN:
            settings = Settings(preset="paper", epsilon=task.epsilon, inner=task.inner, **OWN[task.method])
            counts = Budget(deadline=time.monotonic() + seconds)
            finish = local_solver(Model(Program.of(problem)), settings, counts).descend(start)
        else:
            finish = counts = RIVALS[task.method](Split(problem), start, epsilon=task.epsilon, seconds=seconds)
    spent = time.process_time() - began
    objective, violation = instance.assess({"x": finish.point})
    return {
        "task": task,
        "termination": finish.termination,
        "objective": objective,
        "violation": violation,
        "error": None if instance.signal is None else instance.error(finish.point),
        "outer": counts.outer,
        "subproblems": counts.subproblems,
        "seconds": spent,
    }


def tables(experiment: str, records: Sequence[Record]) -> Iterator[str]:
    """Markdown. A cell is the mean of the runs, then the published figure in brackets."""
    groups: dict[tuple[int, float, str], list[Record]] = {}
    for record in records:
        if (task := Task(*record["task"])).experiment == experiment:
            groups.setdefault((task.size, task.epsilon, task.method), []).append(record)
    letter = "n" if experiment == "first" else "K"
    for figure, published in PUBLISHED[experiment].items() if groups else []:
        lines = [f"| {letter} | ε | {' | '.join(METHODS)} |", "|---" * (len(METHODS) + 2) + "|"]
        for (size, epsilon), theirs in published.items():
            runs = [groups.get((size, epsilon, method), []) for method in METHODS]
            if any(runs):
                cells = (_cell(figure, ours, value) for ours, value in zip(runs, theirs, strict=True))
                lines.append(f"| {size} | {epsilon} | {' | '.join(cells)} |")
        yield f"### {TITLES[figure]}\n\n" + "\n".join(lines)
    unfinished = [
        f"- {record['task'][3]}, {letter} = {size}, ε = {epsilon}, seed {record['task'][4]}: {record['termination']}"
        for (size, epsilon, _), runs in groups.items()
        for record in runs
        if record["termination"] != "converged"
    ]
    if unfinished:
        yield "A mean marked † includes a run that ended before its stopping test held:\n\n" + "\n".join(unfinished)


def _cell(figure: str, runs: Sequence[Record], published: float) -> str:
    if not runs:
        return f"not run ({_number(figure, published)})"
    mark = "†" * any(run["termination"] != "converged" for run in runs)
    return f"{_number(figure, np.mean([run[figure] for run in runs]))}{mark} ({_number(figure, published)})"


def _number(figure: str, value: float) -> str:
    if figure in ("objective", "error"):
        return f"{value:.3f}" if value < 0 else f"{value:.1e}"
    return f"{value:.2f}" if value < 1 else f"{value:.1f}"


@click.command()
@click.option("--experiment", "experiments", type=click.Choice(list(PUBLISHED)), multiple=True, help="Default: both.")
@click.option("--size", "sizes", type=int, multiple=True, help="Only this n or K.")
@click.option("--method", "methods", type=click.Choice(METHODS), multiple=True, help="Default: all.")
@click.option("--seeds", type=click.IntRange(1), default=10, show_default=True, help="Instances of each size.")
@click.option("--epm-seeds", type=click.IntRange(1), help="Fewer for EPM, which takes most of the time.")
@click.option("--seconds", type=click.FloatRange(0, min_open=True), default=3600, help="The limit for one run.")
@click.option("--inner", type=click.Choice(["auto", "newton"]), default="auto", help="For PM1, PM2 and ALM.")
@click.option("--least-eigenvalue", type=click.FloatRange(0, 20), default=0.0, help="In the first experiment.")
@click.option("--records", type=click.Path(dir_okay=False, path_type=Path), help="Keep each run here, and resume.")
def main(
    experiments: Sequence[str],
    sizes: Sequence[int],
    methods: Sequence[str],
    seeds: int,
    epm_seeds: int | None,
    seconds: float,
    inner: str,
    least_eigenvalue: float,
    records: Path | None,
) -> None:
    """Print the paper's tables in Markdown. docs/paper-tables.md explains the differences."""
    tasks = [
        Task(experiment, size, epsilon, method, seed, inner if method in OWN else "auto", least_eigenvalue)
        for seed, experiment in product(range(seeds), experiments or PUBLISHED)
        for (size, epsilon), method in product(PUBLISHED[experiment]["objective"], methods or METHODS)
        if (not sizes or size in sizes) and (method != "EPM" or seed < (epm_seeds or seeds))
    ]
    if not tasks:
        raise click.BadParameter("the paper has n = 50, 100, 250, 500 and K = 20, 30, 40", param_hint="--size")
    store, done = Store(records) if records else None, []
    for task in tasks:
        job = Job("/".join(map(str, task)), task.method, measure, {"seconds": seconds}, seconds)
        if (record := store.find(job) if store else None) is None:
            record = {"instance": job.instance, "solver": job.solver, "arguments": job.arguments} | measure(
                task, seconds
            )
            print(*task, record["termination"], file=sys.stderr)
            if store:
                store.add(record)
        done.append(record)
    for experiment in experiments or PUBLISHED:
        if blocks := list(tables(experiment, done)):
            print(f"## The {experiment} experiment", *blocks, sep="\n\n", end="\n\n")


if __name__ == "__main__":
    main()
