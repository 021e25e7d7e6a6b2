"""A start for a product of two unknown matrices: singular vectors of the gradient, then alternating least squares."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from dcsolve.algebra.arrays import Floats, Indices, Mask, scatter
from dcsolve.budget import Budget
from dcsolve.checker.graph import Call
from dcsolve.inner.composite.objective import Composite
from dcsolve.inner.composite.smoothing import smoothed

OVERSAMPLING, POWER_STEPS = 10, 4
"""For the randomised singular value decomposition (Halko, Martinsson and Tropp, 2011)."""
SWEEPS, WEIGHTED_SWEEPS = 300, 15
"""The most sweeps if all rows share one Gram matrix, and if each has its own."""
FAR = 1e15
"""A length so large that a row's constant is negligible beside its other terms."""
STILL = 1e-7
"""A relative change that ends the sweeps. Newton's method does the rest."""


@dataclass
class Factors:
    call: Call
    inputs: tuple[Indices, Indices]
    """The inputs of each factor, with a row for each row or column of the product."""

    def table(self, values: Floats) -> Any:
        """A value for each entry of the product, as a matrix."""
        shape = len(self.inputs[0]), len(self.inputs[1])
        if self.call.function.name == "matmul":
            return values.reshape(shape)
        places: Any = self.call.function.parameters[0]
        return csr_array((values, (places.rows, places.columns)), shape=shape)


def factors_of(composite: Composite, is_open: Mask) -> Factors | None:
    """The only product of matrices, if both are plain arrays of inputs with no start."""
    if len(products := composite.products) != 1:
        return None
    function: Any = products[0].function
    is_sampled = function.name == "sampled"
    if is_sampled:
        count, (height, width) = 1, function.parameters[0].shape
        inner = products[0].arguments[0].size // height
    else:
        count, height, inner, width = function.parameters
    left, right = map(composite.picked, products[0].arguments)
    if count > 1 or inner >= min(height, width) or left is None or right is None:
        return None
    inputs, is_plain = np.append(left[0], right[0]), all((a == 1).all() and not c.any() for _, a, c in (left, right))
    if not is_plain or not is_open[inputs].all() or np.bincount(inputs).max() > 1:
        return None
    columns = right[0].reshape(width, inner) if is_sampled else right[0].reshape(inner, width).T
    return Factors(products[0], (left[0].reshape(height, inner), columns))


def factor_start(composite: Composite, factors: Factors, origin: Floats, budget: Budget) -> Floats | None:
    """The best product for the quadratic model of the objective at a product of zero, if there is such a model."""
    statement, point, (rows, columns) = composite.statement, origin.copy(), factors.inputs
    point[rows] = point[columns] = 0.0
    at = smoothed(composite, point)
    diagonals, slopes = at.metrics(), at.adjoints[factors.call]
    curvatures = diagonals.get(factors.call, 0 * slopes)
    if not (np.isfinite(slopes).all() and slopes.any() and 0 < curvatures.sum() < np.inf):
        return None
    descent, weights = factors.table(-slopes), factors.table(curvatures)
    found = _singular_factors(descent * (len(rows) * len(columns) / curvatures.sum()), rows.shape[1])
    if (composite.lower[rows] >= 0).any() or (composite.lower[columns] >= 0).any():
        found = _nonnegative(*found)
    terms = statement.joined(diagonals), np.maximum(at.thresholds, 0.0), composite.lower, composite.upper
    own_terms = [[np.asfortranarray(one[inputs]) for one in terms] for inputs in factors.inputs]
    radii = [_radii(composite, point, inputs) for inputs in factors.inputs]
    for side, own in enumerate(radii):
        scales = np.nan_to_num(own / np.linalg.norm(found[side], axis=0), posinf=1.0)
        found[side][:], found[1 - side][:] = found[side] * scales, found[1 - side] / scales
    is_shared = isinstance(weights, np.ndarray) and weights.min() == weights.max()
    for _ in range(SWEEPS if is_shared else WEIGHTED_SWEEPS):
        before = found[1].copy()
        _balance(*found, own_terms[0][0], own_terms[1][0])
        for side, inputs in enumerate(factors.inputs):
            other, own = found[1 - side], weights.T if side else weights
            if is_shared:
                grams = own[0, 0] * (other.T @ other)
            else:
                outer = (other[:, :, None] * other[:, None]).reshape(len(other), -1)
                grams = (own @ outer).reshape(*inputs.shape, -1)
            sides = (descent.T if side else descent) @ other
            _refit(found[side], grams, sides, radii[side], *own_terms[side])
        budget.products += 2
        if np.abs(found[1] - before).max() <= STILL * np.abs(before).max() or budget.is_over():
            break
    point[rows], point[columns] = found
    return _within_rows(composite, factors, point) if composite.canonical.cones and np.isinf(radii).all() else point


