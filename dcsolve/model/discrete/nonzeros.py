"""Limits on the number of nonzeros: `card`, `sos1` and `sos2`."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.algebra.forms import Forms
from dcsolve.checker.statement import NonzeroLimit, Statement
from dcsolve.model.discrete.base import Discrete, FormsOf
from dcsolve.model.milp import Milp


@dataclass
class FewNonzeros(Discrete):
    limit: NonzeroLimit
    entries: Forms
    inputs: Indices
    """The input that each entry is a multiple of, or -1."""

    @classmethod
    def of(cls, statement: Statement, forms_of: FormsOf) -> Iterable[Self]:
        pairs = zip(statement.cardinalities, statement.counted, strict=True)
        return [cls(limit, forms_of(limit.entries), inputs) for limit, inputs in pairs]

    def formulate(self, milp: Milp) -> None:
        members, groups, width = self.inputs.shape
        if self.limit.is_adjacent:  # a binary for each pair of neighbours
            pairs, owners = milp.choose_one([groups - 1] * members)
            firsts = np.arange(len(pairs)) + owners
            allowed = pairs.summed(firsts, members * groups) + pairs.summed(firsts + 1, members * groups)
        else:
            allowed = milp.add_binaries(members * groups)
            milp.add_rows(allowed.totals(groups) - self.limit.limits.astype(float))
        milp.vanish_unless(allowed.repeat(width), self.entries)

    def hold(self, x: Floats, lower: Floats, upper: Floats) -> None:
        sizes = np.abs(self.entries.at(x)).reshape(self.inputs.shape).sum(axis=2)
        if self.limit.is_adjacent:
            ranks = np.arange(sizes.shape[1]) - (sizes[:, :-1] + sizes[:, 1:]).argmax(axis=1)[:, None]
        else:
            ranks = (-sizes).argsort(axis=1, kind="stable").argsort(axis=1)
        dropped = self.inputs[(ranks < 0) | (ranks >= self.limit.limits[:, None])].ravel()
        lower[dropped[dropped >= 0]] = upper[dropped[dropped >= 0]] = 0.0
