"""A small quadratic program as dense arrays. At this size Python's overhead is the cost, and dense
arrays have least."""

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.matrix import dense
from dcsolve.algebra.sparse import Sparse
from dcsolve.tape.affine import INPUTS
from dcsolve.tape.tape import Tape

MOST_CELLS = 120_000


class SmallQuadratic:
    """Output i is `offset[i] + linear[i] @ x`. Output `curved[k]` also has the term `x @ hessians[k] @ x / 2`."""

    def __init__(self, tape: Tape, weights: Floats, linear: Floats) -> None:
        """`weights` maps the outputs of the stages to the outputs of the tape."""
        n, self.offset, self.linear = tape.inputs, tape.output.offset, linear
        forms = np.zeros((tape.length - n, n, n))
        for stage in tape.stages:
            if form := stage.operation.as_quadratic():
                k, i, j, v = form.triplets()
                np.add.at(forms, (k + stage.span.start - n, i, j), v)
        self.curved = np.flatnonzero(weights.any(axis=1))
        self.hessians = weights[self.curved] @ (forms + forms.transpose(0, 2, 1)).reshape(len(forms), n * n)

    @classmethod
    def of(cls, tape: Tape) -> "SmallQuadratic | None":
        """None unless the tape is small, and holds only quadratic forms of all its inputs."""
        n = tape.inputs
        if max((tape.length - n) * n * n, 4 * tape.output.size * tape.length) > MOST_CELLS:
            return None
        for stage in tape.stages:
            form = stage.operation.as_quadratic()
            if not form or form.is_sum_of_squares or not stage.argument.reads_only_inputs:
                return None
            matrix = stage.argument.matrix(n)
            if not (isinstance(matrix, Sparse) and matrix.is_identity) or stage.argument.offset.any():
                return None
        whole = np.zeros((tape.output.size, tape.length))
        for source, row, column, matrix in tape.output.terms:
            first = column + (0 if source == INPUTS else tape.stages[source].span.start)
            whole[row : row + matrix.shape[0], first : first + matrix.shape[1]] += dense(matrix)
        if np.count_nonzero(whole[:, n:].any(axis=1)) * n * n > MOST_CELLS:
            return None
        return cls(tape, whole[:, n:], whole[:, :n].copy())


class QuadraticEvaluation:
    def __init__(self, program: SmallQuadratic, point: Floats) -> None:
        self._program, self._size = program, len(point)
        slopes = (program.hessians.reshape(-1, self._size) @ point).reshape(-1, self._size)
        self.jacobian = program.linear.copy()
        self.jacobian[program.curved] += slopes
        self.values = program.offset + 0.5 * ((program.linear + self.jacobian) @ point)

    def hessian(self, weights: Floats) -> Floats:
        return (weights[self._program.curved] @ self._program.hessians).reshape(self._size, self._size)
