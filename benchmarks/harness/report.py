"""A suite's report in Markdown: tables, pictures, and each figure beside its target."""

import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from benchmarks.harness.figures import Records
from benchmarks.harness.jobs import Record

RELATIONS = {"at most": operator.le, "at least": operator.ge, "under": operator.lt, "over": operator.gt}


@dataclass
class Report:
    folder: Path
    blocks: list[str] = field(default_factory=list)
    targets: list[tuple[str, str, str, str]] = field(default_factory=list)
    """What is measured, its value, its target, and `met`, `MISSED`, `partial` or `not run`."""

    def text(self, paragraph: str) -> None:
        self.blocks.append(paragraph)

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        if rows := list(rows):
            self.blocks.append(_table(header, rows))

    def target(self, what: str, value: float | None, relation: str, bound: float, note: str = "") -> None:
        outcome = "not run" if value is None else "met" if RELATIONS[relation](value, bound) else "MISSED"
        shown = cell(value) + (f" ({note})" if note and value is not None else "")
        self.targets.append((what, shown, f"{relation} {cell(bound)}", outcome))

    def count(self, what: str, passed: Iterable[bool], total: int | None = None, least: int | None = None) -> None:
        """`least` of `total` must pass: by default, all. With runs missing, the outcome may still be open."""
        passed = list(passed)
        total = len(passed) if total is None else total
        least = total if least is None else least
        good, unrun = sum(passed), total - len(passed)
        outcome = "not run" if not passed else "met" if good >= least else "partial"
        if passed and good + unrun < least:
            outcome = "MISSED"
        self.targets.append((what, tally(passed), f"{least} of {total}", outcome))

    def picture(self, name: str, draw: Callable[[Any], None]) -> None:
        """Save what `draw` puts on a pair of axes."""
        if find_spec("matplotlib") is None:
            self.text(f"`{name}.png` needs matplotlib.")
            return
        from matplotlib.figure import Figure

        figure = Figure(figsize=(6.4, 4.2), layout="constrained")
        draw(figure.add_subplot())
        figure.savefig(self.folder / f"{name}.png", dpi=130)
        self.text(f"![{name}]({name}.png)")

    def profile(self, name: str, runs: Mapping[str, Records], succeeded: Callable[[Record], bool], goal: str) -> None:
        """A performance profile over the instances that every solver with records has run."""
        from dcsolve.cli.pictures.profile import draw_profile

        runs = {solver: records for solver, records in runs.items() if records}
        names = sorted(set.intersection(*map(set, runs.values()))) if len(runs) > 1 else []
        seconds = {
            solver: [records[name]["seconds"] if succeeded(records[name]) else math.inf for name in names]
            for solver, records in runs.items()
        }
        if names:
            self.picture(name, lambda axes: draw_profile(axes, seconds, goal))

    @property
    def missed(self) -> bool:
        return any(outcome == "MISSED" for *_, outcome in self.targets)

    def markdown(self) -> str:
        targets = ["## Targets", _table(("Figure", "Measured", "Target", "Outcome"), self.targets)]
        return "\n\n".join(self.blocks + (targets if self.targets else [])) + "\n"


def tally(passed: Iterable[bool]) -> str:
    passed = list(passed)
    return f"{sum(passed)} of {len(passed)}" if passed else "-"


def cell(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"
    return str(value).replace("|", "\\|").replace("\n", " ")


def _table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    cells = [[cell(value) for value in row] for row in [header, *rows]]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)
