"""Equations between sizes, which are linear in their logarithms, and a fit that gives outliers little weight."""

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, largest, scatter
from dcsolve.algebra.interruption import must_stop
from dcsolve.algebra.sparse import Pattern, Sparse

PRIOR = 1e-7
"""The weight of the size 1, which decides only where nothing else does."""
SPREAD = 2.0
"""The usual difference between the natural logarithms of terms that are alike."""
REWEIGHTINGS = 6
DENSE_ORDER, CONJUGATE_STEPS = 120, 200
"""Up to so many unknowns the normal equations are factored. Beyond, conjugate gradients take at most so many steps."""
CLOSE = 0.03
"""The accuracy to which conjugate gradients find a logarithm."""

ONE = -1
"""The last unknown stands for the size 1."""


class Equations:
    """Each says `size[whole] = abs(coefficient) * size[part] ** power * size[other] ** other_power`."""

    def __init__(self, unknowns: int) -> None:
        self.unknowns = unknowns
        self._parts: list[tuple] = []

    def add(
        self,
        whole: Indices,
        coefficient: Floats | float,
        part: Indices | int = ONE,
        power: Floats | float = 1.0,
        *,
        other: Indices | int = ONE,
        other_power: float = 1.0,
        weight: Floats | float = 1.0,
        is_term: bool = False,
    ) -> None:
        """`is_term` says that the right side is one of several terms, and so may well be far smaller."""
        self._parts.append((whole, part, other, power, other_power, coefficient, weight, is_term))

    def solve(self) -> Floats:
        """The logarithms of the sizes, by iteratively reweighted least squares."""
        table, first = np.empty((8, sum(len(part[0]) for part in self._parts))), 0
        for part in self._parts:
            for row, values in zip(table[:, first : first + len(part[0])], part, strict=True):
                row[:] = values
            first += len(part[0])
        table = table[:, np.isfinite(table[5]) & (table[5] != 0)]  # any other coefficient says nothing of sizes
        nodes = table[:3].astype(np.intp) % self.unknowns
        powers, other_powers, coefficients, first_weights, is_term = table[3:]
        signs = np.array([np.ones(nodes.shape[1]), -powers, -other_powers]) * (nodes < self.unknowns - 1)
        targets, weights, logarithms = np.log(np.abs(coefficients)), first_weights, np.zeros(self.unknowns)
        rows, terms = np.nonzero(signs.T)  # products with vectors do not mind the order of a row's entries
        matrix = Sparse(Pattern(rows, nodes[terms, rows], (len(targets), self.unknowns)), signs[terms, rows])
        for _ in range(REWEIGHTINGS):
            if self.unknowns <= DENSE_ORDER:
                logarithms = _by_normal_equations(nodes, signs, (weights * targets) @ matrix, weights)
            else:
                logarithms = _by_conjugate_gradients(matrix, targets, weights, logarithms)
            misfits = (matrix @ logarithms - targets) / SPREAD
            if largest(misfits) < 1 or must_stop():
                break
            weights = first_weights / np.where((is_term > 0) & (misfits > 0), 1 + misfits**2, np.sqrt(1 + misfits**2))
        return logarithms


def _by_normal_equations(nodes: Indices, signs: Floats, side: Floats, weights: Floats) -> Floats:
    """Equation k reads the unknowns `nodes[:, k]`, with the coefficients `signs[:, k]`."""
    order = len(side)
    places, products = nodes[:, None] * order + nodes, (signs * weights)[:, None] * signs
    normal = scatter(places.ravel(), products.ravel(), order**2).reshape(order, order)
    return np.linalg.solve(normal + PRIOR * np.eye(order), side).astype(float)


def _by_conjugate_gradients(matrix: Sparse, targets: Floats, weights: Floats, guess: Floats) -> Floats:
    """Unlike the routine in `algebra/`, this stops at an absolute error in each logarithm, so a good guess is free."""
    order, side = len(guess), (weights * targets) @ matrix
    diagonal = PRIOR + weights @ matrix.with_values(matrix.values**2)

    def times(vector: Floats) -> Floats:
        return (weights * (matrix @ vector)) @ matrix + PRIOR * vector

    solution, residual, direction, size = guess.copy(), side - times(guess), np.zeros(order), np.inf
    for _ in range(CONJUGATE_STEPS):
        scaled = residual / diagonal
        if largest(scaled) < CLOSE or must_stop():
            break
        last, size = size, float(scaled @ residual)
        direction = scaled + size / last * direction
        length = size / float(direction @ (image := times(direction)))
        solution += length * direction
        residual -= length * image
    return solution
