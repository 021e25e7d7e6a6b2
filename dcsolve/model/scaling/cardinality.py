"""The rows of `card`. They add up magnitudes, so they need rewriting when those have different units."""

from collections import Counter
from dataclasses import replace

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.matrix import scale_rows
from dcsolve.algebra.sparse import Sparse
from dcsolve.components.kinks import Abs, Norm, SumLargest
from dcsolve.components.segments import segment_entries
from dcsolve.expression.graph import Atom, Expression, Node, Site
from dcsolve.expression.problem import Cardinality, Problem
from dcsolve.tape.canonical.nonzero_limits import nonzero_limit
from dcsolve.tape.program import Program
from dcsolve.tape.tape import record

ALIKE = 4.0
"""Counted groups whose sizes are within this factor are left as they are."""


def with_written_limits(program: Program) -> Program:
    """The program in which each row that limits the number of nonzeros in another spelling is a row of `card`."""
    problem = program.problem
    # A limit is known by the name of its rows, so that name must be theirs alone.
    names = Counter([row.name for row in problem.constraints] + [limit.name for limit in problem.cardinalities])
    constraints, found = list(problem.constraints), []
    for number, row in enumerate(problem.constraints):
        if names[row.name] == 1 and (cardinality := nonzero_limit(problem.variables, row)):
            excess = _excess(cardinality, row.expression.shape)
            constraints[number] = replace(row, expression=excess, equality=np.zeros(excess.size, bool))
            found.append(cardinality)
    if not found:
        return program
    return Program.of(replace(problem, constraints=constraints, cardinalities=[*problem.cardinalities, *found]))


def uncounted(program: Program) -> Program:
    """The program with each row of `card` replaced by `-1 <= 0`, so that the other rows keep their places."""
    problem = program.problem
    names = {cardinality.name for cardinality in problem.cardinalities}
    constraints = [
        replace(row, expression=Expression(row.expression.shape, {}, np.full(row.expression.size, -1.0)))
        if row.name in names and not row.implicit
        else row
        for row in problem.constraints
    ]
    return program.with_problem(replace(problem, constraints=constraints))


def counted_in_units(problem: Problem, units: Floats) -> Problem:
    """The problem with each counted group divided by its size, which changes no count. Unchanged if sizes agree."""
    constraints, cardinalities = list(problem.constraints), list(problem.cardinalities)
    for number, cardinality in enumerate(problem.cardinalities):
        entries = cardinality.entries
        sizes = record(problem.variables, [entries]).output.absolute(units).reshape(entries.shape).max(axis=2)
        places = [k for k, row in enumerate(constraints) if row.name == cardinality.name and not row.implicit]
        if sizes.max() <= ALIKE * sizes.min() or [constraints[k].expression.size for k in places] != [len(sizes)]:
            continue
        factors = 1 / np.where(sizes > 0, sizes, 1.0).repeat(entries.shape[2])
        terms = {node: scale_rows(factors, matrix) for node, matrix in entries.terms.items()}
        cardinalities[number] = replace(cardinality, entries=Expression(entries.shape, terms, factors * entries.offset))
        row = constraints[places[0]]
        constraints[places[0]] = replace(row, expression=_excess(cardinalities[number], row.expression.shape))
    is_same = all(new is old for new, old in zip(cardinalities, problem.cardinalities, strict=True))
    return problem if is_same else replace(problem, constraints=constraints, cardinalities=cardinalities)


def _excess(cardinality: Cardinality, shape: tuple[int, ...]) -> Expression:
    """The row of `card`: for each member, the sum of all its magnitudes less the sum of the `limit` largest."""
    (members, groups, width), limits, site = cardinality.entries.shape, cardinality.limits, Site(cardinality.name, -1)
    count, binding = members * groups, np.flatnonzero(limits < groups)
    magnitudes = Atom(Abs(count) if width == 1 else Norm(count, width), cardinality.entries, site)
    places = binding.repeat(groups), segment_entries(binding, groups)
    terms: dict[Node, Floats | Sparse] = {
        magnitudes: Sparse.from_entries(*places, np.ones(len(places[0])), (members, count))
    }
    for limit in np.unique(limits[(limits > 0) & (limits < groups)]).tolist():
        alike = np.flatnonzero(limits == limit)
        read = segment_entries(alike, groups)
        argument = Expression((len(read),), {magnitudes: Sparse.selection(read, count)}, np.zeros(len(read)))
        largest = Atom(SumLargest(len(alike), groups, limit), argument, site)
        terms[largest] = Sparse.from_entries(alike, np.arange(len(alike)), -np.ones(len(alike)), (members, len(alike)))
    return Expression(shape, terms, np.where(limits < groups, 0.0, -1.0))
