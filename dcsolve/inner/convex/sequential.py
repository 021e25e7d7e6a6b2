"""What `osqp` and `conic` share: they minimise the merit by a sequence of convex models of the lift."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dcsolve.algebra.arrays import EPSILON, Floats, Mask, largest
from dcsolve.budget import Budget
from dcsolve.inner.base import FAR, RUNAWAY, Ending, Estimate, InnerSolver, Schedule, is_far
from dcsolve.inner.convex.model import ConvexModel, ConvexProgram, Penalty
from dcsolve.inner.convex.structure import structure_of
from dcsolve.model.majorant import Majorant
from dcsolve.model.merit import Merit
from dcsolve.model.model import Model
from dcsolve.model.selection import Selection
from dcsolve.tape.evaluation import TapeEvaluation

STEPS = 40
"""The most steps in one call."""
FIRST_PROXIMITY, LEAST_PROXIMITY = 0.1, 1e-9
ATTEMPTS = 6
"""The most programs that are solved at one point, with an ever larger proximal term."""
LENGTHS = 0.5 ** np.arange(1, 12)
SUFFICIENT = 0.01
"""The share of the predicted fall that a step must gain."""

Status = Literal["solved", "rough", "infeasible", "unbounded", "failed"]


@dataclass
class Answer:
    """A library's answer to a convex program."""

    status: Status
    unknowns: Floats
    """The ray, if the program is unbounded."""
    multipliers: Floats
    """Positive at a row's upper limit, negative at its lower one."""
    is_tight: Mask
    """The rows that seem to be at a limit."""


