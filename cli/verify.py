"""`dcsolve verify`."""

from typing import Any

import click

from dcsolve.cli.errors import NOT_SOLVED, complain
from dcsolve.cli.inputs import refuse_two_from_stdin
from dcsolve.cli.options import FILE, format_option, limit_option, setting_options
from dcsolve.cli.streams import emit, on_terminal, show_text, silenced
from dcsolve.formats.limits import Limits
from dcsolve.formats.strict_json import dumps
from dcsolve.settings import Settings


@click.command("verify")
@click.argument("path", metavar="PROBLEM", type=FILE)
@click.argument("result", type=FILE)
@setting_options("tol")
@click.option(
    "--absolute-gap", metavar="A", default="0", help="Accept a global optimum whose bound is within A. Default: 0."
)
@format_option
@limit_option
@click.option("-q", "--quiet", is_flag=True, help="Print nothing: only the exit code gives the answer.")
def command(
    path: str, result: str, tol: float | None, absolute_gap: Any, format: str | None, limits: Limits, quiet: bool
) -> int:
    """Recheck a result's objective, status and certificate.

    RESULT is a .json or .h5 file, or `-` for stdin. The problem is loaded with the --set, --format and --relax that the
    result records, but the tolerance and the absolute gap are always this command's own.

    Prints JSON with `accepted`, the `reason` for a rejection, and what was `checked`. Exits 0 if all claims hold,
    and 3 if one does not.
    """
    refuse_two_from_stdin(path, result)
    with silenced():
        from dcsolve.api import verify_stored

        found = verify_stored(path, result, tol or Settings.tol, format, limits, absolute_gap)
    if not quiet:
        emit(dumps({"accepted": bool(found.accepted), "reason": found.reason, "checked": list(found.checked)}))
        if not found.accepted:
            complain(f"rejected: {found.reason}")
        elif found.changes:
            complain(f"accepted for the problem as the result changed it, with {', '.join(found.changes)}")
        elif on_terminal():
            show_text("accepted: every claim of the result holds")
    return 0 if found.accepted else NOT_SOLVED
