"""A mixed-integer linear program, while it is being built."""

from collections.abc import Sequence

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.algebra.forms import Forms


class Milp:
    """Minimise `objective` within the bounds, with every row <= 0, or == 0 where `equality` holds."""

    def __init__(self, objective: Forms, lower: Floats, upper: Floats, integer: Mask) -> None:
        self.objective, self.lower, self.upper, self.integer = objective, lower.copy(), upper.copy(), integer.copy()
        self._blocks: list[Forms] = []
        self.equality: Mask = np.zeros(0, bool)
        self.lacks_bounds = False
        """Whether a row of some discrete constraint was left out because its big-M would be infinite."""

    @property
    def rows(self) -> Forms:
        if len(self._blocks) != 1:
            self._blocks = [Forms.stack(self._blocks)]
        return self._blocks[0]

    def add_columns(self, lower: Floats, upper: Floats, *, integer: bool = False) -> Indices:
        first, self.lower, self.upper = len(self.lower), np.append(self.lower, lower), np.append(self.upper, upper)
        self.integer = np.append(self.integer, np.full(lower.size, integer))
        return np.arange(first, len(self.lower))

    def add_free(self, count: int) -> Forms:
        return Forms.of(self.add_columns(np.full(count, -np.inf), np.full(count, np.inf)))

    def add_binaries(self, count: int) -> Forms:
        return Forms.of(self.add_columns(np.zeros(count), np.ones(count), integer=True))

    def add_rows(self, rows: Forms, equality: Mask | bool = False, *, is_needed: bool = False) -> None:
        """Rows with an infinite coefficient are left out. If they are `is_needed`, that sets `lacks_bounds`."""
        is_finite = rows.is_finite
        self.lacks_bounds |= is_needed and not is_finite.all()
        self._blocks.append((rows if is_finite.all() else rows[is_finite]).merged())
        self.equality = np.append(self.equality, np.broadcast_to(equality, len(rows))[is_finite])

    def interval(self, forms: Forms) -> tuple[Floats, Floats]:
        return forms.interval(self.lower, self.upper)

    def require_where(self, switches: Forms, rows: Forms) -> None:
        """`rows <= 0` where their binary switches are 1, by the least big-M that the bounds allow."""
        most = self.interval(rows)[1]
        binding = np.flatnonzero((most > 0) & (self.interval(switches)[1] > 0))
        self.add_rows(rows[binding] - most[binding] * (1.0 - switches[binding]), is_needed=True)

    def vanish_unless(self, switches: Forms, forms: Forms) -> None:
        """`forms == 0` where their binary switches are 0."""
        for sign in (1.0, -1.0):
            self.require_where(1.0 - switches, sign * forms)

    def choose_one(self, counts: Sequence[int] | Indices) -> tuple[Forms, Indices]:
        """Groups of binaries that add up to 1, and the group of each."""
        groups = np.arange(len(counts)).repeat(counts)
        chosen = self.add_binaries(len(groups))
        self.add_rows(chosen.summed(groups, len(counts)) - 1.0, True)
        return chosen, groups
