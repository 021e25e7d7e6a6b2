"""`counted-expressions`: swaps of support under `card` of affine expressions, each given a variable of its own.

It runs once, on continuous models in which `card` counts something other than variables.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats
from dcsolve.expression import affine
from dcsolve.expression.graph import Variable
from dcsolve.expression.problem import Constraint
from dcsolve.heuristics.base import Heuristic
from dcsolve.heuristics.search import Departure
from dcsolve.heuristics.supports import Groups, Supports
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome
from dcsolve.model.model import Model
from dcsolve.model.scaling.cardinality import uncounted
from dcsolve.tape.evaluation import evaluate
from dcsolve.tape.tape import record

MOST_UNKNOWNS = 20_000
"""The most with the new variables. Beyond it the first solve, which has no `card`, costs more than all other moves."""


class CountedExpressions(Heuristic):
    name = "counted-expressions"

    def opening(self, first: Outcome, origin: Floats, random: Generator) -> Iterator[Outcome]:
        search = self.search
        if search.is_unstructured and (point := _on_good_support(search.solver, origin, random)) is not None:
            yield search.solve_from(Departure(point, 1e-6), random)


def _on_good_support(solver: LocalSolver, start: Floats, random: Generator) -> Floats | None:
    """Where backward elimination and swaps end on `card(y) <= k` with y == e. None if that is not worth trying."""
    program = solver.model.program
    if not program.counted or program.size + sum(inputs.size for inputs in program.counted) > MOST_UNKNOWNS:
        return None
    problem = uncounted(program).problem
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
    wider = program.with_problem(replace(problem, variables=variables, constraints=rows, cardinalities=cardinalities))
    model = Model(wider, start)
    groups = Groups.of(model)
    assert groups is not None
    supports = Supports(solver.on(model), groups)
    found = supports.swapped_down(supports.thinned(start), random)
    return found.point[: program.size] if found.is_feasible else None
