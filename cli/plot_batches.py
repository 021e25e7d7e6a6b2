"""The picture of many results: a sweep's trade-off curve, or a performance profile."""

import json
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from dcsolve.cli.plot_panels import (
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
from dcsolve.cli.plot_path import draw_path, path_of
from dcsolve.formats.batch_lines import section
from dcsolve.formats.errors import InputError

MOST_CURVES = 10
MOST_PATHS = 3
LEAST_SECONDS = 1e-6
_UNCERTIFIED, _FAILED = "feasible, not solved", "no optimum found"
_STYLES = ("-", "--", "-.", ":")
_SETTING, _PROBLEM, _FILE = "options.", " problem", " file"  # No data entry's name begins with a space.


@dataclass
class Run:
    result: Mapping[str, Any]
    traits: dict[str, Any]
    """What can set it apart from other runs: its problem, its overrides, its settings and perhaps its file."""

    def label(self, names: Sequence[str]) -> str:
        def shown(name: str) -> str:
            value = self.traits.get(name)
            text = value if isinstance(value, str) else "default" if value is None else json.dumps(value)
            return text if name in (_PROBLEM, _FILE) else f"{name.removeprefix(_SETTING)}={text}"

        return ", ".join(map(shown, names))


def batch_picture(
    files: Mapping[str, list[dict[str, Any]]], kind: str | None, names: Sequence[str], against: str | None
) -> Picture:
    runs = _runs(files)
    varied = _varied(runs)
    swept = _swept(runs, varied)
    if against:
        if not {against, _SETTING + against}.intersection(swept):
            raise unknown_name("swept number", against, swept)
        swept = [against if against in swept else _SETTING + against]
    few_problems = len({run.traits[_PROBLEM] for run in runs}) <= MOST_CURVES
    if kind == "profile" or not (kind or names or against or (swept and few_problems)):
        return _profile(runs, varied)
    if not swept:
        raise InputError("no number is swept in these results", "Run `dcsolve batch` with --sweep NAME=VALUES.")
    curves = _grouped(runs, [name for name in varied if name != swept[0]])
    known = list(dict.fromkeys(name for run in runs for name in named_values(run.result)))
    for name in names:
        if name not in known:
            raise unknown_name("variable", name, known)
    title = literal(runs[0].result.get("name") or runs[0].traits[_PROBLEM]) if _PROBLEM not in varied else "Sweep"
    shown: Sequence[str | None] = names or [None]
    is_python_path = len(curves) == 1 and not any("task" in run.result for run in runs)
    if not names and (kind == "path" or (is_python_path and not kind)):
        shown = [None, *_moving_arrays(runs)]
    return Picture(title, [_sweep_panel(curves, swept[0], name) for name in shown])


def _moving_arrays(runs: list[Run]) -> list[str]:
    names = dict.fromkeys(name for run in runs for name in section(run.result, "variables"))
    tables = ((name, path_of([run.result for run in runs], name)) for name in names)
    moving = (name for name, table in tables if table is not None and (np.nanmax(table, 0) > np.nanmin(table, 0)).any())
    return list(islice(moving, MOST_PATHS))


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


def draw_profile(axes: Axes, seconds: Mapping[str, Sequence[float]], goal: str = "solved") -> None:
    """Dolan and Moré's profile, from each solver's times on the same problems. A failure takes infinite time."""
    times = np.maximum(np.array(list(seconds.values()), float), LEAST_SECONDS)
    fastest = times.min(axis=0)
    if len(times) > 1:
        times /= np.where(np.isfinite(fastest), fastest, 1)
    finite = times[np.isfinite(times)]
    left, right = (finite.min() / 1.1, finite.max() * 2) if len(finite) else (1, 10)
    for index, (label, row) in enumerate(zip(seconds, times, strict=True)):
        steps = np.sort(row[np.isfinite(row)])
        shares = 100 * np.r_[np.arange(len(steps) + 1), len(steps)] / len(row)
        legend = f"{literal(label)} ({len(steps)} of {len(row)})".lstrip("_")
        axes.step(np.r_[left, steps, right], shares, _STYLES[index % len(_STYLES)], where="post", label=legend)
    _plain_log_axis(axes, right / left)
    axes.set(xlim=(left, right), ylim=(-2, 102), ylabel=f"problems {goal} (%)")
    axes.set_xlabel("within this factor of the fastest's time" if len(times) > 1 else "within this many seconds")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")


def _plain_log_axis(axes: Axes, span: float) -> None:
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if span < 1000 else (1,)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())


def _runs(files: Mapping[str, list[dict[str, Any]]]) -> list[Run]:
    """Files that repeat a task are rivals. Those that do not are shards of one batch."""
    runs, homes = [], defaultdict(set)
    for path, results in files.items():
        for result in results:
            problem, settings = section(result, "problem"), section(result, "task", "options")
            traits = {_PROBLEM: str(problem.get("path") or result.get("name") or ""), **section(problem, "set")}
            traits |= {_SETTING + name: value for name, value in settings.items()}
            homes[json.dumps(traits, sort_keys=True)].add(path)
            runs.append(Run(result, traits | {_FILE: path}))
    if all(len(paths) == 1 for paths in homes.values()):
        for run in runs:
            del run.traits[_FILE]
    return runs


def _varied(runs: list[Run]) -> list[str]:
    names = dict.fromkeys(name for run in runs for name in run.traits)
    return [name for name in names if len({run.label([name]) for run in runs}) > 1]


def _swept(runs: list[Run], varied: list[str]) -> list[str]:
    """The traits that are a number in every run: data before settings, and then those with the most values."""
    numeric = [name for name in varied if not any(math.isnan(number(run.traits.get(name))) for run in runs)]
    return sorted(numeric, key=lambda name: (name.startswith(_SETTING), -len({run.traits[name] for run in runs})))


def _grouped(runs: list[Run], names: list[str]) -> dict[str, list[Run]]:
    curves = defaultdict(list)
    for run in runs:
        curves[run.label(names)].append(run)
    if len(curves) > MOST_CURVES:
        raise InputError(
            f"{len(curves)} curves are too many for one picture", f"Keep the lines of {MOST_CURVES} at most."
        )
    return curves


def _swept_axis(axes: Axes, swept: str, every_x: Any) -> None:
    values = np.unique(every_x)
    if spans_decades(values) and np.median(values) < values.max() / 5:
        axes.set_xscale("log")
    elif (values == values.round()).all():
        whole_ticks(axes.xaxis)
    axes.set_xlabel(literal(swept.removeprefix(_SETTING)))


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
        style, legend = _STYLES[index % len(_STYLES)], literal(label).lstrip("_")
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


def _profile(runs: list[Run], varied: list[str]) -> Picture:
    """Settings and files are the solvers; problems with their overrides are the instances."""
    rivalry = [name for name in varied if name == _FILE or name.startswith(_SETTING)]
    identity = [name for name in varied if name not in rivalry]
    instances = list(dict.fromkeys(run.label(identity) for run in runs))
    seconds = {}
    for label, own in _grouped(runs, rivalry).items():
        times = {run.label(identity): _seconds(run.result) for run in own}
        seconds[label or "solved"] = [times.get(instance, math.inf) for instance in instances]
    title = "Performance profile" if len(seconds) > 1 else "Problems solved against time"
    return Picture(title, [partial(draw_profile, seconds=seconds)])


def _seconds(result: Mapping[str, Any]) -> float:
    if result["status"] != "solved":
        return math.inf
    return float(np.nansum([number(value) for value in section(result, "seconds").values()]))
