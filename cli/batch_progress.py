"""What a batch shows on stderr."""

import json
import time
from typing import TYPE_CHECKING

from dcsolve.batch.report import summary
from dcsolve.cli.streams import SECONDS_BETWEEN_UPDATES, show, show_in_place, show_text

if TYPE_CHECKING:
    from dcsolve.batch.runner import Tally
    from dcsolve.batch.tasks import Task
    from dcsolve.batch.work import Finished

_BAR_WIDTH = 20
_SECONDS_WITHOUT_WORKERS = 10


class BatchDisplay:
    def __init__(self, *, bar: bool, each_task: bool, trace: bool, notes: bool) -> None:
        self._bar, self._each_task, self._trace, self._notes = bar, each_task, trace, notes
        self._began = self._had_workers = time.monotonic()
        self._drawn = 0.0

    def finished(self, task: "Task", finished: "Finished") -> None:
        if self._trace:
            for event in json.loads(finished.line)["trace"] or ():
                show(json.dumps({"id": task.id, **event}) + "\n")
        elif self._each_task:
            name = " ".join([task.path, *(f"{name}={value}" for name, value in task.sweep.items())])
            reason = "" if finished.status == "solved" else ": " + str(finished.message).partition("\n")[0]
            self.note(f"{name}: {finished.status}{reason}")

    def tick(self, tally: "Tally") -> None:
        now = time.monotonic()
        if tally.slots:
            self._had_workers = now
        elif now > self._had_workers + _SECONDS_WITHOUT_WORKERS:
            self._had_workers = float("inf")
            self.note("The Dask scheduler has no workers: waiting for one.")
        if self._bar and now >= self._drawn + SECONDS_BETWEEN_UPDATES:
            self._drawn = now
            show_in_place(progress_line(tally, now - self._began))

    def note(self, text: str) -> None:
        if self._notes:
            self.close()
            show_text(text)

    def close(self) -> None:
        if self._bar:
            show_in_place("")


def progress_line(tally: "Tally", elapsed: float) -> str:
    done = tally.statuses.total()
    bar = ("#" * (_BAR_WIDTH * done // max(1, tally.total))).ljust(_BAR_WIDTH, "-")
    fresh = done - tally.kept
    left = f"{_clock(elapsed / fresh * (tally.total - done))} left" if fresh else ""
    return "  ".join(filter(None, [f"[{bar}] {done}/{tally.total}", left, summary(tally.statuses)]))


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
