"""The events of a run, for people and for a caller's function."""

import sys
from collections.abc import Callable
from typing import Any

Event = dict[str, Any]
Watch = Callable[[Event], object]

_COLUMNS = {
    "outer": (5, "d"),
    "objective": (16, ".8e"),
    "violation": (10, ".2e"),
    "rho": (10, ".2e"),
    "subproblems": (12, "d"),
    "seconds": (8, ".2f"),
}


class Table:
    """A line for each outer iteration, each rule that fires, and each better point of the search."""

    def __init__(self, show: Callable[[str], None]) -> None:
        self.show = show
        self.heading = " ".join(name.rjust(width) for name, (width, _) in _COLUMNS.items()) + "\n"

    def watch(self, event: Event) -> None:
        if event["event"] == "best":
            objective = figure(event.get("objective"), ".10g")
            self.show(f"best so far: {objective}, by {event['by']}, at {event['seconds']:.2f} s\n")
        elif event["event"] == "bound":
            best = f"best {figure(event['objective'], '.8g')}, " if "objective" in event else ""
            self.show(f"{best}{bound_figures(event)}, at {event['seconds']:.2f} s\n")
        elif "rule" in event:
            self.show(f"{event['event']}: {event['rule']}\n")
        elif event["event"] == "iteration":
            cells = (figure(event.get(name), style).rjust(width) for name, (width, style) in _COLUMNS.items())
            self.show(self.heading + " ".join(cells) + "\n")
            self.heading = ""


def figure(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)


def bound_figures(event: Event) -> str:
    nodes = f", {event['nodes']} nodes" if "nodes" in event else ""
    return f"bound {figure(event.get('bound'), '.8g')}, gap {figure(event.get('gap'), '.3%')}{nodes}"


def to_stderr(text: str) -> None:
    print(text, end="", file=sys.stderr, flush=True)


def watcher(verbose: bool, callback: Watch | None) -> Watch | None:
    """What `solve` watches a run with. It returns true to stop the run."""
    table = Table(to_stderr)

    def watch(event: Event) -> bool:
        if verbose:
            table.watch(event)
        return bool(callback is not None and event["event"] == "iteration" and callback(dict(event)))

    return watch if verbose or callback is not None else None
