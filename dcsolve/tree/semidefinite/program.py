"""The semidefinite program of one box: iterate while the bound rises, and write the multipliers down as a step."""

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.algebra.interruption import must_stop
from dcsolve.checker.bound.proof import Step
from dcsolve.checker.bound.quadratic import Quadratics
from dcsolve.checker.bound.semidefinite import Frame
from dcsolve.tree.semidefinite.ball import Ball
from dcsolve.tree.semidefinite.liftings import Cube, Lifting, Restriction, Slacks, Warm

ROUND = 20
"""The bound is computed after each round of this many iterations."""
LEAST_ROUNDS, PATIENT_ROUNDS, MOST_ROUNDS = 3, 20, 500
WORTHWHILE, STALLED = 0.8, 0.3
"""Rounds go on while their last third has gained a share of the gap that is left: WORTHWHILE if the iterates' own
value falls short of the target too, and else STALLED, after PATIENT_ROUNDS."""
FIXED = 1e-9
"""A range below this share of its ends is a point."""
SETTLED = 1e-4
"""A coordinate with less variance than this has one value in the relaxation."""


def is_free(frame: Frame) -> Mask:
    """The inputs whose range is more than a point."""
    return frame.radius > FIXED * frame.magnitudes[:-1]


class Matrices:
    """What the programs of all boxes share."""

    def __init__(self, quadratics: Quadratics) -> None:
        self.linear_rows = np.flatnonzero(quadratics.is_stated & quadratics.is_linear)
        self.rows = np.flatnonzero(quadratics.is_stated & ~quadratics.is_linear)
        self.cost = quadratics.objective()[0]
        self.matrices = [quadratics.matrix(1.0 * (np.arange(len(quadratics.is_stated)) == row))[0] for row in self.rows]


