"""A small picture of each sample's answer. A function takes Matplotlib's axes, the data and the result."""

from typing import Any

import numpy as np

from dcsolve import Result

ANSWER, GIVEN, SHADE = "#0072b2", "#777777", "#dddddd"


def subset(axes: Any, data: Any, result: Result) -> None:
    axes.barh((result.labels or {})["weights"], result.array("weights"), color=ANSWER)
    axes.axvline(0, color=GIVEN, linewidth=0.8)
    axes.invert_yaxis()


def trimmed(axes: Any, data: Any, result: Result) -> None:
    axes.plot(data.t, data.reading, ".", color=GIVEN)
    axes.plot(data.t, np.polyval(result["a"][::-1], data.t), color=ANSWER)


def spikes(axes: Any, data: Any, result: Result) -> None:
    axes.plot(data.t, data.recording, color=GIVEN, linewidth=0.8)
    axes.vlines(data.t, 0, result["spikes"], color=ANSWER, linewidth=2)


def clusters(axes: Any, data: Any, result: Result) -> None:
    axes.plot(*data.customers.T, ".", color=GIVEN)
    axes.plot(*result["depots"].T, "P", color=ANSWER, markersize=9)
    _as_map(axes)


def links(axes: Any, data: Any, result: Result) -> None:
    largest = abs(result["K"]).max()
    axes.imshow(np.ma.masked_equal(result["K"], 0), cmap="RdBu", vmin=-largest, vmax=largest)


def ratings(axes: Any, data: Any, result: Result) -> None:
    axes.imshow(result["X"].T, cmap="Blues")
    axes.plot(data.viewer, data.film, ".", color="black", markersize=2)
    _as_map(axes)


def phases(axes: Any, data: Any, result: Result) -> None:
    axes.plot(data.truth.real, data.truth.imag, "o", color=GIVEN, markersize=10, fillstyle="none")
    axes.plot(result["signal"].real, result["signal"].imag, ".", color=ANSWER)
    axes.margins(0.1)


def bundle(axes: Any, data: Any, result: Result) -> None:
    _discs(axes, [[0, 0]], [result["sheath"]], SHADE)
    _discs(axes, result["centre"], data.radius, ANSWER)


def flight(axes: Any, data: Any, result: Result) -> None:
    _discs(axes, data.zones, data.radius, SHADE)
    axes.plot(*result["position"].T, ".-", color=ANSWER, linewidth=0.8)


def pipes(axes: Any, data: Any, result: Result) -> None:
    for tail, head, flow in zip(data.tail.astype(int), data.head.astype(int), abs(result["flow"]), strict=True):
        style = {"color": ANSWER, "linewidth": 0.5 + flow / 3} if flow > 1e-6 else {"color": SHADE, "zorder": 1}
        axes.plot(*data.place[[tail, head]].T, **style)
    axes.plot(*data.place.T, "o", color=GIVEN)
    _as_map(axes)


def dispatch(axes: Any, data: Any, result: Result) -> None:
    output = result["output"]
    for own, top in zip(output.T, output.cumsum(axis=1).T, strict=True):
        axes.bar(4 * np.arange(len(own)), own, 3.8, top - own, align="edge")
    axes.set(xticks=range(0, 25, 4), ylabel="MW")


def blend(axes: Any, data: Any, result: Result) -> None:
    shares = result["into_tank"] / result["into_tank"].sum()
    oils = np.vstack([np.outer(shares, result["from_tank"]), result["direct"]])
    for number, (own, top) in enumerate(zip(oils, oils.cumsum(axis=0), strict=True), 1):
        axes.bar(["first product", "second product"], own, bottom=top - own, label=f"oil {number}")
    axes.legend(frameon=False)


def _discs(axes: Any, centres: Any, radii: Any, colour: str) -> None:
    turn = np.linspace(0, 2 * np.pi, 100)
    for (east, north), radius in zip(centres, radii, strict=True):
        axes.fill(east + radius * np.cos(turn), north + radius * np.sin(turn), color=colour, linewidth=0)
    _as_map(axes)


def _as_map(axes: Any) -> None:
    axes.set_aspect("equal")
    axes.set_axis_off()
