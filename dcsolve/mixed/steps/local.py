"""The steps that need only the local solver."""

from collections.abc import Iterator

import numpy as np

from dcsolve.heuristics.base import Heuristic
from dcsolve.heuristics.iterated import iterated_local_search
from dcsolve.heuristics.moves.exchange_binaries import ExchangeBinaries
from dcsolve.heuristics.moves.quadratic_walks import QuadraticWalks
from dcsolve.heuristics.moves.relax_binaries import RelaxBinaries
from dcsolve.heuristics.moves.restart import Restart
from dcsolve.heuristics.search import Search
from dcsolve.methods.outcome import Outcome
from dcsolve.mixed.state import BUILD_WORK, SearchState
from dcsolve.mixed.steps.base import Step

ROUNDING_WORK, DIVING_WORK = 2_500, 10_000
"""The local solver's work for a rounding, and for a second one that dives if no point is feasible by then."""
FLIP_WORK, USUAL_WORK, WALK_WORK = 300, 150, 1_000
"""The work of one turn of `Flips`; that of a usual solve in it; and that of a walk, where all unknowns are binary."""
MOVES: tuple[type[Heuristic], ...] = (QuadraticWalks, ExchangeBinaries, RelaxBinaries, Restart)


def _all_binary(state: SearchState) -> bool:
    program = state.solver.model.program
    return bool(program.binary.any() and (program.binary == program.discrete).all())


class Rounding(Step):
    """Solve the problem with its choices relaxed, and round them. DC steps start from there if that fails."""

    name = "rounding"

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._turns = [ROUNDING_WORK, DIVING_WORK] if _all_binary(state) else [0]
        self._is_new = True

    def applies(self) -> bool:
        state = self.state
        if not (state.needs_help and state.solver.model.program.discrete.any()):
            return False
        return self._is_new or (state.incumbent.best is None and bool(self._turns))

    def take(self) -> bool:
        state, work, relaxed = self.state, self._turns.pop(0), self.state.relaxation
        if self._is_new:
            self._is_new = False
            state.candidates.points.append(state.candidates.columns_at(relaxed))
        binaries = Search(state.solver, state.budget).binaries if _all_binary(state) else None
        if binaries is None:
            state.candidates.polish(state.candidates.columns_at(relaxed), self.name)
        elif relaxed.is_feasible or not self._turns:
            with state.budget.at_most(work):
                found = binaries.rounded(relaxed, state.random, may_dive=not self._turns)
            with state.budget.at_most(ROUNDING_WORK):
                found = binaries.flipped_down(found) if found.is_feasible or not self._turns else found
            state.incumbent.offer(found, self.name)
        state.candidates.nearest = relaxed
        return True


class Flips(Step):
    """Iterated local search on binaries. It goes on where it left off, unless another step has found a better point."""

    name = "flips"

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._walk: Iterator[tuple[str, Outcome]] = iter(())
        self._from: Outcome | None = None
        self._search: Search | None = None

    def applies(self) -> bool:
        return self.state.needs_help and self.state.incumbent.best is not None and _all_binary(self.state)

    def take(self) -> bool:
        state, incumbent = self.state, self.state.incumbent
        search = self._search = self._search or Search(state.solver, state.budget)
        assert incumbent.best is not None
        if incumbent.best is not self._from:
            moves = [kind(search) for kind in MOVES]
            self._walk = iterated_local_search(
                search, moves, incumbent.best, state.random, WALK_WORK if search.walks else USUAL_WORK, np.inf
            )
        state.meter.work += BUILD_WORK / 4
        end, is_useful = state.budget.work + FLIP_WORK, False
        for name, found in self._walk:
            is_useful |= found.is_feasible
            if found.improves_on(incumbent.best):
                with state.budget.at_most(FLIP_WORK):
                    incumbent.offer(search.finished(found), name)
            if state.budget.work >= end:
                break
        self._from = incumbent.best
        return is_useful
