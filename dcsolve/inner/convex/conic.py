"""The `conic` inner solver: Clarabel's interior-point method on convex models, with Euclidean norms as cones."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, largest, scatter
from dcsolve.algebra.interruption import unless_stopped
from dcsolve.algebra.matrix import Block, assemble_sparse, row_maxima
from dcsolve.algebra.sparse import Sparse
from dcsolve.budget import Budget
from dcsolve.inner.base import Fit, is_too_large_to_factor
from dcsolve.inner.convex.model import ConvexProgram
from dcsolve.inner.convex.sequential import Answer, Sequential, Status
from dcsolve.inner.convex.structure import structure_of
from dcsolve.model.majorant import lift_of
from dcsolve.model.model import Model

STATUSES: dict[str, Status] = {
    "Solved": "solved",
    "AlmostSolved": "rough",
    "MaxIterations": "rough",
    "InsufficientProgress": "rough",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded",
}
NO_LIMIT = 1e19
"""Clarabel takes 1e20 as infinity."""
FEWEST = 120
"""The fewest unknowns and rows for which importing SciPy is worthwhile."""
DOUBTFUL = (-6.0, 2.0)
"""Between these powers of ten, the ratio of a multiplier to its row's gap does not tell whether the row is active."""


@dataclass
class Units:
    """The units in which a program is given to Clarabel: one for each unknown, a common factor, and the objective's."""

    columns: Floats
    length: float = 1.0
    cost: float = 1.0
    equilibrates: bool = True


