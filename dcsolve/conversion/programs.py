"""A problem whose functions are all quadratic, multiplied out as a standard file holds it."""

from dataclasses import replace

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, ranges
from dcsolve.algebra.matrix import sparse
from dcsolve.algebra.sparse import Sparse
from dcsolve.checker.statement import Statement
from dcsolve.checker.sweeps import coefficients
from dcsolve.expression.graph import Expression, Variable
from dcsolve.expression.lowering import lower
from dcsolve.expression.problem import Problem
from dcsolve.formats.errors import InputError, Place
from dcsolve.formats.limits import Limits
from dcsolve.formats.records import OrderedSet, QuadraticProgram
from dcsolve.formats.standard.entries import unused_name
from dcsolve.loader.domains import as_declared
from dcsolve.points import names_in, names_of_entries
from dcsolve.tape.affine import INPUTS, Term
from dcsolve.tape.evaluation import evaluate
from dcsolve.tape.tape import Stage, Tape, record

Products = tuple[Indices, Indices, Indices, Floats]
"""Entries (k, i, j, v), each of which adds `v * x[i] * x[j]` to function k."""


def quadratic_program(problem: Problem, place: Place, limits: Limits) -> QuadraticProgram:
    if lost := _lost_parts(problem):
        raise InputError(
            f"a standard file cannot hold {lost[0]}", "Remove it, or convert to YAML, JSON or HDF5.", place
        )
    statement = problem.statement
    sets, indicators = _sets(statement, place), _indicators(statement, place)
    if sets or indicators:
        problem = replace(problem, constraints=lower(_without_choices(statement), limits).constraints)
    variables, constraints = problem.variables, problem.constraints
    least, most, semicontinuous = map(np.concatenate, zip(*map(as_declared, variables), strict=True))
    objective = problem.objective or Expression((), {}, np.zeros(1))
    tape = record(variables, [objective, *(constraint.expression for constraint in constraints)])
    products = _products(tape, place, limits)
    origin = evaluate(tape, np.zeros(tape.inputs))
    slopes, upper = sparse(origin.jacobian), 0.0 - origin.values[1:]
    equality = np.concatenate([np.zeros(0, bool), *(constraint.equality for constraint in constraints)])
    starts = [np.full(variable.size, np.nan) if variable.start is None else variable.start for variable in variables]
    return QuadraticProgram(
        place,
        problem.name,
        problem.maximize,
        constant=float(origin.values[0]),
        linear=(slopes.rows, slopes.columns, slopes.values),
        quadratic=products,
        row_lower=np.where(equality, upper, -np.inf),
        row_upper=upper,
        lower=least,
        upper=most,
        integer=statement.domains.integer,
        semicontinuous=np.flatnonzero(semicontinuous).tolist(),
        sets=sets,
        indicators=indicators,
        names=[name for variable in variables for name in _column_names(variable, len(variables) == 1)],
        row_names=_row_names(problem),
        start=np.concatenate(starts) if any(variable.start is not None for variable in variables) else None,
    )


def _without_choices(statement: Statement) -> Statement:
    """The statement without its special ordered sets, and with each `implies(b, ROW)` as a plain ROW."""
    kept = [rows for rows in statement.constraints if not rows.limits_nonzeros]
    bodies = [
        replace(rows, formula=rows.implication[1], implication=None) if rows.implication else rows for rows in kept
    ]
    return replace(statement, constraints=bodies, cardinalities=[])


def _sets(statement: Statement, place: Place) -> list[OrderedSet]:
    sets = []
    for limit, inputs in zip(statement.cardinalities, statement.counted, strict=True):
        order = 2 if limit.is_adjacent else 1
        if (limit.limits != order).any() or inputs.shape[2] != 1 or (inputs < 0).any():
            cause = f"a standard file cannot hold `{limit.name}`, which is no special ordered set of variables"
            raise InputError(cause, "Write it with binaries, or convert to YAML, JSON or HDF5.", place)
        names = names_of_entries(limit.name, inputs.shape[:1]) if len(inputs) > 1 else [limit.name]
        sets += [OrderedSet(name, order, columns) for name, columns in zip(names, inputs[..., 0].tolist(), strict=True)]
    return sets


