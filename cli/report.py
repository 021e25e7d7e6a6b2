"""`dcsolve report`."""

import click

from dcsolve.cli.errors import complain
from dcsolve.cli.options import FILE
from dcsolve.cli.output import check_writable, refuse_overwriting
from dcsolve.cli.streams import emit, on_terminal, show_text
from dcsolve.formats.source import extension


@click.command("report")
@click.argument("paths", metavar="FILES...", nargs=-1, required=True, type=FILE)
@click.option("--csv", "spreadsheet", is_flag=True, help="Write CSV, with more columns and every digit.")
@click.option(
    "-o",
    "--output",
    type=FILE,
    metavar="FILE",
    default="-",
    help="Write to FILE instead of stdout; .csv implies --csv.",
)
def command(paths: tuple[str, ...], spreadsheet: bool, output: str) -> None:
    """Merge batch files into one table, with a summary by status.

    FILES are what `dcsolve batch` wrote, such as the shards of one batch, or `-` for stdin. Each task has one row, from
    its last line. A file that is still being written can be read.
    """
    from dcsolve.batch.report import count_statuses, merge, summary, tabulate
    from dcsolve.formats.atomic import write_atomically
    from dcsolve.formats.report_tables import as_csv, as_table

    if output != "-":
        refuse_overwriting(output, paths)
        check_writable(output)
    spreadsheet = spreadsheet or extension(output) == "csv"
    rows = merge(list(dict.fromkeys(paths)), complain)
    total = f"{len(rows)} task{'' if len(rows) == 1 else 's'}: {summary(count_statuses(rows))}".removesuffix(": ")
    header, cells = tabulate(rows, brief=not spreadsheet)
    text = as_csv(header, cells) if spreadsheet else f"{as_table(header, cells)}\n{total}\n"
    if output == "-":
        emit(text)
    else:
        write_atomically(output, text.encode(errors="backslashreplace"))
    if spreadsheet and on_terminal():
        show_text(total)
