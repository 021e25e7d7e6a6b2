"""The local solver that the settings ask for."""

from dcsolve.budget import Budget
from dcsolve.methods.local import LocalSolver
from dcsolve.model.model import Model
from dcsolve.settings import Settings


def local_solver(model: Model, settings: Settings, budget: Budget) -> LocalSolver:
    if settings.preset is None:
        return LocalSolver(model, settings, budget)
    from dcsolve.methods.paper import PublishedSolver

    return PublishedSolver(model, settings, budget)
