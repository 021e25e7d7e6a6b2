"""Newton's matrices, kept sparse where a few arguments each read many unknowns.

The Hessian of `square(sum(x))`, or of a factor model of risk, is dense. With a further unknown z for such an argument,
and a further row that ties z to it, the curvature is that of z alone. The step and the inertia stay the same.
"""

from typing import NamedTuple

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, scatter
from dcsolve.algebra.matrix import Block, Matrix, assemble, assemble_sparse, congruence, diagonal, patterned, total
from dcsolve.algebra.sparse import Pattern, Sparse
from dcsolve.inner.newton.elastic import Evaluated
from dcsolve.tape.evaluation import Curvature, TapeEvaluation

WIDE = 100
"""An argument is wide if it reads more unknowns than this."""
FEWEST_UNKNOWNS = 500
MOST_SHARE = 0.1
"""With more wide arguments for each unknown, a dense factorisation is quicker."""


class Matrices(NamedTuple):
    """The last `further` unknowns and rows are the border. Their right-hand sides are zero."""

    hessian: Matrix
    jacobian: Matrix
    further: int = 0

    def padded(self, values: np.ndarray, fill: float) -> np.ndarray:
        return np.append(values, np.full(self.further, fill, values.dtype)) if self.further else values


def newton_matrices(evaluation: Evaluated, weights: Floats, jacobian: Matrix, sizes: Floats) -> Matrices:
    """The Hessian of `weights @ values` and the rows' Jacobian. Further unknowns have the size 1."""
    if (size := len(sizes)) < FEWEST_UNKNOWNS or not isinstance(evaluation, TapeEvaluation):
        return Matrices(evaluation.hessian(weights), jacobian)
    pairs = evaluation.curvatures(weights)
    if not (further := border_of(pairs, size)):
        return Matrices(total((size, size), (congruence(*pair) for pair in pairs)), jacobian)
    height, first, order = jacobian.shape[0], 0, size + further
    curvatures: list[Block] = []
    rows: list[Block] = [(0, 0, jacobian), (height, size, diagonal(np.full(further, -1.0)))]
    for outer, inner in pairs:
        if count := _wide_count(outer):
            outer, ties = _narrowed(patterned(outer), sizes, size + first)
            rows.append((height + first, 0, ties))
            first += count
        curvatures.append((0, 0, congruence(outer, inner)))
    return Matrices(assemble((order, order), curvatures), assemble_sparse((height + further, order), rows), further)


def border_of(pairs: list[Curvature], size: int) -> int:
    """How many further unknowns these curvatures get."""
    further = sum(_wide_count(outer) for outer, _ in pairs)
    return further if further <= MOST_SHARE * size else 0


def _wide_count(outer: Matrix) -> int:
    return int(np.count_nonzero(outer.pattern.counts > WIDE)) if isinstance(outer, Sparse) else len(outer)


def _narrowed(outer: Sparse, sizes: Floats, first: int) -> tuple[Sparse, Sparse]:
    """The arguments' Jacobian with each wide row replaced by a new unknown, from `first` on; and the border's rows."""

    def plan() -> tuple[Indices, Indices, Pattern, Indices, Pattern]:
        is_wide = outer.pattern.counts > WIDE
        wide, tied, kept = map(np.flatnonzero, (is_wide, is_wide[outer.rows], ~is_wide[outer.rows]))
        places = np.append(outer.rows[kept], wide), np.append(outer.columns[kept], first + np.arange(len(wide)))
        ties = Pattern(wide.searchsorted(outer.rows[tied]), outer.columns[tied], (len(wide), outer.shape[1]))
        return kept, tied, *Pattern.gather(*places, (outer.shape[0], first + len(wide))), ties

    kept, tied, narrow, slots, ties = outer.pattern.planned(("narrowed", first), plan)
    slopes = outer.values[tied]
    lengths = np.sqrt(scatter(ties.rows, (slopes * sizes[ties.columns]) ** 2, ties.shape[0]))
    values = scatter(slots, np.append(outer.values[kept], lengths), narrow.size)
    return Sparse(narrow, values), Sparse(ties, slopes / np.where(lengths > 0, lengths, 1.0)[ties.rows])
