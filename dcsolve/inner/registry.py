"""Every inner solver, and the choice among them."""

from itertools import chain
from typing import NamedTuple

from dcsolve.formats.errors import InputError
from dcsolve.inner.base import Fit, InnerSolver
from dcsolve.inner.convex.conic import Conic
from dcsolve.inner.convex.osqp import Osqp
from dcsolve.inner.gradient.metric import VariableMetric
from dcsolve.inner.gradient.solver import Gradient
from dcsolve.inner.newton.exterior import Exterior
from dcsolve.inner.newton.solver import Newton
from dcsolve.inner.spectral.solver import Spectral
from dcsolve.model.model import Model

SOLVERS: tuple[type[InnerSolver], ...] = (
    VariableMetric,
    Gradient,
    Exterior,
    Newton,
    Conic,
    Osqp,
    Spectral,
)
"""Specialised solvers come first, since the first whose fit is at least GOOD is chosen."""


class Candidate(NamedTuple):
    kind: type[InnerSolver]
    fit: Fit


def inner_solvers(
    model: Model, name: str, power: float, among: tuple[type[InnerSolver], ...] | None = None
) -> list[Candidate]:
    """The first choice for a penalty of this power, then the general solver to switch to if it fails, if any."""
    named = [kind for kind in among or SOLVERS if name in ("auto", kind.name)]
    good: list[Candidate] = []
    others: list[Candidate] = []
    for kind in named:
        fit = kind.fit(model) if _takes_functions(kind, model) else Fit.NONE
        if fit >= Fit.GOOD and not good and not _refusal(kind, model, power):
            good.append(Candidate(kind, fit))
        elif Fit.NONE < fit < Fit.GOOD:
            others.append(Candidate(kind, fit))
        if good and fit == Fit.GENERAL:
            break  # no later solver can be chosen, and its `fit` takes time
    others.sort(key=lambda other: -other.fit)
    ranked = chain(good, (other for other in others if not _refusal(other.kind, model, power)))
    if (first := next(ranked, None)) is None:
        cause = _refusal(named[-1], model, power) or "it lacks the structure that this solver is made for"
        raise InputError(f"the inner solver `{name}` cannot take this problem: {cause}", "Use --inner auto.")
    second = next(ranked, None)
    return [first, second] if second and second.fit > Fit.POOR else [first]


def _takes_functions(kind: type[InnerSolver], model: Model) -> bool:
    return kind.takes_matrix_functions or not model.tape.has_matrix_functions


def _refusal(kind: type[InnerSolver], model: Model, power: float) -> str | None:
    if not _takes_functions(kind, model):
        return "functions of matrices need the solver `spectral`, which is no part of --preset paper"
    if kind.powers and power not in kind.powers:
        return f"it takes penalties of power {' or '.join(f'{each:g}' for each in kind.powers)} only"
    return kind.refusal(model)
