"""Rows that hold where a binary switch is 1."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.forms import Forms
from dcsolve.checker.statement import Statement
from dcsolve.model.discrete.base import Discrete, FormsOf
from dcsolve.model.milp import Milp


@dataclass
class Implications(Discrete):
    """All implications of a statement, each equality as two inequalities. Fixing the binaries decides them too."""

    switches: Forms
    rows: Forms

    @classmethod
    def of(cls, statement: Statement, forms_of: FormsOf) -> Iterable[Self]:
        switches, rows = [], []
        for block in statement.constraints:
            if block.implication:
                switch, body = map(forms_of, block.implication)
                switches += [switch, switch[block.equality]]
                rows += [body, -body[block.equality]]
        return [cls(Forms.stack(switches), Forms.stack(rows))] if rows else []

    def formulate(self, milp: Milp) -> None:
        milp.require_where(self.switches, self.rows)

    def bodies(self) -> Iterable[Forms]:
        return [self.rows]

    def links(self) -> Iterable[Forms]:
        return [self.rows + self.switches]

    def tighten(self, lower: Floats, upper: Floats) -> None:
        """A column that is bounded with the switch on, and also with it off, lies within the looser of the two."""
        alone = np.flatnonzero((self.rows.counts == 1) & (self.switches.counts == 1))
        rows, switches = self.rows[alone], self.switches[alone]
        keys = np.column_stack([switches.columns, rows.columns, rows.values > 0])
        keys, which = np.unique(keys, axis=0, return_inverse=True)
        limits = np.full((len(keys), 2), np.inf)
        np.minimum.at(limits, (which.ravel(), (switches.values > 0) * 1), -rows.constants / np.abs(rows.values))
        is_upper, looser = keys[:, 2] == 1, limits.max(axis=1)
        np.minimum.at(upper, keys[is_upper, 1], looser[is_upper])
        np.maximum.at(lower, keys[~is_upper, 1], -looser[~is_upper])
