"""`dcsolve certify`."""

from typing import Any

import click

from dcsolve.cli.inputs import load_problem, refuse_two_from_stdin
from dcsolve.cli.options import FILE, problem_options, setting_options
from dcsolve.cli.output import check_result_target, deliver, output_option
from dcsolve.cli.progress import show_summary
from dcsolve.cli.streams import on_terminal, silenced
from dcsolve.formats.limits import Limits
from dcsolve.settings import resolve


@click.command("certify")
@click.argument("path", metavar="PROBLEM", type=FILE)
@click.argument("point", type=FILE)
@click.option(
    "--snap",
    is_flag=True,
    help="First round entries that are within tolerance of a discrete value, or of zero under `card`.",
)
@setting_options("tol", "certificate_budget", "time_limit", "gap", "absolute_gap")
@problem_options
@output_option
@click.option("-q", "--quiet", is_flag=True, help="Show no summary.")
@click.option("-v", "--verbose", is_flag=True, help="Show the summary, even if stderr is not a terminal.")
def command(
    path: str,
    point: str,
    snap: bool,
    overrides: dict[str, Any],
    format: str | None,
    relax: bool,
    limits: Limits,
    output: str,
    quiet: bool,
    verbose: bool,
    **given: Any,
) -> int:
    """Check a point from any solver, and print its certificate.

    POINT is a result, a JSON or YAML map from every variable to its value (one number fills an array), or QPLIB's
    .sol file. The point is not moved, except by --snap. With --global, `bound` says how far it is from the optimum.
    """
    refuse_two_from_stdin(path, point)
    check_result_target(output)
    with silenced():
        from dcsolve.driver.run import certify
        from dcsolve.points import load_point

        problem = load_problem(path, overrides, format, relax, limits, output)
        settings = resolve(problem.options, given)
        result = certify(problem, load_point(problem, point, partial=False, limits=limits), settings, snap=snap)
    deliver(result, problem, output)
    if not quiet and (on_terminal() or verbose):
        show_summary(result)
    return result.exit_code