class Sequential(InnerSolver):
    """Rows in the paper's set X (`Structure.in_domain`) are hard constraints, unless they conflict. The rest are
    penalised."""

    is_interior = True  # a step into X may raise the merit
    identifying_accuracy = 1e-4

    @classmethod
    def schedule(cls, model: Model) -> Schedule:
        return Schedule(delta=cls.identifying_accuracy)

    def __init__(self, model: Model, budget: Budget) -> None:
        super().__init__(model, budget)
        self.structure = structure_of(model)
        self.lift = self.structure.lift
        self.restart(model)

    def restart(self, model: Model) -> None:
        super().restart(model)
        self.lower, self.upper = self.lift.bounds(model)
        self.multipliers = np.zeros(len(self.lift.equality))
        self.proximity, self._holds_domain = FIRST_PROXIMITY, True
        self._last: tuple[ConvexModel, Answer] | None = None

    @abstractmethod
    def minimise(self, program: ConvexProgram, accuracy: float) -> Answer:
        """Solve one program, or stop when the budget is over."""

    def solve(self, selection: Selection, merit: Merit, start: Floats, accuracy: float) -> Estimate:
        majorant = self.lift.majorant(selection)
        evaluation = self._evaluate(majorant, start)
        ending: Ending = "unfinished" if np.isfinite(evaluation.values).all() else "stalled"
        runaway = RUNAWAY * max(1.0, self._violation(evaluation))
        for _ in range(STEPS):
            if ending != "unfinished" or self.budget.is_over():
                break
            evaluation, ending = self._advance(majorant, merit, evaluation, accuracy)
            if is_far(evaluation.point, self.lift.scale) or self._violation(evaluation) > runaway:
                ending = "diverged"
        return Estimate(evaluation.point[: self.model.size].copy(), self.multipliers[: self.model.rows].copy(), ending)

    def _violation(self, evaluation: TapeEvaluation) -> float:
        return self.model.violation(evaluation.values[: self.model.rows + 1])

    def _evaluate(self, majorant: Majorant, point: Floats) -> TapeEvaluation:
        self.budget.products += 1
        return majorant.evaluate(majorant.extend(self.model.clip(point[: self.model.size])))

    def _model_at(self, evaluation: TapeEvaluation, merit: Merit) -> ConvexModel:
        elastic = np.arange(len(self.multipliers)) < self.model.rows
        if self._holds_domain:
            elastic &= ~self.structure.in_domain
        self.budget.products += 1
        return ConvexModel(
            evaluation, Penalty(merit, self.structure, elastic), self.multipliers, self.lower, self.upper
        )

    def _advance(
        self, majorant: Majorant, merit: Merit, evaluation: TapeEvaluation, accuracy: float
    ) -> tuple[TapeEvaluation, Ending]:
        model = self._model_at(evaluation, merit)
        for _ in range(ATTEMPTS):
            answer = self.minimise(
                model.program(0.0 if model.is_exact else self.proximity, evaluation.values), accuracy
            )
            if self.budget.is_over():
                break
            if answer.status == "infeasible" and self._holds_domain:
                self._holds_domain = False
                return evaluation, "unfinished"
            if answer.status == "unbounded" and model.is_exact:
                ray = model.step(answer.unknowns)
                length = 10 * FAR / largest(ray / self.lift.scale)
                return self._evaluate(majorant, evaluation.point + length * ray), "diverged"
            if answer.status in ("solved", "rough"):
                self._keep(model, answer)
                if moved := self._search(majorant, model, answer, accuracy):
                    return moved
            if not model.is_exact:
                self.proximity = max(30 * self.proximity, 1e-3)
            model.is_exact = False
        return evaluation, "stalled"

    def _keep(self, model: ConvexModel, answer: Answer) -> None:
        multipliers = answer.multipliers[: len(self.multipliers)]
        self.multipliers = np.where(self.lift.equality, multipliers, np.maximum(multipliers, 0.0))
        self._last = model, answer

    def _search(
        self, majorant: Majorant, model: ConvexModel, answer: Answer, accuracy: float
    ) -> tuple[TapeEvaluation, Ending] | None:
        """The whole step if the merit falls; else the step corrected along curved rows; else a part of it."""
        evaluation, penalty, step = model.evaluation, model.penalty, model.step(answer.unknowns)
        trial = self._evaluate(majorant, evaluation.point + step)
        if model.is_exact and np.isfinite(trial.values).all():
            return trial, "converged"
        value = penalty.value(evaluation.values)
        outside = penalty.excess(evaluation.values[1:])[self.structure.in_domain & ~penalty.elastic]
        if largest(outside) > max(10 * accuracy, 1e-7) * (1 + largest(evaluation.point / self.lift.scale)):
            # The merit cannot judge a step into X.
            trials = (self._evaluate(majorant, evaluation.point + length * step) for length in (1.0, *LENGTHS))
            return next(((found, "unfinished") for found in trials if penalty.value(found.values) < np.inf), None)
        # The remaining violation of X is priced at its multipliers, as in an exact penalty.
        violation_cost = float(np.abs(self.multipliers[self.structure.in_domain & ~penalty.elastic]) @ outside)
        fall, noise = value + violation_cost - model.predicted(step), 100 * EPSILON * (1 + abs(value))
        gradient = model.curvature.times(step) + self.proximity * model.metric * step / model.units**2
        remainder = (trial.values - model.linear(step))[1 : self.model.rows + 1]
        is_small = max(largest(gradient * self.lift.scale), largest(remainder)) <= accuracy or fall <= noise

        def share(found: TapeEvaluation, length: float = 1.0) -> float:
            return (value + length * violation_cost - penalty.value(found.values) + noise) / (length * max(fall, noise))

        if is_small:
            return trial if share(trial) > 0 else evaluation, "converged"
        if share(trial) < 0.25 and self.structure.has_curved_rows and np.isfinite(trial.values).all():
            trial = max(trial, self._corrected(majorant, model, step, accuracy), key=share)
        if (gained := share(trial)) > SUFFICIENT:
            self.proximity = max(self.proximity * (0.2 if gained > 0.6 else 1 if gained > 0.2 else 2), LEAST_PROXIMITY)
            return trial, "unfinished"
        for length in LENGTHS:
            if share(trial := self._evaluate(majorant, evaluation.point + length * step), length) > SUFFICIENT:
                scaled = step / model.units
                curvature = float(step @ gradient) / float(scaled @ (model.metric * scaled))
                self.proximity += curvature * (1 / length - 1)
                return trial, "unfinished"
        return None

    def _corrected(self, majorant: Majorant, model: ConvexModel, step: Floats, accuracy: float) -> TapeEvaluation:
        """A second-order correction: the model is solved again, with the error that the step met in each row."""
        values = majorant.evaluate(model.evaluation.point + step).values - model.jacobian @ step
        values = np.where(np.isfinite(values), values, model.evaluation.values)
        answer = self.minimise(model.program(self.proximity, values), accuracy)
        corrected = model.step(answer.unknowns) if answer.status in ("solved", "rough") else step
        return self._evaluate(majorant, model.evaluation.point + corrected)

    def has_active_set(self, accuracy: float, violation: float) -> bool:
        """An exact model is solved to full accuracy, whatever was asked."""
        is_exact = self._last is not None and self._last[0].is_exact
        return super().has_active_set(min(accuracy, self.identifying_accuracy) if is_exact else accuracy, violation)

    def active_set(self, estimate: Estimate) -> Estimate:
        if self._last is None:
            return estimate
        (model, answer), rows = self._last, len(self.multipliers)
        bounds = slice(rows, rows + len(model.bounded))
        limits = np.where(answer.multipliers[bounds] > 0, self.upper[model.bounded], self.lower[model.bounded])
        is_held = answer.is_tight[bounds] & np.isfinite(limits) & (model.bounded < self.model.size)
        point = estimate.point.copy()
        point[model.bounded[is_held]] = limits[is_held]
        multipliers = self.multipliers * (answer.is_tight[:rows] | self.lift.equality)
        return Estimate(point, multipliers[: self.model.rows], estimate.ending, self.lift.by_piece(multipliers))
