"""The loop variables in force at a place in an expression."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from dcsolve.algebra.arrays import Indices
from dcsolve.language.operands import Operand, rows_at
from dcsolve.language.syntax import Loop


@dataclass(eq=False)
class Scope:
    """One item of the enclosing generators, or many of them at once."""

    names: dict[str, Operand] = field(default_factory=dict)
    parent: "Scope | None" = None
    owners: Indices | None = None
    """With many items: for each, the item of the parent that it belongs to."""
    tally: Counter[Loop] = field(default_factory=Counter)
    """The items that each loop has made so far, within the outermost generator."""

    @property
    def count(self) -> int | None:
        return None if self.owners is None else len(self.owners)

    def inner(self, names: dict[str, Operand], owners: Indices | None = None) -> "Scope":
        return Scope(names, self, owners, self.tally)

    def find(self, name: str) -> Operand | None:
        scope: Scope | None = self
        passed = []
        while scope is not None and name not in scope.names:
            passed.append(scope)
            scope = scope.parent
        if scope is None:
            return None
        found = scope.names[name]
        for scope in reversed(passed):
            if found.varying and scope.owners is not None:
                found = scope.names[name] = Operand(rows_at(found.value, scope.owners), True, found.widened)
        return found

    def owners_in(self, ancestor: "Scope") -> Indices:
        """For each item, the item of an enclosing scope that it belongs to."""
        scope, owners = self, np.arange(self.count or 0)
        while scope is not ancestor and scope.parent is not None and scope.owners is not None:
            owners = scope.owners[owners]
            scope = scope.parent
        return owners
