"""The `gradient` inner solver: proximal steps on the linearised majorant, for many unknowns and few rows."""

import math
from collections import deque
from functools import reduce

import numpy as np

from dcsolve.algebra.arrays import EPSILON, Floats, largest
from dcsolve.algebra.matrix import dense
from dcsolve.budget import Budget
from dcsolve.inner.base import RUNAWAY, Ending, Estimate, Fit, InnerSolver, Schedule, has_few_rows, is_far
from dcsolve.inner.gradient.proximal import DualPoint, Linearisation, ProximalModel
from dcsolve.model.lifted_kinks import Pins
from dcsolve.model.majorant import Majorant, lift_of
from dcsolve.model.merit import Merit
from dcsolve.model.model import Model
from dcsolve.model.nonconvex_prox import find_nonconvex_proxes
from dcsolve.model.selection import Selection, select_pieces
from dcsolve.tape.evaluation import FEW_OUTPUTS, TapeEvaluation

STEPS = 200
"""The most steps in one call."""
MEMORY = 8
"""The line search is nonmonotone: a step must improve on the worst of this many recent values."""
ROUGH = 1e-3
"""At this accuracy or a coarser one, a solve may stop once it knows which pieces are active."""
CLEAR = 0.5
"""An entry of a capped norm that is within this share of its cap may yet cross it."""
MOST_ROWS, MOST_ENTRIES = 2_000, 1e8
MANY_UNKNOWNS = 150
"""Below this a factorisation costs little more than a gradient, and Newton's method copes better with rows."""
LIFTED_SCALING = 1e3
"""The squared unit of lifted unknowns. It is large, so that they follow the other unknowns freely."""


def row_offset(model: Model) -> float:
    """The largest constant of a scaled row, kept between 1 and 10,000."""
    return min(max(1.0, largest(model.tape.output.offset[1:])), 1e4)


