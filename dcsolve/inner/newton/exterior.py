"""Newton's method on the squared penalty itself, for very many rows of which few can be active, as in a packing.

In a barrier method every row repels the iterate, so steps are short. Here only violated rows count. The items of a
packing can pass each other while rho is low, and each step reads only the rows that are nearly active.
"""

from dataclasses import replace

import numpy as np

from dcsolve.algebra.arrays import EPSILON, Floats, Mask, largest
from dcsolve.algebra.matrix import add, congruence, diagonal, magnitudes
from dcsolve.algebra.sparse import Sparse
from dcsolve.budget import Budget
from dcsolve.inner.base import Ending, Estimate, Fit, InnerSolver, Schedule, is_far
from dcsolve.inner.newton.kkt import system_for
from dcsolve.inner.newton.near_rows import NearRows
from dcsolve.model.lifted_kinks import Region
from dcsolve.model.majorant import lift_of
from dcsolve.model.merit import Merit
from dcsolve.model.model import Model
from dcsolve.model.polarity import SUBTRACTED
from dcsolve.model.selection import Selection, select_pieces
from dcsolve.tape.evaluation import TapeEvaluation, evaluate
from dcsolve.tape.tape import Tape

LEAST_ROWS, ROWS_AN_UNKNOWN = 1_000, 10
LEAST_SMOOTH_CELLS = 2e6
"""Rows times unknowns. If no kink is subtracted, a barrier method does as well up to this size."""
STEPS = 300
"""The most steps in one call."""
PERTURBATION = 0.05
"""Before each solve the point is moved at random, by this share of its violation."""
HELD = 1e20
"""The curvature that keeps an unknown on its bound."""


