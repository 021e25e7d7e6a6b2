"""What a run shows on stderr: a trace for programs, and a table, a line of progress or a summary for people."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

from dcsolve.cli.streams import SECONDS_BETWEEN_UPDATES, decorated, show, show_in_place, show_text
from dcsolve.formats.strict_json import dumps, plain
from dcsolve.progress import Event, Table, bound_figures, figure
from dcsolve.summary import as_text

if TYPE_CHECKING:
    from dcsolve.result import Result

_COLOURS = {"solved": "green", "feasible": "yellow", "unknown": "red", "infeasible": "red", "unbounded": "red"}


@contextmanager
def watching(*, trace: bool, verbose: bool, quiet: bool) -> Iterator[Callable[[Event], None] | None]:
    """The function, if any, that shows the solver's events as these flags ask."""
    if trace:
        yield lambda event: show(dumps(plain(event), one_line=True) + "\n")
    elif verbose and not quiet:
        yield Table(show).watch
    elif decorated() and not quiet:
        try:
            yield _Line().watch
        finally:
            show_in_place("")
    else:
        yield None


def show_summary(result: "Result") -> None:
    status = str(result.status)
    show(click.style(status, fg=_COLOURS[status], bold=True) if decorated() else status)
    show_text(as_text(result, heading=""))


class _Line:
    """One line of progress, redrawn in place."""

    def __init__(self) -> None:
        self.shown_at, self.latest = 0.0, {"best": "", "bound": "", "iteration": ""}

    def watch(self, event: Event) -> None:
        objective = figure(event.get("objective"), ".8g")
        if event["event"] == "best":
            self.latest["best"] = f"best {objective}"
        elif event["event"] == "bound":
            self.latest["bound"] = bound_figures(event)
        elif event["event"] == "iteration":
            violation = figure(event.get("violation"), ".1e")
            self.latest["iteration"] = f"iteration {event['outer']}: objective {objective}, violation {violation}"
        if event["event"] == "best" or event["seconds"] >= self.shown_at + SECONDS_BETWEEN_UPDATES:
            self.shown_at = event["seconds"]
            text = "  ".join(filter(None, [f"{self.shown_at:.1f} s", *self.latest.values()]))
            show_in_place(text)
