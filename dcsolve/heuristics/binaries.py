"""Binary unknowns: from the relaxation to exact zeros and ones, and on until no single flip improves."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats, Indices, Mask, scatter
from dcsolve.algebra.matrix import sparse
from dcsolve.algebra.sparse import Sparse
from dcsolve.components.quadratic import SumSquares
from dcsolve.expression.graph import Atom, Expression, Site
from dcsolve.heuristics.budget import SearchBudget
from dcsolve.heuristics.forcing import forced, snapped
from dcsolve.heuristics.quadratic import quadratic_of
from dcsolve.heuristics.walks import Walks
from dcsolve.inner.base import Estimate
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome
from dcsolve.model.model import Model
from dcsolve.model.selection import Selection
from dcsolve.tape.multipliers import MultiplierEstimate
from dcsolve.tape.program import Program

WEIGHTS = (0.03, 0.3, 3.0, 100.0)
"""The weights of the penalty x - x^2 in turn, as multiples of the objective's steepest slope."""
WHOLE = 1e-6
DIVE_NODES = 300
FLIP_WORK = 600
"""A flip whose continuous part takes more work than this has almost always left no feasible point."""
RESOLVED_FLIPS = 100
"""With more binaries than this, the continuous part is solved again only for the cheapest flips."""


