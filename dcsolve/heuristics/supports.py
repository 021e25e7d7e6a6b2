"""Supports under `card`. On one support the rows of `card` are only bounds, so it is solved without them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats, Indices, Mask, scatter
from dcsolve.algebra.matrix import dense, take_columns, take_rows
from dcsolve.heuristics.quadratic import curved_outputs, is_quadratic
from dcsolve.heuristics.swaps import SwapModel
from dcsolve.inner.base import Estimate
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome
from dcsolve.model.model import Model, once_per_model
from dcsolve.model.scaling.cardinality import uncounted
from dcsolve.model.selection import select_pieces
from dcsolve.tape.multipliers import MultiplierEstimate

POOL = 1000
"""The most entries outside the support that a swap model prices: those of largest derivative."""
LARGEST_MODEL = 3000
"""The most unknowns and active rows in a swap model, which is a dense matrix of this order."""
SINGLES, RECORDS = 6, 2
"""So many of the best single swaps, and of a tabu search's best supports, are confirmed by a solve."""
PATIENCE = 25
"""A tabu walk ends after so many swaps without a new best support."""


@dataclass
class Groups:
    """What the rows of `card` count.

    `inputs` holds the groups one after another, and `widths` their sizes. `members` has, for each group, the index of
    its limit in `limits`.
    """

    inputs: Indices
    widths: Indices
    members: Indices
    limits: Indices

    @classmethod
    def of(cls, model: Model) -> "Groups | None":
        """None unless each thing counted is made of inputs that may be zero, and that nothing else counts."""
        program = model.program
        if not program.counted:
            return None
        inputs = np.concatenate([counted.ravel() for counted in program.counted])
        if inputs.min() < 0 or np.bincount(inputs).max() > 1:
            return None
        shapes = [counted.shape for counted in program.counted]
        widths = np.concatenate([np.full(members * groups, width) for members, groups, width in shapes])
        sizes = np.concatenate([np.full(members, groups) for members, groups, _ in shapes])
        limits = np.concatenate([cardinality.limits for cardinality in program.problem.cardinalities])
        if (model.lower[inputs] > 0).any() or (model.upper[inputs] < 0).any():
            return None
        return cls(inputs, widths, np.arange(len(sizes)).repeat(sizes), limits)

    def norms(self, vector: Floats) -> Floats:
        owners = np.arange(len(self.widths)).repeat(self.widths)
        return np.sqrt(scatter(owners, vector[self.inputs] ** 2, len(self.widths)))

    def best(self, scores: Floats, limits: Indices) -> Mask:
        """The groups of highest score, as many as each limit allows."""
        order = np.lexsort((-scores, self.members))
        support = np.zeros(len(scores), bool)
        support[order] = np.arange(len(order)) - np.searchsorted(self.members, self.members) < limits[self.members]
        return support


@once_per_model
def _without_card(model: Model) -> Model:
    return Model(uncounted(model.program), model.clip(np.zeros(model.size)))


