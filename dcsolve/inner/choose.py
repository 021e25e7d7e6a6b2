"""Which inner solvers to try, from the structure of the model."""

from dcsolve.formats.errors import InputError
from dcsolve.inner.base import InnerSolver
from dcsolve.inner.convex.conic import Conic
from dcsolve.inner.gradient.metric import VariableMetric
from dcsolve.inner.gradient.solver import Gradient
from dcsolve.inner.newton.exterior import Exterior
from dcsolve.inner.newton.kkt import TINY
from dcsolve.inner.newton.solver import Newton
from dcsolve.model.majorant import lift_of
from dcsolve.model.model import Model
from dcsolve.settings import Settings

FEW_ROWS = 8
MANY_UNKNOWNS = 150
TOO_MANY_TO_FACTOR = 20_000


def solver_named(name: str, is_published: bool = False) -> type[InnerSolver]:
    if name == "gradient" and is_published:
        from dcsolve.inner.gradient.published import PublishedStep

        return PublishedStep
    if name == "osqp":
        from dcsolve.inner.convex.osqp import Osqp

        return Osqp
    return {"gradient": Gradient, "newton": Newton, "conic": Conic}[name]


def inner_solvers(model: Model, settings: Settings) -> list[type[InnerSolver]]:
    """The first choice, then those to switch to if it stalls."""
    is_published = settings.preset == "paper"
    if settings.inner != "auto":
        solver = solver_named(settings.inner, is_published)
        refusal = solver.refusal(model)
        if solver.powers and settings.method == "pm" and settings.power not in (None, *solver.powers):
            refusal = f"it takes penalties of power {' or '.join(f'{power:g}' for power in solver.powers)} only"
        if refusal:
            raise InputError(
                f"the inner solver `{settings.inner}` cannot take this problem: {refusal}", "Use --inner auto."
            )
        if solver is Newton and not is_published and _has_squared_penalty(settings) and Exterior.suits(model):
            return [Exterior, Newton]
        return [VariableMetric if solver is Gradient and VariableMetric.suits(model) else solver]
    if is_published:
        return [Newton if Gradient.refusal(model) else solver_named("gradient", True)]
    rows = model.rows if model.rows > FEW_ROWS else len(lift_of(model, is_direct=True).equality)
    if not rows and _is_small_fit(model):
        return [Newton, Gradient]
    if rows <= FEW_ROWS and VariableMetric.suits(model):
        return [VariableMetric, Newton]
    if rows <= FEW_ROWS and (model.size >= MANY_UNKNOWNS or not rows) and not Gradient.refusal(model):
        return [Gradient, Newton] if model.size < TOO_MANY_TO_FACTOR else [Gradient]
    if _has_squared_penalty(settings) and Exterior.suits(model):
        return [Exterior, Newton]
    return [Conic, Newton] if Conic.outruns_newton(model) else [Newton, Conic]


def _has_squared_penalty(settings: Settings) -> bool:
    return settings.method == "alm" or (settings.method == "pm" and settings.power in (None, 2))


def _is_small_fit(model: Model) -> bool:
    """Smooth beyond products, in a few unknowns. Their units may differ so much that gradient steps go astray."""
    is_polynomial = all(stage.operation.as_quadratic() for stage in model.tape.stages)
    return model.size <= TINY and not model.kinks and not is_polynomial