class Binaries:
    def __init__(self, solver: LocalSolver, budget: SearchBudget) -> None:
        self.solver, self.model, self.budget = solver, solver.model, budget
        model = self.model
        self.mask = model.program.binary
        self.lower = np.where(self.mask, np.ceil(model.lower - 1e-9) + 0.0, model.lower)
        self.upper = np.where(self.mask, np.floor(model.upper + 1e-9), model.upper)
        self.free: Indices = np.flatnonzero(self.mask & (self.lower < self.upper))
        self.is_pure = bool((self.mask | (model.lower == model.upper)).all())
        program = quadratic_of(model)
        self.walks = None if program is None else Walks(program, self.lower, self.upper, self.mask, self.budget)
        self._is_binary_row = ~_outputs_reading(model, ~self.mask)
        self._penalised: dict[float, LocalSolver] = {}
        self._solved: dict[bytes, Outcome] = {}

    def rounded(self, relaxed: Outcome, random: Generator, *, may_dive: bool = True) -> Outcome:
        """A point with exact binaries, feasible if one is found."""
        best = self.fixed(self.pushed(relaxed.point, self.model, random))
        if not best.is_feasible and self.walks and self.is_pure and len(self.free):
            points, values = self.walks.tabu(np.tile(best.point, (8, 1)), random, 200 + 4 * len(self.free))
            best = self.fixed(points[values.argmin()])
        if not best.is_feasible and relaxed.is_feasible:
            best = self._dive_or_extreme(relaxed, may_dive) or best
        return best if best.is_feasible else replace(best, termination=self.budget.limit() or "locally-infeasible")

    def _dive_or_extreme(self, relaxed: Outcome, may_dive: bool) -> Outcome | None:
        """Models often allow all binaries off, or all on. With such a point in hand, a long dive is not worth it."""
        with self.budget.at_most(2 * FLIP_WORK):
            extremes = (self.fixed(np.where(self.mask, end, relaxed.point)) for end in (self.lower, self.upper))
            plain = next((found for found in extremes if found.is_feasible), None)
        with self.budget.at_most(np.inf if plain is None else 10 * FLIP_WORK):
            found = self._dive(relaxed) if may_dive else None
        return found if found and found.improves_on(plain) else plain

    def pushed(self, point: Floats, within: Model, random: Generator) -> Floats:
        """Raise the weight of the penalty x - x^2 until the binaries are whole."""
        for weight in WEIGHTS:
            if self._fractions(point).max() <= WHOLE or self.budget.limit():
                break
            if weight not in self._penalised:
                program = _penalised(self.model.program, weight / self.model.factors[0])
                self._penalised[weight] = self.solver.on(Model(program, self.model.clip(np.zeros(len(point)))))
            solver = self._penalised[weight]
            # At one half the penalty is flat.
            start = point + 0.02 * self._fractions(point) * random.uniform(-1, 1, len(point))
            found = solver.descend(start, within=solver.model.within(within.lower, within.upper), accuracy=1e-3)
            point = found.point if found.is_feasible else point
        return point

    def fixed(self, point: Floats, near: Outcome | None = None) -> Outcome:
        """The binaries rounded and held, and the continuous part solved again."""
        point = np.where(self.mask, np.clip(np.rint(point), self.lower, np.maximum(self.upper, 0)) + 0.0, point)
        held = None if self.is_pure or self._violates_binary_rows(point) else forced(self.holding(point, self.mask))
        self.budget.products += 1 if self.is_pure else 5
        if held is None:
            multiplier_estimate = MultiplierEstimate(np.eye(1, self.model.program.outputs)[0])
            outcome = replace(
                Outcome.at(self.model, point), is_kkt_point=self.is_pure, multiplier_estimate=multiplier_estimate
            )
        else:
            outcome = self._continuous(held, point, near)
        if not np.array_equal(outcome.point[self.mask], point[self.mask]) or (self.lower > self.upper).any():
            return replace(Outcome.at(self.model, point), is_feasible=False, violation=1.0)
        return outcome

    def _continuous(self, held: Model, point: Floats, near: Outcome | None) -> Outcome:
        """Under linear rows, a quadratic near its solution needs only a few changes of the active set."""
        if self.walks and near is not None and near.multipliers is not None:
            found = self.solver.polish(held, Selection({}), Estimate(held.clip(point), near.multipliers), 8)
            if found is not None and found.is_kkt_point:
                return replace(found, inner=near.inner)
        return snapped(self.solver, self.solver.descend(point, within=held), held)

    def holding(self, point: Floats, held: Mask) -> Model:
        return self.model.within(np.where(held, point, self.lower), np.where(held, point, self.upper))

    def flipped_down(self, outcome: Outcome) -> Outcome:
        """Take flips that improve, until there is none."""
        while outcome.ray is None and not self.budget.limit():
            found = next((found for found in self._flips(outcome) if _is_step(found, outcome)), None)
            if found is None:
                break
            outcome = found
        return outcome

    def flipped(self, outcome: Outcome, which: Indices) -> Outcome:
        """The solution with these binaries flipped. Solutions are cached by the values of the binaries."""
        point = outcome.point.copy()
        point[which] = 1 - point[which]
        if self.is_pure:
            return self.fixed(point)
        if (key := np.packbits(point[self.mask] > 0.5).tobytes()) in self._solved:
            return self._solved[key]
        with self.budget.at_most(FLIP_WORK):
            found = self.fixed(point, outcome if self.walks else None)
        if not self.budget.limit() and len(self._solved) * len(point) < 1e7:
            self._solved[key] = found
        return found

    def exchanged(self, outcome: Outcome, random: Generator) -> Outcome:
        """Up to three binaries turned on and as many off, which keeps their count. Cheap flips are likelier."""
        order, count = self.free[self.flip_costs(outcome).argsort(kind="stable")], random.choice([1, 1, 2, 3])
        sides = order[outcome.point[order] > 0.5], order[outcome.point[order] < 0.5]
        picks = [side[((np.arange(len(side)) + 2) * random.exponential(size=len(side))).argsort()] for side in sides]
        return self.flipped(outcome, np.concatenate([side[:count] for side in picks]))

    def reopened(self, outcome: Outcome, start: Floats, random: Generator) -> Outcome:
        """Some binaries relaxed again while the rest are held, solved from another start, and rounded."""
        within = self.holding(outcome.point, self.mask & (random.random(len(start)) > random.uniform(0.3, 0.9)))
        relaxed = self.solver.descend(start, within=within)
        return self.fixed(self.pushed(relaxed.point, within, random))

    def flip_costs(self, outcome: Outcome) -> Floats:
        """For each free binary, the Lagrangian's slope along its flip, plus a little for the rows that the flip
        violates."""
        model, moves = self.model, 1 - 2 * outcome.point
        evaluation, is_shared = model.evaluate(outcome.point), ~self._is_binary_row
        weights = outcome.lagrangian_weights(model)
        weights[1:] *= is_shared[1:]
        violations = np.zeros(model.size)
        if not self.is_pure and model.rows:
            slopes, is_shared[0] = sparse(evaluation.jacobian), False
            slopes = slopes.kept(is_shared[slopes.rows])
            rows, columns = slopes.rows, slopes.columns
            # A forcing row has no multiplier yet. It gets the least one that keeps its unknowns on their bounds.
            is_tight = (weights == 0) & ~model.equality & (evaluation.values > -1e-9)
            needed = -evaluation.gradient(weights)[columns] / slopes.values * (is_tight[rows] & ~self.mask[columns])
            np.maximum.at(weights, rows[needed > 0], needed[needed > 0])
            violations = scatter(
                columns, np.maximum(evaluation.values[rows] + slopes.values * moves[columns], 0), model.size
            )
        return np.nan_to_num(evaluation.gradient(weights) * moves + 1e-2 * violations)[self.free]

    def is_integral(self, point: Floats) -> bool:
        return not self._fractions(point).any()

    def _flips(self, outcome: Outcome) -> Iterator[Outcome]:
        """Solutions one flip away: first with the continuous part where it is, then with it solved again."""
        order = self.free[self.flip_costs(outcome).argsort(kind="stable")]
        for point in self._held_flips(outcome, order):
            if (held := Outcome.at(self.model, point)).improves_on(outcome, 1e-12):
                yield self.fixed(point, outcome)
                yield held
        if not self.is_pure:
            for which in order[:RESOLVED_FLIPS, None]:
                if not self.budget.limit():
                    yield self.flipped(outcome, which)

    def _held_flips(self, outcome: Outcome, order: Indices) -> Iterator[Floats]:
        if self.walks and outcome.is_feasible:
            yield self.walks.flip_down(outcome.point)
            return
        for which in order.tolist():
            if self.budget.is_over():
                return
            point = outcome.point.copy()
            point[which] = 1 - point[which]
            self.budget.products += 1
            yield point

    def _dive(self, relaxed: Outcome) -> Outcome | None:
        """Hold one binary after another, depth first, and turn back where the relaxation becomes infeasible."""
        pending = [(self.model.within(self.lower, self.upper), relaxed)]
        for _ in range(DIVE_NODES):
            if not pending or self.budget.limit():
                break
            model, parent = pending.pop()
            if not (node := self.solver.descend(parent.point, within=model)).is_feasible:
                continue
            if (found := self.fixed(node.point)).is_feasible:
                return found
            fractions = self._fractions(node.point)
            if (is_open := (fractions > WHOLE) & (model.lower < model.upper)).any():
                which = int(np.where(is_open, node.point, -1.0).argmax())
                for value in (0.0, 1.0):
                    lower, upper = model.lower.copy(), model.upper.copy()
                    lower[which] = upper[which] = value
                    pending.append((model.within(lower, upper), node))
        return None

    def _fractions(self, point: Floats) -> Floats:
        return np.abs(point - np.rint(point)) * self.mask

    def _violates_binary_rows(self, point: Floats) -> bool:
        """Whether a row of binaries alone is violated, which no continuous unknown can mend."""
        values = self.model.evaluate(point).values
        return self.model.violation(np.where(self._is_binary_row, values, 0.0)) > 1e-7