class Supports:
    def __init__(self, solver: LocalSolver, groups: Groups) -> None:
        self.full, self.groups, self.budget = solver.model, groups, solver.budget
        model = _without_card(self.full)
        self.model, self.solver = model, solver.on(model)
        self.has_curved_rows = bool(curved_outputs(model)[1:].any())
        self._has_one_hessian = is_quadratic(model) and not self.has_curved_rows
        self._is_exact = self._has_one_hessian and not model.rows and not np.isfinite([model.lower, model.upper]).any()
        self._hessian: tuple[Indices, Floats] | None = None
        self._fitted: dict[bytes, Outcome] = {}

    def thinned(self, start: Floats) -> Outcome:
        """Backward elimination: solve without `card`, then drop the smaller half of the excess, and so on."""
        groups, outcome = self.groups, self.solver.descend(start)
        while not self.budget.limit():
            sizes = groups.norms(outcome.point / self.model.scale)
            excess = np.maximum(np.bincount(groups.members, sizes > 0).astype(np.intp) - groups.limits, 0)
            outcome = self.fit(groups.best(sizes, groups.limits + excess // 2), outcome.point)
            if excess.max() <= 1:
                break
        return self.stated(outcome)

    def drawn(self, start: Floats, random: Generator) -> Outcome:
        return self.stated(
            self.fit(self.groups.best(random.random(len(self.groups.widths)), self.groups.limits), start)
        )

    def perturbed(self, outcome: Outcome, random: Generator) -> Outcome:
        """Some of the support exchanged at random."""
        is_held = self._support(outcome.point)
        stays = is_held & (random.random(len(is_held)) > random.uniform(0.2, 0.8))
        scores = random.random(len(is_held)) + 2.0 * stays - (is_held & ~stays)
        return self.stated(self.fit(self.groups.best(scores, self.groups.limits), outcome.point))

    def swapped_down(self, outcome: Outcome, random: Generator) -> Outcome:
        """Solve on the supports that a quadratic model proposes, as long as one of them improves."""
        best = self.fit(self._support(outcome.point), outcome.point)
        while not self.budget.limit():
            fits = (self.fit(*proposal) for proposal in self._proposals(best, random))
            if (found := next((found for found in fits if found.improves_on(best, 1e-8)), None)) is None:
                break
            best = found
            if self._is_exact and len(self.groups.inputs) <= POOL:
                break
        best = self.stated(best)
        return best if best.improves_on(outcome) else outcome

    def fit(self, support: Mask, start: Floats) -> Outcome:
        """The solution on one support, of the model without `card`. Solutions are cached by their support."""
        if (key := np.packbits(support).tobytes()) in self._fitted:
            return self._fitted[key]
        lower, upper = self.model.lower.copy(), self.model.upper.copy()
        outside = self.groups.inputs[~support.repeat(self.groups.widths)]
        lower[outside] = upper[outside] = 0.0
        model, found = self.model.within(lower, upper), None
        start = model.clip(start)
        if self._has_one_hessian:
            selection = select_pieces(model, model.evaluate(start))
            found = self.solver.polish(model, selection, Estimate(start, np.zeros(model.rows)), 30)
        if found is None or not found.is_kkt_point:
            found = self.solver.descend(start, within=model)
        if found.is_feasible and not self.budget.limit() and len(self._fitted) * model.size < 1e7:
            self._fitted[key] = found
        return found

    def stated(self, outcome: Outcome) -> Outcome:
        """The same solution, as one of the model with `card`."""
        multiplier_estimate = outcome.multiplier_estimate and MultiplierEstimate(outcome.multiplier_estimate.weights)
        return replace(
            Outcome.at(self.full, outcome.point),
            termination=outcome.termination,
            is_kkt_point=outcome.is_kkt_point,
            multiplier_estimate=multiplier_estimate,
            ray=outcome.ray if self._is_allowed(outcome.point) else None,
            inner=outcome.inner,
        )

    def _is_allowed(self, point: Floats) -> bool:
        return bool((np.bincount(self.groups.members, self.groups.norms(point) > 0) <= self.groups.limits).all())

    def _support(self, point: Floats) -> Mask:
        sizes = self.groups.norms(point / self.model.scale)
        return self.groups.best(sizes, self.groups.limits) & (sizes > 0)

    def _proposals(self, outcome: Outcome, random: Generator) -> Iterator[tuple[Mask, Floats]]:
        """Supports, each with the model's solution on it."""
        support = self._support(outcome.point)
        if (built := self._swap_model(outcome, support)) is None:
            return
        swaps, pool, columns = built
        own = support[pool]
        records = swaps.walk(own, random, PATIENCE if self._has_one_hessian else 0)
        proposals = [found for _, found in records[:RECORDS] if not np.array_equal(found, own)]
        for proposal in [*proposals, *([] if self._is_exact else swaps.singles(own, SINGLES))]:
            if self.budget.limit():
                return
            start = outcome.point.copy()
            if self._has_one_hessian and (priced := swaps.price(proposal)):
                start[columns] = priced.solution[: len(columns)]
            yield scatter(pool, proposal * 1.0, len(support)) > 0, start

    def _swap_model(self, outcome: Outcome, support: Mask) -> tuple[SwapModel, Indices, Indices] | None:
        """The Lagrangian's model under the active rows, the groups that it prices, and the inputs that it holds."""
        model, groups, point = self.model, self.groups, outcome.point
        weights = outcome.lagrangian_weights(model)
        evaluation = model.evaluate(point)
        gradient = evaluation.gradient(weights)
        downhill = np.where(np.where(gradient > 0, model.lower, model.upper) == point, 0.0, gradient)
        order = np.argsort(-np.where(support, np.inf, groups.norms(downhill * model.scale)), kind="stable")
        is_priced = np.zeros(len(support), bool)
        is_priced[order[groups.widths[order].cumsum() <= groups.widths[support].sum() + POOL]] = True
        counted = groups.inputs[is_priced.repeat(groups.widths)]
        others = np.flatnonzero(~model.program.is_counted & (model.lower < point) & (point < model.upper))
        columns = np.concatenate([counted, others])
        active = np.flatnonzero((model.equality | (weights > 0))[1:]) + 1
        if len(columns) + len(active) > LARGEST_MODEL:
            return None
        rising, places = np.sort(columns), columns.argsort().argsort()
        if not (self._has_one_hessian and self._hessian and np.array_equal(self._hessian[0], columns)):
            self._hessian = columns, dense(evaluation.hessian(weights, rising))[np.ix_(places, places)]
            self.budget.factorisations += 1
        hessian, x = self._hessian[1], point[columns]
        # Where the objective is flat, added curvature makes the prices depend on derivatives and sizes alone.
        if (is_flat := hessian.diagonal() == 0).any():
            hessian = hessian + np.diag(is_flat / model.scale[columns] ** 2)
        linear = gradient[columns] - hessian @ x
        if len(active):
            rows = dense(take_columns(take_rows(evaluation.jacobian, active), rising))[:, places]
            hessian = np.block([[hessian, rows.T], [rows, -1e-9 * np.eye(len(active))]])
            linear = np.concatenate([linear, evaluation.values[active] - rows @ x])
        bounds, pool = (model.lower[counted], model.upper[counted]), np.flatnonzero(is_priced)
        sizes = groups.widths[pool], groups.members[pool], groups.limits
        return SwapModel(hessian, linear, *bounds, *sizes, self.budget), pool, columns
