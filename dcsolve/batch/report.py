"""Batch files merged into the rows of one table."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from dcsolve.formats.batch_lines import Latest, part, read_results, section

STATUSES = ("solved", "feasible", "unknown", "infeasible", "unbounded", "error")
_BRIEF = ("status", "termination", "objective", "bound", "gap", "seconds")


@dataclass
class Row:
    order: tuple[str, int]
    varied: dict[str, Any]
    """The task's overrides and the settings that it was given."""
    cells: dict[str, Any]


def merge(paths: Iterable[str], warn: Callable[[str], None]) -> list[Row]:
    """A row for each task, from its last line in the files as given, sorted as the batch numbered them."""
    latest = Latest()
    for path in paths:
        for result in read_results(path, warn):
            latest.add(result, _row(result))
    return sorted(latest.kept.values(), key=lambda row: row.order)


def tabulate(rows: list[Row], *, brief: bool) -> tuple[list[str], list[list[Any]]]:
    """The header and the cells. A brief table has few columns, and only the overrides and settings that vary."""
    varied = list(dict.fromkeys(name for row in rows for name in row.varied))
    facts = [name for name in _row({}).cells if name not in ("path", "name")]
    leading = ["path", "name"]
    if brief:
        varied = [name for name in varied if len({row.varied.get(name) for row in rows}) > 1]
        has_bounds = any(row.cells["bound"] is not None for row in rows)
        leading, facts = ["path"], [name for name in _BRIEF if has_bounds or name not in ("bound", "gap")]
    header = [*leading, *(f"data.{name}" if name in leading + facts else name for name in varied), *facts]
    cells = [[*map(row.cells.get, leading), *map(row.varied.get, varied), *map(row.cells.get, facts)] for row in rows]
    if brief and any(row.cells["status"] == "error" for row in rows):
        header.append("message")
        for row, shown in zip(rows, cells, strict=True):
            shown.append(str(row.cells["message"]).partition("\n")[0] if row.cells["status"] == "error" else "")
    return header, cells


def count_statuses(rows: list[Row]) -> Counter[str]:
    return Counter(row.cells["status"] for row in rows)


def summary(counts: Mapping[str, int]) -> str:
    """As in `7 solved, 1 error`."""
    return ", ".join(f"{counts[name]} {name}" for name in dict.fromkeys([*STATUSES, *counts]) if counts.get(name))


def _row(result: dict[str, Any]) -> Row:
    seconds = [value for value in section(result, "seconds").values() if isinstance(value, int | float)]
    cells = {
        "path": part(result, "problem", "path"),
        **{key: result.get(key) for key in ("name", "status", "termination", "objective")},
        **{key: part(result, "certificate", key) for key in ("verdict", "optimality")},
        **{
            key: part(result, "certificate", "kkt", key, "scaled")
            for key in ("feasibility", "stationarity", "complementarity")
        },
        **{key: result.get(key) for key in ("method", "inner")},
        "iterations": part(result, "iterations", "outer"),
        "seconds": round(sum(seconds), 4) if seconds else None,
        **{key: result.get(key) for key in ("id", "message")},
        "bound": part(result, "bound", "value"),
        "gap": part(result, "bound", "gap"),
    }
    settings = {f"options.{name}": value for name, value in section(result, "task", "options").items()}
    varied = section(result, "problem", "set") | settings
    index = part(result, "task", "index")
    return Row(
        (str(cells["path"] or ""), index if isinstance(index, int) else 0),
        {name: _cell(value) for name, value in varied.items()},
        {name: _cell(value) for name, value in cells.items()},
    )


def _cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict) else value
