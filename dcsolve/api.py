"""The functions behind `dcsolve.solve`, `dcsolve.path`, `dcsolve.certify` and `dcsolve.verify`."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from dcsolve.expression.problem import Problem
from dcsolve.formats.errors import InputError, Place, faults_in
from dcsolve.formats.limits import Limits
from dcsolve.formats.source import display_name
from dcsolve.loader import load
from dcsolve.points import Point, load_point
from dcsolve.progress import Watch, to_stderr, watcher
from dcsolve.result import Result
from dcsolve.settings import SETTINGS, Settings, resolve
from dcsolve.warm_start import still_fitting

if TYPE_CHECKING:
    from dcsolve.checker.verify import Verification

Source = Problem | Mapping[str, Any] | str | os.PathLike[str]


def solve(
    problem: Source,
    *,
    start: Point | None = None,
    trace: bool = False,
    scheduler: str | None = None,
    verbose: bool = False,
    callback: Watch | None = None,
    **options: Any,
) -> Result:
    """Solve a loaded problem, a file or a dict. `options` are the settings, which win over the problem's own.

    `start` is a dict of some or all variables, a result, or a file of either. `trace` keeps the progress in the result,
    and `verbose` prints it on stderr. `callback(state)` is called after each outer iteration, and stops the run by
    returning true. `scheduler` is the address of a Dask scheduler, which then runs the starts.
    """
    from dcsolve.driver import run as driver

    if callback is not None and not callable(callback):
        raise InputError("`callback` is not a function", "Give one that takes the state, and returns true to stop.")
    loaded = _loaded(problem)
    settings = _settings(loaded, options)
    point = None if start is None else load_point(loaded, start, partial=True)
    watch = watcher(verbose, callback)
    result = driver.solve(loaded, settings, start=point, watch=watch, keep_trace=trace, scheduler=scheduler)
    if verbose:
        to_stderr(f"{result}\n")
    return result


def path(
    problem: Source, entries: Mapping[str, Iterable[Any]], *, start: Point | None = None, **options: Any
) -> list[Result]:
    """A result for each value of a data entry, each started from the one before. Several entries advance together.

    `start` is for the first, and `options` are those of `solve`. After Ctrl-C, the results so far are returned.
    """
    steps, loaded = _steps(entries), _loaded(problem)
    results: list[Result] = []
    variables = None
    for step in steps:
        try:
            current = loaded.with_data(**step)
            results.append(solve(current, start=still_fitting(current, variables) if variables else start, **options))
        except KeyboardInterrupt:  # between two solves
            if not results:
                raise
            break
        if results[-1].signal:
            break
        variables = results[-1].variables or variables
    return results


def _steps(entries: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    remedy = 'Give a list of values for each data entry, as in {"lam": [1, 0.1, 0.01]}.'
    if not isinstance(entries, Mapping) or not entries:
        raise InputError("a path needs a data entry to follow", remedy)
    columns = {}
    for name, values in entries.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0:
            raise InputError(f"the values of `{name}` are not a list", remedy)
        columns[str(name)] = list(values)
    if len(set(map(len, columns.values()))) > 1:
        counts = ", ".join(f"`{name}` has {len(values)}" for name, values in columns.items())
        raise InputError(f"the entries of a path advance together, but {counts}", "Give each as many values.")
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def certify(problem: Source, point: Point, *, snap: bool = False, **options: Any) -> Result:
    """Judge a point from any solver. `snap` first rounds near-zeros under `card`, and nearly discrete values."""
    from dcsolve.driver import run as driver

    loaded = _loaded(problem)
    settings = _settings(loaded, options)
    return driver.certify(loaded, load_point(loaded, point, partial=False), settings, snap=snap)


def verify(
    problem: Source,
    result: Result | Mapping[str, Any] | str | os.PathLike[str],
    *,
    tol: float = 1e-6,
    absolute_gap: float = 0.0,
) -> "Verification":
    """Recheck every claim of a result, with no solver. A file or a dict is loaded as the result says it was."""
    return verify_stored(problem, result, tol, None, Limits(), absolute_gap)


def verify_stored(
    problem: Source, result: Any, tol: float, format: str | None, limits: Limits, absolute_gap: float = 0.0
) -> "Verification":
    """`verify`, with the format and the limits under which files are read."""
    from dcsolve.checker.verify import verify as recheck
    from dcsolve.formats.results import read_result

    tol, place = SETTINGS["tol"].check(tol), None
    absolute_gap = SETTINGS["absolute_gap"].check(absolute_gap)
    if isinstance(result, str | os.PathLike):
        place, result = Place(display_name(os.fspath(result))), read_result(os.fspath(result), limits)
    with faults_in(place):
        claims = (result if isinstance(result, Result) else Result.from_dict(result)).to_dict()
        changes: tuple[str, ...] = ()
        if not isinstance(problem, Problem):
            problem = _loaded_again(problem, claims["problem"], format, limits)
            changes = (*(f"--set {name}" for name in problem.overrides), *["--relax"] * problem.relaxed)
            if problem.origin and isinstance(labels := claims["labels"], dict):
                unknown = problem.origin.unrecorded_labels()
                claims["labels"] = {name: own for name, own in labels.items() if name not in unknown}
        found = recheck(problem.statement, problem.sha256, claims, tol, _migrated, absolute_gap)
        return replace(found, changes=changes)


def _migrated(*arguments: Any) -> Result:
    from dcsolve.certificate.migration import migrated

    return migrated(*arguments)


def _loaded(problem: Source) -> Problem:
    return problem if isinstance(problem, Problem) else load(problem)


def _settings(problem: Problem, options: Mapping[str, Any]) -> Settings:
    for name in options.keys() - SETTINGS.keys():
        if name in ("set", "format", "relax"):
            raise InputError(f"`{name}` is no setting", f"It is a keyword of load: solve(load(source, {name}=...)).")
        if problem.origin and name in problem.origin.document.data:
            raise InputError(f"`{name}` is a data entry, not a setting", f"Solve problem.with_data({name}=...).")
    return resolve(problem.options, options)


def _loaded_again(source: Any, origin: Any, format: str | None, limits: Limits) -> Problem:
    if not isinstance(origin, dict) or not isinstance(origin.get("set") or {}, dict):
        raise InputError("the result does not say which problem it solves", "Give what `dcsolve solve` wrote.")
    format = format or (str(origin["format"]) if origin.get("format") else None)
    return load(source, set=origin.get("set"), format=format, relax=origin.get("relax") is True, limits=limits)
