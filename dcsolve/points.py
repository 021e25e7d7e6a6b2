"""Points as users give them, by name, and as the solver holds them: one flat array."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.checker.graph import Variable
from dcsolve.checker.point import flat_point
from dcsolve.expression.problem import Problem
from dcsolve.formats.errors import InputError, Place
from dcsolve.formats.limits import Limits
from dcsolve.formats.source import display_name, extension, read_bytes
from dcsolve.result import Result

Point = Mapping[str, Any] | Result | str | os.PathLike[str]


def given_start(problem: Problem, override: Floats | None) -> Floats:
    """The problem's start, overridden where `--start` has a number. NaN where neither has one."""
    own = [np.full(v.size, np.nan) if v.start is None else v.start for v in problem.variables]
    start = np.concatenate(own)
    return start if override is None else np.where(np.isnan(override), start, override)


def load_point(problem: Problem, point: Point, *, partial: bool, limits: Limits | None = None) -> Floats:
    """The flat point in a map of variables, in a result, or in a file that holds either or is QPLIB's `.sol`."""
    from dcsolve.formats.results import point_in, read_point

    if isinstance(point, Result):
        point = {"format": point.format, "status": point.status, "variables": point.variables}
    if isinstance(point, Mapping):
        return flat_point(problem.variables, point_in(point), partial=partial)
    if not isinstance(point, str | os.PathLike):
        remedy = "Give a dict of variables, a result or the path of a file."
        raise InputError(f"a point cannot be of type {type(point).__name__}", remedy)
    path, limits = os.fspath(point), limits or Limits()
    if extension(path) == "sol":
        from dcsolve.formats.standard.solution import read_solution

        size = sum(variable.size for variable in problem.variables)
        return read_solution(read_bytes(path, limits), path, size, entry_names(problem))
    return flat_point(problem.variables, read_point(path, limits), partial=partial, place=Place(display_name(path)))


def entry_names(problem: Problem) -> list[str] | None:
    """A name for each entry of the flat point, as in `x[0,1]`; None for the one vector `x` of a file with no names."""
    variables = problem.variables
    if len(variables) == 1 and variables[0].name == "x" and len(variables[0].shape) == 1 and not variables[0].names:
        return None
    return [name for variable in variables for name in names_in(variable)]


def names_in(variable: Variable) -> list[str]:
    names = variable.names or names_of_entries(variable.name, variable.shape)
    return (
        [names[first] for first in np.unique(variable.entries, return_index=True)[1]]
        if variable.is_symmetric
        else names
    )


def names_of_entries(name: str, shape: tuple[int, ...]) -> list[str]:
    return [f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(shape)] if shape else [name]
