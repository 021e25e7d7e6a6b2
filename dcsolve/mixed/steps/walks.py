"""`quadratic-walks`, for a quadratic under linear rows whose unknowns are all discrete, but not all declared binary.

Each unknown is given two values, which makes it a binary: its only two, or its best one so far and another.
"""

from functools import cached_property
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.forms import Forms
from dcsolve.algebra.sparse import Sparse
from dcsolve.heuristics.moves.quadratic_walks import from_nearby_points, from_new_points
from dcsolve.heuristics.quadratic import QuadraticProgram
from dcsolve.heuristics.walks import Walks
from dcsolve.mixed.state import BUILD_WORK
from dcsolve.mixed.steps.base import Step

FEW = 20
"""With so few unknowns, walks run only if the masters need help."""
FAR = 0.3
"""The chance that in one turn the other values are drawn from the whole range, and not from next to the best."""


class PairWalks(Step):
    name = "quadratic-walks"

    @cached_property
    def _ends(self) -> tuple[Floats, Floats]:
        statement, gaps = self.state.form.statement, self.state.form.gaps
        lower, upper = statement.domains.above(statement.lower), statement.domains.below(statement.upper)
        columns, (first, last) = gaps.columns[gaps.is_pair], gaps.ends[gaps.is_pair].T
        lower[columns] = np.where(first >= lower[columns], first, last)
        upper[columns] = np.where(last <= upper[columns], last, first)
        return lower, upper

    @cached_property
    def _quadratic(self) -> tuple[Any, Floats] | None:
        """The objective's Hessian and its slopes at zero, if the model is of this kind."""
        form, gaps, program = self.state.form, self.state.form.gaps, self.state.solver.model.program
        statement, size = form.statement, form.statement.size
        is_binary = program.binary | (statement.lower == statement.upper)
        is_discrete = statement.domains.is_discrete | is_binary | np.isin(np.arange(size), gaps.columns[gaps.is_pair])
        has_other_rows = any(rows.implication or rows.limits_nonzeros for rows in statement.constraints)
        if is_binary.all() or not is_discrete.all() or has_other_rows or not gaps.is_pair.all():
            return None
        return None if (np.append(form.own_rows.columns, gaps.columns) >= size).any() else form.quadratic_objective()

    @property
    def _has_two_values(self) -> bool:
        lower, upper = self._ends
        return bool((self._next(lower, np.ones(len(lower), bool)) >= upper).all())

    @property
    def is_enough(self) -> bool:
        return self.state.form.statement.size > FEW and self._has_two_values

    def applies(self) -> bool:
        state = self.state
        if self._quadratic is None or not (self.is_enough or state.needs_help):
            return False
        return self._has_two_values or bool(state.incumbent.best or state.candidates.nearest)

    def take(self) -> bool:
        state, (first, last) = self.state, self._ends
        if self._has_two_values:
            picks = from_new_points(self._walks(first, last), state.random)
        else:
            first, last = self._two_values()
            picks = from_nearby_points(self._walks(first, last), np.zeros(len(first)), state.random)
        state.meter.work += BUILD_WORK
        state.candidates.polish(state.form.completed(np.where(picks > 0.5, last, first)), self.name)
        return True

    def _next(self, x: Floats, is_up: Any) -> Floats:
        """The adjacent value, or x itself at an end."""
        domains, (lower, upper) = self.state.form.statement.domains, self._ends
        beside = np.where(is_up, domains.above(np.nextafter(x, np.inf)), domains.below(np.nextafter(x, -np.inf)))
        return np.where(domains.is_discrete, np.clip(beside, lower, upper), np.where(is_up, upper, lower))

    def _two_values(self) -> tuple[Floats, Floats]:
        state, (lower, upper), domains = self.state, self._ends, self.state.form.statement.domains
        centre, random = state.incumbent.best or state.candidates.nearest, state.random
        assert centre is not None
        x = np.clip(state.solver.model.program.to_original(centre.point), lower, upper)
        x = np.where(domains.is_discrete, domains.nearest(x), np.where(x - lower < upper - x, lower, upper))
        other = self._next(x, (x == lower) | ((x < upper) & (random.random(len(x)) < 0.5)))
        if random.random() < FAR:
            drawn = domains.nearest(lower + random.random(len(x)) * (upper - lower))
            other = np.where(domains.is_discrete & np.isfinite(drawn), drawn, other)
        return x, other

    def _walks(self, first: Floats, last: Floats) -> Walks:
        """Walks on binaries that pick `first` or `last`, with the objective and each row scaled to entries of at
        most 1."""
        assert self._quadratic
        (hessian, slopes), form, steps, size = self._quadratic, self.state.form, last - first, len(first)
        linear, hessian = steps * (hessian @ first + slopes), hessian.multiply(steps).multiply(steps[:, None]).tocsr()
        unit = max(np.abs(linear).max(), abs(hessian).max()) or 1.0
        own = form.own_rows.counts > 0
        rows = form.own_rows[own]
        rows = Forms(rows.rows, rows.columns, rows.values * steps[rows.columns], rows.at(first))
        largest = np.zeros(len(rows))
        np.maximum.at(largest, rows.rows, np.abs(rows.values))
        rows = rows * (1 / np.where(largest > 0, largest, 1.0))
        matrix = Sparse.from_entries(rows.rows, rows.columns, rows.values, (len(rows), size))
        program = QuadraticProgram.of(
            Sparse.from_scipy(hessian / unit), linear / unit, matrix, rows.constants, form.own_equality[own]
        )
        return Walks(program, np.zeros(size), (steps != 0) * 1.0, np.ones(size, bool), self.state.budget)
