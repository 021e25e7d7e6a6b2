"""Small steps onto the rows, bounds and kinks that a point is near, and Newton's method along them."""

from collections.abc import Callable, Iterator

import numpy as np

from dcsolve.algebra.arrays import EPSILON, Floats, Indices, Mask, largest, scatter
from dcsolve.algebra.factorisation import saddle_solver
from dcsolve.algebra.matrix import (
    Matrix,
    assemble,
    assemble_sparse,
    dense,
    diagonal,
    diagonal_of,
    row_maxima,
    scale_columns,
    scale_rows,
    sparse,
    stack_rows,
)
from dcsolve.algebra.sparse import Sparse
from dcsolve.certificate.estimate import Multipliers
from dcsolve.certificate.hessians import Hessians, gradients
from dcsolve.certificate.subgradients import with_estimated
from dcsolve.checker.evaluation import Evaluation
from dcsolve.checker.functions.powers import Power
from dcsolve.checker.functions.quadratic import SumSquares
from dcsolve.checker.graph import Variable
from dcsolve.checker.linearisation import Linearisation, kink_of

STEPS = 6
CONTRACTION = 0.25
"""Newton's method stops once a step exceeds this share of the last. It has then reached rounding, or is slow."""
DENSE_ORDER = 400
DAMPINGS = (1e-8, 1e-3)
"""Shares of a column's slope and curvature that are added to its curvature. The larger holds flat directions still."""
DEPENDENCE = 1e-11
"""The regularisation of the scaled equations, which may repeat."""
TYPICAL_LIMIT = 1e-6
"""A typical limit on an input's move, as a share of its size. It converts a slope to a curvature."""
NOISE = 1e-8
"""An entry that ends below this share of how far it was allowed to move is also tried as zero."""


def refined(
    at_x: Evaluation, radius: Floats, limits: Floats, expired: Callable[[], bool], estimate: Multipliers | None = None
) -> Iterator[tuple[Floats, Multipliers]]:
    """Candidate points within about `limits` of x, with their multipliers.

    Every row, bound and tie that a move of `radius` could make active is held as an equation. Newton's points come
    first, then the projection onto those equations, then both again with small inputs and arguments set to zero.
    """
    statement, x = at_x.statement, at_x.point
    moves = ~at_x.held & ~(statement.is_counted & (np.abs(x) <= limits)) & (limits > 0)
    radius, limits = radius * moves, limits * moves
    outside = np.maximum(at_x.lower - x, x - at_x.upper) > limits + at_x.bound_allowances
    if outside.any() or (
        at_x.fault and (statement.violations(at_x.values) > 2 * Evaluation(statement, x, limits).floors).any()
    ):
        return

    def iterate(
        point: Floats, known: Multipliers | None, damping: float | None, zeros_within: Floats | None = None
    ) -> tuple[Floats, Multipliers] | None:
        holds_zeros, length = zeros_within is not None, np.inf
        for _ in range(STEPS):
            if expired():
                return None
            near = Evaluation(statement, point, radius if zeros_within is None else zeros_within)
            near = with_estimated(near, known.subgradients if known else {})
            face = Face(near, limits * (point != 0) if holds_zeros else limits)
            if (found := face.step(known, damping, holds_zeros)) is None:
                return None
            moved, known = found
            steps = np.maximum(np.abs(moved - point) - 4 * EPSILON * np.abs(point), 0.0)[moves] / limits[moves]
            previous, length, point = length, largest(steps), moved
            if not (np.abs(point - x) <= 10 * limits).all():
                return None
            if length <= NOISE**2 or length > CONTRACTION * previous:
                break
        return None if known is None else (point, known)

    def with_zeros(found: tuple[Floats, Multipliers] | None) -> Iterator[tuple[Floats, Multipliers]]:
        if found is not None:
            zeroed = np.clip(np.where(np.abs(found[0]) <= NOISE * limits, 0.0, found[0]), at_x.lower, at_x.upper)
            if not np.array_equal(zeroed, found[0]):
                yield zeroed, found[1]
            yield found

    projected = (x, estimate) if estimate else iterate(x, None, None)
    if projected is not None:
        for damping in DAMPINGS:
            yield from with_zeros(iterate(*projected, damping))
        yield from with_zeros(iterate(x, estimate, None) if estimate else projected)
    # Newton's method is slow where a derivative vanishes with an input or an argument, as at the minimum of x^4.
    for within in (radius, limits) if estimate else (radius,):
        zeroed = np.where((np.abs(x) <= within) & (at_x.lower <= 0) & (at_x.upper >= 0), 0.0, x)
        if (projected := iterate(zeroed, estimate, None, within)) is not None:
            yield projected
            yield from with_zeros(iterate(*projected, DAMPINGS[0], within))


