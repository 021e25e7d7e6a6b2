"""Which entries of an expression are plainly never negative, within the bounds of the variables."""

import numpy as np

from dcsolve.algebra.arrays import Mask
from dcsolve.algebra.sparse import Sparse
from dcsolve.expression.graph import Atom, Expression


class Signs:
    """Keeps the answer for each atom, since many calls may read the same one."""

    def __init__(self) -> None:
        self._known: dict[Atom, Mask] = {}

    def never_negative(self, expression: Expression) -> Mask:
        pending = self._unknown(expression)
        while pending:  # not recursive, as a chain of definitions may be long
            if below := self._unknown(pending[-1].argument):
                pending += below
            elif (atom := pending.pop()) not in self._known:
                low = np.where(self._combine(atom.argument), 0.0, -np.inf)
                self._known[atom] = atom.operation.interval_bounds(low, np.full(len(low), np.inf))[0] >= 0
        return self._combine(expression)

    def _unknown(self, expression: Expression) -> list[Atom]:
        return [node for node in expression.terms if isinstance(node, Atom) and node not in self._known]

    def _combine(self, expression: Expression) -> Mask:
        safe = expression.offset >= 0
        for node, matrix in expression.terms.items():
            signed = ~self._known[node] if isinstance(node, Atom) else node.lower < 0
            if isinstance(matrix, Sparse):
                safe[matrix.rows[(matrix.values < 0) | signed[matrix.columns]]] = False
            else:
                safe &= ~np.where(signed, matrix != 0, matrix < 0).any(axis=1)
        return safe
