"""A quadratic objective under linear rows, as matrices: the form in which many points can move at once."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.algebra.matrix import Matrix, dense, diagonal_of, sparse, stored, take_rows
from dcsolve.algebra.sparse import Sparse
from dcsolve.model.model import Model, once_per_model

ALWAYS_DENSE, DENSE_COLUMNS = 400, 1500
"""A dense Hessian is faster than a sparse one up to these orders: for products, and for taking columns."""
MOST_ENTRIES = 2e7
"""The most entries of the Hessian, which then takes 160 MB."""
MOST_ROW_ENTRIES = 1e6
"""The most entries of the rows' Hessians together, by which every step of a walk multiplies."""
MOST_COLOURS = 16
"""With more colours, a sweep of annealing takes more NumPy calls than it saves."""


@dataclass(eq=False)
class QuadraticProgram:
    """The scaled model `x @ hessian @ x / 2 + linear @ x`, up to a constant, with the rows `matrix @ x + offset`."""

    hessian: Any
    """Dense, or SciPy's CSR."""
    diagonal: Floats
    linear: Floats
    matrix: Sparse
    offset: Floats
    equality: Mask
    curved: Indices
    """The rows with Hessians, which only a model of binaries may have. Their linear parts are `slopes`, not in
    `matrix`."""
    slopes: Floats
    curvatures: Floats

    @classmethod
    def of(cls, hessian: Matrix, linear: Floats, matrix: Sparse, offset: Floats, equality: Mask) -> "QuadraticProgram":
        """The program with linear rows alone."""
        size = len(linear)
        is_dense = size <= ALWAYS_DENSE or 10 * stored(hessian).size > size**2
        kept = dense(hessian) if is_dense else sparse(hessian).to_scipy().tocsr()
        no_curved_rows = np.zeros(0, np.intp), np.zeros((0, size)), np.zeros((0, size, size))
        return cls(kept, diagonal_of(hessian), linear, matrix, offset, equality, *no_curved_rows)

    def hessian_times(self, points: Floats) -> Floats:
        """The Hessian times each point. Here and below, each point is a row."""
        product = points @ self.hessian if isinstance(self.hessian, np.ndarray) else (self.hessian @ points.T).T
        return np.ascontiguousarray(product)

    def gradients(self, points: Floats) -> Floats:
        return self.hessian_times(points) + self.linear

    def values(self, points: Floats, gradients: Floats) -> Floats:
        return 0.5 * (points * (gradients + self.linear)).sum(axis=1)

    def columns(self, which: Indices) -> Floats:
        """These columns of the Hessian, each as a row."""
        table = self._table
        return table[which] if isinstance(table, np.ndarray) else table[which].toarray()

    @cached_property
    def _table(self) -> Any:
        is_worth_filling = not isinstance(self.hessian, np.ndarray) and len(self.linear) <= DENSE_COLUMNS
        return self.hessian.toarray() if is_worth_filling else self.hessian

    @cached_property
    def colours(self) -> list[tuple[Indices, Any]] | None:
        """A colouring: classes of unknowns with no product within a class, each with its rows of the Hessian.

        None if the Hessian is dense, or needs too many colours.
        """
        hessian = self.hessian
        if isinstance(hessian, np.ndarray):
            return None
        colours, neighbours, starts = [-1] * len(self.linear), hessian.indices.tolist(), hessian.indptr.tolist()
        for unknown in range(len(colours)):
            taken = {colours[other] for other in neighbours[starts[unknown] : starts[unknown + 1]]}
            colours[unknown] = min(set(range(len(taken) + 1)) - taken)
            if colours[unknown] >= MOST_COLOURS:
                return None
        classes = (np.flatnonzero(np.equal(colours, colour)) for colour in range(max(colours) + 1))
        return [(which, hessian[which]) for which in classes]

    @cached_property
    def groups(self) -> Indices | None:
        """The row of each unknown, if each is in just one row, and every row says that its unknowns add up to 1."""
        matrix = self.matrix
        is_partition = (
            np.array_equal(np.sort(matrix.columns), np.arange(len(self.linear))) and matrix.pattern.counts.all()
        )
        if not (is_partition and self.equality.all() and len(self.linear) <= DENSE_COLUMNS):
            return None
        adds_to_one = np.allclose(matrix.values, -self.offset[matrix.rows], 1e-12, 0)
        return matrix.rows[matrix.columns.argsort()] if adds_to_one else None

    def rows(self, points: Floats) -> Floats:
        values = (self.matrix @ points.T).T + self.offset
        values[:, self.curved] += (self.curved_gradients(points / 2) * points).sum(axis=2).T
        return values

    def curved_gradients(self, points: Floats) -> Floats:
        """The gradients of the curved rows, indexed by row, point and unknown."""
        return points @ self.curvatures + self.slopes[:, None]


def is_quadratic(model: Model) -> bool:
    """Whether the objective and every row are polynomials of degree two at most."""
    return all(s.is_quadratic_in_inputs for s in model.tape.stages)


def curved_outputs(model: Model) -> Mask:
    return model.tape.output.reads(np.arange(model.tape.length) >= model.size)


@once_per_model
def quadratic_of(model: Model) -> QuadraticProgram | None:
    """The model in this form; None if it has another, or is too large for it."""
    curved = np.flatnonzero(curved_outputs(model)[1:])
    is_pure = (model.program.binary | (model.lower == model.upper)).all()
    if not is_quadratic(model) or len(curved) * model.size**2 > MOST_ROW_ENTRIES * is_pure:
        return None
    evaluation, objective = model.evaluate(np.zeros(model.size)), np.eye(1, model.rows + 1)[0]
    if model.size**2 > MOST_ENTRIES and any(
        _fill(outer) > MOST_ENTRIES for outer, _ in evaluation.curvatures(objective)
    ):
        return None
    rows = sparse(take_rows(evaluation.jacobian, np.arange(1, model.rows + 1)))
    linear_rows = rows.kept(~np.isin(rows.rows, curved)), evaluation.values[1:], model.equality[1:]
    program = QuadraticProgram.of(evaluation.hessian(objective), evaluation.gradient(objective), *linear_rows)
    if len(curved):
        curvatures = [dense(evaluation.hessian(np.eye(1, model.rows + 1, row + 1)[0])) for row in curved.tolist()]
        program.curved, program.curvatures = curved, np.array(curvatures)
        program.slopes = dense(take_rows(rows, curved))
    return program


def _fill(outer: Floats | Sparse) -> float:
    """About how many entries `outer.T @ outer` has."""
    return float((outer.pattern.counts**2).sum() if isinstance(outer, Sparse) else outer.shape[1] ** 2)
