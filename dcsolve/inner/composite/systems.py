"""Newton's equations in the free inputs: by a dense or sparse factorisation, or by conjugate gradients."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.sparse import issparse

from dcsolve.algebra.arrays import EPSILON, Floats, Indices, Mask, scatter
from dcsolve.algebra.factorisation import QUICK, Ldl, ldl_for
from dcsolve.algebra.fill import sparse_seconds
from dcsolve.algebra.krylov import conjugate_gradients
from dcsolve.algebra.matrix import take_columns
from dcsolve.algebra.sparse import Pattern, Sparse
from dcsolve.budget import Budget
from dcsolve.checker.graph import Variable
from dcsolve.checker.maps import MatrixProduct
from dcsolve.inner.composite.expansion import Curvature, Expansion
from dcsolve.inner.composite.hessian import Assembler
from dcsolve.inner.composite.jacobians import DENSE_ORDER, TooFull
from dcsolve.inner.composite.objective import Composite

ITERATIVE_ORDER = 150
"""A product with a matrix of unknowns is far cheaper than its Hessian, so beyond this order iterations are tried."""
FEW_ITERATIONS = 80
"""The Hessian is formed after all once conjugate gradients need more iterations than this."""
BLENDED_ORDER = 400
"""Up to this order, as much of an indefinite Hessian's concave part is kept as leaves it definite."""
BISECTIONS = 4
"""Factorisations that find how much that is."""
BLENDED_SHARE = 0.9
"""The share of that amount which is used."""
NEAR = 0.1
"""With nested functions the concave part is used only near a solution, where steps need a finer accuracy than this."""
MOST_ENTRIES = 4e6
"""The most entries of all Jacobians that are formed."""
MOST_ITERATIONS = 400
"""The most iterations of conjugate gradients for one step."""

Solve = Callable[[Mask, Floats], Floats | None]
"""Takes the inputs to hold, and a step that is exact in those. Returns the step, or None if H is indefinite."""


class _Columns(MatrixProduct):
    """A product with the columns of a matrix that meet free inputs."""

    def __init__(self, whole: MatrixProduct, lines: Indices) -> None:
        super().__init__(take_columns(whole.matrix, lines), whole.count)
        self.places = (whole.count * lines[:, None] + np.arange(whole.count)).ravel()

    def add_product(self, total: Floats, x: Floats) -> None:
        super().add_product(total, x[self.places])

    def add_transposed(self, total: Floats, weights: Floats) -> None:
        super().add_transposed(part := np.zeros(len(self.places)), weights)
        total[self.places] += part


