"""The results of batches, and what sets them apart."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dcsolve.formats.batch_lines import section
from dcsolve.formats.errors import InputError

MOST_CURVES = 10
STYLES = ("-", "--", "-.", ":")
SETTING, PROBLEM, FILE = "options.", " problem", " file"  # No data entry's name begins with a space.


@dataclass
class Run:
    result: Mapping[str, Any]
    traits: dict[str, Any]
    """What can set it apart from other runs: its problem, its overrides, its settings and perhaps its file."""

    def label(self, names: Sequence[str]) -> str:
        def shown(name: str) -> str:
            value = self.traits.get(name)
            text = value if isinstance(value, str) else "default" if value is None else json.dumps(value)
            return text if name in (PROBLEM, FILE) else f"{name.removeprefix(SETTING)}={text}"

        return ", ".join(map(shown, names))


def runs_of(files: Mapping[str, list[dict[str, Any]]]) -> list[Run]:
    """If a task occurs in several files, the files are compared. Otherwise they are shards of one batch."""
    runs, files_by_task = [], defaultdict(set)
    for path, results in files.items():
        for result in results:
            problem, settings = section(result, "problem"), section(result, "task", "options")
            traits = {PROBLEM: str(problem.get("path") or result.get("name") or ""), **section(problem, "set")}
            traits |= {SETTING + name: value for name, value in settings.items()}
            files_by_task[json.dumps(traits, sort_keys=True)].add(path)
            runs.append(Run(result, traits | {FILE: path}))
    if all(len(paths) == 1 for paths in files_by_task.values()):
        for run in runs:
            del run.traits[FILE]
    return runs


def varied_traits(runs: list[Run]) -> list[str]:
    names = dict.fromkeys(name for run in runs for name in run.traits)
    return [name for name in names if len({run.label([name]) for run in runs}) > 1]


def grouped(runs: list[Run], names: list[str]) -> dict[str, list[Run]]:
    curves = defaultdict(list)
    for run in runs:
        curves[run.label(names)].append(run)
    if len(curves) > MOST_CURVES:
        raise InputError(
            f"{len(curves)} curves are too many for one picture", f"Keep the lines of {MOST_CURVES} at most."
        )
    return curves
