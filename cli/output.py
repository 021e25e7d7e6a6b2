"""Where a result goes. A target is checked before the work begins, and a result is never lost to a failed write."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING

import click

from dcsolve.cli.errors import complain
from dcsolve.cli.options import FILE, Function
from dcsolve.cli.signals import finishing_first
from dcsolve.cli.streams import emit
from dcsolve.formats.errors import InputError, Place
from dcsolve.formats.extensions import format_of

if TYPE_CHECKING:
    from dcsolve.expression.problem import Problem
    from dcsolve.result import Result


def output_option(command: Function) -> Function:
    help = "Write the result to FILE instead of stdout, atomically: .json, .h5, or QPLIB's .sol (the point alone)."
    return click.option("-o", "--output", type=FILE, metavar="FILE", default="-", help=help)(command)


def check_result_target(target: str) -> None:
    if target != "-":
        _kind(target)
        check_writable(target)


def check_writable(target: str) -> None:
    """Refuse a path at which no file can be put."""
    place, folder = Place(target), os.path.dirname(os.path.realpath(target))
    if os.path.isdir(target) or not os.path.basename(target):
        raise InputError("this is a folder", "Name a file in it.", place)
    if os.path.exists(target) and not os.access(target, os.W_OK):
        raise InputError("the file is read-only", "Change its permissions, or name another.", place)
    if os.path.exists(target) and (not os.path.isfile(target) or target.startswith("/dev/")):
        return
    if not os.path.isdir(folder):
        raise InputError(f"the folder {folder} does not exist", "Create it, or name another.", place)
    from tempfile import TemporaryFile

    try:
        TemporaryFile(dir=folder).close()
    except OSError as error:
        raise OSError(error.errno, error.strerror, target) from None


def refuse_overwriting(target: str, inputs: Iterable[str | os.PathLike[str]]) -> None:
    """Refuse a target that is one of the `inputs`. Listing them may be costly, and is skipped for a new file."""
    if target == "-" or not os.path.isfile(target):
        return
    if any(os.path.exists(path) and os.path.samefile(path, target) for path in inputs):
        raise InputError("writing here would overwrite the problem or its data", "Name another file.", Place(target))


def deliver(result: "Result", problem: "Problem", target: str) -> None:
    """Write the result to its target. If that cannot take it, the result goes to stdout."""
    from dcsolve.formats.atomic import write_atomically

    with finishing_first():
        if target == "-":
            emit(result.to_json())
        elif _kind(target) == "sol" and result.variables is None:
            complain(f"the result has no point, so {target} was not written; the result is on stdout")
            emit(result.to_json())
        else:
            try:
                write_atomically(target, _content(result, problem, _kind(target)))
            except BrokenPipeError:
                raise
            except OSError:
                complain(f"{target} could not be written; the result is on stdout")
                emit(result.to_json())
                raise


def _kind(target: str) -> str:
    if (kind := format_of(target) or "json") not in ("json", "h5", "sol"):
        raise InputError(f"a result cannot be written as .{kind}", "Use .json, .h5 or .sol.", Place(target))
    return kind


def _content(result: "Result", problem: "Problem", kind: str) -> bytes:
    if kind == "h5":
        from dcsolve.formats.result_hdf5 import write_hdf5_result

        return write_hdf5_result(result.to_dict())
    if kind == "sol":
        import numpy as np

        from dcsolve.formats.standard.solution import write_solution
        from dcsolve.points import entry_names, load_point

        binary = np.concatenate([variable.binary for variable in problem.variables])
        point = load_point(problem, result, partial=False)
        return write_solution(point, result.to_dict()["objective"], binary, entry_names(problem))
    return (result.to_json() + "\n").encode()
