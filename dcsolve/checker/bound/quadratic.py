"""The rows of a form that are at most quadratic in its inputs, as symmetric matrices over the inputs and 1."""

import numpy as np
from scipy import sparse

from dcsolve.algebra.arrays import EPSILON, Floats, Indices
from dcsolve.checker.bound.form import Form
from dcsolve.checker.cover import Rejected
from dcsolve.checker.evaluation import ROUNDING
from dcsolve.checker.functions.base import TINY
from dcsolve.checker.functions.quadratic import SumSquares


class Quadratics:
    """Each column that is a product of two affine functions of the inputs is multiplied out; an affine column is one
    too."""

    def __init__(self, form: Form) -> None:
        self.form, size, width = form, form.inputs + 1, len(form.root.lower)
        rows = sparse.csr_array((form.rows.values, (form.rows.rows, form.rows.columns)), (form.rows.count, width))
        defining, defined = form.definitions
        is_direct = np.diff(rows[defining][:, size:].indptr) == 1
        affine = np.append(np.arange(size), defined[is_direct])
        expressions = sparse.vstack([sparse.eye_array(size), rows[defining[is_direct]][:, :size]], "csr")
        place = np.full(width, -1)
        place[affine] = np.arange(len(affine))
        products = form.products
        terms = [(affine, affine, np.full(len(affine), form.one)), (products.outputs, products.left, products.right)]
        squares = (own for own in form.curves if isinstance(own.function, SumSquares))
        terms += [(own.outputs, own.arguments, own.arguments) for own in squares]
        table = np.hstack(terms)
        outputs, left, right = table[:, (place[table[1:]] >= 0).all(axis=0)]
        self._left, self._right = expressions[place[left]], expressions[place[right]]
        self._coefficients = rows[:, outputs]
        unknown = np.diff(rows.indptr) - np.diff(self._coefficients.indptr)
        self.has_objective = bool(unknown[-1] == 1)
        """Whether the objective is quadratic. Its row is the last, and holds its own column too."""
        self.is_quadratic = unknown == 0
        self.is_linear = self.is_quadratic & (np.diff(rows[:, affine].indptr) == np.diff(rows.indptr))
        self.is_stated = np.arange(form.rows.count) < form.stated_rows
        self.is_stated[defining] = False
        self.error = ROUNDING + 2 * EPSILON * (form.rows.count + len(outputs) + size)
        """The relative error of any sum that is formed here, against the magnitudes of its terms."""
        self._largest = np.abs(expressions.data).max()

    def matrix(self, weights: Floats) -> tuple[Floats, Floats]:
        """The matrix of the weighted sum of the rows, and for each of its entries the magnitudes of the terms."""
        floor = TINY / EPSILON * (1 + self._largest) ** 2  # for products that underflow
        floor *= (1.0 * (weights != 0)) @ abs(self._coefficients) > 0
        signed = self._left.T @ (self._right * (weights @ self._coefficients)[:, None])
        sizes = abs(self._left).T @ (abs(self._right) * (np.abs(weights) @ abs(self._coefficients) + floor)[:, None])
        signed, sizes = signed.toarray(), sizes.toarray()
        return (signed + signed.T) / 2, (sizes + sizes.T) / 2

    def lagrangian(self, rows: Indices, weights: Floats) -> tuple[Floats, Floats]:
        """What `matrix` gives for the objective plus these weighted rows. It is at most the objective at feasible
        points."""
        if not self.has_objective:
            raise Rejected("the tree takes the objective to be quadratic")
        dense = np.zeros(self.form.rows.count)
        dense[rows] = weights
        dense = np.where(self.form.rows.equality, dense, np.maximum(dense, 0.0)) * self.is_quadratic
        dense[-1] = 1.0
        return self.matrix(dense)

    def objective(self) -> tuple[Floats, Floats]:
        return self.lagrangian(np.zeros(0, np.intp), np.zeros(0))

    def linear(self, rows: Indices) -> tuple[Floats, Floats]:
        """The coefficients of these rows, and the magnitudes of their terms. A row that is not linear is blank."""
        own = sparse.csr_array(self._coefficients[rows] * self.is_linear[rows, None])
        return (own @ self._left).toarray(), (abs(own) @ abs(self._left)).toarray()


def least_eigenvalue(matrix: Floats) -> float:
    """A lower bound on the least eigenvalue of a symmetric matrix. `eigvalsh` only proposes it.

    If Cholesky's method succeeds, the matrix is semidefinite to within (n + 1) epsilon of its trace (Demmel, 1989).
    """
    size, largest = len(matrix), np.abs(matrix).max(initial=0.0)
    if not largest < np.inf:
        return -np.inf
    unit = np.ldexp(1.0, np.frexp(largest)[1]) if largest > TINY else TINY  # a power of two divides exactly
    scaled = matrix / unit
    try:
        shift = 8 * size * EPSILON * (1 + np.linalg.norm(scaled)) - np.linalg.eigvalsh(scaled).min(initial=size)
        shifted = scaled + shift * np.eye(size)
        np.linalg.cholesky(shifted)
    except np.linalg.LinAlgError:
        return -np.inf
    return float(-unit * (shift + 2 * (size + 3) * EPSILON * (np.trace(shifted) + abs(shift)))) - TINY
