"""A performance profile."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter

from dcsolve.cli.pictures.panels import Axes, Picture, literal, number
from dcsolve.cli.pictures.runs import FILE, SETTING, STYLES, Run, grouped
from dcsolve.formats.batch_lines import section

LEAST_SECONDS = 1e-6


def profile_picture(runs: list[Run], varied: list[str]) -> Picture:
    """Settings and files are the solvers; problems with their overrides are the instances."""
    of_solver = [name for name in varied if name == FILE or name.startswith(SETTING)]
    of_instance = [name for name in varied if name not in of_solver]
    instances = list(dict.fromkeys(run.label(of_instance) for run in runs))
    seconds = {}
    for label, own in grouped(runs, of_solver).items():
        times = {run.label(of_instance): _seconds(run.result) for run in own}
        seconds[label or "solved"] = [times.get(instance, math.inf) for instance in instances]
    title = "Performance profile" if len(seconds) > 1 else "Problems solved against time"
    return Picture(title, [partial(draw_profile, seconds=seconds)])


def _seconds(result: Mapping[str, Any]) -> float:
    if result["status"] != "solved":
        return math.inf
    return float(np.nansum([number(value) for value in section(result, "seconds").values()]))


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
        axes.step(np.r_[left, steps, right], shares, STYLES[index % len(STYLES)], where="post", label=legend)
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