def _indicators(statement: Statement, place: Place) -> dict[int, tuple[int, bool]]:
    indicators, first = {}, 0
    for rows in (rows for rows in statement.constraints if not rows.limits_nonzeros):
        if rows.implication:
            terms = coefficients(rows.implication[0].node, np.arange(rows.formula.size))
            if sum(len(entries) for entries, _, _ in terms.values()) < rows.formula.size:
                cause = f"a standard file cannot hold `{rows.name}`, since some entries of its switch are constants"
                raise InputError(cause, "Write those entries as plain rows.", place)
            for variable, span in statement.spans.items():
                for entry, column, weight in zip(*terms.get(variable, ((), (), ())), strict=True):
                    indicators[first + int(entry)] = span.start + int(column), bool(weight > 0)
        first += rows.formula.size
    return indicators


def _lost_parts(problem: Problem) -> list[str]:
    """What a standard file has no place for."""
    lost = [f"`{name}` under `define`" for name in problem.defined]
    lost += [f"the setting `{name}` under `options`" for name in problem.options]
    for variable in problem.variables:
        fields = {
            "scale": (variable.scale != 1).any(),
            "values": variable.values is not None,
            "start_range": variable.start_range is not None,
            "labels": variable.labels and len(variable.labels) != variable.size,
        }
        lost += [f"`{key}` of `{variable.name}`" for key, is_lost in fields.items() if is_lost]
    return lost


def _column_names(variable: Variable, is_alone: bool) -> list[str]:
    if variable.labels:
        return variable.labels if is_alone else [f"{variable.name}[{label}]" for label in variable.labels]
    return names_in(variable)


def _row_names(problem: Problem) -> list[str]:
    taken: set[str] = set()
    return [
        unused_name(name, taken)
        for constraint in problem.constraints
        for name in constraint.names or names_of_entries(constraint.name, constraint.expression.shape)
    ]


def _products(tape: Tape, place: Place, limits: Limits) -> Products:
    for stage in tape.stages:
        if not stage.is_quadratic_in_inputs:
            call = stage.sites[0][0].text
            cause = f"only quadratic problems can be converted this way, and `{call}` is not quadratic"
            raise InputError(cause, "Solve the file as it is.", place)
    none = np.zeros(0, np.intp)
    products = [(none, none, none, np.zeros(0))]
    for term in tape.output.terms:
        if term.source != INPUTS:
            products.append(_multiplied_out(term, tape.stages[term.source], tape.inputs, limits))
    k, i, j, v = map(np.concatenate, zip(*products, strict=True))
    return k, i, j, v


def _multiplied_out(term: Term, stage: Stage, size: int, limits: Limits) -> Products:
    """The quadratic part of the term. With arguments `B @ x + b`, each form Q becomes `B.T @ Q @ B`."""
    form = stage.operation.as_quadratic()
    assert form
    outputs, firsts, seconds, values = form.triplets()
    weights, order = sparse(term.matrix), outputs.argsort(kind="stable")
    begins, ends = (outputs[order].searchsorted(weights.columns + term.column, side) for side in ("left", "right"))
    limits.check("numbers", (ends - begins).sum(), "the problem, multiplied out,")
    picked = order[ranges(begins, ends - begins)]
    rows, values = (
        (weights.rows + term.row).repeat(ends - begins),
        weights.values.repeat(ends - begins) * values[picked],
    )
    arguments = sparse(stage.argument.matrix(size))
    rows, seconds, firsts, values = _substituted((rows, seconds[picked], firsts[picked], values), arguments, limits)
    return _substituted((rows, firsts, seconds, values), arguments, limits)


def _substituted(products: Products, arguments: Sparse, limits: Limits) -> Products:
    """The products, with each second factor j replaced by row j of `arguments`, a combination of variables."""
    from scipy.sparse import coo_array

    k, i, j, v = products
    height, width = int(i.max(initial=0)) + 1, arguments.shape[1]
    pairs, which = np.unique(k * height + i, return_inverse=True)
    limits.check("numbers", min(arguments.pattern.counts[j].sum(), len(pairs) * width), "the problem, multiplied out,")
    result = (coo_array((v, (which, j)), shape=(len(pairs), arguments.shape[0])) @ arguments.to_scipy()).tocoo()
    k, i = np.divmod(pairs[result.row], height)
    return k, i, result.col.astype(np.intp), result.data