def _radii(composite: Composite, zero: Floats, inputs: Indices) -> Floats:
    """The largest norm that the rows allow each column of a factor; infinite if they are not such limits.

    The rows are probed along two random directions, so their spelling does not matter.
    """
    for rows in (call.arguments[0] for call in composite.canonical.cones if call.size == inputs.shape[1]):
        found, level = [], smoothed(composite, zero).values[rows]
        for direction in np.random.default_rng(0).normal(size=(2, *inputs.shape)):
            step = scatter(inputs.ravel(), (direction / np.linalg.norm(direction, axis=0)).ravel(), len(zero))
            far, farther = (smoothed(composite, zero + length * step).values[rows] - level for length in (FAR, 2 * FAR))
            found.append(FAR * (-level / far) ** (1 / np.log2(farther / far)))
        if np.allclose(found[0], found[1], rtol=1e-6, atol=0) and (found[0] > 0).all():
            return found[0]
    return np.full(inputs.shape[1], np.inf)


def _within_rows(composite: Composite, factors: Factors, point: Floats) -> Floats:
    """The same product, with one factor scaled against the other so that the rows hold in the mean, if that can be."""

    def scaled(power: float) -> tuple[Floats, bool]:
        moved = point.copy()
        moved[factors.inputs[0]] *= 2**power
        moved[factors.inputs[1]] /= 2**power
        values = smoothed(composite, moved).values
        return moved, sum(values[call.arguments[0]].mean() for call in composite.canonical.cones) > 0

    low, high = -64.0, 64.0
    if (is_over := scaled(high)[1]) == scaled(low)[1]:
        return point
    for _ in range(10):
        low, high = (low, middle) if scaled(middle := (low + high) / 2)[1] == is_over else (middle, high)
    return scaled(low)[0].clip(composite.lower, composite.upper)


def _balance(left: Floats, right: Floats, left_ridge: Floats, right_ridge: Floats) -> None:
    """Scale each pair of columns so that their product stays, and their penalties are least."""
    ratios = (right_ridge * right**2).sum(axis=0) / (left_ridge * left**2).sum(axis=0)
    scales = np.where((ratios > 0) & (ratios < np.inf), ratios**0.25, 1.0)
    left *= scales
    right /= scales


def _refit(
    factor: Floats, grams: Floats, sides: Floats, radii: Floats, ridge: Floats, l1: Floats, lower: Floats, upper: Floats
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
        if radii[j] < np.inf:
            factor[:, j] *= min(radii[j] / np.linalg.norm(factor[:, j]), 1.0)


def _singular_factors(table: Floats, rank: int) -> tuple[Floats, Floats]:
    basis = table @ np.random.default_rng(0).normal(size=(table.shape[1], rank + OVERSAMPLING))
    for _ in range(POWER_STEPS):
        basis = table @ (table.T @ np.linalg.qr(basis)[0])
    basis = np.linalg.qr(basis)[0]
    left, values, right = np.linalg.svd((table.T @ basis).T, full_matrices=False)
    roots = np.sqrt(values[:rank])
    return basis @ left[:, :rank] * roots, right[:rank].T * roots


def _nonnegative(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """The larger one-signed part of each pair of columns (Boutsidis and Gallopoulos, 2008)."""
    sizes = [np.prod([np.linalg.norm(np.maximum(s * f, 0), axis=0) for f in (left, right)], axis=0) for s in (1, -1)]
    signs = np.where(sizes[0] >= sizes[1], 1.0, -1.0)
    return np.maximum(signs * left, 0.0), np.maximum(signs * right, 0.0)
