"""Push signs down from the rows, to find which kinks are convex parts (zeta) and which are subtracted (psi).

A stage with a kink in it or below it is copied once for each role in which it is used. No term is added to either side.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.algebra.matrix import sparse
from dcsolve.components.base import Operation
from dcsolve.components.kinks import Abs, SumLargest
from dcsolve.tape.affine import INPUTS, Affine, Term
from dcsolve.tape.tape import Stage, Tape, lay_out

CONVEX_PART, SUBTRACTED, NONMONOTONE = 1, -1, 0
"""The roles of a value: the rows rise with it, fall with it, or read it through a function that is not monotone."""


@dataclass
class Use:
    """Which stage a stage of the polarised tape is a copy of, and in which role."""

    origin: int
    role: int
    needed: Mask
    """The outputs that are used in this role."""
    is_kinked: bool
    """Whether it is a kink or reads one."""


@dataclass
class _Reader:
    """An affine map with the role of each of its outputs."""

    terms: list[Term]
    offset: Floats
    roles: Indices
    needed: Mask


def kinked_stages(tape: Tape) -> list[bool]:
    """For each stage, whether it is a kink or reads one."""
    return stages_reading(tape, lambda operation: operation.as_kink() is not None)


def stages_reading(tape: Tape, is_wanted: Callable[[Operation], bool]) -> list[bool]:
    """For each stage, whether its operation is wanted, or that of a stage below it."""
    found: list[bool] = []
    for stage in tape.stages:
        found.append(is_wanted(stage.operation) or _reads(stage.argument, found))
    return found


def outputs_reading(tape: Tape, is_wanted: Callable[[Operation], bool]) -> Mask:
    """The outputs that read a wanted operation, directly or through other stages."""
    marked = np.zeros(tape.length, bool)
    for stage, is_marked in zip(tape.stages, stages_reading(tape, is_wanted), strict=True):
        marked[stage.span] = is_marked
    return tape.output.reads(marked)


def _reads(affine: Affine, stages: list[bool]) -> bool:
    return any(term.source != INPUTS and stages[term.source] for term in affine.terms)


def polarise(tape: Tape, roles: Indices, lower: Floats, upper: Floats) -> tuple[Tape, list[Use]]:
    """A tape of the same values in which each stage has one role, given the roles of the outputs."""
    kinked = kinked_stages(tape)
    if not any(kinked):
        uses = [
            Use(number, NONMONOTONE, np.ones(stage.operation.size, bool), False)
            for number, stage in enumerate(tape.stages)
        ]
        return tape, uses
    bounds = cache(lambda: tape.argument_bounds(lower, upper))
    needs: list[dict[int, Mask]] = [{} for _ in tape.stages]
    output = _Reader(tape.output.terms, tape.output.offset, roles, np.ones(len(roles), bool))
    _demand(output, tape, kinked, needs)
    copies: list[tuple[Use, Operation, _Reader]] = []
    for number, stage in reversed(list(enumerate(tape.stages))):
        for role, needed in (needs[number] or {NONMONOTONE: np.zeros(stage.operation.size, bool)}).items():
            operation, reader = _copy(stage, role, needed, _reads(stage.argument, kinked), bounds, number)
            _demand(reader, tape, kinked, needs)
            copies.append((Use(number, role, needed, kinked[number]), operation, reader))
    copies.reverse()
    places: list[dict[int, int]] = [{} for _ in tape.stages]
    for place, (use, _, _) in enumerate(copies):
        places[use.origin][use.role] = place
    spans = lay_out(tape.inputs, [operation.size for _, operation, _ in copies])
    stages = []
    for place, (use, operation, reader) in enumerate(copies):
        origin = tape.stages[use.origin]
        argument = origin.argument if origin.argument.reads_only_inputs else _rewire(reader, places, spans)
        stages.append(Stage(operation, argument, spans[place], origin.sites))
    return Tape(tape.inputs, stages, _rewire(output, places, spans)), [use for use, _, _ in copies]


def _copy(
    stage: Stage,
    role: int,
    needed: Mask,
    is_nested: bool,
    bounds: Callable[[], list[tuple[Floats, Floats]]],
    number: int,
) -> tuple[Operation, _Reader]:
    """A stage's operation in one role, and its argument with the role that each entry then has."""
    operation, terms, offset = stage.operation, stage.argument.terms, stage.argument.offset
    maximum = operation.as_maximum()
    if maximum and maximum.is_absolute_value and is_nested:
        # As the larger of a and -a it is monotone in each piece, and the pieces can read different copies.
        terms = [
            Term(source, 2 * row, column, Abs(matrix.shape[0]).spread @ matrix) for source, row, column, matrix in terms
        ]
        operation, offset = SumLargest(operation.size, 2), maximum.spread @ offset
    roles = np.full(operation.arity, role)
    if is_nested and role != NONMONOTONE and not maximum:
        roles *= operation.monotonicity(*bounds()[number]).astype(int)
    return operation, _Reader(terms, offset, roles, operation.arguments_read(needed))


def _demand(reader: _Reader, tape: Tape, kinked: list[bool], needs: list[dict[int, Mask]]) -> None:
    """Note in `needs` which outputs of kinked stages this reader uses in each role."""
    for source, row, column, matrix in reader.terms:
        if source == INPUTS or not kinked[source]:
            continue
        entries = sparse(matrix)
        rows = entries.rows + row
        roles = reader.roles[rows] * np.sign(entries.values)
        is_needed = reader.needed[rows]
        for role in (CONVEX_PART, SUBTRACTED, NONMONOTONE):
            if np.count_nonzero(wanted := is_needed & (roles == role)):
                mask = needs[source].setdefault(role, np.zeros(tape.stages[source].operation.size, bool))
                mask[entries.columns[wanted] + column] = True


def _rewire(reader: _Reader, places: list[dict[int, int]], spans: dict[int, slice]) -> Affine:
    """The reader's map, with each coefficient reading the copy that has its role."""
    terms = []
    for source, row, column, matrix in reader.terms:
        if source == INPUTS or len(places[source]) == 1:
            terms.append(Term(source if source == INPUTS else next(iter(places[source].values())), row, column, matrix))
            continue
        entries = sparse(matrix)
        roles = reader.roles[entries.rows + row] * np.sign(entries.values)
        for role in {CONVEX_PART, SUBTRACTED, NONMONOTONE} - places[source].keys():
            roles[roles == role] = next(iter(places[source]))  # unused rows may read any copy
        for role, place in places[source].items():
            if (keep := roles == role).any():
                terms.append(Term(place, row, column, entries if keep.all() else entries.kept(keep)))
    return Affine(terms, reader.offset, spans)
