"""Newton's equations `[[H, J.T], [J, 0]]` when J has few rows, which may vanish or depend on each other."""

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.algebra.cholesky import Cholesky, cholesky
from dcsolve.algebra.matrix import (
    Matrix,
    absolute_times,
    add,
    dense,
    diagonal,
    diagonal_of,
    squared,
    stored,
    take_columns,
    times_absolute,
)
from dcsolve.budget import Budget
from dcsolve.inner.base import FEW_ROWS
from dcsolve.inner.polish.embedded import Embedded
from dcsolve.inner.polish.equations import Equations
from dcsolve.tape.evaluation import TapeEvaluation

LEAST_TO_CONDENSE = 12
MOST_TO_FACTOR = 2_000
"""With more free unknowns, conjugate gradients are used and the Hessian is not formed."""
CONJUGATE_STEPS = 1_000
REDUCTION = 1e-12
"""The relative residual at which conjugate gradients stop."""


class Condensed:
    """The range-space method: with H = L L', the multipliers solve a small system of their own."""

    def __init__(self, hessian: Floats, factor: Cholesky, jacobian: Floats) -> None:
        self._hessian, self._factor, self._rows = hessian, factor, factor.forward_rows(jacobian)
        self._inverse = _pseudo_inverse(self._rows @ self._rows.T)

    def terms(self, sizes: Floats) -> Floats:
        return absolute_times(self._hessian, sizes)

    def solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        forward = self._factor.forward(top)
        multipliers = self._inverse @ (self._rows @ forward - bottom)
        return self._factor.backward(forward - multipliers @ self._rows), multipliers


class Projected:
    """Projected conjugate gradients with Jacobi's preconditioner. H is the sum of `outer.T @ inner @ outer`."""

    def __init__(self, pairs: list[tuple[Matrix, Matrix]], jacobian: Floats, budget: Budget) -> None:
        self._pairs, self._jacobian, self._budget = pairs, jacobian, budget
        curvatures = np.zeros(jacobian.shape[1])
        for outer, inner in pairs:
            curvatures += _weighted_squares(np.abs(diagonal_of(inner)), outer)
        self._scaling = 1 / np.where(curvatures > 0, curvatures, curvatures.max() or 1.0)
        self._inverse = _pseudo_inverse((jacobian * self._scaling) @ jacobian.T)

    def terms(self, sizes: Floats) -> Floats:
        total = np.zeros(len(sizes))
        for outer, inner in self._pairs:
            total += times_absolute(absolute_times(inner, absolute_times(outer, sizes)), outer)
        return total

    def _times(self, step: Floats) -> Floats:
        self._budget.products += 2
        return sum(((inner @ (outer @ step)) @ outer for outer, inner in self._pairs), np.zeros(len(step)))

    def _taken_by_rows(self, residual: Floats) -> Floats:
        return self._inverse @ (self._jacobian @ (self._scaling * residual))

    def solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        """At a direction without positive curvature it stops early, with a step that does not solve the equations."""
        step = self._scaling * (self._inverse @ bottom @ self._jacobian)
        residual, multipliers = top - self._times(step), np.zeros(len(bottom))
        direction, size, first = np.zeros(len(top)), np.inf, 0.0
        for _ in range(CONJUGATE_STEPS):
            multipliers += (taken := self._taken_by_rows(residual))
            residual -= taken @ self._jacobian
            scaled = self._scaling * residual
            last, size = size, float(scaled @ residual)
            first = first or size
            if not size > REDUCTION**2 * first or self._budget.is_over():
                break
            direction = scaled + size / last * direction
            product = self._times(direction)
            if not (curvature := float(direction @ product)) > 1e-14 * size:
                return step + direction, multipliers
            step += size / curvature * direction
            residual -= size / curvature * product
        return step, multipliers


Solver = Condensed | Projected | Equations | Embedded


def equations_at(
    evaluation: TapeEvaluation,
    weights: Floats,
    columns: Indices,
    jacobian: Matrix,
    damping: Floats | None,
    budget: Budget,
) -> Solver:
    """The cheapest solver for the Hessian of `weights @ values` in these columns, and this Jacobian.

    `damping` is added to the diagonal of a Hessian that is factorised and not known to be definite.
    """
    has_few_rows = jacobian.shape[0] <= FEW_ROWS and bool(np.isfinite(stored(jacobian).sum()))
    is_large = has_few_rows and len(columns) > MOST_TO_FACTOR
    if is_large and not _is_local(pairs := evaluation.curvatures(weights, is_pruned=True)):
        return Projected([(take_columns(outer, columns), inner) for outer, inner in pairs], dense(jacobian), budget)
    hessian = evaluation.hessian(weights, columns)
    budget.factorisations += 1
    is_worth_trying = has_few_rows and len(columns) >= LEAST_TO_CONDENSE
    if is_worth_trying and isinstance(hessian, np.ndarray) and (factor := cholesky(hessian, is_single=True)):
        return Condensed(hessian, factor, dense(jacobian))
    return Equations(hessian if damping is None else add(hessian, diagonal(damping)), jacobian)


def _is_local(pairs: list[tuple[Matrix, Matrix]]) -> bool:
    """Whether each term couples only a few unknowns, as on a grid. That is quick to factorise, and slow
    to iterate on."""
    return all(stored(matrix).size <= 7 * matrix.shape[0] for pair in pairs for matrix in pair)


def _weighted_squares(weights: Floats, matrix: Matrix) -> Floats:
    if isinstance(matrix, np.ndarray):
        return np.einsum("i,ij,ij->j", weights, matrix, matrix)
    return weights @ squared(matrix)


def _pseudo_inverse(gram: Floats) -> Floats:
    """The pseudo-inverse of a Gram matrix, equilibrated so that the lengths of its vectors do not matter."""
    if not np.isfinite(gram.sum()):
        return gram * np.nan
    lengths = np.sqrt(gram.diagonal())
    units = np.divide(1.0, lengths, out=np.zeros(len(gram)), where=lengths > 0)
    if len(gram) <= 1:
        return units[:, None] * units
    values, vectors = np.linalg.eigh(units[:, None] * gram * units)
    basis = units[:, None] * vectors[:, values > 1e-12] / np.sqrt(values[values > 1e-12])
    return basis @ basis.T
