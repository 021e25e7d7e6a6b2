"""Entering the domain of the functions that need a positive definite matrix."""

from dataclasses import replace
from itertools import islice

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.sparse import Sparse
from dcsolve.budget import Budget
from dcsolve.components.spectral import KyFan
from dcsolve.inner.spectral.lagrangian import Task
from dcsolve.inner.spectral.multipliers import MethodOfMultipliers, Weights
from dcsolve.tape.affine import Affine, Term
from dcsolve.tape.evaluation import evaluate
from dcsolve.tape.tape import Stage, Tape, lay_out

MARGINS = (1.0, 1e-2, 1e-5)
"""The least eigenvalues to aim at, in turn, for a matrix whose diagonal is scaled to its typical size."""
UPDATES, RHO = 6, 1e3


def inside_definite(task: Task, start: Floats, budget: Budget) -> Floats:
    """A point within the bounds at which those functions are defined. It is the start if none is found."""
    for margin in MARGINS:
        if _are_definite(task.tape, start):
            break
        method = MethodOfMultipliers(_least_eigenvalues(task, margin), budget)
        for state in islice(method.states(start, Weights(rho=RHO)), UPDATES):
            if _are_definite(task.tape, point := np.clip(state.point, task.lower, task.upper)):
                return point
    return start


def _definite_stages(tape: Tape) -> list[int]:
    functions = (stage.operation.as_matrix_function() for stage in tape.stages)
    return [number for number, function in enumerate(functions) if function and function.needs_definite]


def _are_definite(tape: Tape, point: Floats) -> bool:
    if not (numbers := _definite_stages(tape)):
        return True
    entries = evaluate(tape, point).entries
    return all(np.isfinite(entries[tape.stages[number].span]).all() for number in numbers)


def _least_eigenvalues(task: Task, margin: float) -> Task:
    """A task with no objective, and the row `margin * diag(sizes) << matrix` for each matrix that must be definite."""
    tape, stages, numbers = task.tape, list(task.tape.stages), _definite_stages(task.tape)
    spans = lay_out(tape.inputs, [stage.operation.size for stage in stages])
    moves = np.append(task.scale, np.ones(tape.length - tape.inputs))
    for number in numbers:
        stage, function = stages[number], stages[number].operation.as_matrix_function()
        assert function is not None
        order, argument = function.height, stage.argument
        own = np.arange(function.arity - order**2, function.arity)
        negated = Sparse.selection(own, function.arity, -np.ones(len(own)))
        terms = [
            Term(source, 0, column, negated.take_columns(np.arange(row, row + matrix.shape[0])) @ matrix)
            for source, row, column, matrix in argument.terms
        ]
        offset = margin * np.diag(function.matrix(argument.absolute(moves)).diagonal()).ravel() - argument.offset[own]
        stages[number] = Stage(KyFan(order, order, 1, False), Affine(terms, offset, spans), stage.span)
    rows = [Term(number, 1 + k, 0, np.ones((1, 1))) for k, number in enumerate(numbers)]
    output = Affine(rows, np.zeros(1 + len(rows)), spans)
    return replace(task, tape=Tape(tape.inputs, stages, output), equality=np.zeros(output.size, bool))
