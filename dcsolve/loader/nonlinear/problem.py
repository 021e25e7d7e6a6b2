"""An AMPL .nl file as a Problem."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, scatter
from dcsolve.checker.graph import Variable
from dcsolve.checker.statement import Rows, Statement
from dcsolve.expression import lowering
from dcsolve.expression.problem import Problem
from dcsolve.formats.ampl.records import NonlinearProgram, Options
from dcsolve.formats.errors import faults_in
from dcsolve.formats.limits import Limits
from dcsolve.language import affine
from dcsolve.language.affine import Value
from dcsolve.language.builder import Builder
from dcsolve.language.functions.kinked import maximum, minimum
from dcsolve.loader.nonlinear.atoms import SITE, Translator
from dcsolve.loader.program import ROWS, Sides, column_variable, finite_sides, row_names
from dcsolve.loader.sets import set_rows


@dataclass(frozen=True)
class Complements:
    """The complementarity conditions: each row, its variable, and that variable's bounds."""

    rows: Indices
    columns: Indices
    lower: Floats
    """Like `upper`, infinite where the condition does not name the bound."""
    upper: Floats


@dataclass(eq=False, kw_only=True, repr=False)
class NonlinearProblem(Problem):
    """A problem that can give a result's point and multipliers in the file's order, as a .sol file needs them."""

    header: Options
    sides: Sides
    """The entries of the first constraint."""
    complements: Complements

    def point(self, variables: Mapping[str, Any]) -> Floats:
        """A result's variables, in the file's order."""
        (variable,) = self.variables
        return np.array([variables[name] for name in variable.names] if variable.names else variables["x"], float)

    def duals(self, multipliers: Mapping[str, Any], point: Floats) -> Floats:
        """AMPL's duals: how fast the objective, in its own sense, grows with each row's right-hand side."""
        sides, pairs = self.sides, self.complements
        names = self.constraints[0].names if len(sides.rows) else None
        listed = [np.array(multipliers[name], float).ravel() for name in dict.fromkeys(names or [])]
        count = max(self.header.rows, sides.rows.max(initial=-1) + 1)  # crossed bounds add rows
        slopes = scatter(sides.rows, sides.signs * np.concatenate([np.zeros(0), *listed]), count)
        # Where its variable is at a bound, the multiplier of a condition belongs to the bound and not to the row.
        slopes[pairs.rows[(point[pairs.columns] <= pairs.lower) | (point[pairs.columns] >= pairs.upper)]] = 0
        return (slopes if self.maximize else -slopes)[: self.header.rows] + 0.0

    def bound_duals(self, multipliers: Mapping[str, Any]) -> tuple[dict[int, float], dict[int, float]]:
        """How fast the objective grows with each finite lower bound, and with each finite upper bound."""
        (variable,), sign = self.variables, -1.0 if self.maximize else 1.0

        def rates(side: str, bounds: Floats, sign: float) -> dict[int, float]:
            values = sign * self.point({name: sides[side] for name, sides in multipliers.items()}) + 0.0
            return {j: values[j] for j in np.flatnonzero(np.isfinite(bounds) & np.isfinite(values)).tolist()}

        return rates("lower", variable.lower, sign), rates("upper", variable.upper, -sign)


def nonlinear_problem(program: NonlinearProgram, relax: bool, limits: Limits) -> NonlinearProblem:
    with faults_in(program.place), Builder(limits) as builder:
        problem = _problem(program, column_variable(program, relax), builder)
    problem.relaxed = bool(relax and program.integer.any())
    return problem


def _problem(program: NonlinearProgram, variable: Variable, builder: Builder) -> NonlinearProblem:
    translator = Translator(program, variable, builder)
    functions = translator.rows(program.functions, objective_first=True)
    objective = translator.numbering.value(functions.take(np.zeros(1, np.intp)), ())

    sides, complements = _sides(program), _complements(program)
    bodies = translator.numbering.value(functions.take(sides.rows + 1), sides.rows.shape)
    builder.locate(SITE, 0, "complementarity")
    entries = _complemented(sides.residuals(bodies), sides.rows, variable, complements)
    names = row_names(program, sides.rows)
    constraints = [Rows(ROWS, affine.as_formula(entries), sides.equality, "the rows", names)] if names else []
    goal = affine.as_formula(objective) if program.has_objective else None
    sets, nonzero_limits = set_rows(program.sets, variable, names, builder)
    statement = Statement([variable], goal, program.maximize, constraints + sets, nonzero_limits)
    problem = lowering.lower(statement, builder.limits)
    problem.name, problem.objective_text = program.name, "the objective"
    return NonlinearProblem(**vars(problem), header=program.options, sides=sides, complements=complements)


def _sides(program: NonlinearProgram) -> Sides:
    """The finite sides, where a complementarity condition counts as an equality with 0."""
    lower, upper = program.row_lower.copy(), program.row_upper.copy()
    lower[program.complements[0]] = upper[program.complements[0]] = 0
    return finite_sides(lower, upper)


def _complements(program: NonlinearProgram) -> Complements:
    rows, columns = program.complements
    lower = np.where(program.row_upper[rows] > 0, program.lower[columns], -np.inf)
    upper = np.where(program.row_lower[rows] < 0, program.upper[columns], np.inf)
    return Complements(rows, columns, lower, upper)


def _complemented(entries: Value, sides: Indices, variable: Variable, complements: Complements) -> Value:
    """Each row F that complements x becomes `minimum(x - lower, maximum(x - upper, F))`, without infinite bounds."""
    x, rows, columns = affine.of_node(variable), complements.rows, complements.columns
    for bounds, combine in ((complements.upper, maximum), (complements.lower, minimum)):
        if len(own := np.flatnonzero(np.isfinite(bounds))):
            places = sides.searchsorted(rows[own])
            others = np.setdiff1d(np.arange(len(sides)), places)
            kinks = combine(affine.subtract(affine.take(x, columns[own]), bounds[own]), affine.take(entries, places))
            entries = affine.interleave([(others, affine.take(entries, others)), (places, kinks)], sides.shape)
    return entries
