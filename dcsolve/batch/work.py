"""One task, from its file to its line."""

import signal
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from dcsolve.batch.tasks import Recipe, Task
from dcsolve.formats.batch_lines import part
from dcsolve.formats.errors import InputError, gist, is_lack_of_memory
from dcsolve.formats.strict_json import dumps
from dcsolve.parallel import WorkerHung, WorkerLost
from dcsolve.result import Result
from dcsolve.settings import resolve

if TYPE_CHECKING:
    from dcsolve.algebra.arrays import Floats
    from dcsolve.expression.problem import Problem
    from dcsolve.loader.origin import Origin

_latest: dict[str, "Origin"] = {}
"""What this worker's last task was built from."""


@dataclass
class Finished:
    """A line, and what the batch needs to know without parsing it."""

    line: bytes
    status: str
    message: str | None


def solve_task(shared: tuple[Recipe, bool], task: Task) -> Finished:
    """Runs in a worker process. `shared` also says whether that is on a cluster."""
    from dcsolve.driver.run import solve

    recipe, on_cluster = shared
    problem = _problem(task, recipe)
    settings = resolve(problem.options, task.options | {"jobs": 1})
    result = solve(problem, settings, start=_start(problem, task, recipe), keep_trace=recipe.trace)
    if on_cluster and result.signal == signal.SIGTERM:
        raise WorkerLost("the worker was ended by SIGTERM")  # its node is being taken back: another will do the task
    return _finished(task, result, None)


def failed(task: Task, recipe: Recipe, error: BaseException, memory: int) -> Finished:
    """The line of a task that has no result. `memory` is its limit, or 0."""
    failure, message = _diagnosis(error, memory)
    result = Result(
        problem={
            "path": task.path,
            "set": task.overrides,
            "sha256": None,
            "format": recipe.format,
            "relax": recipe.relax,
        },
        status="error",
        termination="time-limit" if failure == "hang" else None,
        message=message,
    )
    return _finished(task, result, failure)


def is_settled(result: dict[str, Any]) -> bool:
    """Whether solving the task again would change nothing."""
    if result["status"] == "error":
        return part(result, "task", "failure") == "input"
    return result.get("termination") != "interrupted"


def _problem(task: Task, recipe: Recipe) -> "Problem":
    """Along a sweep of numbers, a worker reads the files once."""
    from dcsolve.loader import load

    started = time.perf_counter()
    if task.source in _latest:
        return _latest[task.source].with_data(task.numbers).problem(started)
    _latest.clear()
    problem = load(task.path, set=task.overrides, format=recipe.format, relax=recipe.relax, limits=recipe.limits)
    if problem.origin is not None:
        _latest[task.source] = problem.origin
    return problem


def _start(problem: "Problem", task: Task, recipe: Recipe) -> "Floats | None":
    from dcsolve.checker.point import flat_point
    from dcsolve.points import load_point
    from dcsolve.warm_start import still_fitting

    if task.warm_start is None:
        return None if recipe.start is None else load_point(problem, recipe.start, partial=True, limits=recipe.limits)
    fitting = still_fitting(problem, task.warm_start)
    return flat_point(problem.variables, fitting, partial=True) if fitting else None


def _finished(task: Task, result: Result, failure: str | None) -> Finished:
    about = {"index": task.index, "sweep": task.sweep, "options": task.options, "failure": failure}
    line = dumps({"id": task.id, **result.to_dict(), "task": about}, one_line=True)
    return Finished(line.encode() + b"\n", str(result.status), result.message)


def _diagnosis(error: BaseException, memory: int) -> tuple[str, str]:
    allowed = f"the {memory / 2**20:.0f} MiB of --memory-limit" if memory else "the machine had"
    if isinstance(error, InputError):
        return "input", str(error)
    if is_lack_of_memory(error):
        return "memory", f"The task ran out of memory: it needed more than {allowed}. Allow more, and --resume."
    if isinstance(error, WorkerHung):
        return "hang", f"The task ran past its time limit: {error}. Check that its files can be read."
    if isinstance(error, WorkerLost | OSError):
        return "crash", f"The task crashed: {error}. It may have needed more memory than {allowed}."
    cause = f"{type(error).__name__}: {gist(error)}"
    return "bug", f"This is a bug in dcsolve ({cause}). `dcsolve solve` under DCSOLVE_DEBUG=1 shows where."