class Face:
    """The rows, bounds and ties that are active within an evaluation's slack, all taken as equations."""

    def __init__(self, evaluation: Evaluation, limits: Floats) -> None:
        """An input moves in proportion to its limit."""
        local = self.local = Linearisation(evaluation)
        self.moves, owner = limits > 0, local.owner
        self.units = np.append(np.where(self.moves, limits, 1.0), np.ones(local.kinks))
        for (kinks, span), matrix in zip(local.levels, local.level_matrices, strict=True):
            spread = np.maximum.reduceat(abs(matrix) @ self.units, local.first[kinks] - span.start)
            self.units[local.n :][kinks] = np.where(spread > 0, spread, 1.0)
        pieces, self.kink_values = np.zeros(len(owner)), np.zeros(local.kinks)
        for node, (kinks, span) in local.spans.items():
            ties = local.ties[node]
            pieces[span] = kink_of(node).pieces(evaluation.value_of(node.arguments[0]))[ties.segments][ties.tied]
            self.kink_values[kinks] = evaluation.value_of(node)[ties.segments]
        counted = local.counted(pieces, slice(0, len(owner)), None)
        self.shares = np.where(local.order > 0, 0.0, 1 / np.maximum(local.slots, 1))
        self.gaps = pieces - (scatter(owner, pieces * counted, local.kinks) * self.shares)[owner]
        """How far each piece is above the mean of those that count, or above zero in a norm."""

    def step(
        self, known: Multipliers | None, damping: float | None, holds_zeros: bool
    ) -> tuple[Floats, Multipliers] | None:
        """Newton's step on the face with its multipliers; without `damping`, the shortest step onto the face.

        With `holds_zeros`, the arguments of powers that are within the radius of zero are equations too.
        """
        local, n = self.local, self.local.n
        x = local.evaluation.point
        if not local.is_finite:
            return None
        z, is_free = self._held_columns()
        pieces = np.flatnonzero((local.is_coupled & (local.signs[0] | local.signs[1]))[local.owner])
        rows, columns = np.append(np.arange(1, local.rows), local.rows + pieces), np.flatnonzero(is_free)
        level = Sparse.from_entries(
            local.rows + pieces, n + local.owner[pieces], -self.shares[local.owner[pieces]], local.matrix.shape
        )
        model = sparse(assemble(local.matrix.shape, [(0, 0, local.matrix), (0, 0, level)]))
        gaps = (np.append(local.evaluation.values[local.outputs], self.gaps) + model @ z)[rows]
        weights, units = known.weights(local) if known else np.eye(1, model.shape[0])[0], self.units[columns]
        weights[local.rows :] *= np.isin(np.arange(len(local.owner)), pieces)
        slopes, terms = (weights @ model)[columns] * units, (np.abs(weights) @ abs(model))[columns] * units
        equations = scale_columns(model.take_rows(rows).take_columns(columns), units)
        if holds_zeros:
            vanishing, values = self._vanishing_arguments()
            equations = stack_rows([equations, scale_columns(vanishing.take_columns(columns), units)])
            gaps = np.append(gaps, values + vanishing @ z)
        if damping is None:
            # The step and the multipliers are then two problems of least squares with one matrix.
            solve = _kkt_solver(diagonal(np.where(columns < n, 1.0, 1e-6)), equations)
            step, change = solve(0 * slopes, gaps)[0], solve(slopes, 0 * gaps)[1]
        else:
            hessian = self._hessian(weights, columns)
            sizes = np.abs(diagonal_of(hessian)) + TYPICAL_LIMIT * terms
            ridge = diagonal(damping * (sizes + 1e-6 * (largest(sizes) or 1.0)))
            step, change = _kkt_solver(assemble(ridge.shape, [(0, 0, hessian), (0, 0, ridge)]), equations)(slopes, gaps)
        if not (np.isfinite(step).all() and np.isfinite(change).all()):
            return None
        z[columns] += step * units
        weights[rows] += change[: len(rows)]
        moved = np.clip(x + z[:n], local.evaluation.lower, local.evaluation.upper)
        return moved, Multipliers.of_weights(local, weights)

    def _vanishing_arguments(self) -> tuple[Sparse, Floats]:
        """The gradients and the values of the arguments of squares and powers that are near zero."""
        local, evaluation = self.local, self.local.evaluation
        picked = []
        for node in local.statement.calls:
            argument = node.arguments[0]
            if isinstance(node.function, SumSquares | Power) and not isinstance(argument, Variable):
                is_near = np.abs(evaluation.value_of(argument)) <= evaluation.allowances[node][0]
                picked.append((argument, np.flatnonzero(is_near)))
        values = np.concatenate([np.zeros(0), *(evaluation.value_of(node)[entries] for node, entries in picked)])
        return assemble_sparse((len(values), local.width), [(0, 0, gradients(local, picked))]), values

    def _held_columns(self) -> tuple[Floats, Mask]:
        """The steps onto bounds and onto kinks of one input, and the columns that are left to move."""
        local, n = self.local, self.local.n
        x = local.evaluation.point
        is_used = local.signs[0] | local.signs[1]
        is_free = np.append(
            self.moves & local.may_rise & local.may_fall, local.is_coupled & is_used & (local.order == 0)
        )
        step = np.zeros(n)
        if (single := np.flatnonzero((~local.is_coupled & is_used)[local.owner])).size:
            # Each piece is a line in its input; a norm's pieces meet at zero, and others meet their first.
            slopes = (local.matrix @ local.follow(np.ones(n))[0])[local.rows :]
            lead, is_top = local.first[local.owner], (local.order == 0)[local.owner]
            rises, gaps = ((values - is_top * values[lead])[single] for values in (slopes, self.gaps))
            inputs, is_inner = local.home[n + local.owner[single]], self._reads_no_kink[local.owner[single]]
            meets = (rises != 0) & is_inner
            step[inputs[meets]], is_free[inputs] = -gaps[meets] / rises[meets], False
        step = np.where(
            local.may_fall, np.where(local.may_rise, step, local.evaluation.upper - x), local.evaluation.lower - x
        )
        z = np.append(np.where(self.moves, step, 0.0), np.zeros(local.kinks))
        is_set = ~local.is_coupled & (local.order == 0)
        for _ in local.levels:
            heights = (self.gaps + (local.matrix @ z)[local.rows :])[local.first] * local.slots
            z[n:] = np.where(local.order > 0, -self.kink_values, heights * is_set)
        return z, is_free

    @property
    def _reads_no_kink(self) -> Mask:
        local, matrix = self.local, self.local.matrix
        pieces = matrix.rows[(matrix.rows >= local.rows) & (matrix.columns >= local.n)] - local.rows
        return np.bincount(local.owner[pieces], minlength=local.kinks) == 0

    def _hessian(self, weights: Floats, columns: Indices) -> Matrix:
        """The Hessian of the Lagrangian in the columns' units, each tied kink being the weighted sum of its pieces."""
        inputs = columns[columns < self.local.n]
        hessian = Hessians(self.local, weights, inputs).matrix()
        scaled = scale_rows(self.units[inputs], scale_columns(hessian, self.units[inputs]))
        return assemble((len(columns), len(columns)), [(0, 0, scaled)])


