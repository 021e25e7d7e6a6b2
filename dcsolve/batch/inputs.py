"""The files that a task reads. Finding them parses its problem, which may hang or crash, so a worker does it."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from dcsolve.batch.tasks import Recipe, Task
from dcsolve.formats.errors import InputError, Place
from dcsolve.formats.extensions import DOCUMENT_FORMATS
from dcsolve.parallel import POLL_SECONDS, Reply, WorkerHung, open_pool
from dcsolve.settings import resolve


@dataclass
class Inputs:
    files: dict[str, str] = field(default_factory=dict)
    """The SHA-256 of each regular file that can be read."""
    time_limit: float | None = None
    """From the problem's own options."""


class InputFinder:
    def __init__(self, recipe: Recipe, memory: int, meanwhile: Callable[[], None]) -> None:
        self._pool = open_pool(inputs_of, recipe, jobs=1, scheduler=None, memory=memory)
        self._meanwhile = meanwhile
        self._last: tuple[str | None, Reply] = (None, Reply())

    def inputs(self, task: Task, seconds: float | None) -> Reply:
        """The Inputs of a task. Along a sweep of numbers, they stay the same."""
        if task.source != self._last[0]:
            answer = self._ask(task, seconds)
            if answer.error is not None and not isinstance(answer.error, WorkerHung):
                answer = self._ask(task, seconds)  # a kill from outside is not the file's fault
            self._last = task.source, answer
        return self._last[1]

    def close(self) -> None:
        self._pool.close()

    def _ask(self, task: Task, seconds: float | None) -> Reply:
        self._pool.submit(None, (task.path, task.overrides), seconds)
        while not (answers := self._pool.collect(POLL_SECONDS)):
            self._meanwhile()
        return answers[0][1]


def inputs_of(recipe: Recipe, item: tuple[str, dict[str, Any]]) -> Inputs:
    from dcsolve.loader.origin import referenced_files
    from dcsolve.loader.overrides import apply_overrides
    from dcsolve.loader.sources import open_source

    path, overrides = item
    inputs, paths = Inputs(), [path, *filter(None, [recipe.start])]
    # A pipe can be read only once, so it is left to the task. The task also reports any bad input.
    with suppress(InputError):
        opened = open_source(path, recipe.format, recipe.limits) if os.path.isfile(path) else None
        if opened and opened.kind == "nl":
            paths += [str(file) for file in opened.name_files() if file]
        elif opened and opened.kind in DOCUMENT_FORMATS:
            document = opened.record(recipe.limits)
            apply_overrides(document, overrides, Place(path), recipe.limits)
            paths += map(str, referenced_files(document, opened.folder))
            inputs.time_limit = resolve(document.options, {}).time_limit
    for name in filter(os.path.isfile, paths):
        with suppress(OSError):
            status = os.stat(name)
            inputs.files[name] = _digest(name, status.st_size, status.st_mtime_ns)
    return inputs


@lru_cache(maxsize=256)
def _digest(path: str, *version: int) -> str:
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
