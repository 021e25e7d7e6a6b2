"""The tape: inputs, then stages that each apply one operation to an affine map of what came before, then outputs.

The *entries* of a tape are its inputs, followed by the outputs of each stage.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.matrix import stored
from dcsolve.algebra.sparse import Sparse
from dcsolve.components.base import Interval, Operation
from dcsolve.expression.graph import Atom, Expression, Node, Site, Variable
from dcsolve.tape.affine import INPUTS, Affine, Term


@dataclass(eq=False)
class Stage:
    operation: Operation
    argument: Affine
    span: slice
    """Where its outputs stand among the tape's entries."""
    sites: Sequence[tuple[Site, int]] = ()
    """The calls that were joined into this stage, each with its first output."""

    @property
    def is_quadratic_in_inputs(self) -> bool:
        return bool(self.operation.as_quadratic()) and self.argument.reads_only_inputs


@dataclass(eq=False)
class Tape:
    inputs: int
    stages: list[Stage]
    output: Affine

    @property
    def length(self) -> int:
        return self.stages[-1].span.stop if self.stages else self.inputs

    @property
    def spans(self) -> dict[int, slice]:
        """Where each source stands among the entries."""
        return {INPUTS: slice(0, self.inputs)} | {number: stage.span for number, stage in enumerate(self.stages)}

    @property
    def has_matrix_functions(self) -> bool:
        return any(stage.operation.as_matrix_function() for stage in self.stages)

    @property
    def coefficient_count(self) -> int:
        maps = [self.output, *(stage.argument for stage in self.stages)]
        parameters = sum(each.size for stage in self.stages for each in stage.operation.parameters)
        return parameters + sum(stored(term.matrix).size for affine in maps for term in affine.terms)

    def argument_bounds(self, lower: Floats, upper: Floats) -> list[Interval]:
        """Bounds on each stage's arguments, given bounds on the inputs."""
        return self._propagated(lower, upper)[0]

    def output_bounds(self, lower: Floats, upper: Floats) -> Interval:
        return self.output.interval_bounds(*self._propagated(lower, upper)[1])

    def _propagated(self, lower: Floats, upper: Floats) -> tuple[list[Interval], Interval]:
        """Interval bounds on each stage's arguments, and on all entries."""
        low, high = np.full(self.length, -np.inf), np.full(self.length, np.inf)
        low[: self.inputs], high[: self.inputs] = lower, upper
        bounds = []
        for stage in self.stages:
            bounds.append(stage.argument.interval_bounds(low, high))
            low[stage.span], high[stage.span] = stage.operation.interval_bounds(*bounds[-1])
        return bounds, (low, high)


def lay_out(inputs: int, sizes: Sequence[int]) -> dict[int, slice]:
    """Where the inputs, and stages of the given sizes, stand among a tape's entries."""
    spans, end = {INPUTS: slice(0, inputs)}, inputs
    for number, size in enumerate(sizes):
        spans[number], end = slice(end, end + size), end + size
    return spans


def record(variables: Sequence[Variable], expressions: Sequence[Expression]) -> Tape:
    """The tape whose outputs are the entries of the expressions. Atoms of one depth and kind become one stage."""
    places: dict[Node, tuple[int, int]] = {}
    inputs = 0
    for variable in variables:
        places[variable], inputs = (INPUTS, inputs), inputs + variable.size
    groups = _group_atoms(expressions)
    spans = lay_out(inputs, [sum(atom.size for atom in atoms) for atoms in groups])
    stages = []
    for number, atoms in enumerate(groups):
        readers = atoms[:1] if atoms[0].operation.shares_arguments else atoms
        argument = _stack([atom.argument for atom in readers], places, spans)
        sites, first = [], 0
        for atom in atoms:
            places[atom] = number, first
            sites.append((atom.site, first))
            first += atom.size
        parts = [atom.operation for atom in atoms]
        stages.append(
            Stage(parts[0] if len(parts) == 1 else type(parts[0]).join(parts), argument, spans[number], sites)
        )
    return Tape(inputs, stages, _stack(expressions, places, spans))


def _stack(expressions: Sequence[Expression], places: dict[Node, tuple[int, int]], spans: dict[int, slice]) -> Affine:
    terms, row = [], 0
    for expression in expressions:
        if expression.size:
            terms += [Term(places[node][0], row, places[node][1], block) for node, block in expression.terms.items()]
        row += expression.size
    return Affine(terms, np.concatenate([np.zeros(0), *(expression.offset for expression in expressions)]), spans)


def _group_atoms(expressions: Sequence[Expression]) -> list[list[Atom]]:
    depths: dict[Atom, int] = {}
    pending = [node for expression in expressions for node in expression.terms if isinstance(node, Atom)][::-1]
    while pending:
        atom = pending[-1]
        if atom in depths:
            pending.pop()
            continue
        inner = [node for node in atom.argument.terms if isinstance(node, Atom)]
        if missing := [node for node in inner if node not in depths]:
            pending += missing
        else:
            depths[atom] = 1 + max((depths[node] for node in inner), default=0)
    groups: dict[tuple[int, Hashable], list[Atom]] = defaultdict(list)
    for atom, depth in depths.items():
        groups[depth, (type(atom.operation), atom.operation.kind, _argument_key(atom))].append(atom)
    return [groups[key] for key in sorted(groups, key=lambda key: key[0])]


def _argument_key(atom: Atom) -> Hashable:
    """Atoms join one stage only if this is equal too."""
    argument = atom.argument
    if not atom.operation.shares_arguments:
        # An atom of a whole variable stays apart from others, so that solvers can see what it is.
        return _reads_one_entry_a_row(argument)
    if _reads_one_entry_a_row(argument) and not np.count_nonzero(argument.offset):
        ((node, matrix),) = argument.terms.items()
        if isinstance(node, Variable) and isinstance(matrix, Sparse) and matrix.is_identity:
            return node
    return atom


def _reads_one_entry_a_row(expression: Expression) -> bool:
    if len(expression.terms) != 1:
        return False
    (matrix,) = expression.terms.values()
    return not isinstance(matrix, np.ndarray) and matrix.pattern.at_most_one_per_row
