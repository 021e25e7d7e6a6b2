"""A majorant and a merit function as a smooth problem in which every row is elastic: it may be violated at a cost."""

from functools import cached_property

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.matrix import Matrix, assemble, diagonal
from dcsolve.algebra.sparse import Pattern, Sparse
from dcsolve.inner.newton.small_quadratic import QuadraticEvaluation, SmallQuadratic
from dcsolve.inner.small_tape import for_newton
from dcsolve.model.majorant import Majorant
from dcsolve.model.merit import Merit
from dcsolve.model.model import Model, once_per_model
from dcsolve.tape.evaluation import TapeEvaluation


@once_per_model
def _small_quadratic(model: Model) -> SmallQuadratic | None:
    return SmallQuadratic.of(model.tape)


class Elastic:
    """The unknowns are the lift's. For a power other than 2 they are followed by excesses u >= 0.

    An excess is then subtracted from each row of the model, and another added to each equality, at the cost rho * u **
    power. The power 2 needs no excesses, since the barrier subproblem has that penalty built in.
    """

    def __init__(self, model: Model, majorant: Majorant, merit: Merit) -> None:
        self.majorant, self.merit, self.rows = majorant, merit, model.rows
        lift = majorant.lift
        self.equality, self.own = lift.equality, lift.size
        self.lower, self.upper = lift.bounds(model)
        self.scale = lift.scale
        self._model, self._small = model, _small_quadratic(model)
        self.has_excesses = merit.power != 2 and model.rows > 0
        if self.has_excesses:
            rows = np.concatenate([np.arange(model.rows), np.flatnonzero(model.equality[1:])])
            signs = np.where(np.arange(len(rows)) < model.rows, -1.0, 1.0)
            self.excess_columns = Sparse.from_entries(
                rows + 1, np.arange(len(rows)), signs, (len(self.equality) + 1, len(rows))
            )
            self.first_row = Pattern(np.zeros(len(rows), np.intp), np.arange(len(rows)), (1, len(rows)))
            self.lower = np.concatenate([self.lower, np.zeros(len(rows))])
            self.upper = np.concatenate([self.upper, np.full(len(rows), np.inf)])
            self.scale = np.concatenate([self.scale, np.ones(len(rows))])

    def evaluate(self, point: Floats) -> "Evaluated":
        if self._small is not None and not self.has_excesses:
            return QuadraticEvaluation(self._small, point)
        return WithExcesses(self, point) if self.has_excesses else for_newton(self._model, self.majorant, point)

    def extend(self, point: Floats) -> Floats:
        """A point of the model, followed by the matching lifted unknowns and excesses."""
        point = self.majorant.extend(point)
        if not self.has_excesses:
            return point
        values = self.majorant.evaluate(point).values
        values[1 : self.rows + 1] += self.merit.shift
        return np.concatenate([point, np.maximum(-(values @ self.excess_columns), 0.0)])


class WithExcesses:
    def __init__(self, elastic: Elastic, point: Floats) -> None:
        self._elastic, self._size, merit = elastic, len(point), elastic.merit
        self._evaluation = elastic.majorant.evaluate(point[: elastic.own])
        self._excess = np.maximum(point[elastic.own :], 1e-300)
        self.values = self._evaluation.values + elastic.excess_columns @ self._excess
        self.values[0] += merit.rho * (self._excess**merit.power).sum()
        self.values[1 : elastic.rows + 1] += merit.shift

    @cached_property
    def jacobian(self) -> Matrix:
        elastic, merit = self._elastic, self._elastic.merit
        costs = Sparse(elastic.first_row, merit.rho * merit.power * self._excess ** (merit.power - 1))
        blocks = [(0, 0, self._evaluation.jacobian), (0, elastic.own, elastic.excess_columns), (0, elastic.own, costs)]
        return assemble((len(self.values), self._size), blocks)

    def hessian(self, weights: Floats) -> Matrix:
        own, merit = self._elastic.own, self._elastic.merit
        curvatures = merit.rho * merit.power * (merit.power - 1) * np.maximum(self._excess, 1e-16) ** (merit.power - 2)
        return assemble(
            (self._size, self._size), [(0, 0, self._evaluation.hessian(weights)), (own, own, diagonal(curvatures))]
        )


Evaluated = TapeEvaluation | QuadraticEvaluation | WithExcesses
