"""The start that one problem of a sweep takes from the one before."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from dcsolve.checker.point import flat_point
from dcsolve.expression.problem import Problem
from dcsolve.formats.errors import InputError


def still_fitting(problem: Problem, variables: Mapping[str, Any]) -> Mapping[str, Any] | None:
    """The variables whose shapes the sweep has not changed, or None if it has changed them all."""
    with suppress(InputError):
        flat_point(problem.variables, variables, partial=True)
        return variables
    fitting = {}
    for name, value in variables.items():
        with suppress(InputError):
            flat_point(problem.variables, {name: value}, partial=True)
            fitting[name] = value
    return fitting or None
