"""The work at one node: iterate while the bound rises, write the multipliers down as a step, and pick a split."""

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.algebra.interruption import must_stop
from dcsolve.checker.bound.box import Box
from dcsolve.checker.bound.proof import Rules, Step
from dcsolve.checker.bound.semidefinite import Frame
from dcsolve.tree.node import Finding, Node, Relaxation, between_values
from dcsolve.tree.semidefinite.ball import Ball
from dcsolve.tree.semidefinite.liftings import Cube, Lifting, Restriction, Slacks

MOST_FACTORS, MOST_ENTRIES = 520, 2_000_000
"""The order of a matrix of slacks, and the entries of all quadratic rows over the matrix."""
ROUND = 20
"""Iterations between two looks at the bound."""
LEAST_ROUNDS, PATIENT_ROUNDS, MOST_ROUNDS = 3, 20, 500
WORTHWHILE, STALLED = 0.8, 0.3
"""Rounds go on while their last third has gained this share of the gap that is left. The first holds once the
iterates' own value falls short too; the second otherwise, after PATIENT_ROUNDS."""
FIXED = 1e-9
"""A range below this share of its ends is a point."""
SETTLED = 1e-4
"""The variance of a coordinate, below which the relaxation has a point for it."""
TOWARDS_POINT = 0.3
"""A split lies this far from the middle of the range towards the relaxation's solution."""


class Semidefinite(Relaxation):
    nodes_per_task = 1

    def __init__(self, rules: Rules) -> None:
        super().__init__(rules)
        quadratics, order = rules.quadratics, self.form.inputs + 1
        self.linear_rows = np.flatnonzero(quadratics.is_stated & quadratics.is_linear)
        self.rows = np.flatnonzero(quadratics.is_stated & ~quadratics.is_linear)
        self.cost = quadratics.lagrangian(np.zeros(0, np.intp), np.zeros(0))[0]
        self.matrices = [quadratics.matrix(1.0 * (np.arange(self.form.rows.count) == row))[0] for row in self.rows]
        self.warm_bytes = 8 * (2 * order + len(self.linear_rows)) ** 2

    @staticmethod
    def suits(rules: Rules) -> bool:
        form, quadratics = rules.form, rules.quadratics
        linear = quadratics.is_stated & quadratics.is_linear
        order = 2 * form.inputs + np.count_nonzero(linear & ~form.rows.equality) if linear.any() else form.inputs
        entries = np.count_nonzero(quadratics.is_stated & ~linear) * order**2
        is_small = (order <= MOST_FACTORS or not linear.any()) and entries <= 2 * MOST_ENTRIES
        return bool(is_small and quadratics.is_quadratic[quadratics.is_stated].all())

    def work_on(self, node: Node, cutoff: float) -> Finding | None:
        self.propagate(node, cutoff)
        if self.is_closed(node, cutoff):
            return None
        box = node.box
        program = _Program(self, Frame(self.rules.quadratics, box), node)
        if program.lifting is None:
            return Finding(self._split(box, program.frame, np.zeros(self.form.inputs), program.frame.centre))
        if (step := program.best_step(box.upper[self.form.objective])) is not None:
            self.take(node, {"semidefinite": step})
        if self.is_closed(node, cutoff):
            return None
        node.warm, (point, stakes, is_settled) = program.lifting.warm(), program.solution()
        return Finding(self._split(box, program.frame, stakes, point), point, is_settled)

    def _split(self, box: Box, frame: Frame, stakes: Floats, point: Floats) -> tuple[int, float] | None:
        form, root = self.form, self.form.root
        is_open = frame.radius > FIXED * frame.reach[:-1]
        if not is_open.any():
            return None
        if not stakes.any():
            stakes = frame.radius / np.fmin((root.upper - root.lower)[: form.inputs], frame.reach[:-1])
        column = int(np.where(is_open, stakes, -1.0).argmax())
        near = float(frame.centre[column] + TOWARDS_POINT * (point - frame.centre)[column])
        return column, between_values(form, box, column, near) if form.is_discrete[column] else near