class Program:
    """The program of one box. It has no lifting if the box is a point, or if its equalities conflict."""

    def __init__(self, model: Matrices, frame: Frame, warm: Warm | None) -> None:
        self.model, self.frame, form, n = model, frame, frame.quadratics.form, frame.inputs
        self.coordinates = np.append(np.flatnonzero(is_free(frame)), n)
        self._own = np.ix_(self.coordinates, self.coordinates)
        matrices = np.array([frame.of_matrix(matrix)[self._own] for matrix in (model.cost, *model.matrices)])
        self.constant, matrices[0, -1, -1] = matrices[0, -1, -1], 0.0
        self.units = np.abs(matrices).max(axis=(1, 2)) + 1e-300
        self.units *= np.linalg.norm(matrices / self.units[:, None, None], axis=(1, 2)) + 1e-3
        self.matrices = matrices / self.units[:, None, None]
        own = Restriction(frame, self.coordinates, self.matrices[0], self.matrices[1:], form.rows.equality[model.rows])
        names = 2 * n + 1 + 2 * model.linear_rows
        slacks, is_equality = frame.factors(names)[:, self.coordinates], form.rows.equality[model.linear_rows]
        variations = np.abs(slacks[:, :-1]).sum(axis=1)
        is_binding = (variations > 0) & (is_equality | (variations * (1 - FIXED) > slacks[:, -1]))
        self.equalities = names[is_binding & is_equality]
        self.ball = Ball((slacks / variations[:, None])[is_binding & is_equality])
        self.lifting: Lifting | None = None
        if len(self.coordinates) == 1 or self.ball.is_empty:
            return
        if len(names):
            sides = np.vstack([slacks[is_binding], -slacks[is_binding & is_equality]])
            ends = np.append(self.coordinates[:-1], n + self.coordinates[:-1])
            is_needed = ~_implied_ends(sides) | np.tile(frame.is_two_valued[self.coordinates[:-1]], 2)
            names = np.concatenate([ends[is_needed], [2 * n], names[is_binding & ~is_equality]])
            self.lifting = Slacks(own, warm, names, frame.factors(names)[:, self.coordinates], self.ball.span)
        else:
            self.lifting = Cube(own, warm)

    def best_step(self, target: float) -> Step:
        """Iterate until the bound passes the target or stalls. None if the iterations break down."""
        assert self.lifting is not None
        lifting, splitting, bounds, values = self.lifting, self.lifting.splitting, [-np.inf], []
        wanted = (target - self.constant) / self.units[0]
        for _ in range(MOST_ROUNDS):
            splitting.iterate(ROUND)
            if not np.isfinite(matrix := lifting.lagrangian()).all():
                return None
            bound = self.ball.least(matrix)[0] + splitting.offset
            bounds.append(max(bound, bounds[-1]))
            values.append(float(splitting.cost @ splitting.primal))
            if bound > wanted and (step := self._step())["level"] > target:
                return step
            if _is_stalled(bounds, values, wanted) or must_stop():
                break
            lifting.separate()
        return self._step()

    def _step(self) -> Step:
        assert self.lifting is not None
        rows, own = self.model.rows, self.coordinates
        weights = self.lifting.splitting.multipliers[: len(rows)].astype(float) * self.units[0] / self.units[1:]
        step = self.lifting.weights(self.units[0])
        step["rows"] = [[row, weight] for row, weight in zip(rows.tolist(), weights.tolist(), strict=True) if weight]
        matrix = self.frame.remainder(step)[0][self._own]
        level, shift = self.ball.least(matrix / self.units[0])
        step["level"], shift = level * float(self.units[0]), shift * self.units[0]
        squares = np.where(self.frame.is_two_valued, step["squares"], np.maximum(step["squares"], 0.0))
        squares[own[:-1]] += shift
        step["squares"] = squares.tolist()
        if len(self.equalities):
            matrix += np.diag(np.append(np.full(len(own) - 1, shift), -shift * (len(own) - 1) - step["level"]))
            step["products"] += self._equality_products(matrix)
        return step

    def _equality_products(self, matrix: Floats) -> list[list[float]]:
        """Products of each equality with an affine function, which cancel the matrix outside the equalities' null
        space."""
        n, slacks = self.frame.inputs, self.frame.factors(self.equalities)[:, self.coordinates]
        lengths = np.linalg.norm(slacks, axis=1, keepdims=True)
        inverse = np.linalg.pinv(slacks / lengths, rcond=FIXED)
        functions = inverse.T @ matrix @ (2 * np.eye(len(matrix)) - inverse @ (slacks / lengths)) / lengths
        listed = []
        for slack, (*slopes, constant) in zip(self.equalities.tolist(), functions.tolist(), strict=True):
            inputs = self.coordinates[:-1].tolist()
            listed += [[slack, own + n * (slope < 0), abs(slope)] for own, slope in zip(inputs, slopes, strict=True)]
            constant -= sum(map(abs, slopes))
            listed.append([slack + (constant < 0), 2 * n, abs(constant)])
        return listed

    def solution(self) -> tuple[Floats, Floats, bool]:
        """The mean point, each input's score for a split, and whether the relaxation has no variance left."""
        assert self.lifting is not None
        moments, own = np.nan_to_num(self.lifting.moments()), self.coordinates[:-1]
        mean = np.clip(moments[-1, :-1], -1.0, 1.0)
        covariances = moments[:-1, :-1] - np.outer(mean, mean)
        weights = np.append(1.0, self.lifting.splitting.multipliers[: len(self.matrices) - 1])
        costs = np.abs(np.tensordot(weights, self.matrices, 1)[:-1, :-1] * covariances).sum(axis=1)
        point, scores = self.frame.centre.copy(), np.zeros(self.frame.inputs)
        point[own] += self.frame.radius[own] * mean
        # Splitting a two-valued input removes its variance, and part of that of each input correlated with it.
        variances = np.maximum(covariances.diagonal(), 0.0) + SETTLED
        settled = costs @ (np.square(covariances) / np.outer(variances, variances))
        scores[own] = np.nan_to_num(np.where(self.frame.is_two_valued[own], 2 * settled, costs))
        return point, scores, bool(covariances.diagonal().max() < SETTLED)


def _is_stalled(bounds: list[float], values: list[float], wanted: float) -> bool:
    rounds, gap = len(values), abs(wanted - bounds[-1])
    gain = bounds[-1] - bounds[max(min(2 * rounds // 3, rounds - LEAST_ROUNDS), 0)]
    if max(abs(value - bounds[-1]) for value in values[-LEAST_ROUNDS:]) < 0.9 * gap:
        return gain <= WORTHWHILE * gap
    return rounds > PATIENT_ROUNDS and gain <= STALLED * gap


def _implied_ends(slacks: Floats) -> Mask:
    """Whether a row and the other bounds imply each bound: the coordinates' lower ones, then their upper ones."""
    size = slacks.shape[1] - 1
    is_implied, is_used = np.zeros((2, 2 * size), bool)
    for *slopes, constant in slacks:
        signed = np.append(slopes, np.negative(slopes))
        used = signed < 0
        implied = (signed > 0) & ~is_used & (constant + np.abs(slopes).sum() <= 2 * signed * (1 + FIXED))
        if implied.any() and not (used & is_implied).any():
            is_implied, is_used = is_implied | implied, is_used | used
    return is_implied
