"""The loop of a batch: hand out tasks while there is room, and write each line as it comes."""

import json
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import Any, Protocol

from dcsolve.batch.inputs import InputFinder, Inputs
from dcsolve.batch.tasks import Plan, Task, identify
from dcsolve.batch.work import Finished, failed, is_settled, solve_task
from dcsolve.formats.batch_file import LineStream
from dcsolve.parallel import POLL_SECONDS, Pool, Reply, open_pool


@dataclass(frozen=True)
class Resources:
    jobs: int = 1
    scheduler: str | None = None
    memory: int = 0
    """The bytes that each task may allocate, or 0."""


@dataclass
class Tally:
    total: int
    statuses: Counter[str] = field(default_factory=Counter)
    kept: int = 0
    """How many of those counted were settled by an earlier run."""
    slots: int = 0


class Watcher(Protocol):
    def finished(self, task: Task, finished: Finished) -> None: ...

    def tick(self, tally: Tally) -> None:
        """Called several times a second."""


def run_batch(
    plan: Plan, resources: Resources, open_output: Callable[[], LineStream], watcher: Watcher, stop: Callable[[], bool]
) -> Tally:
    """Solve what the output lacks. Once `stop()` holds, running tasks write their best point so far."""
    shared = plan.recipe, resources.scheduler is not None
    # The pool comes first: a scheduler that cannot be reached must not cost the file that --force would empty.
    with (
        closing(open_pool(solve_task, shared, **vars(resources))) as pool,
        closing(open_output()) as output,
        closing(_Run(plan, resources, pool, output, watcher, stop)) as run,
    ):
        with suppress(_Stopped):
            run.solve_all()
        run.wind_down()
        output.tidy()
        return run.tally


def hang_seconds(time_limit: float | None) -> float | None:
    """A solve stops itself at its time limit. One that is still running after this long is taken to hang."""
    return None if time_limit is None else 1.2 * time_limit + 3


class _Stopped(Exception):
    pass


@dataclass
class _Chain:
    """Tasks that run one after another, each from the point of the last."""

    tasks: Iterator[Task]
    last_id: str | None = None
    point: dict[str, Any] | int | None = None
    """The latest variables. If an earlier run found them, the offset of their line in the output file."""


class _Run:
    def __init__(
        self,
        plan: Plan,
        resources: Resources,
        pool: Pool,
        output: LineStream,
        watcher: Watcher,
        stop: Callable[[], bool],
    ) -> None:
        self.tally = Tally(plan.count())
        self._plan, self._memory, self._pool = plan, resources.memory, pool
        self._output, self._watcher, self._stop = output, watcher, stop
        self._fresh = map(_Chain, plan.chains())
        self._begun: deque[_Chain] = deque()
        self._finder = InputFinder(plan.recipe, resources.memory, lambda: self._attend(0))
        self._settled = {
            str(line.result.get("id")): (line.result["status"], line.start if line.result.get("variables") else None)
            for line in output.earlier()
            if is_settled(line.result)
        }

    def solve_all(self) -> None:
        while True:
            if self._pool.room() and (chain := self._begun.popleft() if self._begun else next(self._fresh, None)):
                self._advance(chain)
                self._attend(0)
            elif self._pool.running:
                self._attend(POLL_SECONDS)
            else:
                return

    def wind_down(self) -> None:
        if self._pool.running:
            for (_, task), outcome in self._pool.wind_down():
                if outcome.error is None:
                    self._write(task, outcome.value)

    def close(self) -> None:
        self._finder.close()

    def _advance(self, chain: _Chain) -> None:
        """Submit the chain's next task, or settle it at once."""
        task = next(chain.tasks, None)
        if task is None:
            return
        given_limit = task.options.get("time_limit")
        found = self._finder.inputs(task, hang_seconds(given_limit and float(given_limit)))
        inputs: Inputs = found.value or Inputs()
        task.id = chain.last_id = identify(task, self._plan.recipe, inputs.files, chain.last_id)
        if task.id in self._settled:
            status, start = self._settled[task.id]
            self.tally.statuses[status] += 1
            self.tally.kept += 1
            chain.point = chain.point if start is None else start
            self._begun.append(chain)
        elif found.error is not None:
            self._record(chain, task, found)
        else:
            if isinstance(chain.point, int):
                chain.point = self._output.result_at(chain.point)["variables"]
            task.warm_start = chain.point if isinstance(chain.point, dict) else None
            seconds = hang_seconds(inputs.time_limit if given_limit is None else float(given_limit))
            self._pool.submit((chain, task), task, seconds, inputs.files)

    def _attend(self, seconds: float) -> None:
        """Take in what has finished, waiting up to `seconds` for it."""
        while not self._stop() and (outcomes := self._pool.collect(seconds)):
            for (chain, task), outcome in outcomes:
                self._record(chain, task, outcome)
            seconds = 0
        if self._stop():
            raise _Stopped
        self._output.sync()
        self.tally.slots = self._pool.slots()
        self._watcher.tick(self.tally)

    def _record(self, chain: _Chain, task: Task, outcome: Reply) -> None:
        if outcome.error is None:
            self._write(task, outcome.value)
            if self._plan.warm:
                chain.point = json.loads(outcome.value.line)["variables"] or chain.point
        # The signal that stops the batch may also have ended the worker, which is no failure of the task.
        elif not self._stop():
            self._write(task, failed(task, self._plan.recipe, outcome.error, self._memory))
        self._begun.append(chain)

    def _write(self, task: Task, finished: Finished) -> None:
        self._output.append(finished.line)
        self.tally.statuses[finished.status] += 1
        self._watcher.finished(task, finished)
