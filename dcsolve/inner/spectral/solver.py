"""The inner solver `spectral`. It keeps the multipliers of rows itself, so one call solves the model, not a merit."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from itertools import islice

import numpy as np

from dcsolve.algebra.arrays import Floats, largest
from dcsolve.checker.graph import Site
from dcsolve.inner.base import Estimate, Fit, InnerSolver
from dcsolve.inner.spectral.domain import inside_definite
from dcsolve.inner.spectral.lagrangian import Lagrangian, Task
from dcsolve.inner.spectral.multipliers import LAST_RHO, MethodOfMultipliers, State, Weights
from dcsolve.model.merit import Merit
from dcsolve.model.model import Model
from dcsolve.model.polarity import CONVEX_PART
from dcsolve.model.selection import Selection

MANY_NORMS = 50
"""With so many Euclidean norms in the objective, some usually end at zero, where a barrier method is slow."""
UPDATES = 120
"""The most updates of the multipliers."""
EXACT = 2e-15
"""The solve stops at this error."""
NEARLY_EXACT = 3e-14
"""It stops at this error too, once progress ends."""
CONVERGED = 1e-9
"""A point with a smaller error is reported as a KKT point."""
PATIENCE = 12
"""The number of consecutive updates that may fail to halve the least error."""
NOISE = 1e-14
"""An input within this share of its size from zero or a bound is put there exactly, as its certificate needs."""
SAME_POINT = 1e-6
"""A start this close to the last solution counts as that solution, which the certificate may have moved slightly."""
NEAR = Weights(rho=1e2, proximity=1.0)
"""The first weights of a solve that is to stay near its start."""
KEEPS_START = 1e-4
"""Any finer accuracy asks for such a solve."""


class Spectral(InnerSolver):
    name = "spectral"
    follows_pieces = ignores_merit = takes_matrix_functions = True
    _last_solution: Floats | None = None
    """It outlives `restart`, so that a later run from the same point knows it for a solution."""

    @classmethod
    def fit(cls, model: Model) -> Fit:
        if model.tape.has_matrix_functions:
            return Fit.FAR_BEST
        # Absolute values make a linear program, on whose last digits this method crawls.
        lengths = [(k, kink) for k, kink in model.kinks if kink.is_euclidean and kink.as_norm()]
        norms = (kink.size for k, kink in lengths if model.uses[k].role == CONVEX_PART)
        count = sum(norms)
        is_suited = count >= MANY_NORMS and not (model.is_curved[1:].any() or model.program.discrete.any())
        # Many distances under a minimum, as in a clustering, need a solver that reports its selected pieces.
        is_suited = is_suited and (count <= model.size or all(use.role == CONVEX_PART for use in model.uses))
        return Fit.GOOD if is_suited else Fit.POOR

    def solve(self, selection: Selection, merit: Merit, start: Floats, accuracy: float) -> Estimate:
        task, last = Task.of(self.model), self._last_solution
        if last is not None and largest((start - last) / (task.scale + np.abs(last))) <= SAME_POINT:
            # The last solution was not accurate enough, so scale each entry by its own magnitude.
            own = np.where(last != 0, np.abs(last), np.abs(last / task.scale)[last != 0].min(initial=1.0) * task.scale)
            estimate = self._solved(replace(task, scale=own), last, NEAR)
        else:
            estimate = self._solved(task, start, NEAR if accuracy < KEEPS_START else Weights())
        self._last_solution = estimate.point if estimate.ending == "converged" else None
        return estimate

    def near(self, start: Floats) -> Estimate:
        """A solution close to the start."""
        return self._solved(Task.of(self.model), start, NEAR)

    def proximal_point(self, centre: Floats, proximity: float, margin: float) -> Estimate:
        """The solution with a fixed proximal term, and with curved inequalities tightened by a margin."""
        model, tape = self.model, self.model.tape
        output = copy(tape.output)
        output.offset = output.offset + np.append(0.0, margin * (model.is_curved & ~model.equality)[1:])
        task = replace(Task.of(self.model), tape=replace(tape, output=output))
        return self._solved(task, centre, Weights(NEAR.rho * proximity, proximity, is_fixed=True))

    def _solved(self, task: Task, start: Floats, weights: Weights) -> Estimate:
        model, start = self.model, inside_definite(task, start, self.budget)
        method = MethodOfMultipliers(task, self.budget)
        best, least = Estimate(start, np.zeros(model.rows), "stalled"), np.inf
        for state in self._while_gaining(method.states(start, weights)):
            if state.error == np.inf:
                return Estimate(model.clip(state.point), np.zeros(model.rows), "diverged")
            if state.error < least or least > CONVERGED:
                best, least = self._estimate(method.lagrangian, state), state.error
        return best

    def _while_gaining(self, states: Iterator[State]) -> Iterator[State]:
        least, idle = np.inf, 0
        for state in islice(states, UPDATES):
            yield state
            least, idle = (state.error, 0) if state.error < least / 2 else (least, idle + 1)
            can_improve = least > CONVERGED and state.rho < LAST_RHO
            is_spent = idle >= (2 if least <= NEARLY_EXACT else 3 * PATIENCE if can_improve else PATIENCE)
            if state.error <= EXACT or is_spent or self.budget.is_over():
                return

    def _estimate(self, lagrangian: Lagrangian, state: State) -> Estimate:
        model, bound_weights, stages = self.model, lagrangian.bound_multipliers, self.model.tape.stages
        noise = min(max(NOISE, 10 * state.error), CONVERGED) * lagrangian.sizes
        point = np.where(np.abs(state.point) <= noise, 0.0, state.point)
        for end in (model.lower, model.upper):
            point = np.where(np.abs(state.point - end) <= noise, end, point)
        estimate = Estimate(model.clip(point), lagrangian.multipliers.copy(), "stalled")
        if state.error > CONVERGED:
            return estimate
        adjoints, pieces, subgradients = lagrangian.adjoints(state.trial), {}, dict[Site, Floats]()
        for own, number in enumerate(lagrangian.conic.origins):
            if (envelope := lagrangian.envelopes.get(own)) is None:
                continue
            if not envelope.operation.as_matrix_function():
                pieces[number] = adjoints[lagrangian.task.tape.stages[own].span, None] * envelope.pieces()
            elif model.uses[number].needed.any() or not model.uses[number].is_kinked:
                subgradients |= {site: envelope.centre for site, _ in stages[number].sites}
        for own, cone in lagrangian.cones.items():
            for (number, row), dual in zip(lagrangian.conic.members[own].items(), cone.duals(NOISE), strict=True):
                if (trace := dual.trace()) > 0:
                    estimate.multipliers[row.output - 1] = trace / row.factor
                    subgradients |= {site: dual.ravel() / trace for site, _ in stages[number].sites}
        found = model.multiplier_estimate(estimate.point, estimate.multipliers, pieces, -bound_weights)
        return replace(estimate, ending="converged", multiplier_estimate=replace(found, subgradients=subgradients))
