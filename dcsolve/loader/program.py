"""From the quadratic program of a standard file to a Problem: one vector, one block of rows."""

from dataclasses import dataclass, replace

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.algebra.summation import gathered
from dcsolve.checker.functions.quadratic import QuadraticForms
from dcsolve.checker.graph import Variable
from dcsolve.checker.statement import Rows, Statement
from dcsolve.expression.lowering import lower
from dcsolve.expression.problem import Problem
from dcsolve.formats.ampl.records import NonlinearProgram
from dcsolve.formats.errors import InputError, faults_in
from dcsolve.formats.limits import Limits
from dcsolve.formats.records import QuadraticProgram
from dcsolve.language import affine
from dcsolve.language.affine import Value
from dcsolve.language.builder import Builder, call
from dcsolve.language.discrete import implied
from dcsolve.loader.bounds import kept_integers, semicontinuous_mask
from dcsolve.loader.domains import whole_bounds, with_zero
from dcsolve.loader.quadratics import dense_form, is_dense, merged_products
from dcsolve.loader.sets import set_rows

ROWS = "rows"
"""The name of the one constraint that holds all the rows of a standard file."""
INDICATORS = "indicator rows"


@dataclass(frozen=True)
class Sides:
    """The finite sides of a file's rows, each of which becomes one entry of a constraint. A lower side comes first."""

    rows: Indices
    signs: Floats
    """-1 for a lower side, and 1 for an upper side or an equality."""
    levels: Floats
    equality: Mask

    def residuals(self, values: Value) -> Value:
        """`lower - value` or `value - upper`, given the value of each side's row."""
        return affine.scale(self.signs, affine.subtract(values, self.levels))


def program_problem(program: QuadraticProgram, relax: bool, limits: Limits) -> Problem:
    with faults_in(program.place), Builder(limits) as builder:
        variable = column_variable(program, relax)
        functions = _functions(program, variable, builder)
        objective = affine.as_formula(affine.add(affine.take(functions, np.array(0)), np.array(program.constant)))
        is_switched = np.isin(np.arange(len(program.row_lower)), list(program.indicators))
        blocks = [_constraint(program, functions, _sides_of(program, ~is_switched))]
        if program.indicators:
            builder.locate(INDICATORS, 0, "the indicator rows")
            blocks.append(_indicator_rows(program, variable, functions, _sides_of(program, is_switched)))
        sets, nonzero_limits = set_rows(program.sets, variable, program.row_names or [], builder)
        blocks = [rows for rows in (*blocks, *sets) if rows.formula.size]
        problem = lower(Statement([variable], objective, program.maximize, blocks, nonzero_limits), limits)
    problem.name, problem.objective_text = program.name, "the objective"
    problem.relaxed = relax and bool(program.integer.any())
    return problem


def column_variable(program: QuadraticProgram | NonlinearProgram, relax: bool) -> Variable:
    """The vector `x` of all the file's columns."""
    lower, upper = program.lower.copy(), program.upper.copy()
    if not len(lower):
        raise InputError("the problem has no variables", "Check that the file was saved whole.")

    def refuse(faulty: Mask, fault: str, remedy: str) -> None:
        if faulty.any():
            at = int(faulty.argmax())
            name = program.names[at] if program.names else f"x[{at}]"
            raise InputError(f"`{name}`, with bounds {program.lower[at]:g} and {program.upper[at]:g}, {fault}", remedy)

    integer = kept_integers(program, relax)
    lower, upper, threshold = with_zero(*whole_bounds(lower, upper, integer), semicontinuous_mask(program))
    refuse(~(lower <= upper) | (lower == np.inf) | (upper == -np.inf), "can take no value", "Correct its bounds.")
    size = len(lower)
    variable = Variable("x", (size,), lower, upper, np.ones(size), integer, program.start)
    variable.names, variable.threshold = program.names, threshold
    is_switch = kept_integers(replace(program, integer=np.ones(size, bool)), relax=True)
    refuse(is_switch & ~variable.binary, "switches an indicator row, and is not binary", "Declare it binary.")
    return variable


def _functions(program: QuadraticProgram, variable: Variable, builder: Builder) -> Value:
    """The objective, without its constant, and then each row."""
    count, size = len(program.row_lower) + 1, variable.size
    x = affine.of_node(variable)
    parts = [affine.premultiply(gathered(*program.linear, (count, size)), x)]
    forms = merged_products(*program.quadratic, count, size)
    k, (i, j), v = forms.rows, np.divmod(forms.columns, size), forms.values
    if not np.isfinite(v).all():
        raise InputError("a quadratic coefficient is infinite", "Replace it with a number.")
    own = k == 0
    if is_dense(i[own], j[own], size):
        builder.locate("objective", 0, "the quadratic terms of the objective")
        objective = call(dense_form(i[own], j[own], v[own], size), [x], (1,))
        parts.append(affine.interleave([(np.array([0]), objective)], (count,)))
        k, i, j, v = k[~own], i[~own], j[~own], v[~own]
    if len(v):
        rows, outputs = np.unique(k, return_inverse=True)
        builder.locate(ROWS if rows[0] else "objective", 0, "the quadratic terms")
        squares = call(QuadraticForms(len(rows), size, outputs, i, j, v), [x], (len(rows),))
        parts.append(affine.interleave([(rows, squares)], (count,)))
    return affine.add(*parts)


def _constraint(program: QuadraticProgram, functions: Value, sides: Sides) -> Rows:
    formula = affine.as_formula(sides.residuals(affine.take(functions, sides.rows + 1)))
    return Rows(ROWS, formula, sides.equality, "the rows", row_names(program, sides.rows))


def _indicator_rows(program: QuadraticProgram, variable: Variable, functions: Value, sides: Sides) -> Rows:
    rows = replace(_constraint(program, functions, sides), name=INDICATORS, text="the indicator rows")
    conditions = [program.indicators[row] for row in sides.rows.tolist()]
    columns, values = np.array(conditions, np.intp).reshape(-1, 2).T
    switches = affine.scale(2.0 * values - 1, affine.take(affine.of_node(variable), columns))
    return implied(rows, affine.add(switches, (1 - values).astype(float)))


def _sides_of(program: QuadraticProgram, wanted: Mask) -> Sides:
    return finite_sides(np.where(wanted, program.row_lower, -np.inf), np.where(wanted, program.row_upper, np.inf))


def finite_sides(lower: Floats, upper: Floats) -> Sides:
    equal = lower == upper
    rows, is_upper = np.column_stack([(lower > -np.inf) & ~equal, (upper < np.inf) | equal]).nonzero()
    return Sides(rows, np.where(is_upper, 1.0, -1.0), np.where(is_upper, upper[rows], lower[rows]), equal[rows])


def row_names(program: QuadraticProgram | NonlinearProgram, rows: Indices) -> list[str]:
    return [program.row_names[row] if program.row_names else f"c{row + 1}" for row in rows.tolist()]