class Conic(Sequential):
    """An interior-point method gains nothing from a warm start, so each program is set up afresh."""

    name = "conic"

    @classmethod
    def fit(cls, model: Model) -> Fit:
        if is_too_large_to_factor(model):
            return Fit.POOR
        return Fit.GOOD if cls.outruns_newton(model) else Fit.LAST_RESORT

    @classmethod
    def outruns_newton(cls, model: Model) -> bool:
        """True for a linear or convex quadratic program, unless it is tiny, or dense enough for LAPACK."""
        lift, program = lift_of(model, is_direct=False), model.program
        if lift.size + len(lift.equality) < FEWEST or program.discrete.any() or program.problem.cardinalities:
            return False
        maps = [model.tape.output, *(stage.argument for stage in model.tape.stages)]
        filled = sum(term.matrix.size for map_ in maps for term in map_.terms if not isinstance(term.matrix, Sparse))
        forms = [stage.operation for stage in model.tape.stages if stage.operation.is_dense]
        filled += sum(form.size * form.arity**2 for form in forms)
        if 2 * filled > lift.size**2:
            return False
        return structure_of(model).is_convex_program(model) and structure_of(model).has_short_steps(model)

    def minimise(self, program: ConvexProgram, accuracy: float) -> Answer:
        if program.sizes is None or program.cones:
            return self._solve(program, min(max(accuracy**2, 1e-13), 1e-10), True)
        units = _units(program, program.sizes, accuracy)
        columns, hessian = units.columns, program.hessian
        matrix = program.matrix.with_values(program.matrix.values * columns[program.matrix.columns])
        maxima = row_maxima(matrix)
        rows = 1 / np.where(maxima > 0, maxima, 1.0)
        weights = columns[hessian.rows] * columns[hessian.columns] * (units.length / units.cost)
        scaled = ConvexProgram(
            hessian.with_values(hessian.values * weights),
            program.costs * columns / units.cost,
            matrix.with_values(matrix.values * rows[matrix.rows]),
            program.lower * rows / units.length,
            program.upper * rows / units.length,
            [],
        )
        answer = self._solve(scaled, 1e-13, units.equilibrates)
        unknowns, multipliers = answer.unknowns * columns * units.length, answer.multipliers * rows * units.cost
        return replace(answer, unknowns=unknowns, multipliers=multipliers)

    def _solve(self, program: ConvexProgram, gap: float, equilibrates: bool) -> Answer:
        import clarabel

        # Clarabel wants A v + s = b, with s in a product of cones.
        is_fixed = program.lower == program.upper
        fixed = np.flatnonzero(is_fixed)
        above = np.flatnonzero(~is_fixed & (program.upper < NO_LIMIT))
        below = np.flatnonzero(~is_fixed & (program.lower > -NO_LIMIT))
        rows = np.concatenate([fixed, above, below])
        signs = np.where(np.arange(len(rows)) < len(rows) - len(below), 1.0, -1.0)
        taken = program.matrix.take_rows(rows)
        matrix = taken.with_values(signs[taken.rows] * taken.values)
        blocks: list[Block] = [(0, 0, matrix)]
        side = np.where(signs > 0, program.upper[rows], -program.lower[rows])
        cones = [clarabel.ZeroConeT(len(fixed)), clarabel.NonnegativeConeT(len(above) + len(below))]
        for runs in program.cones:
            blocks.append((len(side), 0, -runs.matrix))
            side = np.concatenate([side, runs.offset])
            cone = clarabel.PowerConeT(1 / runs.power) if runs.power else clarabel.SecondOrderConeT(runs.width)
            cones += [cone] * (len(runs.offset) // runs.width)
        if program.cones:
            matrix = assemble_sparse((len(side), len(program.costs)), blocks)
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.presolve_enable, settings.equilibrate_enable = False, False, equilibrates
        settings.max_threads, settings.max_iter = 1, 100
        settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = gap, gap, 1e-9
        triangle = program.hessian.kept(program.hessian.rows <= program.hessian.columns)
        solver = clarabel.DefaultSolver(
            _by_columns(triangle), program.costs, _by_columns(matrix), side, cones, settings
        )
        if structure_of(self.model).has_short_steps(self.model):
            solution = _solved(solver, self.budget)
        elif (solution := unless_stopped(lambda: _solved(solver, self.budget))) is None:
            return Answer("failed", np.zeros(len(program.costs)), np.zeros(len(is_fixed)), is_fixed)
        self.budget.factorisations += solution.iterations + 1
        unknowns, duals, gaps = np.array(solution.x), np.array(solution.z), np.array(solution.s)
        ratios = np.log10(duals / gaps)[len(fixed) : len(rows)]
        is_tight = is_fixed.copy()
        is_tight[rows[len(fixed) :][ratios > _threshold(ratios)]] = True
        status = STATUSES.get(str(solution.status), "failed") if np.isfinite(unknowns.sum() + duals.sum()) else "failed"
        return Answer(status, unknowns, scatter(rows, signs * duals[: len(rows)], len(is_fixed)), is_tight)


def _solved(solver: Any, budget: Budget) -> Any:
    """Run Clarabel, with a callback at each iteration in which the deadline is checked and signal handlers can run.

    Clarabel would print an exception that a handler raises there, and go on. A handler runs as soon as a function is
    entered, before any `try`. So the callback resumes a generator that is already inside a `try`.
    """
    raised: list[BaseException] = []

    def verdicts() -> Generator[bool, Any, None]:
        try:
            while True:
                yield budget.is_over()
        except GeneratorExit:
            raise
        except BaseException as error:
            raised.append(error)
        while True:
            yield True

    watch = verdicts()
    next(watch)
    solver.set_termination_callback(watch.send)
    solution = solver.solve()
    if raised:
        raise raised[0]
    return solution


def _units(program: ConvexProgram, sizes: Floats, accuracy: float) -> Units:
    """Clarabel regularises by absolute amounts, so the units of a badly scaled program decide how far it gets.

    The first units are guessed from the rows' limits. A finer accuracy is asked for only if the last answer did not
    reveal the active set. That answer did show the solution's `sizes`, and each retry scales by them in another way.
    """
    ones = np.ones(len(program.costs))
    if accuracy > 1e-5:
        limits = np.abs(np.concatenate([program.lower, program.upper]))
        limits = limits[(limits > 0) & (limits < NO_LIMIT)]
        return Units(ones, float(np.clip(np.quantile(limits, 0.9), 1.0, 1e2)) if len(limits) else 1.0)
    if 1e-10 < accuracy <= 1e-8:
        return Units(ones, 1 + largest(sizes))
    ones[: len(sizes)] += sizes
    if accuracy > 1e-8:
        return Units(ones, cost=max(largest(program.costs * ones), 1.0) ** 0.5)
    return Units(ones, equilibrates=False)


def _threshold(ratios: Floats) -> float:
    """The ratio that separates active rows from slack ones: the middle of the widest gap in the doubtful range."""
    marks = np.sort(np.concatenate([DOUBTFUL, ratios[(ratios > DOUBTFUL[0]) & (ratios < DOUBTFUL[1])]]))
    widest = int(np.diff(marks).argmax())
    return float(marks[widest : widest + 2].mean())


def _by_columns(matrix: Sparse) -> Any:
    from scipy.sparse import csc_array

    transposed = matrix.pruned().T
    return csc_array((transposed.values, transposed.columns, transposed.pattern.starts), shape=matrix.shape)