class Gradient(InnerSolver):
    """Each output's curvature is that along the last step (Barzilai and Borwein), raised until the merit falls."""

    name = "gradient"
    is_first_order = follows_pieces = True
    identifying_accuracy = 7e-3

    def __init__(self, model: Model, budget: Budget) -> None:
        super().__init__(model, budget)
        self.lift = lift_of(model, is_direct=True)
        self._scaling = np.concatenate([model.scale**2, np.full(self.lift.size - model.size, LIFTED_SCALING)])
        self._breakpoints = np.concatenate([self.lift.separable_l1.breakpoints, np.zeros(self.lift.size - model.size)])
        self._nonconvex_proxes = [] if self.lift.lifted else find_nonconvex_proxes(model, self.lift.separable_l1)
        self.restart(model)

    @classmethod
    def refusal(cls, model: Model) -> str | None:
        lift = lift_of(model, is_direct=True)
        if any(isinstance(lifted, Pins) for lifted in lift.lifted.values()):
            return "a Euclidean norm enters it as a convex kink"
        rows = len(lift.equality)
        if rows > MOST_ROWS or rows * lift.size > MOST_ENTRIES:
            return f"with its coupled kinks it has {rows} rows, and this solver keeps a dense matrix of them"
        return None

    @classmethod
    def fit(cls, model: Model) -> Fit:
        if not has_few_rows(model):
            return Fit.POOR
        if len(lift_of(model, is_direct=True).equality):
            return Fit.GOOD if model.size >= MANY_UNKNOWNS else Fit.POOR
        # Beyond a quadratic, gradient steps are slow along curved valleys, and a few unknowns cost little to factorise.
        is_quadratic = all(stage.is_quadratic_in_inputs for stage in model.tape.stages)
        return Fit.GOOD if model.size >= MANY_UNKNOWNS or model.kinks or is_quadratic else Fit.LAST_RESORT

    @classmethod
    def schedule(cls, model: Model) -> Schedule:
        """A row with a large constant starts with a low rho. Enforcing it early would fix a poor choice of pieces."""
        return Schedule(rho=0.6 / row_offset(model), sigma=1e3, delta=3e-2)

    def restart(self, model: Model) -> None:
        super().restart(model)
        lower, upper = self.lift.bounds(model)
        self._box = (lower, upper) if self.lift.lifted or model.is_bounded else None
        self.multipliers = np.zeros(len(self.lift.equality))
        self.curvatures = np.eye(1, len(self.multipliers) + 1)[0]

    def solve(self, selection: Selection, merit: Merit, start: Floats, accuracy: float) -> Estimate:
        # After the first step each point chooses its own pieces, except where rows hold it to a region.
        majorant = self.lift.majorant(Selection({k: v for k, v in selection.weights.items() if k in self.lift.lifted}))
        is_active = not self.lift.lifted and selection.same_as(select_pieces(self.model, self.model.evaluate(start)))
        evaluation = best = self._evaluate(majorant if is_active else self.lift.majorant(selection), start)
        lowest = self._merit(merit, evaluation.values)
        recent, runaway = deque([lowest], MEMORY), RUNAWAY * max(1.0, largest(evaluation.values[1:]))
        ending: Ending = "unfinished"
        is_rough = bool(self._nonconvex_proxes and self.model.rows) and accuracy >= ROUGH
        for _ in range(STEPS):
            if (moved := self._step(majorant, merit, evaluation, recent)) is None:
                ending = "stalled"
                break
            has_settled_pieces = is_rough and self._keeps_pieces(evaluation, moved[0])
            evaluation, error = moved
            if recent[-1] <= lowest:
                best, lowest = evaluation, recent[-1]
            if is_far(evaluation.point, self.lift.scale) or max(evaluation.values[1:].tolist(), default=0) > runaway:
                ending = "diverged"
            elif error <= accuracy or has_settled_pieces:
                ending = "converged"
            if ending != "unfinished" or self.budget.is_over():
                break
        return self._estimate(best.point, ending)

    def _keeps_pieces(self, before: TapeEvaluation, after: TapeEvaluation) -> bool:
        """Whether no entry is near its cap or has crossed it. The polish then finishes in one step."""
        for prox in self._nonconvex_proxes:
            margins = prox.margins(after)
            if np.count_nonzero(np.abs(margins) < CLEAR) or not np.count_nonzero(margins < 0):
                return False
            if np.count_nonzero(margins * prox.margins(before) < 0):
                return False
        return True

    def _estimate(self, point: Floats, ending: Ending) -> Estimate:
        size, rows = self.model.size, self.model.rows
        return Estimate(point[:size], self.multipliers[:rows], ending, self.lift.by_piece(self.multipliers))

    def _evaluate(self, majorant: Majorant, point: Floats) -> TapeEvaluation:
        self.budget.products += 1
        if self.lift.lifted or majorant.selection.weights:
            return majorant.evaluate(majorant.extend(point))
        return self.model.evaluate(point).through(majorant.operations)

    def _merit(self, merit: Merit, values: Floats) -> float:
        return merit.value(values[: self.model.rows + 1], self.model.equality)

    def _step(
        self, majorant: Majorant, merit: Merit, evaluation: TapeEvaluation, recent: deque[float]
    ) -> tuple[TapeEvaluation, float] | None:
        """The next point and the first-order error, or None if the merit will not fall. The new
        merit joins `recent`."""
        model = ProximalModel(self._linearise(evaluation), merit, self.lift.equality)
        for attempt in range(60):
            if attempt and self.budget.is_over():
                break
            found = model.minimise(self.multipliers, self.curvatures)
            self.multipliers = found.multipliers
            if not attempt and (thresholded := self._with_hard_thresholds(model, evaluation, found)):
                trial = self._evaluate(majorant, thresholded.point)
                if (value := self._merit(merit, trial.values)) < recent[
                    -1
                ] - 1e-4 * thresholded.curvature * thresholded.length:
                    recent.append(value)
                    return trial, self._accept(majorant, evaluation, trial, thresholded)
            if not found.length > 0:
                return (evaluation, 0.0) if found.length == 0 else None
            trial = self._evaluate(majorant, self._trial_point(evaluation, found))
            wanted = max(recent) - 1e-4 * found.curvature * found.length + 8 * EPSILON * abs(recent[-1])
            if (value := self._merit(merit, trial.values)) <= wanted:
                recent.append(value)
                return trial, self._accept(majorant, evaluation, trial, found)
            observed = self._observed_curvatures(majorant, trial, found)
            self.curvatures = np.maximum(self.curvatures, np.minimum(observed, 1e3 * found.curvature))
            self.curvatures[0] += max(0.0, 2 * found.curvature - self._curvature())
        return None

    def _with_hard_thresholds(
        self, model: ProximalModel, evaluation: TapeEvaluation, found: DualPoint
    ) -> DualPoint | None:
        if not self._nonconvex_proxes:
            return None
        weights = np.concatenate([[1.0], found.multipliers])
        gains = reduce(np.add, (prox.gains(evaluation, weights) for prox in self._nonconvex_proxes))
        return model.thresholded(found, gains, self.curvatures)

    def _accept(self, majorant: Majorant, evaluation: TapeEvaluation, trial: TapeEvaluation, found: DualPoint) -> float:
        """Adopt the curvatures along the step, and return the first-order error at its start."""
        observed = self.curvatures = self._observed_curvatures(majorant, trial, found)
        floor = 0.05 * found.curvature - float(np.abs(self.multipliers).dot(observed[1:]))
        observed[0] = max(observed[0], floor, 1e-3 * found.curvature, 1e-20)
        return found.curvature * largest((trial.point - evaluation.point)[: self.model.size] / self.model.scale)

    def _trial_point(self, evaluation: TapeEvaluation, found: DualPoint) -> Floats:
        return found.point

    def _curvature(self) -> float:
        return float(self.curvatures[0] + np.abs(self.multipliers) @ self.curvatures[1:])

    def _observed_curvatures(self, majorant: Majorant, trial: TapeEvaluation, found: DualPoint) -> Floats:
        """Each output's curvature along the step. Negative ones, and those of equalities, are added
        to the objective's."""
        values = majorant.evaluate(found.point).values if self.lift.lifted else trial.values
        errors = values - found.linear
        observed = np.where(np.abs(errors) > 64 * EPSILON * np.abs(values), 2 * errors / found.length, self.curvatures)
        observed = np.where(np.isfinite(observed), observed, 0.0)
        if len(observed) > 1:
            observed[1 : self.model.rows + 1] *= self.model.is_curved[
                1:
            ]  # the gain from a change of piece is no curvature
            is_charged = self.lift.equality | (observed[1:] < 0)
            observed[0] += float((self.multipliers * is_charged) @ observed[1:])
            observed[1:] *= ~is_charged
        return observed

    def _linearise(self, evaluation: TapeEvaluation) -> Linearisation:
        lift, outputs, strengths = self.lift, len(evaluation.values), None
        self.budget.products += 1
        if lift.separable_l1.stages or outputs <= FEW_OUTPUTS:
            adjoints = evaluation.all_adjoints
            slopes = np.ascontiguousarray(adjoints[:, : lift.size])
            if lift.separable_l1.stages:
                strengths = np.array([lift.separable_l1.strengths(row, lift.spans, lift.size) for row in adjoints])
        else:
            slopes = dense(evaluation.jacobian)
        if not math.isfinite(np.vdot(slopes, slopes)):
            # The slope of a root at zero keeps its argument there.
            slopes = np.nan_to_num(slopes, posinf=1e100, neginf=-1e100)
        return Linearisation(
            evaluation.point, evaluation.values, slopes, strengths, self._breakpoints, self._scaling, self._box
        )