class Systems:
    """Chooses how to solve each step's equations, and keeps what later steps can reuse."""

    def __init__(self, composite: Composite, budget: Budget) -> None:
        self.composite, self.budget, self.assembler = composite, budget, Assembler(composite)
        products: list[Any] = [call.function for call in composite.products]
        # Both factors enter each entry of a product, and each such entry is copied a few times.
        entries = sum(8 * one.size * one.parameters[2] if one.name == "matmul" else np.inf for one in products)
        entries += sum(step.entry_count(node.size) for node, step in composite.matrices if step.count > 1)
        is_sparse = not products and all(isinstance(one.matrix, Sparse) for _, one in composite.matrices)
        self._most_free = 0 if entries > MOST_ENTRIES else np.inf if is_sparse else DENSE_ORDER
        """With more free inputs, no matrix is formed."""
        self._prefers_iterations = entries > 0 or (composite.is_nested and not composite.input_kinks)
        self._iterative_order = ITERATIVE_ORDER if composite.kinks or entries < MOST_ENTRIES / 10 else 0
        self._ldl: tuple[Pattern, Indices, Ldl] | None = None

    def solver(
        self, at: Expansion, is_convex: bool, free: Indices, slopes: Floats, ridge: Floats, accuracy: float
    ) -> Solve:
        """A solver of `(H + diag(ridge)) @ step = -slopes`. Iterations stop at the relative residual `accuracy`."""
        curvature = at.curvature(is_convex)
        may_form = len(free) <= self._most_free
        is_trial = may_form and self._prefers_iterations and len(free) > self._iterative_order
        if may_form and not is_trial and (hessian := self._matrix(curvature, free)) is not None:
            may_blend = not is_convex and (accuracy < NEAR or not self.composite.is_nested)
            if may_blend and not issparse(hessian) and len(free) <= BLENDED_ORDER:
                hessian = self._definite(at, hessian, free, ridge)
            return lambda held, steps: self._factorised(hessian, ridge, slopes, held, steps)
        diagonal = (curvature if is_convex else at.curvature(True)).diagonal()[free] + ridge
        curvature = self._restricted(curvature, free)

        def times(direction: Floats) -> Floats:
            whole = np.zeros(len(at.point))
            whole[free] = direction
            self.budget.products += 2
            return curvature.times(whole)[free] + ridge * direction

        def iterated(held: Mask, steps: Floats) -> Floats | None:
            side = -slopes - times(steps) if steps.any() else -slopes
            scales = np.where(held, np.inf, diagonal)  # an infinite scale keeps an input where it is
            tolerance = (
                accuracy * (float(slopes @ (slopes / diagonal)) / max(float(side @ (side / scales)), 1e-300)) ** 0.5
            )
            most = FEW_ITERATIONS if is_trial else MOST_ITERATIONS
            change, ending = conjugate_gradients(times, scales, side, tolerance, most)
            self._prefers_iterations &= ending != "unfinished"
            return None if ending == "indefinite" else steps + change

        return iterated

    def _definite(self, at: Expansion, exact: Floats, free: Indices, ridge: Floats) -> Floats:
        """The Hessian if it is positive definite. Else the Gauss-Newton matrix, plus most of the concave part that
        keeps it definite. Without that part, steps down a concave slope would be many times too short."""

        def is_definite(matrix: Floats) -> bool:
            return not dpotrf((matrix + np.diag(ridge)).T, lower=1, clean=0, overwrite_a=1)[1]

        if is_definite(exact) or (convex := self._matrix(at.curvature(True), free)) is None:
            return exact
        convex, (low, high) = convex.toarray() if issparse(convex) else convex, (0.0, 1.0)
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if is_definite(convex + middle * (exact - convex)) else (low, middle)
        return convex + BLENDED_SHARE * low * (exact - convex)

    def _restricted(self, curvature: Curvature, free: Indices) -> Curvature:
        """The Hessian on only those columns of the data that meet free inputs, if these are few."""
        statement, edges = self.composite.statement, dict(curvature.edges)
        is_free = statement.split(scatter(free, np.ones(len(free)), statement.size))
        for node, step in self.composite.matrices:
            if node in edges and len(node.edges) == 1 and isinstance(source := node.arguments[0], Variable):
                lines = np.flatnonzero(is_free[source].reshape(-1, step.count).any(axis=1))
                if 0 < len(lines) < step.matrix.shape[1] / 2:
                    edges[node] = [(source, _Columns(step, lines))]
        return replace(curvature, edges=edges)

    def _matrix(self, curvature: Curvature, free: Indices) -> Any:
        """The Hessian as a matrix. None if iterations are cheaper, which is remembered for later steps."""
        try:
            hessian = self.assembler.hessian(curvature, free)
        except TooFull:
            self._most_free = len(free) - 1
            return None
        if not issparse(hessian):
            return hessian
        if len(free) <= DENSE_ORDER:
            return hessian.toarray() if hessian.nnz > 10 * len(free) else hessian
        # Kinks make the system too ill-conditioned for iterations. Without them, only a quick factorisation pays.
        if not (self.composite.kinks or self._ldl) and sparse_seconds(Sparse.from_scipy(hessian).pattern) > QUICK:
            self._most_free = DENSE_ORDER
            return None
        return hessian

    def _factorised(self, hessian: Any, ridge: Floats, slopes: Floats, held: Mask, steps: Floats) -> Floats | None:
        steps, moving = steps.copy(), np.flatnonzero(~held)
        if not len(moving):
            return steps
        if held.any():
            slopes, ridge = (slopes + hessian @ (steps * held))[moving], ridge[moving]
            hessian = hessian[moving][:, moving]
        self.budget.factorisations += 1
        ridge = ridge + 50 * EPSILON * np.abs(hessian.diagonal())  # so that rounding makes no pivot negative
        if issparse(hessian):
            if (ldl := self._factors(hessian, ridge)) is None:
                return None
            steps[moving] = ldl.solve(-slopes)
        else:
            matrix = np.array(hessian.T, order="F")
            matrix.flat[:: len(matrix) + 1] += ridge
            factor, failure = dpotrf(matrix, lower=1, clean=0, overwrite_a=1)
            steps[moving] = np.nan if failure else dpotrs(factor, -slopes, lower=1)[0]
        return steps if np.isfinite(steps).all() else None

    def _factors(self, hessian: Any, ridge: Floats) -> Ldl | None:
        """Sparse factors. The pattern only ever grows, so its ordering is reused while ties come and go."""
        order = len(ridge)
        rows = np.arange(order).repeat(np.diff(hessian.indptr))
        is_lower = rows >= hessian.indices
        keys = np.append((rows * order + hessian.indices)[is_lower], np.arange(order) * (order + 1))
        known = self._ldl[1] if self._ldl and self._ldl[0].shape[0] == order else keys[-1:]
        slots = known.searchsorted(keys)
        if self._ldl is None or len(known) == 1 or not np.array_equal(known[slots], keys):
            known = np.union1d(known, keys)
            pattern, slots = Pattern(*np.divmod(known, order), (order, order)), known.searchsorted(keys)
            self._ldl = pattern, known, ldl_for(pattern, np.zeros(order, bool))
        pattern, _, ldl = self._ldl
        values = scatter(slots, np.append(hessian.data[is_lower], ridge), len(known))
        return ldl if ldl.factor(Sparse(pattern, values)) else None
