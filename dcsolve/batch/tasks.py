"""The tasks of a batch: its paths times its sweeps."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dcsolve.batch.shards import Shard
from dcsolve.batch.sweeps import SETTING_PREFIX
from dcsolve.formats.limits import Limits


@dataclass(frozen=True)
class Recipe:
    """What all the tasks have in common."""

    overrides: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    """The settings that were given, as strict JSON values."""
    format: str | None = None
    relax: bool = False
    limits: Limits = field(default_factory=Limits)
    start: str | None = None
    trace: bool = False


@dataclass
class Task:
    index: int
    """Its place in the whole batch, whatever the shard."""
    path: str
    sweep: dict[str, Any]
    overrides: dict[str, Any]
    options: dict[str, Any]
    id: str = ""
    warm_start: dict[str, Any] | None = None

    @property
    def numbers(self) -> dict[str, Any]:
        """The overrides that are plain numbers."""
        return {name: value for name, value in self.overrides.items() if isinstance(value, int | float)}

    @property
    def source(self) -> str:
        """A key that is equal for tasks which differ only in `numbers`, and so read the same files."""
        return repr((self.path, self.overrides | dict.fromkeys(self.numbers)))


@dataclass(frozen=True)
class Plan:
    paths: Sequence[str]
    recipe: Recipe = field(default_factory=Recipe)
    sweeps: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    """The last varies fastest."""
    warm: bool = False
    shard: Shard = field(default_factory=Shard)

    def count(self) -> int:
        """The number of tasks in this shard."""
        return len(self._firsts()) * self._chain_length()

    def chains(self) -> Iterator[Iterator[Task]]:
        """Runs of tasks that must be solved in order: along the last sweep if `warm`, else single tasks."""
        length = self._chain_length()
        return (map(self._task, range(first, first + length)) for first in self._firsts())

    def _chain_length(self) -> int:
        return len([*self.sweeps.values()][-1]) if self.warm else 1

    def _firsts(self) -> range:
        total = len(self.paths) * math.prod(map(len, self.sweeps.values()))
        length = self._chain_length()
        return range(self.shard.index * length, total, self.shard.count * length)

    def _task(self, index: int) -> Task:
        rest, sweep = index, dict.fromkeys(self.sweeps)
        for name in reversed(sweep):
            rest, position = divmod(rest, len(self.sweeps[name]))
            sweep[name] = self.sweeps[name][position]
        overrides, options = dict(self.recipe.overrides), dict(self.recipe.options)
        for name, value in sweep.items():
            (options if name.startswith(SETTING_PREFIX) else overrides)[name.removeprefix(SETTING_PREFIX)] = value
        return Task(index, self.paths[rest], sweep, overrides, options)


def identify(task: Task, recipe: Recipe, files: Mapping[str, str], predecessor: str | None) -> str:
    """A hash of all that decides the task's line. `files` has the hash of each file that it reads."""
    reading = [recipe.format, recipe.relax, {name: float(value) for name, value in vars(recipe.limits).items()}]
    facts = [task.path, sorted(files.items()), task.overrides, task.options, reading, recipe.trace, predecessor]
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:20]
