"""dcsolve for CVXPY. Importing this module makes `problem.solve(method="dcsolve")` work."""

import os
from typing import Any, cast

try:
    import cvxpy as cp
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("dcsolve.cvxpy needs CVXPY: install dcsolve[cvxpy]", name="cvxpy") from error

from dcsolve import api
from dcsolve.cvxpy.answer import unpack
from dcsolve.cvxpy.keywords import settings_of
from dcsolve.cvxpy.model import Model
from dcsolve.cvxpy.translation import translated
from dcsolve.formats.atomic import write_atomically
from dcsolve.formats.document import document_from_dict
from dcsolve.formats.document_writer import write_document
from dcsolve.formats.errors import InputError, Place
from dcsolve.formats.extensions import DOCUMENT_FORMATS, format_of
from dcsolve.formats.limits import Limits
from dcsolve.progress import Watch

__all__ = ["save", "solve"]


def solve(
    problem: cp.Problem,
    *,
    relax: bool = False,
    warm_start: bool = True,
    gp: bool = False,
    verbose: bool = False,
    callback: Watch | None = None,
    trace: bool = False,
    scheduler: str | None = None,
    **options: Any,
) -> float:
    """Solve the problem, set its status, values and duals, and return its value. `options` are dcsolve's settings.

    `problem.solver_stats.extra_stats` then holds the `result` with its certificate, and the `problem` that
    `dcsolve.verify` checks it against.
    """
    settings = settings_of(options)
    model, loaded = translated(problem, relax, gp)
    # A geometric program starts where its logarithms are 0.
    start: dict[str, Any] = {unknown.name: 1.0 for unknown in model.unknowns if gp}
    if warm_start:
        start |= {unknown.name: values for unknown in model.unknowns if (values := unknown.start()) is not None}
    result = api.solve(
        loaded, start=start or None, trace=trace, scheduler=scheduler, verbose=verbose, callback=callback, **settings
    )
    unpack(model, loaded, result, logarithmic_duals=gp)
    return cast(float, problem.value)


def save(
    problem: cp.Problem, path: str | os.PathLike[str], *, relax: bool = False, warm_start: bool = True, **options: Any
) -> None:
    """Write the problem as a .yaml, .json or .h5 file that needs no CVXPY. `options` are the settings to keep in it."""
    path = os.fspath(path)
    if (kind := format_of(path)) not in DOCUMENT_FORMATS:
        raise InputError("a model cannot be saved under this extension", "Use .yaml, .json or .h5.", Place(path))
    settings = settings_of(options)
    keys = Model(problem, relax=relax, warm_start=warm_start).document | ({"options": settings} if settings else {})
    write_atomically(path, write_document(document_from_dict(keys, Limits()), kind))


cp.Problem.register_solve("dcsolve", solve)
