"""The path of an array along a sweep: a curve for each entry."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from dcsolve.cli.pictures.panels import Axes, literal, named_values, number
from dcsolve.formats.records import Floats

MOST_NAMED, MOST_DRAWN = 10, 2000


def path_of(results: Sequence[Mapping[str, Any]], name: str) -> Floats | None:
    """The array of each result, with NaN for those that are not feasible. None unless all have one shape."""
    values = [named_values(each).get(name) if each["status"] in ("solved", "feasible") else None for each in results]
    arrays = {k: np.array(value, object) for k, value in enumerate(values) if isinstance(value, list)}
    if len(shapes := {array.shape for array in arrays.values()}) != 1:
        return None
    table = np.full((len(results), *shapes.pop()), np.nan)
    for k, array in arrays.items():
        table[k].flat = [number(entry) for entry in array.flat]
    return table if np.isfinite(table).any(axis=0).all() else None


def draw_path(axes: Axes, name: str, x: Floats, table: Floats, labels: Any) -> None:
    """The largest entries are named, the next are grey, and those that stay at zero are left out."""
    shape, table = table.shape[1:], table.reshape(len(x), -1)
    sizes = np.nanmax(np.abs(table), axis=0)
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    has_labels = isinstance(labels, list) and len(labels) == len(sizes)
    others = [np.column_stack([x, table[:, j]]) for j in order[MOST_NAMED:MOST_DRAWN]]
    axes.add_collection(LineCollection(others, colors="0.7", linewidths=0.7))
    for j in order[:MOST_NAMED]:
        label = labels[j] if has_labels else f"{name}[{','.join(map(str, np.unravel_index(j, shape)))}]"
        axes.plot(x, table[:, j], marker=".", label=literal(label).lstrip("_"))
    axes.plot(x, 0 * x, color="black", linewidth=0.7)
    shown = f" (the largest {MOST_DRAWN} entries)" if len(order) > MOST_DRAWN else ""
    axes.set_ylabel(literal(name) + shown)
    if len(order):
        axes.legend(fontsize="small", ncols=1 + (len(order) > MOST_NAMED / 2))
