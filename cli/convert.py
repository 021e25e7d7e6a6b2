"""`dcsolve convert`."""

from typing import Any

import click

from dcsolve.cli.inputs import files_of
from dcsolve.cli.options import FILE, problem_options
from dcsolve.cli.output import check_writable, refuse_overwriting
from dcsolve.cli.streams import emit
from dcsolve.formats.atomic import write_atomically
from dcsolve.formats.errors import InputError, Place
from dcsolve.formats.extensions import DOCUMENT_FORMATS, format_of
from dcsolve.formats.limits import Limits


@click.command("convert")
@click.argument("path", metavar="IN", type=FILE)
@click.argument("target", metavar="OUT", type=FILE)
@problem_options
def command(path: str, target: str, overrides: dict[str, Any], format: str | None, relax: bool, limits: Limits) -> None:
    """Rewrite a problem as YAML, JSON, HDF5 or MPS.

    The extension of OUT names the format, and may be followed by .gz. An OUT of `-` is YAML on stdout. The new file
    holds its own data. Comments are not carried over, and any other loss is refused.

    A standard file becomes one vector `x`, labelled with the names of its columns. MPS takes quadratic problems only,
    with no `define`, `options`, `start`, `start_range`, `values` or `scale`.
    """
    from dcsolve.conversion import convert

    if target == "-":
        emit(convert(path, "yaml", set=overrides, format=format, relax=relax, limits=limits))
        return
    if (kind := format_of(target)) not in (*DOCUMENT_FORMATS, "mps", "qps"):
        remedy = "End its name in .yaml, .json, .h5 or .mps."
        raise InputError("a problem cannot be written under this extension", remedy, Place(target))
    check_writable(target)
    refuse_overwriting(target, files_of(path, overrides, format, limits))
    write_atomically(target, convert(path, kind, set=overrides, format=format, relax=relax, limits=limits))
