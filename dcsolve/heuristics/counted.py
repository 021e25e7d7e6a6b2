"""Supports under `card` of affine expressions, found by giving each expression a variable of its own."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats
from dcsolve.expression import affine
from dcsolve.expression.graph import Variable
from dcsolve.expression.problem import Constraint
from dcsolve.heuristics.supports import Groups, Supports
from dcsolve.methods.local import LocalSolver
from dcsolve.model.model import Model
from dcsolve.model.scaling.cardinality import uncounted
from dcsolve.tape.evaluation import evaluate
from dcsolve.tape.tape import record

MOST_UNKNOWNS = 20_000


def on_good_support(solver: LocalSolver, start: Floats, random: Generator) -> Floats | None:
    """Where thinning and swaps end on `card(y) <= k` with y == e. None if that is not worth trying."""
    program = solver.model.program
    problem = uncounted(program).problem
    if not program.counted or program.size + sum(inputs.size for inputs in program.counted) > MOST_UNKNOWNS:
        return None
    variables, rows, cardinalities = list(problem.variables), list(problem.constraints), []
    units = np.abs(program.direction_to_original(program.scale))
    for cardinality in problem.cardinalities:
        entries = cardinality.entries
        far = np.full(entries.size, np.inf)
        sizes = (
            record(problem.variables, [entries]).output.absolute(units) if program.substitutions else np.ones(len(far))
        )
        variables.append(Variable(cardinality.name, entries.shape, -far, far, np.where(sizes > 0, sizes, 1.0), far < 0))
        own = affine.of_node(variables[-1], entries.shape)
        rows.append(Constraint("", affine.as_expression(affine.subtract(own, entries)), far > 0))
        cardinalities.append(replace(cardinality, entries=own))
    counted = record(problem.variables, [cardinality.entries for cardinality in problem.cardinalities])
    start = np.concatenate([start, evaluate(counted, program.to_original(start)).values])
    model = Model(
        program.with_problem(replace(problem, variables=variables, constraints=rows, cardinalities=cardinalities)),
        start,
    )
    groups = Groups.of(model)
    assert groups is not None
    supports = Supports(LocalSolver(model, solver.settings, solver.budget), groups)
    found = supports.swapped_down(supports.thinned(start), random)
    return found.point[: program.size] if found.is_feasible else None
