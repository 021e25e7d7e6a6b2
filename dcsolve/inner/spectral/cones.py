"""Semidefinite rows in the augmented Lagrangian, each with a matrix of multipliers.

Line i of a symmetric matrix is its row i together with its column i. Each line has a unit of its own.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.algebra.matrix import scale_rows, sparse, take_rows
from dcsolve.algebra.sparse import Sparse
from dcsolve.components.base import Operation
from dcsolve.components.projections import Projection, on_semidefinite_cones
from dcsolve.inner.spectral.envelopes import Envelope
from dcsolve.tape.affine import INPUTS, Affine, Term
from dcsolve.tape.semidefinite import SemidefiniteRow, semidefinite_rows
from dcsolve.tape.tape import Stage, Tape, lay_out


class Cones(Operation):
    """For each of a stack of matrices, 0 if it is negative semidefinite, else infinity. Only its envelope is used."""

    def __init__(self, count: int, order: int) -> None:
        self.size, self.order, self.arity = count, order, count * order**2

    def value(self, a: Floats) -> Floats:
        raise NotImplementedError

    def jacobian(self, a: Floats) -> Floats:
        raise NotImplementedError


class ConeEnvelope(Envelope):
    """The envelope of `Cones`, whose subgradients at zero are the positive semidefinite matrices.

    Scaling a line keeps that cone, so `mu` may differ from entry to entry as long as it is an outer product.
    """

    def __init__(self, cones: Cones) -> None:
        super().__init__(cones, self._in_units)
        self.shape = cones.size, cones.order, cones.order
        self._line_units = np.full(self.shape[:2], np.inf)
        self.barrier = 0.0
        """The weight of a barrier on the multipliers, their `log_det`, which smooths the projection on the cone."""

    def value(self, a: Floats) -> Floats:
        values = super().value(a)
        return values + self.barrier * np.log(self._eigenvalues).sum(axis=1) if self.barrier else values

    def _in_units(self, z: Floats) -> Projection:
        units = np.sqrt(self.mu)
        plain, self._eigenvalues = on_semidefinite_cones((z * units).reshape(self.shape), self.barrier)
        return Projection(
            plain.point / units, lambda changes: plain.derivative(changes / units) * units, plain.diagonal
        )

    def entry_sizes(self, moves: Floats, constants: Floats) -> Floats:
        """A size for each entry, as an outer product, from how far the entries move and from their constant terms."""
        moves, constants = moves.reshape(self.shape), np.abs(constants).reshape(self.shape)
        terms = (moves + constants + (moves + constants).swapaxes(1, 2)) / 2
        lines = np.sqrt(terms.diagonal(axis1=1, axis2=2))
        across = np.divide(terms, lines[:, None], out=np.zeros(self.shape), where=lines[:, None] > 0).max(axis=2)
        lines = np.where(lines > 0, lines, np.where(across > 0, across, 1.0))
        outer = lines[:, :, None] * lines[:, None]
        typical = np.sqrt(((moves / outer) ** 2).mean(axis=(1, 2), keepdims=True))
        return (outer * np.where(typical > 0, typical, 1.0)).ravel()

    def set_penalty(self, sizes: Floats, objective_size: float, rho: float) -> None:
        """The penalty on a line never weakens as the iterates grow, or they would diverge along that line."""
        self._line_units = np.minimum(
            self._line_units, sizes.reshape(self.shape).diagonal(axis1=1, axis2=2) / objective_size**0.5
        )
        self.mu = (self._line_units[:, :, None] * self._line_units[:, None]).ravel() / rho

    def scale_down(self, share: float) -> None:
        """Follow an objective whose size has fallen to this share."""
        self.centre, self._line_units = share * self.centre, self._line_units / share**0.5

    def duals(self, noise: float) -> Floats:
        """The multipliers, with zeros on the lines that are below this share of their matrix."""
        scaled = np.abs(self.centre * np.sqrt(self.mu)).reshape(self.shape).max(axis=2)
        is_real = scaled > noise * scaled.max(axis=1, keepdims=True)
        return self.centre.reshape(self.shape) * is_real[:, :, None] * is_real[:, None]


@dataclass
class ConicTape:
    """A tape whose semidefinite rows have become terms of the objective, in one new stage for each order of matrix."""

    tape: Tape
    origins: list[int]
    """For each stage that was kept, its number in the original tape."""
    members: dict[int, dict[int, SemidefiniteRow]]
    """For each new stage, its semidefinite rows, by the numbers of their original stages."""


def with_cones(tape: Tape, equality: np.ndarray) -> ConicTape:
    rows = semidefinite_rows(tape, equality)
    origins = [number for number in range(len(tape.stages)) if number not in rows]
    if not rows:
        return ConicTape(tape, origins, {})
    by_order: dict[int, dict[int, SemidefiniteRow]] = defaultdict(dict)
    for number, row in rows.items():
        by_order[round(tape.stages[number].operation.arity ** 0.5)][number] = row
    operations = [tape.stages[number].operation for number in origins]
    operations += [Cones(len(own), order) for order, own in by_order.items()]
    spans = lay_out(tape.inputs, [operation.size for operation in operations])
    numbers = {INPUTS: INPUTS} | {old: new for new, old in enumerate(origins)}

    def renumbered(terms: list[Term]) -> list[Term]:
        return [term._replace(source=numbers[term.source]) for term in terms if term.source in numbers]

    kept = [tape.stages[number].argument for number in origins]
    arguments = [Affine(renumbered(one.terms), one.offset, spans) for one in kept]
    rest = Affine(renumbered(tape.output.terms), tape.output.offset, spans)
    for order, own in by_order.items():
        terms, offsets = [], []
        for place, (number, row) in enumerate(own.items()):
            matrix, first = tape.stages[number].argument, place * order**2
            terms += [term._replace(row=first + term.row) for term in renumbered(matrix.terms)]
            terms += _on_diagonal(rest, row, order, first)
            offsets.append(matrix.offset + rest.offset[row.output] / row.factor * np.eye(order).ravel())
        arguments.append(Affine(terms, np.concatenate(offsets), spans))
    members = dict(enumerate(by_order.values(), len(origins)))
    terms, offset = _without(rest, np.array([row.output for row in rows.values()]))
    terms += [Term(number, 0, 0, np.ones((1, len(own)))) for number, own in members.items()]
    stages = [Stage(*parts, spans[number]) for number, parts in enumerate(zip(operations, arguments, strict=True))]
    return ConicTape(replace(tape, stages=stages, output=Affine(terms, offset, spans)), origins, members)


def _on_diagonal(outputs: Affine, row: SemidefiniteRow, order: int, first: int) -> list[Term]:
    """The terms of the row's output, divided by its factor, on the diagonal of a matrix that begins at `first`."""
    spread = Sparse.from_dense(np.eye(order).reshape(-1, 1) / row.factor)
    own = (term for term in outputs.terms if 0 <= row.output - term.row < term.matrix.shape[0])
    lines = ((term, sparse(take_rows(term.matrix, np.array([row.output - term.row]))).pruned()) for term in own)
    return [Term(term.source, first, term.column, spread @ line) for term, line in lines if len(line.values)]


def _without(outputs: Affine, rows: Indices) -> tuple[list[Term], Floats]:
    """The terms and the offset with these rows replaced by `-1 <= 0`."""
    is_kept = np.ones(outputs.size)
    is_kept[rows] = 0.0
    terms = [
        term._replace(matrix=scale_rows(is_kept[term.row :][: term.matrix.shape[0]], term.matrix))
        for term in outputs.terms
    ]
    return terms, np.where(is_kept > 0, outputs.offset, -1.0)
