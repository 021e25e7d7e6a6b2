"""The semidefinite bound of a quadratic model on a box.

Each input is written as `centre + radius * t`, with t between -1 and 1. Quadratics that are not negative at a feasible
point are taken from the Lagrangian, with any weights. What is left is bounded by its least eigenvalue.
"""

from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from dcsolve.algebra.arrays import EPSILON, Floats, Indices, Mask, scatter
from dcsolve.checker.bound.box import Box
from dcsolve.checker.bound.quadratic import Quadratics, least_eigenvalue
from dcsolve.checker.cover import Rejected
from dcsolve.checker.functions.base import TINY

LARGEST_CLIQUE = 9


class Frame:
    """The coordinates t of a box, followed by the constant 1.

    With n inputs, the *literals* are numbered t[0..n), then -t[0..n), then 1. The *factors* are affine functions that
    are not negative at a feasible point. They are numbered: 1 plus each of the first 2n literals; then 1; then two for
    each row of the form, which are its slack and, if it is an equality, the negative of its slack.
    """

    def __init__(self, quadratics: Quadratics, box: Box) -> None:
        form = quadratics.form
        self.quadratics, self.inputs = quadratics, form.inputs
        low, high = box.lower[: self.inputs], box.upper[: self.inputs]
        self.centre = (low + high) / 2
        self.radius = np.maximum(high - self.centre, self.centre - low) * (1 + 2 * EPSILON)
        self.magnitudes = np.append(np.abs(self.centre) + self.radius, 1.0)
        """The largest that each input, and the constant, can be in the box."""
        self.is_two_valued: Mask = form.is_discrete & (high > low) & (form.next_above(low) >= high)

    def of_rows(self, rows: Floats) -> Floats:
        """Affine functions of the inputs, in these coordinates."""
        return np.column_stack([rows[:, :-1] * self.radius, rows[:, :-1] @ self.centre + rows[:, -1]])

    def of_matrix(self, matrix: Floats) -> Floats:
        return self.of_rows(self.of_rows(matrix).T)

    def literals(self, numbers: Indices) -> tuple[Indices, Floats]:
        """The coordinate and the sign of each."""
        n = self.inputs
        return np.r_[:n, : n + 1][numbers], np.repeat([1.0, -1.0, 1.0], [n, n, 1])[numbers]

    def factors(self, numbers: Indices) -> Floats:
        """The coefficients of these factors, a row for each. A slack is raised by its rounding error."""
        found, first = np.zeros((len(numbers), self.inputs + 1)), 2 * self.inputs + 1
        of_box, of_rows = np.flatnonzero(numbers < first), np.flatnonzero(numbers >= first)
        coordinates, signs = self.literals(numbers[of_box])
        found[of_box, coordinates], found[of_box, -1] = signs, 1.0
        if len(of_rows):
            rows, is_reversed = np.divmod(numbers[of_rows] - first, 2)
            values, sizes = self.quadratics.linear(rows)
            signs = np.where(is_reversed, 1.0 * self.quadratics.form.rows.equality[rows], -1.0)
            found[of_rows] = self.of_rows(signs[:, None] * values)
            found[of_rows, -1] += 2 * self.quadratics.error * (sizes @ self.magnitudes) + TINY * self.magnitudes.sum()
        return found

    def remainder(self, step: dict[str, Any]) -> tuple[Floats, float]:
        """The matrix of a quadratic that is at most the objective at each feasible point, and the size of its terms."""
        rows, weights = _table(step["rows"], 1)
        matrix, sizes = self.quadratics.lagrangian(rows[:, 0], weights)
        matrix, size = self.of_matrix(matrix), self.magnitudes @ sizes @ self.magnitudes
        for part, terms in (self._products(step["products"]), self._cliques(step["cliques"])):
            matrix, size = matrix - part, size + terms
        # 1 - t^2 is not negative, and is zero but for rounding where an input has only two values.
        squares = np.zeros(self.inputs) + np.array(step["squares"], float)
        squares = np.where(self.is_two_valued, squares, np.maximum(squares, 0.0))
        size += np.abs(squares) @ np.where(squares < 0, 2 * self.magnitudes[:-1] / self.radius, 2.0)
        return (matrix + matrix.T) / 2 + np.diag(np.append(squares, -squares.sum())), float(size)

    def _products(self, listed: list[list[float]]) -> tuple[Floats, float]:
        """The matrix of weighted products of factors, and the size of its terms. Each entry is two factors and a
        weight."""
        pairs, weights = _table(listed, 2)
        numbers, places = np.unique(pairs.ravel(), return_inverse=True)
        factors, weights, (left, right) = self.factors(numbers), np.maximum(weights, 0.0), places.reshape(-1, 2).T
        between, sizes = sparse.csr_array((weights, (left, right)), (len(numbers),) * 2), np.abs(factors).sum(axis=1)
        return factors.T @ (between @ factors), float((weights * sizes[left]) @ sizes[right])

    def _cliques(self, listed: list[list[float]]) -> tuple[Floats, float]:
        """The same for clique inequalities: the products of all pairs of k literals add up to at least -floor(k / 2).

        Each entry is k literals and a weight.
        """
        order, size = self.inputs + 1, 0.0
        matrix = np.zeros(order * order)
        for count in sorted({len(entry) - 1 for entry in listed}):
            if count > LARGEST_CLIQUE:
                raise Rejected(f"a clique of the tree has more than {LARGEST_CLIQUE} literals")
            numbers, weights = _table([entry for entry in listed if len(entry) == count + 1], count)
            (coordinates, signs), weights = self.literals(numbers.T), np.maximum(weights, 0.0)
            for a, b in combinations(range(count), 2):
                matrix += scatter(coordinates[a] * order + coordinates[b], signs[a] * signs[b] * weights, len(matrix))
            matrix[-1] += count // 2 * weights.sum()
            size += count**2 * weights.sum()
        return matrix.reshape(order, order), size


def semidefinite_bound(quadratics: Quadratics, box: Box, step: dict[str, Any]) -> float:
    """The step's `level`, less what the eigenvalue cannot confirm. It is NaN or -inf unless all ranges are finite."""
    frame, level = Frame(quadratics, box), float(step["level"])
    matrix, size = frame.remainder(step)
    matrix[-1, -1] -= level
    shortfall = len(matrix) * max(-least_eigenvalue(matrix), 0.0)
    error = quadratics.error + EPSILON * (len(step["products"]) + len(step["cliques"]))
    underflow = TINY * matrix.size * frame.magnitudes.sum()
    return float(level - shortfall - 2 * error * (size + abs(level) + shortfall) - underflow)


def _table(listed: list[list[float]], width: int) -> tuple[Indices, Floats]:
    """The indices and the weights of entries that each hold `width` indices and a weight."""
    table = np.array(listed, float).reshape(len(listed), width + 1)
    if not np.isfinite(table).all() or (table[:, :-1] < 0).any():
        raise Rejected("a semidefinite step of the tree has an entry that is no number, or a negative index")
    return table[:, :-1].astype(np.intp), table[:, -1]
