"""What the rivals share: convex subproblems, the paper's stopping test, a feasible start, and the verdict."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.rivals.split import Split, first, rest
from dcsolve.algebra.arrays import Floats, norm
from dcsolve.budget import Budget
from dcsolve.components.quadratic import SumSquares
from dcsolve.driver import run as driver
from dcsolve.expression import affine
from dcsolve.expression.affine import Value
from dcsolve.expression.graph import Atom, Site, Variable
from dcsolve.inner.base import Fit
from dcsolve.inner.convex.conic import Conic
from dcsolve.inner.gradient.solver import Gradient
from dcsolve.inner.newton.solver import Newton
from dcsolve.inner.registry import Candidate
from dcsolve.methods.local import LocalSolver
from dcsolve.model.model import Model
from dcsolve.settings import Settings

OUTER, INNER = 500, 200
RELATIVE_STEP, INNER_STEP = 1e-5, 1e-6
"""Section 6 ends a method, and the solve of a penalised problem, at these steps."""
FEASIBLE = 1e-6
RHO, SIGMA, RHO_CAP = 0.1, 2.0, 1e9
PROXIMITY = 1e-4
"""The c of EDCA's term c/2 |x - y|^2, which the paper leaves open. Its counts of subproblems imply a small one."""
DRAWS = 1_000

LEVEL = Variable("level", (), np.array([-np.inf]), np.array([np.inf]), np.ones(1), np.zeros(1, bool))
T = affine.of_node(LEVEL, ())
"""One further unknown, for the largest of some rows."""


class Stopped(Exception):
    """The method cannot go on. The message says why."""

    point: Floats | None = None
    """Where it stood, if that was within an outer iteration."""


@dataclass
class Finish:
    point: Floats
    objective: float
    """In the user's sense."""
    violation: float
    outer: int
    subproblems: int
    termination: str
    split: Split

    @property
    def verdict(self) -> str:
        return driver.certify(self.split.problem, self.point, Settings()).certificate["verdict"]


class Run:
    def __init__(self, split: Split, seconds: float = np.inf) -> None:
        self.split, self.budget, self.subproblems = split, Budget(), 0
        self.budget.deadline = self.budget.began + seconds

    def minimise(self, objective: Value, rows: Sequence[Value], x: Floats, has_level: bool = False) -> Floats | None:
        """The solution of a convex subproblem, by the product's inner solvers and final solve. None if infeasible."""
        program = self.split.program_of(objective, rows, [LEVEL] if has_level else [])
        start = np.append(x, 0.0) if has_level else x
        solver = LocalSolver(model := Model(program, start), Settings(), self.budget)
        if solver.candidates[0].kind is Gradient and Conic.outruns_newton(model):
            solver.candidates = [Candidate(Gradient, Fit.GOOD), Candidate(Conic, Fit.LAST_RESORT)]
        elif solver.candidates[0].kind is Gradient and has_level:
            # The level has no curvature, which gradient steps need.
            solver.candidates = [Candidate(Newton, Fit.GENERAL), Candidate(Conic, Fit.LAST_RESORT)]
        outcome = solver.descend(start)
        self.subproblems += 1
        if self.budget.is_over():
            raise Stopped("time-limit")
        if outcome.ray is not None:
            raise Stopped("a subproblem is unbounded")
        return outcome.point[: len(x)] if outcome.violation <= FEASIBLE else None

    def inner_approximation(self, tangent: Value, x: Floats, proximity: float = 0.0) -> Floats | None:
        """The subproblem of SCP: psi is replaced by its tangent in the objective and in every row."""
        majorants = affine.subtract(self.split.convex, tangent)
        return self.minimise(affine.add(first(majorants), self.distance(x, proximity)), [rest(majorants)], x)

    def penalty_majorant(self, tangent: Value, rho: float, x: Floats, proximity: float = 0.0) -> Floats:
        """Minimise the paper's u less the tangent of its v. T stands for the maximum in u."""
        split = self.split
        subtracted = affine.total(rest(split.psi))
        rows = [
            affine.add(affine.subtract(rest(split.convex), rest(split.psi)), subtracted),
            affine.flatten(subtracted),
        ]
        objective = affine.add(
            affine.subtract(first(split.convex), first(tangent)),
            affine.scale(rho, affine.subtract(T, affine.total(rest(tangent)))),
            self.distance(x, proximity),
        )
        return solved(self.minimise(objective, [affine.subtract(row, T) for row in rows], x, has_level=True))

    def distance(self, x: Floats, proximity: float) -> Value:
        atom = Atom(SumSquares(1, len(x)), affine.subtract(self.split.x, x), Site("objective", 0))
        return affine.scale(proximity / 2, affine.of_node(atom, ())) if proximity else np.zeros(())

    def feasible_start(self, x: Floats, seed: int = 0) -> Floats:
        """The start if it is feasible, else the first feasible one of some normal draws, as in section 6."""
        random, program = np.random.default_rng(seed), self.split.program
        for _ in range(DRAWS):
            if self.split.values(x := np.clip(x, program.lower, program.upper))[1] <= 1e-9:
                return x
            x = random.normal(size=len(x))
        raise Stopped(f"it needs a feasible start, and {DRAWS} random points held none")

    def follow(self, iterates: Iterator[Floats], x: Floats) -> Finish:
        """Take iterates until a feasible one is within the paper's relative step of the last."""
        outer, termination = 0, "iteration-limit"
        try:
            for outer, moved in enumerate(iterates, 1):
                is_still, x = norm(moved - x) <= RELATIVE_STEP * max(norm(moved), 1.0), moved
                if is_still and self.split.values(x)[1] <= FEASIBLE:
                    termination = "converged"
                if termination == "converged" or outer == OUTER:
                    break
        except Stopped as reason:
            termination, x = str(reason), x if reason.point is None else reason.point
        value, violation = self.split.values(x)
        objective = -value if self.split.problem.maximize else value
        return Finish(x, objective, violation, outer, self.subproblems, termination, self.split)


def solved(point: Floats | None) -> Floats:
    if point is None:
        raise Stopped("a subproblem was not solved")
    return point


def penalty_iterates(step: Callable[[Floats, float], Floats], x: Floats, rho: float) -> Iterator[Floats]:
    """For ever larger rho, repeat `step(x, rho)` until it stands still."""
    while rho <= RHO_CAP:
        for _ in range(INNER):
            try:
                last, x = x, step(x, rho)
            except Stopped as reason:
                reason.point = x
                raise
            if norm(x - last) < INNER_STEP:
                break
        yield x
        rho *= SIGMA
    raise Stopped("locally-infeasible")
