"""The picture of one result: how it converged, and its point."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from dcsolve.cli.errors import complain
from dcsolve.cli.pictures.panels import (
    LARGEST_DRAWN,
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
from dcsolve.formats.batch_lines import section
from dcsolve.formats.errors import InputError
from dcsolve.formats.records import Floats

MOST_ARRAYS, MOST_LABELS, MOST_STEMS, MOST_SHAPES = 6, 30, 60, 5000
LEAST_VIOLATION = 1e-16


def result_picture(result: Mapping[str, Any], kind: str | None, names: Sequence[str]) -> Picture:
    panels = [] if kind == "solution" else _convergence(result.get("trace"))
    if kind == "convergence" and not panels:
        raise InputError("the result has no trace of iterations", "Solve the problem again with --trace.")
    if kind != "convergence":
        panels += _solution(result, names)
    if not panels:
        raise InputError(f"the result has no point to draw: its status is `{result['status']}`", "See its `message`.")
    objective = number(result.get("objective"))
    title = f"{literal(result.get('name') or 'Result')}: {literal(result['status'])}"
    return Picture(title if np.isnan(objective) else f"{title}, objective {objective:.7g}", panels)


def _convergence(trace: Any) -> list[Panel]:
    def column(event: str, key: str) -> Floats:
        lines = trace if isinstance(trace, list) else []
        return np.array(
            [number(line.get(key)) for line in lines if isinstance(line, dict) and line.get("event") == event]
        )

    panels: list[Panel] = []
    if len(objective := column("iteration", "objective")):
        panels += [partial(_draw_objective, objective)]
        panels += [partial(_draw_violation, column("iteration", "violation"), column("iteration", "rho"))]
    if len(best := column("best", "objective")) > 1:
        panels += [partial(_draw_best, column("best", "seconds"), best)]
    if np.isfinite(bound := column("bound", "bound")).any():
        panels += [partial(_draw_gap, column("bound", "seconds"), column("bound", "objective"), bound)]
    return panels


def _along_iterations(axes: Axes, values: Floats, colour: str) -> None:
    axes.plot(np.arange(1, len(values) + 1), values, color=colour, marker="." if len(values) <= MOST_STEMS else "")
    axes.set_xlabel("outer iteration")
    whole_ticks(axes.xaxis)


def _draw_objective(objective: Floats, axes: Axes) -> None:
    _along_iterations(axes, objective, "C0")
    axes.set(title="Objective", yscale="log" if spans_decades(objective) else "linear")


def _draw_violation(violation: Floats, rho: Floats, axes: Axes) -> None:
    _along_iterations(axes, np.maximum(violation, LEAST_VIOLATION), "C3")
    if (violation > 0).any():
        axes.set_yscale("log")
    else:
        axes.set(ylim=(-0.05, 1), yticks=[0])
    zero_at_floor = (violation > 0).any() and (violation < LEAST_VIOLATION).any()
    axes.set_title("Violation")
    axes.set_ylabel("violation" + f" (0 is drawn at {LEAST_VIOLATION:g})" * bool(zero_at_floor), color="C3")
    if (rho > 0).any():
        right = axes.twinx()
        right.plot(np.arange(1, len(rho) + 1), rho, color="C7", linestyle="--", marker="." if len(rho) == 1 else "")
        right.set_yscale("log")
        right.set_ylabel("penalty ρ", color="C7")


def _draw_best(seconds: Floats, objective: Floats, axes: Axes) -> None:
    axes.step(seconds, objective, where="post", marker=".", color="C2")
    axes.set(title="Best objective so far", xlabel="seconds")


def _draw_gap(seconds: Floats, objective: Floats, bound: Floats, axes: Axes) -> None:
    axes.step(seconds, objective, where="post", marker=".", color="C2", label="best point")
    axes.step(seconds, bound, where="post", marker=".", color="C0", label="bound")
    axes.fill_between(seconds, objective, bound, step="post", color="C7", alpha=0.2, linewidth=0)
    axes.set(title="The gap", xlabel="seconds")
    axes.legend()


def _solution(result: Mapping[str, Any], names: Sequence[str]) -> list[Panel]:
    known, labels = named_values(result), section(result, "labels")
    for name in names:
        if name not in known:
            raise unknown_name("variable", name, list(known))
    values: dict[str, Floats] = {}
    for name in names or section(result, "variables"):
        if not isinstance(value := known[name], dict):
            values[name] = _array(name, value)
            continue
        for part in ("real", "imag"):
            values[title := f"{part}({name})"] = _array(name, value.get(part))
            labels = {**labels, title: labels.get(name)}
    scalars = {name: value for name, value in values.items() if value.ndim == 0}
    arrays = [name for name, value in values.items() if value.ndim and value.size]
    if not names and len(arrays) > MOST_ARRAYS:
        complain(f"only the first {MOST_ARRAYS} of {len(arrays)} arrays are drawn; choose others with --variable")
        arrays = arrays[:MOST_ARRAYS]
    panels: list[Panel] = [partial(_draw_array, literal(name), values[name], labels.get(name)) for name in arrays]
    if scalars:
        panels.append(partial(_draw_array, "Scalars", np.array(list(scalars.values())), list(scalars)))
    return panels


def _array(name: str, value: Any) -> Floats:
    try:
        return np.clip(np.array(value, float), -LARGEST_DRAWN, LARGEST_DRAWN)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"`{name}` is not an array of numbers", "Give what `dcsolve solve` wrote.") from None


def _draw_array(name: str, values: Floats, labels: Any, axes: Axes) -> None:
    axes.set_title(name)
    if values.ndim == 2 and values.shape[1] == 2:
        _draw_points(name, values, axes)
    elif values.size > max(values.shape):
        _draw_matrix(values.reshape(len(values), -1), axes)
    else:
        fits = isinstance(labels, list) and len(labels) == values.size
        _draw_vector(name, values.ravel(), labels if fits else None, axes)


def _draw_points(name: str, points: Floats, axes: Axes) -> None:
    axes.scatter(*points.T, s=np.clip(3000 / len(points), 1, 36), rasterized=len(points) > MOST_SHAPES)
    axes.set(xlabel=f"{name}[:, 0]", ylabel=f"{name}[:, 1]")
    width, height = np.ptp(np.nan_to_num(points), axis=0)
    if max(width, height) <= 20 * min(width, height):  # Otherwise the columns are hardly coordinates.
        axes.set_aspect("equal", adjustable="datalim")


def _draw_matrix(matrix: Floats, axes: Axes) -> None:
    largest = abs(np.nan_to_num(matrix)).max() or 1
    image = axes.imshow(matrix, aspect="auto", cmap="RdBu_r", vmin=-largest, vmax=largest, interpolation="nearest")
    axes.figure.colorbar(image, ax=axes)
    axes.set(xlabel="column", ylabel="row")
    axes.grid(False)
    whole_ticks(axes.xaxis)
    whole_ticks(axes.yaxis)


def _draw_vector(name: str, values: Floats, labels: list[Any] | None, axes: Axes) -> None:
    nonzero = np.flatnonzero(values)
    if len(nonzero) < len(values):
        axes.set_title(f"{name}: {len(nonzero):,} of {len(values):,} are nonzero")
    if labels and len(nonzero) <= MOST_LABELS and (len(nonzero) or len(values) <= MOST_LABELS):
        shown = np.arange(len(values)) if len(values) <= MOST_LABELS else nonzero
        bars = axes.barh(np.arange(len(shown)), values[shown], height=0.6)
        axes.bar_label(bars, fmt="%.4g", padding=3, fontsize="small")
        axes.set_yticks(np.arange(len(shown)), [literal(labels[j]) for j in shown], fontsize=min(10, 200 / len(shown)))
        axes.use_sticky_edges = False
        axes.margins(x=0.2)
        margin = max(0.6, (5 - len(shown)) / 2)
        axes.set_ylim(len(shown) - 1 + margin, -margin)
        axes.axvline(0, color="black", linewidth=0.8)
        return
    if len(values) <= MOST_STEMS or 2 * len(nonzero) <= len(values):
        many, thin = len(nonzero) > MOST_SHAPES, len(nonzero) > MOST_STEMS
        axes.plot([0, len(values) - 1], [0, 0], color="black", linewidth=0.8)
        axes.vlines(nonzero, 0, values[nonzero], linewidth=0.4 if thin else 1.2, rasterized=many)
        axes.plot(nonzero, values[nonzero], "o", markersize=1.5 if thin else 4, rasterized=many)
    else:
        axes.plot(values, ".", markersize=3, rasterized=len(values) > MOST_SHAPES)
    axes.set_xlabel("index")
    whole_ticks(axes.xaxis)
