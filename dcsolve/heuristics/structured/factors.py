"""A start for a product of two unknown matrices: singular vectors of the gradient, then alternating least squares."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.budget import Budget
from dcsolve.checker.graph import Call
from dcsolve.inner.composite.descent import smoothed
from dcsolve.inner.composite.objective import Composite

OVERSAMPLING, POWER_STEPS = 10, 4
"""Of the randomised singular value decomposition (Halko, Martinsson and Tropp, 2011)."""
SWEEPS, WEIGHTED_SWEEPS = 300, 15
"""The most sweeps if all rows share one Gram matrix, and if each has its own."""
STILL = 1e-7
"""A relative change that ends the sweeps. Newton's method does the rest."""


@dataclass
class Factors:
    call: Call
    inputs: tuple[Indices, Indices]
    """Those of each factor, with a row for each row or column of the product."""


def factors_of(composite: Composite, is_open: Mask) -> Factors | None:
    """The only product of matrices, if both are plain arrays of inputs with no start."""
    products = [call for call in composite.calls if call.function.name == "matmul"]
    if len(products) != 1:
        return None
    function: Any = products[0].function
    count, height, inner, width = function.parameters
    left, right = map(composite.picked, products[0].arguments)
    if count > 1 or inner >= min(height, width) or left is None or right is None:
        return None
    inputs, is_plain = np.append(left[0], right[0]), all((a == 1).all() and not c.any() for _, a, c in (left, right))
    if not is_plain or not is_open[inputs].all() or np.bincount(inputs).max() > 1:
        return None
    return Factors(products[0], (left[0].reshape(height, inner), right[0].reshape(inner, width).T))


def factor_start(composite: Composite, factors: Factors, origin: Floats, budget: Budget) -> Floats:
    """The best product for the quadratic model of the objective at a product of zero."""
    statement, point, (rows, columns) = composite.statement, origin.copy(), factors.inputs
    point[rows] = point[columns] = 0.0
    at, shape = smoothed(composite, point), (len(rows), len(columns))
    diagonals = at.diagonals()
    pull = -at.adjoints[factors.call].reshape(shape)
    weights = diagonals.get(factors.call, np.zeros(shape)).reshape(shape)
    if not (np.isfinite(pull).all() and pull.any() and 0 < weights.mean() < np.inf):
        return origin
    found = _singular_factors(pull / weights.mean(), rows.shape[1])
    if (statement.lower[rows] >= 0).any() or (statement.lower[columns] >= 0).any():
        found = _nonnegative(*found)
    terms = statement.joined(diagonals), np.maximum(at.thresholds, 0.0), statement.lower, statement.upper
    own_terms = [[np.asfortranarray(one[inputs]) for one in terms] for inputs in factors.inputs]
    is_shared = weights.min() == weights.max()
    for _ in range(SWEEPS if is_shared else WEIGHTED_SWEEPS):
        before = found[1].copy()
        for side, inputs in enumerate(factors.inputs):
            other, own = found[1 - side], weights.T if side else weights
            if is_shared:
                grams = own[0, 0] * (other.T @ other)
            else:
                outer = (other[:, :, None] * other[:, None]).reshape(len(other), -1)
                grams = (own @ outer).reshape(*inputs.shape, -1)
            sides = (pull.T if side else pull) @ other
            _refit(found[side], grams, sides, *own_terms[side])
        budget.products += 2
        if np.abs(found[1] - before).max() <= STILL * np.abs(before).max() or budget.is_over():
            break
    point[rows], point[columns] = found
    return point


def _refit(
    factor: Floats, grams: Floats, sides: Floats, ridge: Floats, l1: Floats, lower: Floats, upper: Floats
) -> None:
    """One pass of coordinate descent on all rows at once (Cichocki and Phan, 2009)."""
    curvatures = np.diagonal(grams, axis1=-2, axis2=-1) + ridge
    steps = np.divide(1.0, curvatures, out=np.zeros(factor.shape), where=curvatures > 0)
    sides, has_l1 = sides - ridge * factor, l1.any()
    for j in range(factor.shape[1]):
        images = factor @ grams[j] if grams.ndim == 2 else np.einsum("ik,ik->i", factor, grams[:, j])
        column = factor[:, j] + (sides[:, j] - images) * steps[:, j]
        if has_l1:
            column -= column.clip(-l1[:, j] * steps[:, j], l1[:, j] * steps[:, j])
        factor[:, j] = np.minimum(np.maximum(column, lower[:, j]), upper[:, j])


def _singular_factors(table: Floats, rank: int) -> tuple[Floats, Floats]:
    basis = table @ np.random.default_rng(0).normal(size=(table.shape[1], rank + OVERSAMPLING))
    for _ in range(POWER_STEPS):
        basis = table @ (table.T @ np.linalg.qr(basis)[0])
    basis = np.linalg.qr(basis)[0]
    left, values, right = np.linalg.svd(basis.T @ table, full_matrices=False)
    roots = np.sqrt(values[:rank])
    return basis @ left[:, :rank] * roots, right[:rank].T * roots


def _nonnegative(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """The larger one-signed part of each pair of columns (Boutsidis and Gallopoulos, 2008)."""
    sizes = [np.prod([np.linalg.norm(np.maximum(s * f, 0), axis=0) for f in (left, right)], axis=0) for s in (1, -1)]
    signs = np.where(sizes[0] >= sizes[1], 1.0, -1.0)
    return np.maximum(signs * left, 0.0), np.maximum(signs * right, 0.0)
