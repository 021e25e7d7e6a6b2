"""From the quadratic program of a standard file to a Problem: one vector, one block of rows."""

from dataclasses import replace

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.algebra.sparse import Sparse
from dcsolve.algebra.summation import gathered
from dcsolve.checker.functions.quadratic import QuadForm, QuadraticForms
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
from dcsolve.loader.sets import set_rows

DENSE_SHARE = 1 / 4
"""An objective whose matrix is fuller than this is stored dense."""
ROWS = "rows"
"""The name of the one constraint that holds all the rows of a standard file."""
INDICATORS = "indicator rows"


def program_problem(program: QuadraticProgram, relax: bool, limits: Limits) -> Problem:
    with faults_in(program.place), Builder(limits) as builder:
        variable = column_variable(program, relax)
        functions = _functions(program, variable, builder)
        objective = affine.as_formula(affine.add(affine.take(functions, np.array(0)), np.array(program.constant)))
        is_switched = np.isin(np.arange(len(program.row_lower)), list(program.indicators))
        blocks = [_constraint(program, functions, ~is_switched)]
        if program.indicators:
            builder.locate(INDICATORS, 0, "the indicator rows")
            blocks.append(_switched(program, variable, functions, is_switched))
        sets, nonzero_limits = set_rows(program.sets, variable, program.row_names or [], builder)
        blocks = [rows for rows in (*blocks, *sets) if rows.formula.size]
        problem = lower(Statement([variable], objective, program.maximize, blocks, nonzero_limits), limits)
    problem.name, problem.objective_text = program.name, "the objective"
    problem.relaxed = relax and bool(program.integer.any())
    return problem


def column_variable(program: QuadraticProgram | NonlinearProgram, relax: bool) -> Variable:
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
    refuse(~(lower <= upper) | (lower == np.inf) | (upper == -np.inf), "can take no value", "Mend its bounds.")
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
    k, i, j, v = _merged(*program.quadratic, size)
    if not np.isfinite(v).all():
        raise InputError("a quadratic coefficient is infinite", "Replace it with a number.")
    own = k == 0
    if 2 * own.sum() - (i == j)[own].sum() > DENSE_SHARE * size * size:
        matrix = np.zeros((size, size))
        matrix[i[own], j[own]] = 0.5 * v[own]
        builder.locate("objective", 0, "the quadratic terms of the objective")
        parts.append(affine.interleave([(np.array([0]), call(QuadForm(matrix + matrix.T), [x], (1,)))], (count,)))
        k, i, j, v = k[~own], i[~own], j[~own], v[~own]
    if len(v):
        rows, outputs = np.unique(k, return_inverse=True)
        builder.locate(ROWS if rows[0] else "objective", 0, "the quadratic terms")
        squares = call(QuadraticForms(len(rows), size, outputs, i, j, v), [x], (len(rows),))
        parts.append(affine.interleave([(rows, squares)], (count,)))
    return affine.add(*parts)


def _merged(k: Indices, i: Indices, j: Indices, v: Floats, size: int) -> tuple[Indices, Indices, Indices, Floats]:
    """Each product once, with i <= j, and none that cancels."""
    pairs, which = np.unique(np.minimum(i, j) * size + np.maximum(i, j), return_inverse=True)
    merged: Sparse = gathered(k, which, v, (int(k.max(initial=0)) + 1, len(pairs))).pruned()
    first, second = np.divmod(pairs[merged.columns], size)
    return merged.rows, first, second, merged.values


def _constraint(program: QuadraticProgram, functions: Value, wanted: Mask) -> Rows:
    """`lower - row` and then `row - upper` for each side that is finite, or `row - rhs` for an equality."""
    rows, signs, levels, equality = _wanted_sides(program, wanted)
    formula = affine.as_formula(affine.scale(signs, affine.subtract(affine.take(functions, rows + 1), levels)))
    return Rows(ROWS, formula, equality, "the rows", side_names(program, rows))


def _switched(program: QuadraticProgram, variable: Variable, functions: Value, wanted: Mask) -> Rows:
    rows = replace(_constraint(program, functions, wanted), name=INDICATORS, text="the indicator rows")
    conditions = [program.indicators[row] for row in _wanted_sides(program, wanted)[0].tolist()]
    columns, values = np.array(conditions, np.intp).reshape(-1, 2).T
    switches = affine.scale(2.0 * values - 1, affine.take(affine.of_node(variable), columns))
    return implied(rows, affine.add(switches, (1 - values).astype(float)))


def _wanted_sides(program: QuadraticProgram, wanted: Mask) -> tuple[Indices, Floats, Floats, Mask]:
    return finite_sides(np.where(wanted, program.row_lower, -np.inf), np.where(wanted, program.row_upper, np.inf))


def finite_sides(lower: Floats, upper: Floats) -> tuple[Indices, Floats, Floats, Mask]:
    """For each finite side, lower first: its row, its sign, its level, and whether it is an equality."""
    equal = lower == upper
    rows, is_upper = np.column_stack([(lower > -np.inf) & ~equal, (upper < np.inf) | equal]).nonzero()
    return rows, np.where(is_upper, 1.0, -1.0), np.where(is_upper, upper[rows], lower[rows]), equal[rows]


def side_names(program: QuadraticProgram | NonlinearProgram, rows: Indices) -> list[str]:
    return [program.row_names[row] if program.row_names else f"c{row + 1}" for row in rows.tolist()]
