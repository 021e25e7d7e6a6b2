"""A picture as a grid of panels, and what all of them share."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dcsolve.formats.batch_lines import section
from dcsolve.formats.errors import InputError, nearest, printable
from dcsolve.formats.records import Floats

Axes = Any
Panel = Callable[[Axes], None]

MOST_LETTERS = 60
LOGARITHMIC_SPAN = 100
LARGEST_DRAWN = 1e150
"""Matplotlib overflows as it scales axes to larger numbers."""


@dataclass
class Picture:
    title: str
    panels: list[Panel]

    def figure(self) -> Figure:
        columns = 1 if len(self.panels) == 1 else 3 if len(self.panels) in (3, 5, 6) or len(self.panels) > 8 else 2
        rows = math.ceil(len(self.panels) / columns)
        figure = Figure(figsize=(2.6 + 4.2 * columns, 0.8 + 3.6 * rows), layout="constrained")
        figure.suptitle(self.title)
        for position, panel in enumerate(self.panels, 1):
            axes = figure.add_subplot(rows, columns, position, axisbelow=True)
            axes.grid(alpha=0.3)
            panel(axes)
        return figure


def literal(text: object) -> str:
    """A user's words, shortened, and safe from matplotlib's reading of `$` as mathematics."""
    words = " ".join(printable(str(text)).split())
    return (words if len(words) <= MOST_LETTERS else "…" + words[-MOST_LETTERS:]).replace("$", r"\$")


def number(value: object) -> float:
    """The value as a float. Anything that cannot be drawn becomes NaN, which Matplotlib skips."""
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return float(value) if is_number and abs(value) < LARGEST_DRAWN else math.nan  # type: ignore[arg-type]


def spans_decades(values: Floats) -> bool:
    finite = values[np.isfinite(values)]
    return bool(len(finite) and finite.min() > 0 and finite.max() >= LOGARITHMIC_SPAN * finite.min())


def whole_ticks(axis: Any) -> None:
    axis.get_major_locator().set_params(integer=True, min_n_ticks=1)


def named_values(result: Mapping[str, Any]) -> dict[str, Any]:
    return {**section(result, "variables"), **section(result, "defined")}


def unknown_name(what: str, name: str, known: list[str]) -> InputError:
    meant = nearest(name, known)
    choices = f"Choose from {', '.join(known[:12])}{', ...' if known[12:] else ''}." if known else "There is none."
    return InputError(f"there is no {what} `{name}`", f"Did you mean `{meant}`?" if meant else choices)
