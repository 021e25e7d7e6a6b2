"""The verdict of `certify` on a model with functions of matrices.

The pieces of a repeated eigenvalue cannot be searched one by one. But a point is stationary exactly if it is its own
proximal point, so solving for that yields either the subgradients of a proof or a direction of descent.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dcsolve.algebra.arrays import Floats, largest
from dcsolve.budget import Budget
from dcsolve.certificate.certify import certify_point
from dcsolve.certificate.directions import tightened
from dcsolve.certificate.estimate import Multipliers
from dcsolve.certificate.scaling import ScaledLeaves
from dcsolve.checker.certificate import Certificate
from dcsolve.checker.cover import Rejected
from dcsolve.checker.descent import check_descent
from dcsolve.checker.displacement import may_displace
from dcsolve.inner.base import Estimate
from dcsolve.inner.spectral.solver import Spectral
from dcsolve.model.model import Model
from dcsolve.model.scaling.variables import well_scaled
from dcsolve.settings import Settings
from dcsolve.tape.program import Program

PROXIMAL_WEIGHT, MARGIN = 10.0, 1e-4
"""The weight of the proximal term, and the fraction of the step by which a second solve stays inside curved rows."""


def certify_by_solving(
    program: Program, x: Floats, first: Certificate, settings: Settings, budget: Budget
) -> Certificate:
    """A more definite certificate than `first` if one is found, else `first`."""
    statement, scaled = program.problem.statement, well_scaled(program, x)
    start = scaled.from_original(x)
    model = Model(scaled, start).with_discrete_fixed(start)

    def judged(point: Floats, estimate: Estimate) -> Certificate:
        found = Multipliers.of_solver(scaled, own) if (own := estimate.multiplier_estimate) else None
        limit = settings.certificate_budget
        return certify_point(statement, point, tol=settings.tol, budget=limit, estimate=found, expired=budget.is_over)

    def is_near(estimate: Estimate, share: float) -> bool:
        return largest((scaled.to_original(estimate.point) - x) / statement.scale) <= share * settings.tol

    solver = Spectral(model, budget)
    proximal = solver.proximal_point(start, PROXIMAL_WEIGHT, 0.0)
    if is_near(proximal, 2.0):
        if (found := judged(x, proximal)).verdict == "b-stationary":
            return found
        if is_near(nearest := solver.near(proximal.point), 1.0):
            found = judged(x + (scaled.to_original(nearest.point) - x), nearest)  # as the verifier will form it
            if found.verdict in ("b-stationary", "critical") and may_displace(x, found.evaluation, settings.tol):
                return found
    if first.verdict not in ("undecided", "critical") or not isinstance(leaves := first.leaves, ScaledLeaves):
        return first
    for estimate in _with_margins(solver, start, proximal):
        local, step = leaves.local, scaled.to_original(estimate.point) - x
        step = np.where((step > 0) & ~local.may_rise | (step < 0) & ~local.may_fall, 0.0, step)
        with suppress(Rejected):
            check_descent(local, direction := tightened(leaves, step))
            return replace(first.weakened("undecided"), verdict="not-stationary", direction=direction)
    return first if (found := judged(x, proximal)).verdict == "undecided" else found


def _with_margins(solver: Spectral, start: Floats, plain: Estimate) -> Iterator[Estimate]:
    """The proximal point, then one strictly inside curved rows: only a step into a cone is provably feasible."""
    yield plain
    if (solver.model.is_curved & ~solver.model.equality)[1:].any():
        yield solver.proximal_point(
            start, PROXIMAL_WEIGHT, MARGIN * largest((plain.point - start) / solver.model.scale)
        )