def _is_step(found: Outcome, outcome: Outcome) -> bool:
    return found.improves_on(outcome, 1e-12 if outcome.is_feasible else 1e-3)


def _outputs_reading(model: Model, inputs: Mask) -> Mask:
    """The outputs that may depend on these inputs."""
    marked = np.zeros(model.tape.length, bool)
    marked[: model.size] = inputs
    for stage in model.tape.stages:
        marked[stage.span] = stage.argument.reads(marked).any()
    return model.tape.output.reads(marked)


def _penalised(program: Program, weight: float) -> Program:
    """The program with `weight * sum(x - x^2)` over the binaries added to what it minimises."""
    problem = program.problem
    goal = problem.objective or Expression((), {}, np.zeros(1))
    terms = dict(goal.terms)
    for variable in problem.variables:
        if len(which := np.flatnonzero(variable.binary)):
            # x - x^2 is a constant less (x - 1/2)^2.
            centred = Expression(
                (len(which),), {variable: Sparse.selection(which, variable.size)}, np.full(len(which), -0.5)
            )
            atom = Atom(SumSquares(1, len(which)), centred, Site("objective", -1))
            terms[atom] = np.array([[weight if problem.maximize else -weight]])
    return program.with_problem(replace(problem, objective=Expression((), terms, goal.offset)))
