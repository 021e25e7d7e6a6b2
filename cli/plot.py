"""`dcsolve plot`."""

import io
import os
import warnings
from typing import TYPE_CHECKING, Any

import click

from dcsolve.cli.errors import complain
from dcsolve.cli.options import FILE
from dcsolve.cli.output import check_writable, refuse_overwriting
from dcsolve.formats.errors import InputError, Place, faults_in
from dcsolve.formats.extensions import format_of
from dcsolve.formats.extras import require_extra

if TYPE_CHECKING:
    from dcsolve.cli.pictures.panels import Picture

# Without a date, the same result gives the same bytes.
_METADATA: dict[str, dict[str, Any]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
_RESULT_KINDS, _BATCH_KINDS = ("convergence", "solution"), ("sweep", "path", "profile")


@click.command("plot")
@click.argument("paths", metavar="RESULT...", nargs=-1, required=True, type=FILE)
@click.option("-o", "--output", type=FILE, metavar="FILE", required=True, help="The picture: .png, .svg or .pdf.")
@click.option(
    "--kind", type=click.Choice(_RESULT_KINDS + _BATCH_KINDS), help="What to draw. Default: chosen from the files."
)
@click.option(
    "--variable",
    "names",
    metavar="NAME",
    multiple=True,
    help="Draw this variable or defined expression; in a sweep, instead of the objective. May be repeated.",
)
@click.option("--against", metavar="NAME", help="The swept data entry, or options.SETTING, on the horizontal axis.")
def command(paths: tuple[str, ...], output: str, kind: str | None, names: tuple[str, ...], against: str | None) -> None:
    """Draw a result, or the results of batches.

    For one result, this draws the solution, and the convergence if it was solved with --trace. For batch files, it
    draws the objective along a sweep, or else a performance profile with a curve for each setting or file. --kind path
    adds a curve for each entry of the arrays along the sweep.

    RESULT is a .json, .h5 or .jsonl file, or `-` for stdin. This command needs matplotlib.
    """
    from dcsolve.formats.atomic import write_atomically

    suffix = os.path.splitext(output)[1].lower().removeprefix(".")
    if suffix not in _METADATA:
        raise InputError("this name does not give a picture's format", "End it in .png, .svg or .pdf.", Place(output))
    check_writable(output)
    refuse_overwriting(output, paths)
    require_extra("matplotlib")
    files = {path: _read(path) for path in dict.fromkeys(paths)}
    with faults_in(Place(paths[0]) if len(files) == 1 and paths[0] != "-" else None):
        picture = _picture(files, kind, names, against)
    write_atomically(output, _rendered(picture, suffix))


def _read(path: str) -> list[dict[str, Any]]:
    """Each task's last result."""
    from dcsolve.formats.batch_lines import Latest, read_results
    from dcsolve.formats.limits import Limits
    from dcsolve.formats.results import read_result
    from dcsolve.formats.source import display_name
    from dcsolve.result import Result

    latest = Latest()
    if format_of(path) == "h5":
        results: Any = [read_result(path, Limits())]
    else:
        results = read_results(path, complain)
    with faults_in(Place(display_name(path))):
        for result in results:
            Result.from_dict(result)
            latest.add(result, result)
        if not latest.kept:
            raise InputError("the file holds no result", "Give what `dcsolve solve` or `dcsolve batch` wrote.")
    return list(latest.kept.values())


def _picture(
    files: dict[str, list[dict[str, Any]]], kind: str | None, names: tuple[str, ...], against: str | None
) -> "Picture":
    from dcsolve.cli.pictures.batches import batch_picture
    from dcsolve.cli.pictures.result import result_picture

    results = [result for results in files.values() for result in results]
    if against and kind not in (None, "sweep", "path"):
        raise InputError(f"--against does not apply to --kind {kind}", "Remove one of them.")
    if names and kind in ("convergence", "profile"):
        raise InputError(f"--variable does not apply to --kind {kind}", "Remove one of them.")
    if kind in _RESULT_KINDS and len(results) > 1:
        raise InputError(f"--kind {kind} draws one result, and there are {len(results)}", "Of a batch, give one line.")
    if len(results) == 1 and kind not in _BATCH_KINDS and not against:
        return result_picture(results[0], kind, names)
    return batch_picture(files, kind, names, against)


def _rendered(picture: "Picture", suffix: str) -> bytes:
    import matplotlib

    content = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "dcsolve"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        picture.figure().savefig(content, format=suffix, dpi=130, metadata=_METADATA[suffix])
    return content.getvalue()