class Exterior(InnerSolver):
    """Steps are projected on the bounds, and damped by as much as the last line searches suggest.

    Lifted rows get the merit's weight, and multipliers that are carried from one call to the next.
    """

    name = "newton"
    powers = (2.0,)
    follows_pieces = True

    def __init__(self, model: Model, budget: Budget) -> None:
        super().__init__(model, budget)
        self.lift = lift_of(model, is_direct=False)
        self._branch = self.lift.majorant(Selection({}))
        self._tape, self._equality = self._branch.as_tape(), np.concatenate([[False], self.lift.equality])
        self._no_rows = Sparse.zeros((0, self.lift.size))
        self.restart(model)

    @classmethod
    def fit(cls, model: Model) -> Fit:
        if (rows := np.count_nonzero(~model.equality[1:])) < max(LEAST_ROWS, ROWS_AN_UNKNOWN * model.size):
            return Fit.NONE
        lift = lift_of(model, is_direct=False)
        if 2 * rows < ROWS_AN_UNKNOWN * lift.size or any(isinstance(each, Region) for each in lift.lifted.values()):
            return Fit.NONE
        subtracted = sum(use.needed.sum() for use in model.uses if use.role == SUBTRACTED)
        is_large = lift.has_curved_rows and rows * model.size >= LEAST_SMOOTH_CELLS
        return Fit.FAR_BEST if 2 * subtracted >= rows or is_large else Fit.NONE

    @classmethod
    def schedule(cls, model: Model) -> Schedule:
        return Schedule(rho=0.1, last_rho=1e9)

    def restart(self, model: Model) -> None:
        super().restart(model)
        self._lower, self._upper = self.lift.bounds(model)
        self._near: NearRows | None = None
        self._point, self._multipliers = np.zeros(0), np.zeros(len(self.lift.equality))
        self._damping, self._steps_left = 1.0, 0

    def has_active_set(self, accuracy: float, violation: float) -> bool:
        """So many rows are nearly active that the violated ones may contradict each other until
        the violation vanishes."""
        return accuracy <= 1e-5 and violation <= 1e-12

    def solve(self, selection: Selection, merit: Merit, start: Floats, accuracy: float) -> Estimate:
        size, rows = self.model.size, self.model.rows
        if not np.array_equal(self._point[:size], start):
            self._point = self._branch.extend(start)
        merit = replace(merit, shift=np.concatenate([merit.shift, self._multipliers[rows:] / (2 * merit.rho)]))
        self._perturb()
        if selection.weights and not self._is_followed(selection, start):
            self._near = None
            self._point = self._screening(self.lift.majorant(selection).as_tape(), merit, accuracy, 1)[0].point
            self._near = None
        whole, ending = self._screening(self._tape, merit, accuracy, STEPS)
        self._point, self._multipliers = whole.point, merit.multipliers(whole.values[1:], self.lift.equality)
        return Estimate(self._point[:size], self._multipliers[:rows], ending, self.lift.by_piece(self._multipliers))

    def _is_followed(self, selection: Selection, point: Floats) -> bool:
        """Whether the tape's own derivatives at the point are those of the selection. At a zero norm they are not."""
        has_zero_norm = any(kink.as_norm() for number, kink in self.model.kinks if number in selection.weights)
        return not has_zero_norm and selection.same_as(select_pieces(self.model, self.model.evaluate(point)))

    def _perturb(self) -> None:
        """Under a low rho, items of a packing may coincide. Under the next rho that is a saddle with
        a zero gradient."""
        violation = min(self.model.violation(self.model.evaluate(self._point[: self.model.size]).values), 1.0)
        if violation > 1e-6:
            moves = (
                np.random.default_rng(0).uniform(-PERTURBATION, PERTURBATION, self.lift.size)
                * violation
                * self.lift.scale
            )
            is_inside = (self._lower < (moved := self._point + moves)) & (moved < self._upper)
            moved = np.where(is_inside, moved, self._point)
            self._point = moved if np.isfinite(evaluate(self._tape, moved).values).all() else self._point

    def _screening(self, tape: Tape, merit: Merit, accuracy: float, steps: int) -> tuple[TapeEvaluation, Ending]:
        """Descend on the near rows. If other rows undo the gain, add them and repeat."""
        near, equality, self._steps_left = self._near, self._equality, steps
        whole, is_asked = evaluate(tape, self._point), np.zeros(len(merit.shift), bool)
        ending: Ending = "unfinished"
        while ending == "unfinished" and self._steps_left and not self.budget.is_over():
            shifted = whole.values[1:] + merit.shift
            if near is None or is_asked.any() or not near.margin(shifted) >= near.first_margin / 2:
                near = self._near = NearRows(tape, equality, shifted, is_asked)
            own = replace(merit, shift=merit.shift[near.is_near])
            point, ending = self._descend(near, own, whole.point, near.margin(shifted), accuracy)
            after = evaluate(tape, point)
            if (is_missed := ~near.is_near & ~(after.values[1:] + merit.shift <= 0)).any():
                ending = "unfinished"
                if merit.value(after.values, equality) >= merit.value(whole.values, equality):
                    is_asked |= is_missed
                    continue
            whole, is_asked = after, np.zeros_like(is_asked)
        return whole, ending

    def _descend(
        self, near: NearRows, merit: Merit, start: Floats, margin: float, accuracy: float
    ) -> tuple[Floats, Ending]:
        """Take steps until a near row has changed by the margin, since another row may then be violated."""
        first = evaluation = evaluate(near.tape, start)
        while self._steps_left and not self.budget.is_over():
            self._steps_left -= 1
            self.budget.products += 1
            weights = np.concatenate([[1.0], merit.multipliers(evaluation.values[1:], near.equality[1:])])
            curvatures = np.concatenate([[0.0], 2 * merit.rho * ((weights != 0) | near.equality)[1:]])
            slopes, point = weights @ evaluation.jacobian, evaluation.point
            is_held = ((point <= self._lower) & (slopes >= 0)) | ((point >= self._upper) & (slopes <= 0))
            if (np.abs(slopes) <= self._tolerances(evaluation, weights, curvatures, accuracy))[~is_held].all():
                return point, "converged"
            step = self._direction(near, evaluation, weights, curvatures, is_held, slopes)
            if step is None or (moved := self._search(near, merit, evaluation, step, slopes, curvatures)) is None:
                return point, "stalled"
            evaluation = moved
            if is_far(evaluation.point, self.lift.scale):
                return evaluation.point, "diverged"
            if largest(evaluation.values[1:] - first.values[1:]) > margin:
                break
        return evaluation.point, "unfinished"

    def _tolerances(self, evaluation: TapeEvaluation, weights: Floats, curvatures: Floats, accuracy: float) -> Floats:
        """The slopes that count as zero: a share of their terms, plus the rounding of rows, which rho magnifies."""
        sizes, scale = magnitudes(evaluation.jacobian), self.lift.scale
        terms = (np.abs(weights) @ sizes) * scale
        terms = np.maximum(terms, terms.mean()) / scale
        noise = (curvatures * (sizes @ np.abs(evaluation.point))) @ sizes
        return accuracy * terms + np.minimum(2 * EPSILON * noise, 1e-3 * terms)

    def _direction(
        self,
        near: NearRows,
        evaluation: TapeEvaluation,
        weights: Floats,
        curvatures: Floats,
        is_held: Mask,
        slopes: Floats,
    ) -> Floats | None:
        scale, downhill = self.lift.scale, np.where(is_held, 0.0, -slopes)
        hessian = add(evaluation.hessian(weights), congruence(evaluation.jacobian, diagonal(curvatures)))
        system = near.system = near.system or system_for(hessian, self._no_rows, np.ones(len(scale), bool))
        system.load(hessian, self._no_rows, np.zeros(0), scale + np.abs(evaluation.point))
        for _ in range(40):
            self.budget.factorisations += 1
            is_definite = system.factor((self._damping + HELD * is_held) / scale**2)
            if is_definite and (step := system.solve(downhill, np.zeros(0))):
                return np.where(is_held, 0.0, step[0])
            self._damping *= 4
        return None

    def _search(
        self, near: NearRows, merit: Merit, evaluation: TapeEvaluation, step: Floats, slopes: Floats, curvatures: Floats
    ) -> TapeEvaluation | None:
        def level(at: TapeEvaluation) -> float:
            return merit.value(at.values, near.equality)

        value, changes = level(evaluation), evaluation.jacobian @ step
        shifted = np.where(near.equality[1:], 0.0, evaluation.values[1:] + merit.shift)
        fall = -float(slopes @ step)
        first = length = _best_length(shifted, changes[1:], fall / (2 * merit.rho))
        while length > 1e-9 * first:
            trial = self._trial(near, evaluation.point + length * step)
            trial = min(trial, self._corrected(near, evaluation, trial, curvatures), key=level)
            if level(trial) <= value - 1e-4 * length * max(fall, 0.0) + 4 * EPSILON * abs(value):
                change = 0.5 if length == first else 2.0 if length < 0.3 * first else 1.0
                self._damping = max(1e-14, change * self._damping)
                return trial
            length *= 0.4
        return None

    def _corrected(
        self, near: NearRows, evaluation: TapeEvaluation, trial: TapeEvaluation, curvatures: Floats
    ) -> TapeEvaluation:
        """The trial with a second-order correction for the violated rows."""
        assert near.system is not None
        errors = trial.values - evaluation.values - evaluation.jacobian @ (trial.point - evaluation.point)
        back = near.system.solve(-(curvatures * errors) @ evaluation.jacobian, np.zeros(0))
        return trial if back is None else self._trial(near, trial.point + back[0])

    def _trial(self, near: NearRows, point: Floats) -> TapeEvaluation:
        self.budget.products += 1
        return evaluate(near.tape, np.minimum(np.maximum(point, self._lower), self._upper))


def _best_length(shifted: Floats, changes: Floats, curvature: float) -> float:
    """The step length that minimises Newton's model plus the penalties of the rows that the step crosses.

    The model alone has this curvature and is least at 1. The result violates the crossed rows slightly, so the next
    Hessian includes them. Backtracking would stop short of them every time.
    """
    met = np.flatnonzero((shifted < 0) & (shifted + changes > 0))
    met = met[np.argsort(-shifted[met] / changes[met])]
    slopes, curvatures = np.cumsum(-shifted[met] * changes[met]), np.cumsum(changes[met] ** 2)
    return float(((curvature + slopes) / (curvature + curvatures)).min(initial=1.0))
