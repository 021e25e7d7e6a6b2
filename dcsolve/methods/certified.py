"""The loop between solver and certificate: the solver follows any direction of descent that the certificate finds."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, largest
from dcsolve.certificate.estimate import Multipliers
from dcsolve.certificate.nearby import certify_nearby, certify_polished
from dcsolve.inner.base import Fit
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome
from dcsolve.model.model import Model
from dcsolve.model.selection import select_pieces

ROUNDS = 200
"""The most times that the certificate sends the solver on."""
SLIGHT, SLIGHT_ROUNDS = 1e-13, 3
"""The loop ends after so many gains of the scaled objective below this. On a flat tail they would never end."""
RETRY_ACCURACIES = (1e-4, 1e-7, 1e-10)
"""The first accuracy of a round, by the number of rounds before it that gained nothing."""


def with_certificate(solver: LocalSolver, outcome: Outcome) -> Outcome:
    """The outcome with its verdict. Its point is the one that was certified, which may lie a rounding error away."""
    if outcome.certificate is not None:
        return outcome
    scaled, settings, budget, began = solver.model.program, solver.settings, solver.budget, time.monotonic()
    limits: dict[str, Any] = {"tol": settings.tol, "budget": settings.certificate_budget, "expired": budget.is_over}
    statement, answer = scaled.problem.statement, scaled.to_original(outcome.point)
    # Under a preset the method's own point is reported, and is judged as `certify` would judge it.
    sizes = None if settings.preset else scaled.units_in_original * (scaled.scale + np.abs(outcome.point))
    if outcome.multiplier_estimate is not None and sizes is not None:
        estimate = Multipliers.of_solver(scaled, outcome.multiplier_estimate)
        found = certify_polished(statement, answer, estimate=estimate, sizes=sizes, **limits)
        if found.verdict == "violated":
            budget.report("step", rule="certify-nearby")
    if outcome.multiplier_estimate is None or sizes is None or found.verdict == "violated":
        found = certify_nearby(statement, answer, sizes=sizes, **limits)
    budget.certifying += time.monotonic() - began
    if sizes is None:
        return replace(outcome, certificate=found, answer=answer)
    point = outcome.point if np.array_equal(found.point, answer) else scaled.from_original(found.point)
    value = float(np.nan_to_num(found.evaluation.values[0], nan=np.inf))
    return replace(outcome, certificate=found, answer=found.point, point=point, value=value)


def verdict_of(outcome: Outcome) -> str | None:
    return outcome.certificate.verdict if outcome.certificate else None


def certified(solver: LocalSolver, outcome: Outcome) -> Outcome:
    """Go on from an outcome until it is B-stationary, or nothing more is gained. Discrete variables are held."""
    if solver.settings.preset:
        return with_certificate(solver, outcome)
    model, retries = solver.model, 0
    if model.program.discrete.any():
        domains, point = model.program.problem.statement.domains, outcome.point
        model = model.within(*np.where(domains.held(point), point, domains.bounds_at(point, model.lower, model.upper)))
    level, slight = outcome.value, 0  # the solver's value, which rounds differently from the checker's
    for _ in range(ROUNDS):
        outcome = with_certificate(solver, outcome)
        certificate = outcome.certificate
        assert certificate is not None
        if certificate.verdict == "b-stationary" or not outcome.is_feasible or outcome.ray is not None:
            break
        if solver.budget.limit() or retries == len(RETRY_ACCURACIES) or slight == SLIGHT_ROUNDS:
            break
        solver.budget.report("step", rule="solve-finer" if certificate.direction is None else "follow-certificate")
        start = outcome.point if certificate.direction is None else _along(model, outcome, certificate.direction)
        selection = select_pieces(model, model.evaluate(start))
        found = solver.descend(
            start, within=model, selection=selection, near=outcome, accuracy=RETRY_ACCURACIES[retries]
        )
        if found.ray is not None:
            return replace(outcome, ray=found.ray, termination=found.termination)
        if found.is_kkt_point and found.improves_on(outcome, 1e-12):
            slight += (level - found.value) * model.factors[0] < SLIGHT
            outcome, retries, level = found, 0, min(level, found.value)
            continue
        # Finer accuracy cannot help rows that no polishing has made hold.
        is_hopeless = not found.is_polished and certificate.verdict == "violated"
        # Nor can it help if the solve stalled where it began, having reached the finest accuracy. A solver that is by
        # far the best for the model stalls before that accuracy, so it gets its retries.
        is_repeat = found.termination == "stalled" and _have_equal_values(found, outcome)
        is_repeat &= solver.candidates[0].fit != Fit.FAR_BEST
        retries = len(RETRY_ACCURACIES) if is_hopeless or is_repeat else retries + 1
        if found.is_feasible and not outcome.improves_on(found, 1e-7):
            found = with_certificate(solver, found)
            outcome = found if verdict_of(found) == "b-stationary" or certificate.verdict == "violated" else outcome
    return with_certificate(solver, outcome)


def _have_equal_values(first: Outcome, second: Outcome) -> bool:
    return not (first.improves_on(second, 1e-7) or second.improves_on(first, 1e-7))


def _along(model: Model, outcome: Outcome, direction: Floats) -> Floats:
    """A point along the direction: the best of steps of several lengths, under an exact penalty."""
    direction = model.program.direction_from_original(direction)
    direction = direction / largest(direction / (model.scale + np.abs(outcome.point)))
    weight = 10 * (1 + (0.0 if outcome.multipliers is None else float(np.abs(outcome.multipliers).sum())))
    points = [model.clip(outcome.point + length * direction) for length in 10.0 ** np.arange(-7, 1)]
    values = (model.evaluate(point).values for point in points)
    return points[int(np.argmin([np.nan_to_num(v[0] + weight * model.violation(v), nan=np.inf) for v in values]))]