def _kkt_solver(curvature: Matrix, equations: Matrix) -> Callable[[Floats, Floats], tuple[Floats, Floats]]:
    """Solves `curvature @ z + y @ equations = -slopes` and `equations @ z = -gaps`, even if equations repeat."""
    height, width = equations.shape
    across = np.abs(diagonal_of(curvature))
    across = 1 / np.sqrt(np.maximum(across, 1e-4 * largest(across) or 1.0))
    down = row_maxima(scale_columns(equations, across))
    down = np.where(down > 0, 1 / down, 0.0)
    scaled = scale_rows(down, scale_columns(equations, across))
    blocks = [(0, 0, scale_rows(across, scale_columns(curvature, across))), (width, 0, scaled), (0, width, scaled.T)]
    exact = assemble((width + height, width + height), blocks)
    system = assemble(exact.shape, [(0, 0, exact), (width, width, diagonal(np.full(height, -DEPENDENCE)))])
    inverse = saddle_solver(dense(system) if width + height <= DENSE_ORDER else system, width)

    def solve(slopes: Floats, gaps: Floats) -> tuple[Floats, Floats]:
        sides = -np.append(slopes * across, gaps * down)
        found = inverse(sides)
        for _ in range(2):
            found = found + inverse(sides - exact @ found)
        return found[:width] * across, found[width:] * down

    return solve
