"""The work at one node: its semidefinite program, and a split where the covariances cost most."""

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.checker.bound.box import Box
from dcsolve.checker.bound.proof import Rules
from dcsolve.checker.bound.semidefinite import Frame
from dcsolve.tree.node import Branch, Node, Relaxation, Split, between_values
from dcsolve.tree.semidefinite.program import Matrices, Program, is_free

MOST_FACTORS, MOST_ENTRIES = 520, 4_000_000
"""The largest order of a matrix of slacks, and the most entries in all the quadratic rows' matrices."""
TOWARDS_POINT = 0.3
"""A split lies this far from the middle of the range towards the relaxation's solution."""


class Semidefinite(Relaxation):
    nodes_per_task = 1

    def __init__(self, rules: Rules) -> None:
        super().__init__(rules)
        self.model = Matrices(rules.quadratics)
        self.warm_bytes = 8 * (2 * self.form.inputs + len(self.model.linear_rows)) ** 2

    @staticmethod
    def suits(rules: Rules) -> bool:
        form, quadratics = rules.form, rules.quadratics
        linear = quadratics.is_stated & quadratics.is_linear
        order = 2 * form.inputs + np.count_nonzero(linear & ~form.rows.equality) if linear.any() else form.inputs
        entries = np.count_nonzero(quadratics.is_stated & ~linear) * order**2
        is_small = (order <= MOST_FACTORS or not linear.any()) and entries <= MOST_ENTRIES
        return bool(is_small and quadratics.is_quadratic[quadratics.is_stated].all())

    def work_on(self, node: Node, cutoff: float) -> Branch | None:
        self.propagate(node, cutoff)
        if self.is_closed(node, cutoff):
            return None
        box = node.box
        program = Program(self.model, Frame(self.rules.quadratics, box), node.warm)
        if program.lifting is None:
            return Branch(self._split(box, program.frame, np.zeros(self.form.inputs), program.frame.centre))
        if (step := program.best_step(box.upper[self.form.objective])) is not None:
            self.take(node, {"semidefinite": step})
        if self.is_closed(node, cutoff):
            return None
        node.warm, (point, scores, is_settled) = program.lifting.warm(), program.solution()
        return Branch(self._split(box, program.frame, scores, point), point, is_settled)

    def _split(self, box: Box, frame: Frame, scores: Floats, point: Floats) -> Split | None:
        form, root = self.form, self.form.root
        is_open = is_free(frame)
        if not is_open.any():
            return None
        if not scores.any():
            scores = frame.radius / np.fmin((root.upper - root.lower)[: form.inputs], frame.magnitudes[:-1])
        column = int(np.where(is_open, scores, -1.0).argmax())
        near = float(frame.centre[column] + TOWARDS_POINT * (point - frame.centre)[column])
        return column, between_values(form, box, column, near) if form.is_discrete[column] else near
