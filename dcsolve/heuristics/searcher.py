"""The solves and moves that suit a model. All end at points of the problem as written: binaries are whole."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats
from dcsolve.heuristics import continuation
from dcsolve.heuristics.allowance import SearchBudget
from dcsolve.heuristics.binaries import Binaries
from dcsolve.heuristics.counted import on_good_support
from dcsolve.heuristics.draws import Draws
from dcsolve.heuristics.forcing import snapped
from dcsolve.heuristics.moves import Departure, Move, Moves
from dcsolve.heuristics.quadratic import curved_outputs, quadratic_of
from dcsolve.heuristics.supports import Groups, Supports
from dcsolve.heuristics.swarm import Swarm
from dcsolve.heuristics.walks import Walks
from dcsolve.inner.base import Estimate
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome
from dcsolve.model.majorant import lift_of
from dcsolve.model.model import Model
from dcsolve.model.selection import select_pieces
from dcsolve.settings import Settings

Step = Callable[[Outcome, Generator], Outcome]
"""From one local solution to another, which may be worse."""

WALKERS, WALKER_ENTRIES = 32, 200_000
"""So many points move at once, or fewer if they would hold more numbers than this."""
GLIDE_STEPS, SWEEPS, SINK_STEPS = 100, 400, 30
DENSE_RELAXATION = 300
"""With more unknowns than this, a solve without `card` costs far more than one on a support."""


class Searcher:
    def __init__(self, model: Model, settings: Settings, budget: SearchBudget) -> None:
        self.model, self.budget, self.solver = model, budget, LocalSolver(model, settings, budget)
        self.may_move = settings.search != 0 and settings.preset is None
        self.binaries = Binaries(self.solver, budget) if model.program.binary.any() else None

    @cached_property
    def draws(self) -> Draws:
        return Draws(self.model)

    @cached_property
    def moves(self) -> Moves:
        return Moves(self.model, self.draws)

    @cached_property
    def supports(self) -> Supports | None:
        groups = Groups.of(self.model) if self.may_move and not self.binaries else None
        return None if groups is None else Supports(self.solver, groups)

    @cached_property
    def walks(self) -> Walks | None:
        """For a quadratic in a box; or under linear rows, if all unknowns are binary."""
        model = self.model
        is_boxed = not model.rows and (model.upper - model.lower < 1e6 * model.scale).all()
        if not (self.may_move and (is_boxed or (self.binaries and self.binaries.is_pure))):
            return None
        if self.binaries:
            return self.binaries.walks
        program = quadratic_of(model)
        return None if program is None else Walks(program, model.lower, model.upper, model.program.binary, self.budget)

    @cached_property
    def _may_scout(self) -> bool:
        return not self.binaries and Swarm.suits(self.model)

    def whole(self, outcome: Outcome, random: Generator) -> Outcome:
        """From a solution with the binaries relaxed."""
        return self.finished(self.binaries.rounded(outcome, random) if self.binaries else outcome)

    def start(self, first: Outcome, random: Generator) -> Outcome:
        """One further start."""
        if self.solver.settings.preset:
            return self.whole(self.solver.descend(self.draws.point(first.point, random)), random)
        if self.walks and not self.draws.is_asked.any():
            return self.walk(first, random)
        if self.supports and (found := self.supports.drawn(self.draws.point(first.point, random), random)).is_feasible:
            return self.supports.swapped_down(found, random)
        departure = self.moves.restart(first, random)
        if departure.accuracy and random.random() < 0.5:
            departure.accuracy /= 10  # slower, but it reaches valleys that lie far from the middle
        return self.finished(self._solved(departure, random))

    def openings(self, first: Outcome, origin: Floats, random: Generator) -> Iterator[Outcome]:
        """The moves that are worth making once, before any other. `origin` is where the first solve began."""
        if self.walks:
            yield self.walk(first, random)
        if self.supports:
            yield self.supports.swapped_down(first, random)
            if self.model.size <= DENSE_RELAXATION or not first.is_feasible:
                yield self.supports.swapped_down(self.supports.thinned(origin), random)
        elif not self.binaries and (point := on_good_support(self.solver, origin, random)) is not None:
            yield self._solved(Departure(point, 1e-6), random)
        elif continuation.schedule(self.model) and not (first.is_feasible and self.moves.paths(first.point)):
            yield self._continued(origin, 1.0, random)
        elif self._may_scout:
            yield self.scout(first, random)

    def steps(self, solution: Floats) -> list[tuple[Step, float]]:
        """Each with its share of the work."""
        if self.walks:
            return [(self.walk, 1), (partial(self.walk, length=8), 1), (self.walk_on, 1)]
        if self.supports:
            return [(self.exchange, 2), (self.start, 1)]
        moves = [(partial(self._moved, move), share) for move, share in self.moves.that_apply(solution)]
        if self.binaries:
            return [(self.flip_some, 6), (self.free_some, 4), *((step, share / 3) for step, share in moves)]
        steps: list[tuple[Step, float]] = [(self.soften, 4)] if continuation.schedule(self.model) else []
        steps += [(self.scout, 1.5)] if self._may_scout else []
        return [*steps, *moves, *([(self.rescale, 1)] if curved_outputs(self.model)[1:].any() else [])]

    def walk(self, outcome: Outcome, random: Generator, length: int = 1) -> Outcome:
        """The best of many walks from new points."""
        assert self.walks
        walks, size = self.walks, self.model.size
        count = int(np.clip(WALKER_ENTRIES // size, 1, WALKERS))
        if self.model.rows:
            points = np.rint(random.uniform(walks.lower, walks.upper, (max(1, count // 2), size)))
        elif self.binaries and self.binaries.is_pure and walks.program.colours:
            points = walks.sink(walks.anneal(random, max(1, count // 4), length * SWEEPS), SINK_STEPS)[0]
            return self._best_walk(points, random, SINK_STEPS)
        else:
            points = walks.glide(random, count, length * (GLIDE_STEPS + min(size // 4, 400)))
        return self._best_walk(points, random, length * (GLIDE_STEPS + min(size // 2, 900)))

    def walk_on(self, outcome: Outcome, random: Generator) -> Outcome:
        """The best of many longer walks from about a solution."""
        assert self.walks
        size, binary = self.model.size, self.model.program.binary
        shape = (int(np.clip(WALKER_ENTRIES // size, 1, WALKERS)), size)
        fresh = random.uniform(self.walks.lower, self.walks.upper, shape)
        is_redrawn = random.random(shape) < random.uniform(0.05, 0.6, (shape[0], 1))
        points = np.where(is_redrawn, np.where(binary, np.rint(fresh), fresh), outcome.point)
        return self._best_walk(points, random, 5 * (GLIDE_STEPS + min(size // 2, 900)))

    def soften(self, outcome: Outcome, random: Generator) -> Outcome:
        """The continuation again, from a solution and over a range of its own."""
        return self._continued(outcome.point, random.uniform(0.2, 1.2), random)

    def scout(self, outcome: Outcome, random: Generator) -> Outcome:
        swarm = Swarm.of(self.model, *self.draws.box(outcome.point))
        return self._solved(Departure(swarm.scout(random, self.budget), 1e-3), random)

    def rescale(self, outcome: Outcome, random: Generator) -> Outcome:
        """A new start with the rows scaled elsewhere: their weights decide which valley a penalty falls into."""
        point = self.draws.point(outcome.point, random)
        is_zeroed = random.random(len(point)) < random.choice([0.5, 1.0])
        model = Model(self.model.program, self.draws.defined(np.where(is_zeroed, 0.0, point), point))
        found = LocalSolver(model, self.solver.settings, self.budget).descend(point)
        if found.multipliers is not None:
            ratios = model.factors / self.model.factors
            found.multipliers = found.multipliers * ratios[1:] / ratios[0]
        restated = Outcome.at(self.model, found.point)
        return replace(found, violation=restated.violation, is_feasible=restated.is_feasible)

    def exchange(self, outcome: Outcome, random: Generator) -> Outcome:
        assert self.supports
        found = self.supports.shaken(outcome, random)
        return self.supports.swapped_down(found, random) if found.is_feasible else found

    def flip_some(self, outcome: Outcome, random: Generator) -> Outcome:
        assert self.binaries
        return self.binaries.exchanged(outcome, random)

    def free_some(self, outcome: Outcome, random: Generator) -> Outcome:
        assert self.binaries
        return self.binaries.reopened(outcome, self.draws.point(outcome.point, random), random)

    def finished(self, outcome: Outcome) -> Outcome:
        """A point that may be returned: settled if it can be, and no flip improves it."""
        if self.binaries:
            return self.binaries.flipped_down(outcome)
        return outcome if self.solver.settings.preset else snapped(self.solver, outcome, self.model)

    def _best_walk(self, points: Floats, random: Generator, steps: int) -> Outcome:
        assert self.walks
        if self.binaries and self.binaries.is_pure:
            points, values = self.walks.tabu(points, random, steps)
        else:
            points, values = self.walks.sink(points, steps)
        point = points[values.argmin()]
        if self.binaries:
            return self.binaries.fixed(point)
        selection = select_pieces(self.model, self.model.evaluate(point))
        found = self.solver.settle(self.model, selection, Estimate(point, np.zeros(0)))
        return found if found and found.is_kkt_point else self.solver.descend(point, accuracy=1e-6)

    def _continued(self, start: Floats, power: float, random: Generator) -> Outcome:
        point = continuation.followed(self.model, self.solver.settings, self.budget, start, power)
        return self._solved(Departure(point), random)

    def _moved(self, move: Move, outcome: Outcome, random: Generator) -> Outcome:
        return self._solved(move(outcome, random), random)

    def _solved(self, departure: Departure, random: Generator) -> Outcome:
        model, point, accuracy, selection = self.model, departure.point, departure.accuracy, departure.selection
        if departure.within:
            with self.budget.roughly():
                point, accuracy = self.solver.descend(point, within=departure.within).point, 1e-3
        found = None
        if selection and not len(lift_of(model, is_direct=True).equality):
            # With no rows, Newton's method alone solves a branch, where gradient steps would leave it at once.
            found = self.solver.settle(model, selection, Estimate(point, np.zeros(0)))
            point, selection = (found.point, None) if found else (point, selection)
        if not (found and found.is_kkt_point):
            found = self.solver.descend(point, selection=selection, accuracy=accuracy)
        return self.binaries.rounded(found, random) if self.binaries else found
