"""A problem as flat arrays on one tape."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.algebra.sparse import Sparse
from dcsolve.expression.affine import as_expression, negative
from dcsolve.expression.graph import Expression, Variable
from dcsolve.expression.problem import Constraint, Problem
from dcsolve.tape.canonical import canonical
from dcsolve.tape.substitution import BoundsAsRows, Mix, Scale, Shift, Substitution, substituted
from dcsolve.tape.tape import Tape, record


@dataclass(eq=False)
class Program:
    """Minimise output 0 of the tape within the bounds, with every other output <= 0, or == 0 where `equality` holds.

    A vector with an entry for each output, such as `equality` or the weights of a Lagrangian, starts with the
    objective's.
    """

    problem: Problem
    tape: Tape
    equality: Mask
    lower: Floats
    upper: Floats
    scale: Floats
    """The unit of each input."""
    discrete: Mask
    """The inputs that are integer, listed or semicontinuous. No substitution changes them."""
    substitutions: tuple[Substitution, ...] = ()
    """The changes that lead, in turn, from the problem's variables to the inputs."""
    source: "Program | None" = field(default=None, repr=False)
    """The program before those changes."""

    @classmethod
    def of(cls, problem: Problem) -> "Program":
        goal = problem.objective or Expression((), {}, np.zeros(1))
        if problem.maximize:
            goal = as_expression(negative(goal))
        tape = canonical(record(problem.variables, [goal, *(row.expression for row in problem.constraints)]))
        equality = np.concatenate([[False], *(constraint.equality for constraint in problem.constraints)])
        fields = ("lower", "upper", "scale")
        arrays: dict[str, Any] = {f: np.concatenate([getattr(v, f) for v in problem.variables]) for f in fields}
        has_gaps = problem.statement.domains.has_gaps  # an auxiliary problem's own variables come last
        return cls(problem, tape, equality, discrete=np.pad(has_gaps, (0, tape.inputs - len(has_gaps))), **arrays)

    @cached_property
    def binary(self) -> Mask:
        return self.discrete & np.concatenate([variable.binary for variable in self.problem.variables])

    @property
    def original(self) -> "Program":
        """The program in the user's own variables."""
        return self.source or self

    def substituted(self, change: Substitution) -> "Program":
        """The same program in other variables. Any that were added after the change was chosen stay as they are."""
        lower, upper, scale = self.lower.copy(), self.upper.copy(), self.scale.copy()
        if isinstance(change, BoundsAsRows):
            lower[change.inputs], upper[change.inputs] = -np.inf, np.inf
        elif not isinstance(change, Mix):
            own = slice(len(change.units if isinstance(change, Scale) else change.origin))
            lower[own], upper[own] = (change.inverse(bound[own].astype(np.longdouble)) for bound in (lower, upper))
            scale[own] = 1.0
        tape, changes = substituted(self.tape, change), (*self.substitutions, change)
        equality = np.append(self.equality, np.zeros(tape.output.size - self.outputs, bool))
        return Program(self.problem, tape, equality, lower, upper, scale, self.discrete, changes, self.original)

    def with_problem(self, problem: Problem, original: "Program | None" = None) -> "Program":
        """Another problem in the same variables, with the same substitutions.

        `original`, if given, is an equivalent program that is to count as the user's.
        """
        program = Program.of(problem)
        for change in self.substitutions:
            program = program.substituted(change)
        return replace(program, source=original) if original else program

    def to_original(self, point: Floats) -> Floats:
        """The point in the user's variables, rounded once. What is on a bound stays exactly on it."""
        if not self.substitutions:
            return point
        x, original = point.astype(np.longdouble), self.original
        for change in reversed(self.substitutions):
            x = change.point(x)
        inside = np.clip(x.astype(float), original.lower, original.upper)
        return np.where(point == self.lower, original.lower, np.where(point == self.upper, original.upper, inside))

    @property
    def units_in_original(self) -> Floats:
        """The factor by which each of the user's variables was rescaled."""
        return prod(
            (change.units for change in self.substitutions if isinstance(change, Scale)), start=np.ones(self.size)
        )

    def direction_to_original(self, direction: Floats) -> Floats:
        x = direction.astype(np.longdouble)
        for change in reversed(self.substitutions):
            x = change.direction(x)
        return x.astype(float)

    def from_original(self, point: Floats) -> Floats:
        """A NaN marks an entry that is not given. It stays NaN, and counts as zero in the other entries."""
        if not self.substitutions:
            return point
        z, is_unset = np.where(np.isnan(point), 0.0, point).astype(np.longdouble), np.isnan(point)
        for change in self.substitutions:
            z = change.inverse(np.where(is_unset, 0.0, z))
        return np.where(is_unset, np.nan, z.astype(float))

    def direction_from_original(self, direction: Floats) -> Floats:
        z = direction.astype(np.longdouble)
        for change in self.substitutions:
            z = z if isinstance(change, Shift) else change.inverse(z)
        return z.astype(float)

    @property
    def size(self) -> int:
        return self.tape.inputs

    @property
    def outputs(self) -> int:
        return self.tape.output.size

    def violations(self, values: Floats) -> Floats:
        """How far each output is from holding: 0 for the objective, and infinite where it has no value."""
        gaps = np.where(self.equality, np.abs(values), np.maximum(values, 0.0))
        gaps[0] = 0.0
        return np.where(np.isfinite(values), gaps, np.inf)

    def variable_spans(self) -> Iterator[tuple[Variable, slice]]:
        first = 0
        for variable in self.problem.variables:
            yield variable, slice(first, first + variable.size)
            first += variable.size

    def constraint_spans(self) -> Iterator[tuple[Constraint, slice]]:
        first = 1
        for constraint in self.problem.constraints:
            yield constraint, slice(first, first + constraint.expression.size)
            first += constraint.expression.size

    def row_label(self, output: int) -> str:
        """A row's name for messages. The statement has the same rows, except for the domains of functions."""
        domains = (row.name for row, span in self.constraint_spans() if row.implicit and output < span.stop)
        written = 1 + sum(row.expression.size for row in self.problem.constraints if not row.implicit)
        return self.problem.statement.row_label(output) if output < written else next(domains)

    @cached_property
    def counted(self) -> list[Indices]:
        """For each `card`, the input that each of its entries is a multiple of, or -1 if there is none."""
        found = []
        for cardinality in self.problem.cardinalities:
            entries = record(self.problem.variables, [cardinality.entries]).output
            inputs = np.full(entries.size, -1)
            matrix = entries.matrix(self.size)
            if isinstance(matrix, Sparse):
                matrix = matrix.pruned()
                alone = (matrix.pattern.counts == 1)[matrix.rows] & (entries.offset == 0)[matrix.rows]
                inputs[matrix.rows[alone]] = matrix.columns[alone]
            found.append(inputs.reshape(cardinality.entries.shape))
        return found

    @cached_property
    def is_counted(self) -> Mask:
        """The inputs under a `card`."""
        return np.isin(np.arange(self.size), np.concatenate([[-1], *(inputs.ravel() for inputs in self.counted)]))
