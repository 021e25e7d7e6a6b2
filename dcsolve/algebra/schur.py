"""LDL' of a sparse matrix that fills in: independent sets first, and then their Schur complement, the core.

The core is solved by conjugate gradients for as long as that is quicker than factorising it as a dense matrix.
"""

from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.algebra.fill import SCALAR_RATE, Elimination, dense_seconds
from dcsolve.algebra.interruption import SHORT, must_stop
from dcsolve.algebra.krylov import conjugate_gradients
from dcsolve.algebra.panels import LARGEST_ORDER, WIDTH, PanelFactor
from dcsolve.algebra.sparse import Sparse

KRYLOV_FRACTION = 0.5
"""The share of the dense factorisation's time that conjugate gradients may take. A factor may serve several solves."""
KRYLOV_TOLERANCE = 1e-6
"""The relative preconditioned residual at which conjugate gradients stop."""
KRYLOV_ACCURACY = 1e-4
"""The plain relative residual that this should leave. An inexact Newton step needs no better."""


class SchurLdl:
    def __init__(self, plan: Elimination, is_negative: Mask, checks_inertia: bool) -> None:
        core = plan.core[np.argsort(~is_negative[plan.core], kind="stable")]
        self._order, self._sizes = np.concatenate([plan.order[: sum(plan.sizes)], core]), plan.sizes
        self._negatives, self._core_negatives = int(is_negative.sum()), int(is_negative[core].sum())
        self._checks_inertia, self._fits = checks_inertia, len(core) <= LARGEST_ORDER
        self.is_long = plan.seconds > SHORT
        self._iterates = checks_inertia or not self._fits
        """A barrier method's matrices only get harder, so conjugate gradients are not tried again once they fail."""

    def factor(self, lower: Sparse) -> bool:
        from scipy.sparse import tril

        half = lower.to_scipy()
        matrix = (half + tril(half, -1).T).tocsr()[self._order][:, self._order]
        self._rounds: list[tuple[Floats, Any]] = []
        self._dense: PanelFactor | None = None
        for size in self._sizes:
            pivots, rest = matrix.diagonal()[:size], matrix[size:]
            if must_stop() or not pivots.all():
                return False
            border = rest[:, :size]
            columns = border.copy()
            columns.data /= pivots[columns.indices]
            matrix = rest[:, size:] - columns @ border.T
            self._rounds.append((pivots, columns))
        self._core = matrix
        self._missing = self._negatives - sum(np.count_nonzero(pivots < 0) for pivots, _ in self._rounds)
        """The number of negative eigenvalues that the core should have."""
        if self._checks_inertia and self._missing < 0:
            return False
        if self._iterates and self._condense():
            return bool((self._diagonal > 0).all())
        return self._factor_core()

    def _condense(self) -> bool:
        """Set up the core with its negative block eliminated, if that block is small or diagonal."""
        from scipy.sparse import csr_array, diags_array

        count, core = self._core_negatives, self._core
        diagonal, corner = core.diagonal(), -core[:count, :count]
        if self._missing != count or not (diagonal[:count] < 0).all():
            return False
        if corner.nnz == count:
            self._inverse = diags_array(-1 / diagonal[:count], shape=corner.shape)
        elif count <= WIDTH and np.linalg.eigvalsh(corner.toarray())[0] > 0:
            self._inverse = csr_array(np.linalg.inv(corner.toarray()))
        else:
            return False
        self._block, self._border = core[count:, count:], core[:count, count:]
        self._diagonal = diagonal[count:] + (self._border * (self._inverse @ self._border)).sum(axis=0)
        return True

    def _factor_core(self) -> bool:
        core, order = self._core, self._core.shape[0]
        if self._fits:
            most = self._missing if self._checks_inertia else order
            self._dense = PanelFactor.of(order, lambda k: core[k : k + WIDTH, k:].T.toarray(order="C"), int(most))
        return self._dense is not None and (not self._checks_inertia or self._dense.negatives == self._missing)

    @property
    def accuracy(self) -> float:
        return 0.0 if self._dense else KRYLOV_ACCURACY

    def confirm(self) -> bool:
        """Whether the inertia is right for certain. Conjugate gradients may miss a negative eigenvalue."""
        return self._dense is not None or self._factor_core()

    def solve(self, side: Floats) -> Floats:
        rest, heads = side[self._order], []
        for pivots, columns in self._rounds:
            heads.append(rest[: len(pivots)] / pivots)
            rest = rest[len(pivots) :] - columns @ rest[: len(pivots)]
        rest = self._dense.solve(rest) if self._dense else self._iterate(rest)
        for head, (_, columns) in zip(reversed(heads), reversed(self._rounds), strict=True):
            rest = np.concatenate([head - rest @ columns, rest])
        solution = np.empty(len(side))
        solution[self._order] = rest
        return solution

    def _iterate(self, side: Floats) -> Floats:
        block, border, inverse, count = self._block, self._border, self._inverse, self._core_negatives
        transposed = border.T
        seconds = KRYLOV_FRACTION * dense_seconds(min(len(side), LARGEST_ORDER))
        x, ending = conjugate_gradients(
            lambda v: block @ v + transposed @ (inverse @ (border @ v)),
            self._diagonal,
            side[count:] + transposed @ (inverse @ side[:count]),
            KRYLOV_TOLERANCE,
            int(seconds * SCALAR_RATE / (2 * self._core.nnz + 1)),
        )
        if ending == "unfinished" and self._fits:
            self._iterates = False
            if self._factor_core() and self._dense:
                return self._dense.solve(side)
        elif ending != "indefinite":
            return np.concatenate([inverse @ (border @ x - side[:count]), x])
        return side * np.nan
