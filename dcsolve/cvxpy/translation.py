"""A problem with parameters is translated once, and then only given their new values."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from dcsolve.cvxpy.draft import dense, entry_of
from dcsolve.cvxpy.matrices import is_always_symmetric
from dcsolve.cvxpy.model import Model, require_values
from dcsolve.expression.problem import Problem
from dcsolve.loader import load

_KEY = "DCSOLVE"


@dataclass
class _Translation:
    model: Model
    loaded: Problem
    built_in: list[Any]
    values: dict[str, Any]
    """The values of the parameters that are data entries."""


def translated(problem: cp.Problem, relax: bool, gp: bool) -> tuple[Model, Problem]:
    """The problem, with no start, on the present values of its parameters."""
    require_values(problem)
    kept = problem._solver_cache.get(_KEY)
    is_same = kept and kept.model.problem is problem and kept.model.gp == gp
    if kept and is_same and _are_equal(kept.built_in, _built_in_numbers(kept.model, relax)):
        values = _values(kept.model)
        changed = {name: value for name, value in values.items() if not _are_equal([value], [kept.values[name]])}
        kept.loaded, kept.values = kept.loaded.with_data(**changed) if changed else kept.loaded, values
        return kept.model, kept.loaded
    model = Model(problem, relax=relax, warm_start=False, gp=gp)
    loaded = load(model.document)
    if model.parameters:
        problem._solver_cache[_KEY] = _Translation(model, loaded, _built_in_numbers(model, relax), _values(model))
    return model, loaded


def _values(model: Model) -> dict[str, Any]:
    return {name: entry_of(parameter.value).copy() for name, parameter in model.parameters.items()}


def _built_in_numbers(model: Model, relax: bool) -> list[Any]:
    """The numbers that are built into the translation. If one changes, the problem is translated again."""
    ranges = (getattr(unknown.variable, "sample_bounds", None) or (np.nan, np.nan) for unknown in model.unknowns)
    numbers = [relax, *(parameter.value for parameter in model.frozen), *(end for ends in ranges for end in ends)]
    numbers += map(is_always_symmetric, model.tested_for_symmetry)
    return [dense(value).copy() for value in numbers]


def _are_equal(old: list[Any], new: list[Any]) -> bool:
    return all(
        np.array_equal(a, b, equal_nan=True) if isinstance(a, np.ndarray) and isinstance(b, np.ndarray) else False
        for a, b in zip(old, new, strict=True)
    )
