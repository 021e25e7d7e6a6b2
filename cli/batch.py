"""`dcsolve batch`."""

import json
import os
import re
import sys
from contextlib import closing
from functools import partial
from typing import Any

import click

from dcsolve.cli.errors import NOT_SOLVED, complain, prepare_for_dask
from dcsolve.cli.options import FILE, parse_value, problem_options, setting_options
from dcsolve.cli.output import refuse_overwriting
from dcsolve.cli.signals import stop_request
from dcsolve.cli.streams import decorated, on_terminal
from dcsolve.formats.errors import InputError
from dcsolve.formats.extensions import named_format
from dcsolve.formats.limits import Limits
from dcsolve.settings import SETTINGS, as_strict_json, find_setting

_LEAST_MEMORY = 64 * 2**20


@click.command("batch")
@click.argument("arguments", metavar="PATHS...", nargs=-1, type=FILE)
@click.option(
    "-o",
    "--output",
    type=FILE,
    metavar="FILE",
    help="Write the lines to FILE instead of stdout. {shard} in its name stands for the shard's number.",
)
@click.option(
    "--resume", is_flag=True, help="Continue the output file: solve the tasks that are missing, interrupted or crashed."
)
@click.option("--force", is_flag=True, help="Overwrite the output file if it exists.")
@click.option(
    "--sweep",
    "sweeps",
    metavar="NAME=VALUES",
    multiple=True,
    help="Solve for each value of a data entry, or of a setting written options.NAME. VALUES is a list such as "
    "10,20,40, or FIRST:LAST, FIRST:LAST:STEP or FIRST:LAST:xFACTOR. Several sweeps give every combination.",
)
@click.option("--warm-start", is_flag=True, help="Along the last --sweep, start each task where the one before ended.")
@click.option("--jobs", metavar="N", help="Solve N tasks at once. Default: the CPUs granted to this process.")
@click.option(
    "--shard", metavar="I/N", help="Solve only part I of N, counted from 0. In a SLURM job array, write auto or auto/N."
)
@click.option(
    "--scheduler", metavar="ADDRESS", help="Run the tasks on Dask. Give the scheduler's address or its scheduler file."
)
@click.option("--memory-limit", metavar="SIZE", help="What each task may allocate, such as 500M or 4G. Linux only.")
@setting_options(without=["jobs"])
@click.option("--start", type=FILE, metavar="POINT", help="Start every task from this result, map or .sol file.")
@problem_options
@click.option("--trace", is_flag=True, help="Keep each task's progress in its line, and print it on stderr as JSON.")
@click.option("-q", "--quiet", is_flag=True, help="Show no progress and no summary.")
@click.option(
    "-v", "--verbose", is_flag=True, help="Show each task's status and the summary, even if stderr is not a terminal."
)
def command(
    arguments: tuple[str, ...],
    output: str | None,
    resume: bool,
    force: bool,
    sweeps: tuple[str, ...],
    warm_start: bool,
    jobs: str | None,
    shard: str | None,
    scheduler: str | None,
    memory_limit: str | None,
    start: str | None,
    overrides: dict[str, Any],
    format: str | None,
    relax: bool,
    limits: Limits,
    trace: bool,
    quiet: bool,
    verbose: bool,
    **given: Any,
) -> int:
    """Solve many problems or a sweep, one result on each line.

    PATHS are problem files, folders to search for them, or `-` for a list of paths on stdin. There is one task for each
    problem and each combination of swept values. Settings such as --time-limit hold for each task.

    A task that has bad input, crashes, hangs or runs out of memory gives a line with the status `error`, and the others
    go on. However a batch ends, the same command with --resume finishes it. The exit code is 0 if every task is solved,
    and 3 if not.
    """
    from dcsolve.batch.paths import problem_paths
    from dcsolve.batch.report import summary
    from dcsolve.batch.runner import Resources, run_batch
    from dcsolve.batch.shards import Shard, parse_shard
    from dcsolve.batch.tasks import Plan, Recipe
    from dcsolve.cli.batch_progress import BatchDisplay
    from dcsolve.formats.batch_file import open_output
    from dcsolve.parallel import granted_cpus

    if warm_start and not sweeps:
        raise InputError("--warm-start needs a sweep to follow", "Add one, such as --sweep K=10:50:10.")
    if scheduler is not None:
        prepare_for_dask()
    _check_reading(start, format)
    options = {name: as_strict_json(value) for name, value in given.items() if value is not None}
    recipe = Recipe(overrides, options, format, relax, limits, start, trace)
    swept, part = _swept(sweeps, overrides, options), Shard() if shard is None else parse_shard(shard)
    workers = granted_cpus() if jobs is None else SETTINGS["jobs"].check(jobs)
    resources = Resources(workers, scheduler, _memory(memory_limit, local=scheduler is None))
    paths = problem_paths(arguments or ([] if sys.stdin.isatty() else ["-"]), output)
    target = (output or "-").replace("{shard}", str(part.index))
    refuse_overwriting(target, [*paths, *filter(None, [start])])

    for_people = not (quiet or trace)
    lines_on_screen = target == "-" and sys.stdout.isatty()
    bar = for_people and decorated() and not lines_on_screen
    display = BatchDisplay(bar=bar, each_task=verbose, trace=trace, notes=for_people)
    opener = partial(open_output, target, resume=resume, force=force, warn=complain)
    with stop_request() as signals, closing(display):
        plan = Plan(paths, recipe, swept, warm_start, part)
        tally = run_batch(plan, resources, opener, display, lambda: bool(signals))
    if verbose or on_terminal():
        kept = f" ({tally.kept} from earlier runs)" if tally.kept else ""
        display.note(f"{tally.statuses.total()} of {tally.total} tasks{kept}: {summary(tally.statuses) or 'none'}")
        if signals and target != "-":
            display.note("Interrupted. The same command with --resume goes on.")
    if signals:
        return 128 + signals[0]
    return 0 if tally.statuses["solved"] == tally.total else NOT_SOLVED


