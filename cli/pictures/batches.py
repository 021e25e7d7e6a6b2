"""The picture of many results: curves along a sweep, or else a performance profile."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from dcsolve.cli.pictures.panels import (
    Axes,
    Panel,
    Picture,
    literal,
    named_values,
    number,
    spans_decades,
    unknown_name,
    whole_ticks,
)
from dcsolve.cli.pictures.path import draw_path, path_of
from dcsolve.cli.pictures.profile import profile_picture
from dcsolve.cli.pictures.runs import MOST_CURVES, PROBLEM, SETTING, STYLES, Run, grouped, runs_of, varied_traits
from dcsolve.formats.batch_lines import section
from dcsolve.formats.errors import InputError

MOST_PATHS = 3
_UNCERTIFIED, _FAILED = "feasible, not solved", "no optimum found"


def batch_picture(
    files: Mapping[str, list[dict[str, Any]]], kind: str | None, names: Sequence[str], against: str | None
) -> Picture:
    runs = runs_of(files)
    varied = varied_traits(runs)
    swept = _swept(runs, varied)
    if against:
        if not {against, SETTING + against}.intersection(swept):
            raise unknown_name("swept number", against, swept)
        swept = [against if against in swept else SETTING + against]
    few_problems = len({run.traits[PROBLEM] for run in runs}) <= MOST_CURVES
    if kind == "profile" or not (kind or names or against or (swept and few_problems)):
        return profile_picture(runs, varied)
    if not swept:
        raise InputError("no number is swept in these results", "Run `dcsolve batch` with --sweep NAME=VALUES.")
    curves = grouped(runs, [name for name in varied if name != swept[0]])
    known = list(dict.fromkeys(name for run in runs for name in named_values(run.result)))
    for name in names:
        if name not in known:
            raise unknown_name("variable", name, known)
    title = literal(runs[0].result.get("name") or runs[0].traits[PROBLEM]) if PROBLEM not in varied else "Sweep"
    shown: Sequence[str | None] = names or [None]
    is_python_path = len(curves) == 1 and not any("task" in run.result for run in runs)
    if not names and (kind == "path" or (is_python_path and not kind)):
        shown = [None, *_changing_arrays(runs)]
    return Picture(title, [_sweep_panel(curves, swept[0], name) for name in shown])


def _changing_arrays(runs: list[Run]) -> list[str]:
    names = dict.fromkeys(name for run in runs for name in section(run.result, "variables"))
    tables = ((name, path_of([run.result for run in runs], name)) for name in names)
    changing = (
        name for name, table in tables if table is not None and (np.nanmax(table, 0) > np.nanmin(table, 0)).any()
    )
    return list(islice(changing, MOST_PATHS))


def _sweep_panel(curves: dict[str, list[Run]], swept: str, name: str | None) -> Panel:
    runs = sorted((run for runs in curves.values() for run in runs), key=lambda run: run.traits[swept])
    if name is None or not any(isinstance(named_values(run.result).get(name), list) for run in runs):
        return partial(_draw_sweep, curves, swept, name)
    if len(curves) > 1:
        raise InputError(f"the path of `{name}` is drawn for one sweep, not {len(curves)}", "Keep the lines of one.")
    if (table := path_of([run.result for run in runs], name)) is None:
        remedy = "Draw a scalar of it, such as a norm under `define`."
        raise InputError(f"`{name}` has no feasible values of one shape along the sweep", remedy)
    x = np.array([number(run.traits[swept]) for run in runs])
    labels = next(filter(None, (section(run.result, "labels").get(name) for run in runs)), None)

    def panel(axes: Axes) -> None:
        draw_path(axes, name, x, table, labels)
        _swept_axis(axes, swept, x)

    return panel


def _swept(runs: list[Run], varied: list[str]) -> list[str]:
    """The traits that are a number in every run: data before settings, and then those with the most values."""
    numeric = [name for name in varied if not any(math.isnan(number(run.traits.get(name))) for run in runs)]
    return sorted(numeric, key=lambda name: (name.startswith(SETTING), -len({run.traits[name] for run in runs})))


def _swept_axis(axes: Axes, swept: str, every_x: Any) -> None:
    values = np.unique(every_x)
    if spans_decades(values) and np.median(values) < values.max() / 5:
        axes.set_xscale("log")
    elif (values == values.round()).all():
        whole_ticks(axes.xaxis)
    axes.set_xlabel(literal(swept.removeprefix(SETTING)))


def _draw_sweep(curves: dict[str, list[Run]], swept: str, name: str | None, axes: Axes) -> None:
    """A curve joins the feasible points. Crosses on the axis mark the values that gave none."""
    every_x: list[float] = []
    every_y: list[float] = []
    for index, (label, runs) in enumerate(curves.items()):
        runs = sorted(runs, key=lambda run: run.traits[swept])
        x = np.array([number(run.traits[swept]) for run in runs])
        y = np.array(
            [number(named_values(run.result).get(name) if name else run.result.get("objective")) for run in runs]
        )
        solved, uncertified = (np.array([run.result["status"] == s for run in runs]) for s in ("solved", "feasible"))
        failed, colour = ~(solved | uncertified), f"C{index}"
        y[failed] = np.nan
        style, legend = STYLES[index % len(STYLES)], literal(label).lstrip("_")
        axes.plot(x, y, style, color=colour, marker="o", markersize=4, markevery=solved.tolist(), label=legend)
        if uncertified.any():
            axes.plot(x[uncertified], y[uncertified], "o", color=colour, fillstyle="none", label=_UNCERTIFIED)
        if failed.any():
            on_axis = {"transform": axes.get_xaxis_transform(), "clip_on": False}
            axes.plot(x[failed], 0 * x[failed], "x", color=colour, label=_FAILED, **on_axis)
        every_x, every_y = [*every_x, *x], [*every_y, *y]
    _swept_axis(axes, swept, every_x)
    axes.set_ylabel(literal(name or "objective"))
    axes.set_yscale("log" if spans_decades(np.array(every_y)) else "linear")
    handles, labels = axes.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    for meaning, marker in ((_UNCERTIFIED, "o"), (_FAILED, "x")):
        if entries.pop(meaning, None):
            entries[meaning] = Line2D([], [], color="black", linestyle="", marker=marker, fillstyle="none")
    if entries:
        axes.legend(entries.values(), entries.keys())
