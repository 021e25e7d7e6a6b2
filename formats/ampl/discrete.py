"""Which variables of an .nl file are integers. Only their order tells."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Order:
    """Four groups: nonlinear in both rows and objective, in rows alone, in the objective alone, then linear.

    The integers end each group, and the linear binaries come just before the linear integers.
    """

    variables: int
    in_both: int
    in_rows: int
    in_objective: int
    nonlinear_integers: tuple[int, ...]
    linear_binaries: int
    linear_integers: int

    def binary(self) -> slice:
        end = self.variables - self.linear_integers
        return slice(end - self.linear_binaries, end)

    def integer(self, in_rows: set[int], in_objective: set[int]) -> NDArray[np.bool_] | None:
        """The mask, given the variables in the nonlinear expressions. None if a group is too small for its integers."""
        integer = np.zeros(self.variables, bool)
        counts = *self.nonlinear_integers, self.linear_binaries + self.linear_integers
        for group, count in zip(self._groups(in_rows, in_objective), counts, strict=True):
            if count > len(group):
                return None
            integer[list(group[len(group) - count :])] = True
        return integer

    def _groups(self, in_rows: set[int], in_objective: set[int]) -> list[Sequence[int]]:
        end = max(self.in_rows, self.in_objective)
        middle: list[Sequence[int]] = [range(self.in_both, self.in_rows), range(self.in_rows, end)]
        # AMPL's `in_objective` says where the third group ends. JuMP's counts the objective's variables, and it may put
        # the third group before the second. Such a file has nonlinear variables beyond `end`.
        alone: list[Sequence[int]] = [sorted(in_rows - in_objective), sorted(in_objective - in_rows)]
        are_counts = [self.in_both + len(group) for group in alone] == [self.in_rows, self.in_objective]
        if are_counts and max(in_rows | in_objective, default=-1) >= end:
            middle, end = alone, self.in_rows + len(alone[1])
        return [range(self.in_both), *middle, range(end, self.variables)]