def _check_reading(start: str | None, format: str | None) -> None:
    """Refuse once what would fail in every task."""
    if start is not None and not os.path.isfile(start):
        raise InputError(f"--start needs a file that every task can read, and `{start}` is none", "Check the path.")
    if format is not None:
        named_format(format)


def _swept(words: tuple[str, ...], overrides: dict[str, Any], options: dict[str, Any]) -> dict[str, list[Any]]:
    from dcsolve.batch.sweeps import SETTING_PREFIX, parse_sweep

    swept: dict[str, list[Any]] = {}
    for sweep in map(parse_sweep, words):
        if sweep.name.startswith(SETTING_PREFIX):
            setting = find_setting(sweep.name.removeprefix(SETTING_PREFIX))
            if setting.name == "jobs":
                raise InputError("`jobs` cannot be swept: each task of a batch has one process", "Use --jobs.")
            name, is_fixed = SETTING_PREFIX + setting.name, setting.name in options
            values = [as_strict_json(setting.check(text)) for text in sweep.values]
        else:
            name, is_fixed = sweep.name, sweep.name in overrides
            values = [parse_value(text, f"--sweep {name}") for text in sweep.values]
        if is_fixed or name in swept:
            raise InputError(f"`{name}` is swept, and also given by another flag", "Remove one.")
        swept[name] = list({json.dumps(value): value for value in values}.values())
    return swept


def _memory(text: str | None, *, local: bool) -> int:
    if text is None:
        return 0
    match = re.fullmatch(r"(\d{1,7}(?:\.\d*)?) *([KMGT])(?:I?B)?", text.strip().upper())
    size = int(float(match[1]) * 1024 ** " KMGT".index(match[2])) if match else 0
    if not _LEAST_MEMORY <= size < 2**63:
        raise InputError(f"--memory-limit cannot be `{text}`", "Give at least 64M, with a unit: 500M, 4G.")
    if local and sys.platform != "linux":
        raise InputError("only Linux enforces --memory-limit", "Leave it out.")
    return size
