"""`dcsolve solve`."""

from typing import Any

import click

from dcsolve.cli.errors import prepare_for_dask
from dcsolve.cli.inputs import load_problem, refuse_two_from_stdin
from dcsolve.cli.options import FILE, problem_options, setting_options
from dcsolve.cli.output import check_result_target, deliver, output_option
from dcsolve.cli.progress import show_summary, watching
from dcsolve.cli.streams import on_terminal, silenced
from dcsolve.formats.limits import Limits
from dcsolve.settings import resolve


@click.command("solve")
@click.argument("path", metavar="PROBLEM", type=FILE)
@setting_options()
@click.option(
    "--start", type=FILE, metavar="POINT", help="Start from a result, a map of some or all variables, or a .sol file."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run the solves of --starts on this Dask scheduler.")
@problem_options
@output_option
@click.option("--trace", is_flag=True, help="Print progress as JSON lines on stderr, and keep it in the result.")
@click.option("-q", "--quiet", is_flag=True, help="Show no progress and no summary.")
@click.option(
    "-v",
    "--verbose",
    is_flag=True,
    help="Show a table of iterations and the summary, even if stderr is not a terminal.",
)
def command(
    path: str,
    start: str | None,
    scheduler: str | None,
    overrides: dict[str, Any],
    format: str | None,
    relax: bool,
    limits: Limits,
    output: str,
    trace: bool,
    quiet: bool,
    verbose: bool,
    **given: Any,
) -> int:
    """Solve a problem, and print the result with its certificate.

    PROBLEM is a YAML, JSON or HDF5 problem, a standard file such as MPS, LP, QPLIB or .nl, or `-` for stdin. A flag
    wins over the same setting under the problem's `options`.

    The result is JSON on stdout. Progress and a summary go to stderr when that is a terminal. SIGINT and SIGTERM end
    the run with the best point so far. To continue, pass that result to --start.
    """
    refuse_two_from_stdin(path, start)
    check_result_target(output)
    if scheduler:
        prepare_for_dask()
    with silenced():
        from dcsolve.driver.run import solve
        from dcsolve.points import load_point

        problem = load_problem(path, overrides, format, relax, limits, output)
        settings = resolve(problem.options, given)
        point = None if start is None else load_point(problem, start, partial=True, limits=limits)
        with watching(trace=trace, verbose=verbose, quiet=quiet) as watch:
            result = solve(problem, settings, start=point, watch=watch, keep_trace=trace, scheduler=scheduler)
    deliver(result, problem, output)
    if not quiet and (on_terminal() or (verbose and not trace)):
        show_summary(result)
    return result.exit_code