class _Program:
    """That of one box. There is no lifting if the box is a point, or if its equalities conflict."""

    def __init__(self, relaxation: Semidefinite, frame: Frame, node: Node) -> None:
        self.relaxation, self.frame, form, n = relaxation, frame, relaxation.form, frame.inputs
        self.coordinates = np.append(np.flatnonzero(frame.radius > FIXED * frame.reach[:-1]), n)
        self._own = np.ix_(self.coordinates, self.coordinates)
        matrices = np.array([frame.of_matrix(own)[self._own] for own in (relaxation.cost, *relaxation.matrices)])
        self.constant, matrices[0, -1, -1] = matrices[0, -1, -1], 0.0
        self.units = np.abs(matrices).max(axis=(1, 2)) + 1e-300
        self.units *= np.linalg.norm(matrices / self.units[:, None, None], axis=(1, 2)) + 1e-3
        self.matrices = matrices / self.units[:, None, None]
        model = Restriction(
            frame, self.coordinates, self.matrices[0], self.matrices[1:], form.rows.equality[relaxation.rows]
        )
        names = 2 * n + 1 + 2 * relaxation.linear_rows
        slacks, is_equality = frame.factors(names)[:, self.coordinates], form.rows.equality[relaxation.linear_rows]
        swings = np.abs(slacks[:, :-1]).sum(axis=1)
        is_binding = (swings > 0) & (is_equality | (swings * (1 - FIXED) > slacks[:, -1]))
        self.equalities = names[is_binding & is_equality]
        self.ball = Ball((slacks / swings[:, None])[is_binding & is_equality])
        self.lifting: Lifting | None = None
        if len(self.coordinates) == 1 or self.ball.is_empty:
            return
        if len(names):
            sides = np.vstack([slacks[is_binding], -slacks[is_binding & is_equality]])
            ends = np.append(self.coordinates[:-1], n + self.coordinates[:-1])
            is_needed = ~_implied_ends(sides) | np.tile(frame.is_two_valued[self.coordinates[:-1]], 2)
            names = np.concatenate([ends[is_needed], [2 * n], names[is_binding & ~is_equality]])
            self.lifting = Slacks(model, node.warm, names, frame.factors(names)[:, self.coordinates], self.ball.span)
        else:
            self.lifting = Cube(model, node.warm)

    def best_step(self, target: float) -> Step:
        """None if the iterations break down."""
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
        rows, own = self.relaxation.rows, self.coordinates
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
        """Each equality times an affine function, such that only the matrix's part within the equalities is left."""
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
        """The mean point, what each input's covariances cost, and whether there are none."""
        assert self.lifting is not None
        moments, own = np.nan_to_num(self.lifting.moments()), self.coordinates[:-1]
        mean = np.clip(moments[-1, :-1], -1.0, 1.0)
        covariances = moments[:-1, :-1] - np.outer(mean, mean)
        weights = np.append(1.0, self.lifting.splitting.multipliers[: len(self.matrices) - 1])
        costs = np.abs(np.tensordot(weights, self.matrices, 1)[:-1, :-1] * covariances).sum(axis=1)
        point, stakes = self.frame.centre.copy(), np.zeros(self.frame.inputs)
        point[own] += self.frame.radius[own] * mean
        # To split an input of two values settles it, and with it part of each input that varies along with it.
        variances = np.maximum(covariances.diagonal(), 0.0) + SETTLED
        settled = costs @ (np.square(covariances) / np.outer(variances, variances))
        stakes[own] = np.nan_to_num(np.where(self.frame.is_two_valued[own], 2 * settled, costs))
        return point, stakes, bool(covariances.diagonal().max() < SETTLED)


def _is_stalled(bounds: list[float], values: list[float], wanted: float) -> bool:
    rounds, gap = len(values), abs(wanted - bounds[-1])
    gain = bounds[-1] - bounds[max(min(2 * rounds // 3, rounds - LEAST_ROUNDS), 0)]
    if max(abs(value - bounds[-1]) for value in values[-LEAST_ROUNDS:]) < 0.9 * gap:
        return gain <= WORTHWHILE * gap
    return rounds > PATIENT_ROUNDS and gain <= STALLED * gap


def _implied_ends(slacks: Floats) -> Mask:
    """For the lower ends of the coordinates, then the upper: whether a row and some ends that are kept imply it."""
    size = slacks.shape[1] - 1
    is_implied, is_used = np.zeros((2, 2 * size), bool)
    for *slopes, constant in slacks:
        signed = np.append(slopes, np.negative(slopes))
        used = signed < 0
        implied = (signed > 0) & ~is_used & (constant + np.abs(slopes).sum() <= 2 * signed * (1 + FIXED))
        if implied.any() and not (used & is_implied).any():
            is_implied, is_used = is_implied | implied, is_used | used
    return is_implied
