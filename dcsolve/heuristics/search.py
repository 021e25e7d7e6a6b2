"""What heuristics work with: the model, the local solver that the driver hands in, and the structure found in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.components.kinks import SumLargest
from dcsolve.heuristics.binaries import Binaries
from dcsolve.heuristics.budget import SearchBudget
from dcsolve.heuristics.draws import Draws
from dcsolve.heuristics.quadratic import quadratic_of
from dcsolve.heuristics.supports import Groups, Supports
from dcsolve.heuristics.walks import Walks
from dcsolve.inner.base import Estimate
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome
from dcsolve.model.majorant import lift_of
from dcsolve.model.model import Model
from dcsolve.model.polarity import CONVEX_PART
from dcsolve.model.selection import Selection

WIDEST_BOX = 1e6
"""Bounds more units apart than this stand for infinity, and say nothing about where to look."""
SMOOTH_PATH = 0.3
"""In a path, the mean step from row to row is below this fraction of the rows' spread. Random rows have about 1.1."""


@dataclass
class Departure:
    """Where and how a local solve is to begin."""

    point: Floats
    accuracy: float | None = None
    """The accuracy of the first subproblem. The finer it is, the nearer to the point the solve stays."""
    selection: Selection | None = None


def subtracted_maxima(model: Model) -> list[tuple[int, SumLargest]]:
    """The maxima that the model subtracts, each with the number of its stage."""
    return [(number, kink) for number, kink in model.maxima if model.uses[number].role != CONVEX_PART]


class Search:
    """Shared by the heuristics of one run. Its solves end with the binaries at exactly 0 or 1."""

    def __init__(self, solver: LocalSolver, budget: SearchBudget) -> None:
        self.solver, self.model, self.budget = solver, solver.model, budget
        self.may_move = solver.settings.search != 0 and solver.settings.preset is None
        self.binaries = Binaries(solver, budget) if self.model.program.binary.any() else None

    @cached_property
    def draws(self) -> Draws:
        return Draws(self.model)

    @cached_property
    def supports(self) -> Supports | None:
        """The swaps of support, if `card` counts variables."""
        groups = Groups.of(self.model) if self.may_move and not self.binaries else None
        return None if groups is None else Supports(self.solver, groups)

    @cached_property
    def walks(self) -> Walks | None:
        """The walks, for a quadratic in a box; or under linear rows, if all unknowns are binary."""
        model = self.model
        is_boxed = not model.rows and (model.upper - model.lower < WIDEST_BOX * model.scale).all()
        if not (self.may_move and (is_boxed or (self.binaries and self.binaries.is_pure))):
            return None
        if self.binaries:
            return self.binaries.walks
        program = quadratic_of(model)
        return None if program is None else Walks(program, model.lower, model.upper, model.program.binary, self.budget)

    @property
    def is_unstructured(self) -> bool:
        """Whether the model is continuous, and has none of the structures above."""
        return not (self.walks or self.supports or self.binaries)

    @cached_property
    def subtracted_maxima(self) -> list[tuple[int, SumLargest]]:
        return subtracted_maxima(self.model)

    @cached_property
    def matrices(self) -> list[Indices]:
        """The places of each matrix variable's entries."""
        return [
            np.arange(span.start, span.stop).reshape(variable.shape[0], -1)
            for variable, span in self.model.program.variable_spans()
            if len(variable.shape) == 2 and min(variable.shape) > 1 and not variable.is_symmetric
        ]

    def paths(self, point: Floats) -> list[Indices]:
        """The matrix variables, or their transposes, in which each row lies much nearer to the next than to others."""
        return [
            places
            for places in (*self.matrices, *(one.T for one in self.matrices))
            if np.abs(np.diff(point[places], axis=0)).mean() < SMOOTH_PATH * point[places].std(axis=0).mean()
        ]

    def solve_from(self, departure: Departure, random: Generator) -> Outcome:
        model, point, accuracy, selection = self.model, departure.point, departure.accuracy, departure.selection
        found = None
        if selection and not len(lift_of(model, is_direct=True).equality):
            # With no rows, Newton's method alone minimises over these pieces. Gradient steps would leave them at once.
            found = self.solver.polish(model, selection, Estimate(point, np.zeros(0)))
            point, selection = (found.point, None) if found else (point, selection)
        if not (found and found.is_kkt_point):
            found = self.solver.descend(point, selection=selection, accuracy=accuracy)
        return self.binaries.rounded(found, random) if self.binaries else found

    def near(self, point: Floats, solution: Floats, random: Generator) -> Departure:
        """A departure from a perturbed solution. The first accuracy is drawn, as no one value suits all models."""
        return Departure(self.draws.defined(point, solution), (None, 1e-2, 1e-3)[random.integers(3)])

    def rounded(self, relaxed: Outcome, random: Generator) -> Outcome:
        """A point that may be returned, from a solution with the binaries relaxed."""
        return self.finished(self.binaries.rounded(relaxed, random) if self.binaries else relaxed)

    def finished(self, outcome: Outcome) -> Outcome:
        """A point that may be returned: no flip of a binary improves it."""
        return self.binaries.flipped_down(outcome) if self.binaries else outcome
