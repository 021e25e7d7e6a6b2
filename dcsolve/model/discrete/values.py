"""Inputs that are whole, listed or semicontinuous."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.algebra.forms import Forms
from dcsolve.checker.statement import Statement
from dcsolve.model.discrete.base import Discrete, FormsOf
from dcsolve.model.milp import Milp

EVEN = 1e-12
"""Values whose steps agree to this fraction are modelled by one integer, on which HiGHS branches far better."""


@dataclass
class Integrality(Discrete):
    inputs: Indices

    @classmethod
    def of(cls, statement: Statement, forms_of: FormsOf) -> Iterable[Self]:
        return [cls(inputs)] if len(inputs := np.flatnonzero(statement.domains.integer)) else []

    def formulate(self, milp: Milp) -> None:
        milp.integer[self.inputs] = True

    def hold(self, x: Floats, lower: Floats, upper: Floats) -> None:
        lower[self.inputs] = upper[self.inputs] = np.clip(x.round(), lower, upper)[self.inputs] + 0.0


@dataclass
class ListedValues(Discrete):
    inputs: Indices
    values: Floats

    @classmethod
    def of(cls, statement: Statement, forms_of: FormsOf) -> Iterable[Self]:
        return [cls(np.arange(span.start, span.stop), values) for span, values in statement.domains.lists]

    def formulate(self, milp: Milp) -> None:
        count, steps = len(self.inputs), np.diff(self.values)
        if len(steps) > 1 and np.ptp(steps) <= EVEN * steps[0]:
            places = Forms.of(milp.add_columns(np.zeros(count), np.full(count, float(len(steps))), integer=True))
            milp.add_rows(steps.mean() * places + self.values[0] - Forms.of(self.inputs), True)
            return
        chosen, groups = milp.choose_one([len(self.values)] * count)
        milp.add_rows((np.tile(self.values, count) * chosen).summed(groups, count) - Forms.of(self.inputs), True)

    def hold(self, x: Floats, lower: Floats, upper: Floats) -> None:
        places = ((self.values[1:] + self.values[:-1]) / 2).searchsorted(np.clip(x, lower, upper)[self.inputs])
        lower[self.inputs] = upper[self.inputs] = self.values[places]


@dataclass
class Semicontinuous(Discrete):
    inputs: Indices
    thresholds: Floats

    @classmethod
    def of(cls, statement: Statement, forms_of: FormsOf) -> Iterable[Self]:
        inputs = np.flatnonzero(statement.domains.threshold)
        return [cls(inputs, statement.domains.threshold[inputs])] if len(inputs) else []

    def formulate(self, milp: Milp) -> None:
        on, sizes = milp.add_binaries(len(self.inputs)), np.sign(self.thresholds) * Forms.of(self.inputs)
        milp.add_rows(np.abs(self.thresholds) * on - sizes)
        milp.require_where(1.0 - on, sizes)

    def hold(self, x: Floats, lower: Floats, upper: Floats) -> None:
        is_on = x[self.inputs] / self.thresholds > 0.5
        low = np.maximum(lower[self.inputs], np.where(self.thresholds > 0, self.thresholds, -np.inf))
        high = np.minimum(upper[self.inputs], np.where(self.thresholds < 0, self.thresholds, np.inf))
        lower[self.inputs], upper[self.inputs] = np.where(is_on, low, 0.0), np.where(is_on, high, 0.0)
